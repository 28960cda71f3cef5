"""Normalising, masking and coadding, against what was put in."""

import numpy as np
import pytest

from apobin.models.base.grid import GRID_PIXELS, PIXEL_VELOCITY
from apobin.models.fitting.free_fits import fit_one_star, fit_two_stars
from apobin.models.fitting.observations import EDGE_GUARD, Observations, normalise
from apobin.models.fitting.preparation import coadd
from apobin.models.fitting.spikes import clip_spikes
from apobin.models.layout.stars import Companion, Labels, Star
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
    mean, inner = coadd(toy, visits, velocities), slice(200, 2500)
    pixels = toy.continuum.grid_index[inner]
    assert np.std(mean.flux[pixels] - toy.emulator(STAR, [0.0]).numpy()[inner]) == pytest.approx(0.01, rel=0.1)
    assert np.median(mean.error[pixels]) == pytest.approx(0.01, rel=0.03)


def test_a_dip_is_clipped_and_a_companions_lines_are_not(toy):
    spectrum = recorded(toy, STAR.with_companion(Companion(0.9, 3)), [0.0, 70.0], 200)
    spectrum.flux[toy.continuum.grid_index[1500]] *= 0.6
    spectra = Observations([normalise(spectrum, toy.continuum, 0.0)], 0.0)
    one = fit_one_star(toy, spectra)
    missed = np.abs(spectra.flux - toy.predict(spectra, one.system.parameters, one.system.velocities))
    assert (missed * spectra.inverse_error > 7).sum() > 50
    clipped, _ = clip_spikes(toy, spectra, {"single": one, "binary": fit_two_stars(toy, spectra, one)})
    assert np.flatnonzero((clipped.inverse_error == 0) & (spectra.inverse_error > 0)).tolist() == [1499, 1500, 1501]
