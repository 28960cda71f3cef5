"""Normalising, masking and coadding, against what was put in."""

import numpy as np
import pytest

from apobin.models.base.grid import GRID_PIXELS, PIXEL_VELOCITY, STRETCH
from apobin.models.classification.fits import fit_lone_star
from apobin.models.fitting.observations import EDGE_GUARD, Observations, coadd, normalise
from apobin.models.fitting.optimiser import System, evaluate
from apobin.models.fitting.spikes import without_spikes
from apobin.models.layout.stars import Companion, Labels, Parameters, Star
from apobin.models.records.target import Spectrum

STAR = Labels.of(Star(5500, 4.5, 0.1, 0.0, 4))
RESPONSE = 900 * (1 + 0.3 * np.linspace(-1, 1, GRID_PIXELS) - 0.2 * np.linspace(-1, 1, GRID_PIXELS) ** 2)


def recorded(engine, labels, velocities, snr=None, seed=0):
    flux = np.ones(GRID_PIXELS)
    flux[engine.continuum.grid_index] = engine.emulator(labels, velocities).numpy()
    if snr:
        flux += np.random.default_rng(seed).normal(size=GRID_PIXELS) / snr
    return Spectrum(flux * RESPONSE, RESPONSE / (snr or 1000))


def test_the_instruments_response_is_divided_out_and_the_snr_is_capped(toy):
    spectrum = normalise(recorded(toy, STAR, [0.0]), toy.continuum, 0.0)
    used = spectrum.inverse_error > 0
    assert spectrum.flux[used] == pytest.approx(toy.emulator(STAR, [0.0]).numpy()[used], abs=2e-3)
    assert set(spectrum.inverse_error.round(6)) == {0.0, 200.0}
    assert (~used).sum() == 2 * EDGE_GUARD * len(toy.continuum.chips)


@pytest.mark.parametrize(("flux", "error"), [(np.nan, 9.0), (900.0, 0.0), (900.0, 1e9), (5000.0, 9.0), (-900.0, 9.0)])
def test_a_bad_pixel_is_masked(toy, flux, error):
    spectrum, pixel = recorded(toy, STAR, [0.0], 100), toy.continuum.grid_index[1000]
    spectrum.flux[pixel], spectrum.error[pixel] = flux, error
    masked = np.flatnonzero(normalise(spectrum, toy.continuum, 0.0).inverse_error[900:1100] == 0) + 900
    assert 1000 in masked and len(masked) <= 3


def test_a_spectrum_with_few_good_pixels_is_not_used(toy):
    spectrum = recorded(toy, STAR, [0.0], 100)
    spectrum.error[1200:] = np.inf
    assert normalise(spectrum, toy.continuum, 0.0) is None


def test_a_coadd_aligns_the_lines_and_adds_the_weights(toy):
    velocities = np.array([-3, 0, 2, 5]) * PIXEL_VELOCITY
    visits = [normalise(recorded(toy, STAR, [v], 50, seed), toy.continuum, 0.0) for seed, v in enumerate(velocities)]
    mean, inner = coadd(visits, velocities, toy.continuum), slice(200, 2500)
    pixels = toy.continuum.grid_index[inner]
    assert np.std(mean.flux[pixels] - toy.emulator(STAR, [0.0]).numpy()[inner]) == pytest.approx(0.01, rel=0.1)
    assert np.median(mean.error[pixels]) == pytest.approx(0.01, rel=0.03)


def test_a_dip_is_clipped_and_a_companions_lines_are_not(toy):
    spectrum = recorded(toy, STAR.with_companion(Companion(0.9, 3)), [0.0, 70.0], 200)
    spectrum.flux[toy.continuum.grid_index[[1500, 4000]]] *= [0.4, 1.12]
    spectra = Observations([normalise(spectrum, toy.continuum, 0.0)], 0.0)
    one = fit_lone_star(toy, spectra, [STAR.primary])
    assert (np.abs(one.residuals) > 7).sum() > 50
    lowered = np.flatnonzero(without_spikes(one).inverse_error < 0.9 * spectra.inverse_error)
    assert lowered.tolist() == [1499, 1500, 1501, 3999, 4000, 4001]


def test_a_spikes_weight_falls_smoothly(toy):
    def weight(height):
        spectrum = recorded(toy, STAR, [0.0])
        spectrum.flux[toy.continuum.grid_index[1500]] *= 1 - height / 200
        spectra = Observations([normalise(spectrum, toy.continuum, 0.0)], 0.0)
        return without_spikes(fit_lone_star(toy, spectra, [STAR.primary])).inverse_error[0, 1500] / 200

    weights = np.array([weight(height) for height in np.arange(4, 13, 0.5)])
    assert (weights[0], weights[-1]) == (1, 0) and np.abs(np.diff(weights)).max() < 0.15


def test_waves_are_integrated_out_as_a_gaussian_process_would(toy):
    member, edges = normalise(recorded(toy, STAR, [0.0], 50), toy.continuum, 0.0), toy.continuum.chip_edges
    member.flux[:] += 0.02 * np.sin(np.arange(len(member.flux)) / 90)
    plain, wavy = (Observations([member], 0.0, chips) for chips in ((), tuple(edges.tolist())))
    system = System(Parameters.of(STAR.primary), np.zeros((1, 1)))
    bare, fit = (evaluate(toy, spectra, system) for spectra in (plain, wavy))
    nudged = evaluate(toy, plain, System(system.parameters, np.full((1, 1), 0.02)))
    rows = np.array([bare.residuals[0], (bare.residuals - nudged.residuals)[0] * PIXEL_VELOCITY / 0.02], float)
    products, size = np.zeros((2, 2)), np.hypot(0.002, 0.2 / member.snr)
    for chip in toy.continuum.chips:
        for start in range(chip.start, chip.stop, STRETCH):
            part = slice(start, min(start + STRETCH, chip.stop))
            basis = np.vander(np.linspace(-1, 1, STRETCH), 2)[: part.stop - start] * member.inverse_error[part, None]
            products += rows[:, part] @ np.linalg.solve(np.eye(len(basis)) + size**2 * basis @ basis.T, rows[:, part].T)
    assert fit.chi2 == pytest.approx(products[0, 0], rel=1e-4) and fit.chi2 < 0.8 * bare.chi2
    assert fit.normals.hessian[0, -1, -1] == pytest.approx(products[1, 1], rel=5e-3)
    assert fit.normals.gradient[0, -1] == pytest.approx(products[0, 1], abs=0.02 * products[1, 1] ** 0.5)
    assert (fit.residuals * bare.residuals).sum() == pytest.approx(fit.chi2, rel=1e-3)
