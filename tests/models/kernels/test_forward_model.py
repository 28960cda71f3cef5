import numpy as np
import pytest
import torch
from reference_model import assert_normals_match_autograd, by_autograd

from apobin.models.base.grid import PIXEL_VELOCITY
from apobin.models.layout.stars import SPIN, Labels, Parameters
from apobin.models.simulation.kernel_check import as_data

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
        compiled = published.predict(data, published.to_parameters(Labels(labels)), velocities[None])[0]
        assert np.abs(published.emulator(labels, velocities).numpy() - flux)[inner].max() < 1e-4
        # The kernels shift smoothly, where the authors interpolate linearly.
        assert np.abs(compiled - published.emulator(labels, velocities, smooth=True).numpy())[inner].max() < 1e-4
        assert np.std((compiled - flux)[inner]) < 3e-3


@pytest.mark.parametrize(("labels", "velocities"), SYSTEMS)
def test_normal_equations_match_autograd(engine, labels, velocities):
    rng = np.random.default_rng(0)
    inverse_error = rng.uniform(50, 200, len(engine.columns))
    parameters = engine.to_parameters(Labels(labels))
    model, _ = by_autograd(engine, parameters, velocities, inverse_error)
    data = as_data(engine, model + rng.normal(size=len(model)) / inverse_error, inverse_error)
    assert_normals_match_autograd(engine, data, parameters, velocities)


def test_the_derivatives_of_a_star_with_weakened_lines_match_differences(engine):
    star, flat, at_rest = Parameters([5600, 4.45, -0.2, 0.1, 6, -0.4]), np.ones(len(engine.columns)), np.zeros((1, 1))
    data, steps = as_data(engine, flat, 100 * flat), np.diag([5, 0.01, 0.01, 0.01, 0.05, 0.01])
    models = np.array([[engine.predict(data, Parameters(star.vector + s), at_rest)[0] for s in (d, -d)] for d in steps])
    slopes = 100 * (models[:, 0] - models[:, 1]).astype(float) / (2 * np.diag(steps))[:, None]
    size = np.linalg.norm(slopes, axis=1)
    misses = engine.normals(data, star, at_rest).hessian[0, :6, :6] - slopes @ slopes.T
    assert np.abs(misses / np.outer(size, size)).max() < 0.01


def test_a_companion_becomes_the_primarys_twin_without_a_jump(engine):
    primary = torch.tensor([5700.0, 4.4, -0.1], dtype=torch.float64)
    ratios = torch.linspace(0.85, 1, 301, dtype=torch.float64)
    companions = np.array([engine.emulator.companion(primary, q).numpy() for q in ratios])
    assert companions[-1] == pytest.approx([5700.0, 4.4], abs=1e-9)
    assert np.abs(np.diff(companions[:, 0])).max() < 5


def test_rotation_is_grays_profile(toy):
    sharp = toy.load(Parameters([6400, 4.2, 0, 0, toy.held_vmacro]))[0, 0].copy()
    offsets = np.arange(-40, 41) * PIXEL_VELOCITY / 110
    disc = np.clip(1 - offsets**2, 0, None)
    profile = 2 * 0.7 * np.sqrt(disc) + np.pi / 2 * 0.3 * disc
    broad = toy.load(Parameters([6400, 4.2, 0, 0, SPIN + 110]))[0, 0]
    expected = np.convolve(sharp, profile / profile.sum(), "same")[300:2500]
    assert np.abs(broad[300:2500] / expected - 1).max() < 1e-3
