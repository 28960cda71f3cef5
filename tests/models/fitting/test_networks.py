"""A model with a second network, which takes over below the main one's range."""

from dataclasses import replace

import numpy as np
import pytest
from reference_model import as_data, assert_normals_match_autograd

from apobin.models.fitting.engine import Engine
from apobin.models.fitting.free_fits import fit_one_star, fit_two_stars
from apobin.models.fitting.optimiser import optimise
from apobin.models.layout.stars import Companion, Labels, Star
from apobin.models.spectra.calibration import Calibration
from apobin.models.spectra.settings import Network

SEAM = 5200.0
PAIR, VELOCITIES = Labels.of(Star(5900, 4.4, -0.1, 0.05, 5), Companion(0.68, 7)), [-21.0, 34.0]


@pytest.fixture(scope="module")
def two_networks(toy):
    """Below the seam every line stands 37 pixels from its place, and the network has more neurons."""
    arrays = {}
    for key in ("w0", "b0", "w1", "b1"):
        moved = np.roll(toy.bundle.arrays[f"normalized.{key}"], 37, axis=0)
        arrays[f"cool.{key}"] = moved if key == "b1" else np.concatenate([moved, moved[:, :3] * (key != "w1")], axis=1)
    arrays |= {f"cool.{key}": toy.bundle.arrays[f"normalized.{key}"] for key in ("x_min", "x_max")}
    cool = Network("cool", toy.lower, toy.upper.but(teff=SEAM), Calibration(q_error_apart=0.2))
    settings = replace(toy.settings, lower=toy.lower.but(teff=SEAM), networks=(cool,))
    return Engine(replace(toy.bundle, arrays=toy.bundle.arrays | arrays, settings=settings))


def test_a_pair_on_two_networks_is_fitted_to_autograds_minimum(two_networks, toy):
    engine, inverse_error = two_networks, np.full(len(two_networks.columns), 150.0)
    flux = engine.emulator(PAIR, VELOCITIES).numpy() + np.random.default_rng(0).normal(size=len(inverse_error)) / 150
    data = as_data(engine, flux, inverse_error)
    fit = optimise(engine, data, fit_two_stars(engine, data, fit_one_star(engine, data)).system, 1e-3)
    system = fit.system

    assert [engine.network_of(star).name for star in engine.describe(system.parameters)] == ["normalized", "cool"]
    assert engine.to_labels(system.parameters).secondary.mass == pytest.approx(0.68, abs=0.015)
    assert system.velocities[0] == pytest.approx(VELOCITIES, abs=0.5)
    gradient = assert_normals_match_autograd(engine, data, system.parameters, system.velocities[0].tolist())
    assert np.abs(gradient).max() < 0.3
    # The main network alone has the companion's lines in the wrong place.
    assert toy.normals(data, toy.to_parameters(PAIR), np.array([VELOCITIES])).chi2[0] > 2 * fit.chi2


def test_each_star_of_a_triple_takes_the_network_of_its_own_teff(two_networks):
    labels = Labels.of(Star(5900, 4.4, 0, 0, 5), Companion(0.65, 3), Companion(0.93, 9))
    parameters, velocities = two_networks.to_parameters(labels), [0.0, -50.0, 70.0]
    assert [star.teff < SEAM for star in two_networks.describe(parameters)] == [False, True, False]
    flux = two_networks.emulator(labels, velocities).numpy()
    noisy = flux + np.random.default_rng(0).normal(0, 0.01, len(flux))
    data = as_data(two_networks, noisy, np.full(len(flux), 100.0))
    assert_normals_match_autograd(two_networks, data, parameters, velocities)


def test_a_primary_is_trusted_as_far_as_its_own_network(two_networks):
    errors = [two_networks.calibration_of(PAIR.primary.but(teff=teff)).q_error_apart for teff in (SEAM, SEAM - 1)]
    assert errors == [Calibration.q_error_apart, 0.2]
