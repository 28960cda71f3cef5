"""Conjunctions against the velocity curve, and the inclination against draws from its prior."""

import numpy as np
import pytest

from apobin.models.layout.orbits import Elements
from apobin.models.orbits.elements import conjunctions, projected_sizes, summarise, velocities_at
from apobin.models.orbits.inclination import with_inclination
from apobin.models.records.orbit import Orbit
from apobin.models.records.series import Measured


def samples_of(e=0.3, omega=1.0, tp=100.0, k1=60.0):
    k1 = np.random.default_rng(0).normal(k1, 0.2, 500)
    return Elements.of(period=10.0, tp=tp, e=e, omega=omega, k1=k1, k2=1.2 * k1, gamma=0.0, jitter=0.0)


@pytest.mark.parametrize(("e", "omega"), [(0.0, 0.0), (0.3, 1.0), (0.7, 4.0), (0.5, 2.5)])
def test_at_a_conjunction_the_star_crosses_the_line_of_sight(e, omega):
    samples = samples_of(e, omega)
    orbit, times = next(samples.each()), conjunctions(samples, 143.0)
    for name, slope in (("t_conj1", -1), ("t_conj2", 1)):
        before, at, after = velocities_at(times[name][0] + np.array([-0.01, 0, 0.01]), orbit)[:, 0]
        # A star that is behind stops receding.
        assert at == pytest.approx(orbit.k1 * e * np.cos(omega), abs=1e-3) and np.sign(after - before) == slope
        assert abs(times[name][0] - 143) <= 5


def test_a_circular_orbit_has_a_precise_conjunction_at_the_edge_of_a_cycle():
    omega = np.random.default_rng(1).uniform(0, 2 * np.pi, 500)
    tp = 100 + 10 * omega / (2 * np.pi) + np.random.default_rng(2).normal(0, 0.01, 500)
    values = summarise(samples_of(0.0, omega, tp), 107.5)
    assert values["tp"].plus > 2 and values["t_conj1"].minus + values["t_conj1"].plus < 0.03


@pytest.mark.parametrize("k1", [20.0, 50.0, 60.0])
def test_the_posterior_matches_rejection_from_the_prior(k1):
    samples, rng = samples_of(k1=k1), np.random.default_rng(3)
    orbit = Orbit("solved", 20, values=summarise(samples, 100.0), samples=samples.values)
    found, sizes = with_inclination(orbit, 1.2, 0.08, Measured(2.2, 0.2)), projected_sizes(samples)
    angles, least = np.arccos(rng.random(2_000_000)), sizes["m1_sin3i"]
    misses = (rng.lognormal(np.log(1.2), 0.08, len(angles)) * np.sin(angles) ** 3 - least.mean()) / least.std()
    kept = angles[rng.random(len(angles)) < np.exp(-(misses**2) / 2)]
    median, minus, plus = found.values["inclination"]
    assert [median - minus, median, median + plus] == pytest.approx(np.percentile(kept, [15.9, 50, 84.1]), abs=0.006)
    gaps = sizes["a_sini"].mean() / np.tan(kept) * (1 - 0.3**2) / (1 + 0.3 * np.sin(1.0))
    assert found.p_eclipse == pytest.approx(np.mean(gaps < rng.normal(2.2, 0.2, len(kept))), abs=0.02)


def test_an_orbit_far_too_heavy_for_the_mass_has_no_inclination():
    samples = samples_of(k1=100.0)
    orbit = Orbit("solved", 20, values=summarise(samples, 100.0), samples=samples.values)
    assert with_inclination(orbit, 1.2, 0.08).inclination is None
