import numpy as np
import pytest
import torch

from apobin.models.base.grid import PIXEL_VELOCITY
from apobin.models.fitting.broadening import SPIN
from apobin.models.fitting.observations import Normalised, Observations
from apobin.models.records.target import Spectrum

SYSTEMS = [
    ([5600, 4.45, -0.2, 0.1, 6], [13.0]),
    ([6100, 4.3, 0.1, -0.05, 18, 0.72, 4], [-31.0, 55.5]),
    ([5200, 4.55, -0.5, 0.2, 3, 0.96, 9], [2.0, -7.0]),
    ([5900, 4.4, 0.0, 0.0, 5, 0.85, 30, 0.7, 2], [120.0, -150.0, 9.0]),
    ([6300, 4.3, 0.0, 0.0, SPIN + 140], [20.0]),
    ([5900, 4.4, -0.1, 0.0, SPIN + 61, 0.8, SPIN + 37], [-80.0, 95.0]),
    ([5900, 4.4, 0.0, 0.0, 5, 0.9, SPIN + 22, 0.75, SPIN + 50], [3.0, -90.0, 110.0]),
]


@pytest.fixture(params=["toy", "published"])
def engine(request):
    return request.getfixturevalue(request.param)


def as_data(engine, flux, inverse_error):
    projection = engine.continuum.projection(inverse_error[engine.continuum.anchors] ** 2)
    return Observations([Normalised(Spectrum(flux, 1 / inverse_error), 0.0, flux, inverse_error, projection)], 0.0)


def test_emulator_and_kernels_match_the_authors_spectra(shared, published):
    reference = np.load(shared / "reference-spectra.npz")
    inner = np.concatenate([np.arange(chip.start + 30, chip.stop - 30) for chip in published.continuum.chips])
    cases = [
        (labels, flux)
        for kind in ("single", "binary")
        for labels, flux in zip(reference[f"{kind}_labels"], reference[f"{kind}_flux"], strict=True)
    ]
    assert len(cases) == 6
    for theirs, flux in cases:
        labels, velocities = (
            (theirs[:5], theirs[5:]) if len(theirs) == 6 else (theirs[[0, 1, 2, 3, 5, 4, 6]], theirs[7:])
        )
        data = as_data(published, flux, np.ones(len(flux)))
        compiled = published.predict(data, published.to_parameters(labels), velocities[None])[0]
        assert np.abs(published.emulator(labels, velocities).numpy() - flux)[inner].max() < 1e-4
        assert np.abs(compiled - flux)[inner].max() < 1e-4


@pytest.mark.parametrize(("labels", "velocities"), SYSTEMS)
def test_normal_equations_match_autograd(engine, labels, velocities):
    rng, count = np.random.default_rng(0), len(labels)
    inverse_error = rng.uniform(50, 200, len(engine.columns))
    point = torch.tensor([*labels, *velocities], dtype=torch.float64)

    def model(x):
        rotates = torch.tensor([i >= 4 and value > SPIN for i, value in enumerate(labels)])
        plain, vsini = torch.where(rotates, engine.held_vmacro, x[:count]), ((x[:count] - SPIN) * rotates)[4::2]
        return engine.emulator(plain, x[count:], inverse_error**2, vsini)

    flux = model(point).numpy() + rng.normal(size=len(inverse_error)) / inverse_error
    slopes = torch.func.jacfwd(model)(point).numpy() * inverse_error[:, None]
    parameters = engine.to_parameters(np.array(labels, float))
    # From the emulator's q and km/s to the kernels' u and pixels.
    chain = np.diag([1.0] * count + [PIXEL_VELOCITY] * len(velocities))
    for i, step in enumerate([0.1, 1e-4, 1e-4, 1e-4, 1e-3, 1e-5, 1e-3, 1e-5, 1e-3][:count]):
        nudge = step * np.eye(count)[i]
        chain[:count, i] = (engine.to_labels(parameters + nudge) - engine.to_labels(parameters - nudge)) / (2 * step)
    slopes, residuals = slopes @ chain, (flux - model(point).numpy()) * inverse_error

    normals = engine.normals(as_data(engine, flux, inverse_error), parameters, np.array([velocities]))
    size = np.linalg.norm(slopes, axis=0)
    assert normals.chi2[0] == pytest.approx(residuals @ residuals, rel=1e-4)
    assert np.abs((normals.hessian[0] - slopes.T @ slopes) / np.outer(size, size)).max() < 1e-3
    assert np.abs((normals.gradient[0] - residuals @ slopes) / size).max() < 0.05


def test_a_companion_becomes_the_primarys_twin_without_a_jump(engine):
    primary = torch.tensor([5700.0, 4.4, -0.1], dtype=torch.float64)
    ratios = torch.linspace(0.85, 1, 301, dtype=torch.float64)
    companions = np.array([engine.emulator.companion(primary, q).numpy() for q in ratios])
    assert companions[-1] == pytest.approx([5700.0, 4.4], abs=1e-9)
    assert np.abs(np.diff(companions[:, 0])).max() < 5


def test_rotation_is_grays_profile(toy):
    toy.load(np.array([6400, 4.2, 0, 0, toy.held_vmacro]))
    sharp, offsets = toy.stars[0, 0].copy(), np.arange(-40, 41) * PIXEL_VELOCITY / 110
    disc = np.clip(1 - offsets**2, 0, None)
    profile = 2 * 0.7 * np.sqrt(disc) + np.pi / 2 * 0.3 * disc
    toy.load(np.array([6400, 4.2, 0, 0, SPIN + 110]))
    expected = np.convolve(sharp, profile / profile.sum(), "same")[300:2500]
    assert np.abs(toy.stars[0, 0, 300:2500] / expected - 1).max() < 1e-3
