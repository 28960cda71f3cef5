"""A model with a second network, which takes over below the main one's range."""

from dataclasses import replace

import numpy as np
import pytest
from reference_model import assert_normals_match_autograd, by_autograd

from apobin.models.classification.fits import Fits, fit_lone_star
from apobin.models.classification.hypotheses import Hypothesis
from apobin.models.classification.prepared import Prepared
from apobin.models.fitting.engine import Engine
from apobin.models.fitting.optimiser import optimise
from apobin.models.layout.stars import Companion, Labels, Parameters, Star, spinning_at
from apobin.models.measurement.mass_ratios import ratios_of
from apobin.models.simulation.kernel_check import as_data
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
    settings = replace(toy.settings, lower=toy.lower.but(teff=SEAM), coolest_companion=SEAM - 50, networks=(cool,))
    return Engine(replace(toy.bundle, arrays=toy.bundle.arrays | arrays, settings=settings))


def test_a_pair_on_two_networks_is_fitted_to_autograds_minimum(two_networks, toy):
    engine, inverse_error = two_networks, np.full(len(two_networks.columns), 150.0)
    flux = engine.emulator(PAIR, VELOCITIES).numpy() + np.random.default_rng(0).normal(size=len(inverse_error)) / 150
    data = as_data(engine, flux, inverse_error)
    guess = {"normalized": fit_lone_star(engine.main_only, data, [PAIR.primary]).system}
    fits = Fits(Prepared({"normalized": engine}, guess, ("normalized",), False, data, None, np.empty((0, 1)), None))
    fit = optimise(engine, data, fits[Hypothesis.of(2, False)].system, 1e-3)
    system = fit.system

    assert [network.name for network in engine.networks_of(system.parameters)] == ["normalized", "cool"]
    assert ratios_of(engine, system.parameters)[1] == pytest.approx(0.68, abs=0.015)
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


def noisy_model(engine, parameters, velocities):
    inverse_error = np.full(len(engine.columns), 100.0)
    model, _ = by_autograd(engine, parameters, velocities, inverse_error)
    return as_data(engine, model + np.random.default_rng(0).normal(0, 0.01, len(model)), inverse_error)


@pytest.mark.parametrize(
    ("network", "labels", "velocities"),
    [
        ("normalized", Labels.of(Star(5300, 4.55, -0.1, 0, 4), Companion(0.4, 9)), [3.0, -40.0]),
        ("normalized", Labels.of(Star(5300, 4.55, -0.1, 0, 4), Companion(0.45, 9, light=0.6)), [3.0, -40.0]),
        ("normalized", Labels.of(Star(5200, 4.57, 0, 0, 4), Companion(0.71, 3)), [0.0, 22.0]),
        ("cool", Labels.of(Star(3700, 4.8, -0.2, 0, 6), Companion(0.7, spinning_at(25))), [-15.0, 30.0]),
        ("cool", Labels.of(Star(4140, 4.7, 0, 0, 3)), [7.0]),
        ("evolved", Labels.of(Star(4600, 2.5, -0.2, 0.1, 4)), [60.0]),
        ("evolved", Labels.of(Star(5100, 3.6, 0, 0, 4), Companion(0.7, 5, light=0.4)), [10.0, -35.0]),
        (
            "evolved",
            Labels.of(Star(5900, 3.8, 0, 0, 8), Companion(0.8, 5, light=-0.3), Companion(0.35, 3, light=1.0)),
            [10.0, -35.0, 80.0],
        ),
    ],
)
def test_the_wide_models_derivatives_match_autograd(wide, network, labels, velocities):
    (engine,) = (each for each in (wide, *wide.rivals) if each.network.name == network)
    parameters = engine.to_parameters(labels)
    assert engine.to_labels(parameters).vector == pytest.approx(labels.vector)
    # The evolved radius network spans 100 solar radii, so the kernels' tanh shows in the slope of a dwarf's radius.
    tolerance = 2e-2 if network == "evolved" and parameters.stars > 1 else 1e-3
    data = noisy_model(engine, parameters, velocities)
    assert_normals_match_autograd(engine, data, parameters, velocities, tolerance)


def test_the_lines_do_not_jump_at_the_seam(two_networks):
    cool, flat = two_networks.rivals[0], np.ones(len(two_networks.columns))
    stars = (Parameters.of(PAIR.primary.but(teff=teff)) for teff in np.arange(SEAM - 130, SEAM + 30, 2))
    spectra = np.array([cool.predict(as_data(cool, flat, flat), star, np.zeros((1, 1)))[0] for star in stars])
    assert np.abs(np.diff(spectra, axis=0)).max() < 0.04 * np.abs(spectra[0] - spectra[-1]).max()


def test_a_primary_is_trusted_as_far_as_its_own_network(two_networks):
    engines = [two_networks.holding(PAIR.primary.but(teff=teff)) for teff in (SEAM, SEAM - 1)]
    assert [engine.calibration.q_error_apart for engine in engines] == [Calibration.q_error_apart, 0.2]
