"""Velocities that invite a wrong orbit: a bad epoch, a gap in phase, a drift, and two zero points."""

import json

import numpy as np
import pytest
from scipy.stats import ks_2samp

from apobin.models.kernels.orbit_curve import shapes_at
from apobin.models.layout.orbits import Cube, Elements
from apobin.models.orbits.elements import least_companion, velocities_at
from apobin.models.orbits.from_visits import orbit_of
from apobin.models.orbits.prior import LABEL_MASS_SPREAD, draw_speeds, prior_of
from apobin.models.orbits.solve import solve_orbit
from apobin.models.records.series import Knowledge, Series
from apobin.models.records.visit import Visit
from apobin.reports.orbit_plots import orbit_figures

TRUTH = Elements.of(period=9.1, tp=57003.0, e=0.25, omega=2.1, k1=35.0, k2=44.0, gamma=12.0)
TIMES = np.sort(57000 + np.random.default_rng(3).uniform(0, 900, 22))


def solve(times, velocity, error=0.2, seed=0, **known):
    rng = np.random.default_rng(seed)
    noisy = velocity + rng.normal(0, error, velocity.shape)
    return solve_orbit(Series(times, noisy, np.full(velocity.shape, error), known=Knowledge(**known)), rng)


def assert_near(orbit, **truth):
    for name, value in truth.items():
        median, minus, plus = orbit.values[name]
        assert abs(median - value) < 4 * max(minus, plus), name


@pytest.mark.parametrize("second", [1, np.nan])
@pytest.mark.parametrize("drift", [0.003, -0.15])
def test_a_drift_is_fitted_even_if_it_outgrows_the_orbit(second, drift):
    orbit = solve(TIMES, velocities_at(TIMES, TRUTH) * [1, second] + drift * (TIMES[:, None] - 57000))
    assert (orbit.flags, orbit.gamma_diff) == (("drift",), None) and orbit.jitter < 0.2
    assert_near(orbit, period=9.1, e=0.25, k1=35, drift=drift, gamma=12 + drift * (orbit.drift_epoch - 57000))


def test_two_zero_points_are_fitted_beside_a_drift_and_the_figure_takes_both_out():
    orbit = solve(TIMES, velocities_at(TIMES, TRUTH) + np.array([0, -3]) + 0.004 * (TIMES[:, None] - TIMES.mean()))
    assert orbit.flags == ("drift", "two_gammas")
    assert_near(orbit, e=0.25, k1=35, k2=44, gamma=12, gamma_diff=-3, drift=0.004)
    residuals = orbit_figures(orbit, "")["orbit"]().axes[1].containers
    assert max(np.abs(np.array(each.lines[0].get_ydata(), float)).max() for each in residuals) < 0.8


def test_plain_orbits_get_no_extra_term_even_with_too_small_errors():
    for seed in range(8):
        velocity = velocities_at(TIMES, TRUTH) + np.random.default_rng(seed + 50).normal(0, 1, (22, 2))
        orbit = solve(TIMES, velocity, seed=seed)
        assert (orbit.status, orbit.drift, orbit.gamma_diff, orbit.drift_epoch) == ("solved", None, None, None)


def test_the_close_pair_of_a_triple_may_drift():
    velocity = velocities_at(TIMES, TRUTH) + 0.003 * (TIMES[:, None] - 57000)
    visits = [
        Visit(t, 100, "", a, 0.2, b, 0.2, 14 - 0.004 * (t - 57000), 0.2)
        for t, (a, b) in zip(TIMES, velocity, strict=True)
    ]
    assert_near(orbit_of("sb3", visits, Knowledge(), np.random.default_rng(0)), drift=0.003, e=0.25)


def test_a_mistyped_date_among_few_epochs_never_gives_a_wrong_period():
    solved = []
    # The last few have enough epochs to be solved in spite of it.
    for seed, count in enumerate([*range(7, 12)] * 3 + [14] * 3):
        rng = np.random.default_rng(seed)
        times = np.sort(57000 + rng.choice(70, count, replace=False) + rng.uniform(0, 0.2, count))
        orbit = solve(times, velocities_at(times + 3.0 * (np.arange(count) == 4), TRUTH), 1.5, seed)
        solved += [orbit.period] * (orbit.status == "solved")
    assert len(solved) >= 3 and solved == pytest.approx([9.1] * len(solved), rel=0.02)


@pytest.mark.parametrize(("error", "status"), [(0.02, "solved"), (3.0, "insufficient")])
def test_a_peak_in_a_gap_is_flagged_and_with_rough_data_is_not_solved(error, status):
    truth = Elements.of(period=30.0, tp=57000.0, e=0.6, omega=0.0, k1=40.0, k2=50.0, gamma=0.0)
    rng = np.random.default_rng(1)
    times = np.sort(57000 + 30 * (rng.integers(0, 20, 24) + np.linspace(0.1, 0.9, 24)))
    orbit = solve(times, velocities_at(times, truth), error)
    assert orbit.status == status
    assert "unseen_peak" in orbit.flags if status == "solved" else "gap in phase" in orbit.reason


def test_a_circular_orbit_needs_only_its_quadratures():
    truth, rng = (
        Elements.of(period=3.1, tp=57000.0, e=0, omega=0, k1=70.0, k2=90.0, gamma=3.0),
        np.random.default_rng(2),
    )
    times = np.sort(57000 + 3.1 * (rng.choice(200, 16, replace=False) / 2 + rng.normal(0, 0.025, 16)))
    orbit = solve(times, velocities_at(times, truth), 0.5, circular=True)
    assert orbit.un_vn < 0.5
    assert_near(orbit, period=3.1, k1=70, k2=90)


@pytest.mark.parametrize(
    ("times", "velocity", "error"),
    [([0, 12, 30], [0, 0.6, 1.5], 0.12), ([0, 150, 380], [0, 1.5, 3.8], 0.2), ([0, 17, 43], [9, -12, 3], 2.0)],
)
def test_draws_match_brute_force_in_period_amplitude_and_companions_mass(times, velocity, error):
    times, rng = 57000.0 + np.array(times), np.random.default_rng(0)
    series = Series(times, np.outer(velocity, [1, np.nan]), np.full((3, 2), error), known=Knowledge(mass=1.0))
    points = (prior := prior_of(series, None)).points(Cube.uniform(rng, 2_000_000))
    k = prior.unit(points) * draw_speeds(rng, points.count, None, LABEL_MASS_SPREAD)
    misses = shapes_at(points.values, times - times.mean()) * k[:, None] - velocity
    kept = rng.random(points.count) < np.exp(-1.5 * misses.var(1) / error**2)
    brute = Elements.of(period=1 / points.frequency, tp=0, e=points.e, omega=0, k1=k, k2=0, gamma=0).select(kept)
    ours = Elements(np.vstack([solve_orbit(series, rng).draws for _ in range(24)]))

    def heavier_than_the_primary(orbits):
        return np.mean(1.0361e-7 * orbits.period * (1 - orbits.e**2) ** 1.5 * orbits.k1**3 > 1 / 4)

    assert max(ks_2samp(ours.period, brute.period).statistic, ks_2samp(ours.k1, brute.k1).statistic) < 0.04
    assert heavier_than_the_primary(ours) == pytest.approx(heavier_than_the_primary(brute), abs=0.011)
    assert least_companion(ours, 1.0) == pytest.approx(least_companion(brute, 1.0), rel=0.08)


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("one-bad-epoch-a.csv", "", {"period": None}),
        ("one-bad-epoch-b.csv", "", {"period": None}),
        ("night-number.csv", "", {"period": 3.2, "k1": 30}),
        ("decimal-years-date.csv", "", {"period": 2337.6, "k1": 5}),
        ("decimal-years.csv", "", {"period": 2337.6, "k1": 5}),
        ("mbjd.csv", "", {"period": 5.61, "time_format": "mjd"}),
        ("stray-tab-middle.txt", "--columns time,v1,v1_err,instrument", {"n_epochs": 20, "period": 7.7, "k1": 30}),
        ("stray-tab.txt", "--columns time,-,v1,v1_err,-", {"n_epochs": 20, "period": 7.7, "k1": 30}),
        ("short-words.txt", "", {"period": 5.61, "k1": 47, "k2": 59}),
        ("instrument-id.txt", "", {"period": 7.7, "omega": 1.0}),
        ("mean-rv.txt", "", {"period": 7.7, "k1": 40}),
        ("many-instruments.csv", "--columns time=JD,v1=RV,v1_err=ERROR", {"period": 31, "k1": 45}),
        ("quadratures.csv", "--circular", {"period": 2.3, "k1": 80, "k2": 95}),
        ("drift.csv", "", {"period": 12.3, "e": 0.25, "drift": 0.004}),
        ("two-gammas.csv", "", {"period": 7.7, "e": 0.2, "gamma_diff": 6}),
    ],
)
def test_tables_in_the_shapes_of_real_ones(shared, apobin, name, flags, expected):
    orbit = json.loads(apobin("orbit", shared / "cases/orbits" / name, *flags.split(), "--json").out)
    for key, value in expected.items():
        assert orbit[key] == (pytest.approx(value, rel=0.04) if isinstance(value, int | float) else value), key
