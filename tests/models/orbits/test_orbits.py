import csv
import json

import emcee
import numpy as np
import pytest
from astropy import constants, units
from scipy.optimize import brentq, least_squares
from scipy.stats import ks_2samp

from apobin.models.kernels.orbit_curve import curve, shapes_at
from apobin.models.kernels.orbit_likelihood import log_posterior
from apobin.models.layout.orbits import Cube, Elements, Shape, UnitCurve, WalkerLimits, Walkers
from apobin.models.orbits.draws import Curve, posterior
from apobin.models.orbits.elements import coverage, unit_curve, velocities_at
from apobin.models.orbits.from_visits import orbit_of, with_masses_checked
from apobin.models.orbits.prior import GUESSED_MASS_SPREAD, draw_speeds, prior_of
from apobin.models.orbits.sampling import WALKERS, _FromTheOthers
from apobin.models.orbits.search import band_of
from apobin.models.orbits.solve import solve_orbit
from apobin.models.records.series import Knowledge, Series
from apobin.models.records.visit import Visit
from apobin.survey.tables.velocity_tables import read_velocities

TRUTH = Elements.of(period=12.3, tp=57003.0, e=0.3, omega=1.1, k1=40.0, k2=50.0, gamma=-7.0)
TIMES = np.sort(57000 + np.random.default_rng(1).uniform(0, 300, 18))


def truth_with(**changes):
    return Elements.of(**TRUTH.to_dict() | changes)


def slow_velocities(times, orbit):
    e, omega = orbit.e, orbit.omega
    means = 2 * np.pi * ((times - orbit.tp) / orbit.period % 1)
    eccentric = np.array([brentq(lambda x, m=m: x - e * np.sin(x) - m, -1, 7.3, xtol=1e-14) for m in means])
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2))
    return orbit.gamma + np.outer(np.cos(true + omega) + e * np.cos(omega), [orbit.k1, -orbit.k2])


def observed(truth=TRUTH, times=TIMES, error=0.2):
    return slow_velocities(times, truth) + np.random.default_rng(2).normal(0, error, (len(times), 2))


def solve(velocity, times=TIMES, error=0.2):
    return solve_orbit(Series(times, velocity, np.full(velocity.shape, error)), np.random.default_rng(0))


def assert_recovers(orbit, truth=TRUTH, names=("period", "e", "k1", "k2", "gamma")):
    assert orbit.status == "solved", orbit.reason
    for name in names:
        median, minus, plus = orbit.values[name]
        assert min(minus, plus) > 0
        assert abs(median - getattr(truth, name)) < 4 * max(minus, plus), name


@pytest.mark.parametrize("e", [0.0, 0.4, 0.9, 0.99])
def test_kepler_solver_matches_a_root_finder(e):
    elements = Elements.of(period=10, tp=0, e=e, omega=2.0, k1=1, k2=1, gamma=0)
    times = np.concatenate([np.linspace(-15, 15, 301), np.geomspace(1e-6, 1, 50)])
    assert velocities_at(times, elements) == pytest.approx(slow_velocities(times, elements), abs=1e-7)


def test_plain_arrays_of_elements_keep_their_published_order():
    plain = np.array([12.3, 57003.0, 0.3, 1.1, 40.0, 50.0, -7.0])
    assert velocities_at(TIMES, plain) == pytest.approx(slow_velocities(TIMES, TRUTH), abs=1e-5)
    assert truth_with(jitter=0.5).values.tolist() == [*plain, 0.5]


def test_the_curves_derivatives():
    shape = Shape.of(frequency=0.1, longitude=0.7, e_cos_omega=0.3, e_sin_omega=-0.5).values
    times = np.linspace(-20, 20, 50)
    slopes = UnitCurve(curve(shape, times, True)).slopes
    for slope, step in zip(slopes.T, 1e-7 * np.eye(len(shape)), strict=True):
        change = (unit_curve(Shape(shape + step), times) - unit_curve(Shape(shape - step), times)) / 2e-7
        assert slope == pytest.approx(change, abs=1e-4, rel=1e-5)


def test_the_likelihood_is_the_papers():
    velocity, variance = observed(), np.full((18, 2), 0.04)
    walkers = Walkers.of(
        period=np.array([TRUTH.period]),
        longitude=TRUTH.omega,
        root_e_cos_omega=TRUTH.e**0.5 * np.cos(TRUTH.omega),
        root_e_sin_omega=TRUTH.e**0.5 * np.sin(TRUTH.omega),
        k1=TRUTH.k1,
        k2=TRUTH.k2,
        gamma=TRUTH.gamma,
        terms=np.empty(0),
        jitters=np.array([0.3]),
    )
    spread = variance + 0.3**2
    expected = -0.5 * np.sum((velocity - slow_velocities(TIMES, TRUTH)) ** 2 / spread + np.log(spread))
    data = (TIMES - TRUTH.tp, velocity, variance, np.zeros((18, 2, 0)), np.zeros(18, np.int64))
    limits = WalkerLimits.of(greatest_speed=1e3, middle_longitude=TRUTH.omega, jitter_knee=np.inf)
    found = log_posterior(walkers.values, *data, band_of(Series(TIMES, velocity, variance)), limits.values)
    assert found[0] == pytest.approx(expected)


def test_coverage_is_high_for_even_phases_and_low_for_bunched_ones():
    circular = Shape.of(frequency=1.0, longitude=0.1, e_cos_omega=0, e_sin_omega=0)
    assert coverage(np.arange(40) / 40, circular) > 0.95
    assert coverage(np.linspace(0, 0.1, 40), circular) < 0.1


def test_masses_and_size_obey_keplers_third_law():
    orbit = solve(observed())
    assert_recovers(orbit, names=("period", "e", "omega", "k1", "k2", "gamma"))
    value = {name: interval.median for name, interval in orbit.values.items()}
    assert (value["tp"] - TRUTH.tp + 6) % TRUTH.period == pytest.approx(6, abs=0.05)
    mass = 4 * np.pi**2 * (value["a_sini"] * units.R_sun) ** 3 / constants.G / (value["period"] * units.day) ** 2
    assert value["m1_sin3i"] + value["m2_sin3i"] == pytest.approx(mass.to_value(units.M_sun), rel=2e-3)
    speed = 2 * np.pi * value["a_sini"] * units.R_sun / (value["period"] * units.day) / np.sqrt(1 - 0.3**2)
    assert speed.to_value("km/s") == pytest.approx(90, abs=0.5)
    assert value["m2_sin3i"] / value["m1_sin3i"] == pytest.approx(0.8, abs=0.01)


def test_swapped_blended_and_wild_epochs_do_not_spoil_the_orbit():
    times = np.append(TIMES, brentq(lambda t: slow_velocities(np.array([t]), TRUTH)[0, 0] + 2, 57001, 57004))
    velocity = observed(times=times)
    velocity[[2, 9, 11]] = velocity[[2, 9, 11], ::-1]
    velocity[5, 1] += 25
    velocity[-1] = -6
    orbit = solve(velocity, times)
    assert_recovers(orbit)
    assert {"swapped_epochs", "dropped_epochs"} <= set(orbit.flags)
    assert orbit.values["jitter"].median < 0.2


def test_twins_in_random_order():
    truth = Elements.of(period=3.7, tp=57001, e=0, omega=0, k1=60, k2=60, gamma=4)
    orbit = solve(np.sort(observed(truth), axis=1), TIMES)
    assert_recovers(orbit, truth, ("period", "k1", "k2", "gamma"))
    assert orbit.values["e"].median < 0.01


def test_omega_near_zero_is_not_split_by_wrapping():
    values = solve(observed(truth_with(omega=0))).values
    assert max(values["omega"].minus, values["omega"].plus) < 0.03
    assert max(values["tp"].minus, values["tp"].plus) < 0.05


def test_single_lined_orbit_has_a_mass_function_and_no_masses():
    orbit = solve(observed() * [1, np.nan])
    assert_recovers(orbit, names=("period", "e", "k1", "gamma"))
    assert orbit.values["mass_function"].median == pytest.approx(1.0361e-7 * 0.91**1.5 * 40**3 * 12.3, rel=0.03)
    assert orbit.to_dict()["k2"] is orbit.to_dict()["m1_sin3i"] is None


def test_epochs_a_whole_number_of_days_apart_are_ambiguous():
    times = np.unique(TIMES.round())
    orbit = solve(observed(times=times), times)
    assert (orbit.status, orbit.values) == ("ambiguous", {})
    assert any(period == pytest.approx(12.3, abs=0.01) for period in orbit.rival_periods)
    assert any(period == pytest.approx(1 / (1 + 1 / 12.3), abs=0.001) for period in orbit.rival_periods)


def test_data_that_allow_no_orbit():
    rng = np.random.default_rng(4)
    assert solve(observed()[:6], TIMES[:6]).status == "insufficient"
    assert solve(rng.normal(5, 0.2, (18, 2))).status == "insufficient"
    times = np.sort(rng.uniform(57000, 57300, 40))
    assert solve(rng.normal(0, 20, (40, 2)), times).status == "poor_fit"
    arc = np.sort(rng.uniform(57005, 57008, 12))
    assert solve(observed(times=arc), arc).status != "solved"


@pytest.mark.parametrize(("steady", "stars"), [(0, "2+3"), (1, "1+3"), (2, "1+2")])
def test_the_close_pair_of_a_triple_may_be_any_two(steady, stars):
    velocity = np.insert(observed(), steady, -5.0, axis=1)
    visits = [Visit(t, 100, "", a, 0.2, b, 0.2, c, 0.2) for t, (a, b, c) in zip(TIMES, velocity, strict=True)]
    orbit = orbit_of("sb3", visits, Knowledge(), np.random.default_rng(0))
    assert_recovers(orbit)
    assert (orbit.stars, orbit.steady_velocity) == (stars, -5.0)


def test_hidden_third_gives_the_moving_stars_orbit_only_if_the_other_is_steady():
    def orbit(other):
        visits = [Visit(t, 100, "", a, 0.2, b, 0.2) for t, a, b in zip(TIMES, other, observed()[:, 0], strict=True)]
        return orbit_of("sb2_hidden_third", visits, Knowledge(), np.random.default_rng(0))

    assert_recovers(orbit(np.full(18, -5.0)), names=("period", "k1"))
    assert orbit(np.linspace(-15, 15, 18)).status == "poor_fit"


@pytest.mark.parametrize("extreme", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_real_series_are_solved_blind(shared, apobin, extreme):
    """The `extreme` orbit, of eccentricity 0.975, takes as long as all the others."""
    with (shared / "velocities/expected.csv").open() as file:
        expected = [row for row in csv.DictReader(file) if (row["system"] == "41Dra") == extreme]
    paths = [shared / f"velocities/{row['system']}.csv" for row in expected]
    done = apobin("orbit", *paths, "--json")
    assert done.code == 0
    for row, path, orbit in zip(expected, paths, map(json.loads, done.out.splitlines()), strict=True):
        assert orbit["status"] == ("solved" if int(row["epochs"]) >= 20 else "insufficient")
        assert orbit["n_epochs"] == int(row["epochs"])
        names = [name for name in ("period", "e", "k1", "k2", "gamma") if orbit["period"] and row[f"refit_{name}"]]
        refit = {name: float(row[f"refit_{name}"]) for name in names}
        series = read_velocities(path)[0].series
        if orbit["drift"]:
            # A drift, and the jitter's new weights for precise and rough epochs, call for least squares anew.
            sigma = np.hypot(series.error, orbit["jitter"])
            start = Elements.of(**{name: refit.get(name, orbit[name] or 0) for name in TRUTH.to_dict()})

            since = series.time[:, None] - orbit["drift_epoch"]

            def residuals(x, series=series, sigma=sigma, since=since):
                model = slow_velocities(series.time, Elements(x[:-1])) + x[-1] * since
                return np.nan_to_num((series.velocity - model) / sigma).ravel()

            *elements, drift = least_squares(residuals, [*start.values, 0], method="lm").x
            refit = Elements(np.array(elements)).to_dict()
            assert drift == pytest.approx(orbit["drift"], abs=orbit["drift_plus"])
        for name in names:
            assert abs(orbit[name] - refit[name]) < 3 * float(row[f"refit_{name}_err"]), (row["system"], name)


def test_a_period_under_a_third_of_a_day():
    truth = Elements.of(period=0.21, tp=57001, e=0, omega=0, k1=150, k2=190, gamma=4)
    assert_recovers(solve(observed(truth)), truth, ("period", "k1", "k2"))


def test_a_steady_second_star_has_no_amplitude():
    orbit = solve(observed(truth_with(k2=0)))
    assert_recovers(orbit, names=("period", "k1"))
    assert ("steady_second_star" in orbit.flags, orbit.to_dict()["k2"], orbit.stars) == (True, None, "1")


def test_each_instrument_has_an_offset_and_a_jitter():
    which = np.arange(18) % 2
    velocity = observed() + which[:, None] * (4 + np.random.default_rng(5).normal(0, 1, (18, 2)))
    series = Series(TIMES, velocity, np.full((18, 2), 0.2), instruments=("a", "b"), instrument=which)
    orbit = solve_orbit(series, np.random.default_rng(0))
    assert_recovers(orbit)
    (_, quiet), (offset, noisy) = orbit.instruments.values()
    assert (offset.median, noisy.median) == pytest.approx((4, 1), abs=0.6)
    assert quiet.median < 0.25


def test_masses_that_the_stars_cannot_have_are_flagged():
    orbit = solve(observed())
    for masses, flagged in (([1.0, 0.8], False), ([0.25, 0.2], True), ([1.0, 0.4], True)):
        assert ("impossible_masses" in with_masses_checked(orbit, np.array(masses), np.zeros(2, bool)).flags) == flagged


def test_six_real_epochs_and_the_eclipse_period(shared, apobin):
    orbit = json.loads(apobin("orbit", shared / "velocities/KIC5285607.csv", "--period", 3.8994011, "--json").out)
    assert (orbit["status"], orbit["k1"], orbit["k2"]) == (
        "solved",
        pytest.approx(87.3, abs=2),
        pytest.approx(101.8, abs=2),
    )


def test_draws_from_few_epochs_match_plain_rejection_sampling():
    rng, time, value, error = np.random.default_rng(0), np.array([-20.0, -3, 23]), np.array([9.0, -12, 3]), 3.0
    prior = prior_of(Series(time, np.zeros((3, 2)), np.ones((3, 2))), None)
    points = prior.points(Cube.uniform(rng, 400_000))
    speeds = prior.unit(points) * draw_speeds(rng, points.count, None, GUESSED_MASS_SPREAD)
    misses = shapes_at(points.values, time) * speeds[:, None] - value
    accepted = rng.random(points.count) < np.exp(-1.5 * misses.var(1) / error**2)
    draws = posterior(Curve(time, value, np.full(3, error**2), 100.0), prior, rng)
    assert accepted.sum() > 2000
    assert ks_2samp(draws.period, 1 / points.frequency[accepted]).statistic < 0.11
    assert ks_2samp(draws.k1, speeds[accepted]).statistic < 0.11


def test_an_unsolved_orbit_has_draws_that_pass_through_the_data():
    orbit = solve(observed()[:4], TIMES[:4])
    assert (orbit.status, orbit.values, orbit.period_low < orbit.period_high) == ("insufficient", {}, True)
    assert np.median([np.abs(velocities_at(TIMES[:4], draw) - observed()[:4]).max() for draw in orbit.draws]) < 1


def test_the_samplers_move_keeps_a_skewed_target_of_unequal_scales():
    rng, scales = np.random.default_rng(0), np.array([1e-6, 1, 1e3])

    def gamma_density(x):
        return np.where((x > 0).all(1), (2 * np.log(np.abs(x)) - x / scales).sum(1), -np.inf)

    sampler = emcee.EnsembleSampler(WALKERS, 3, gamma_density, moves=_FromTheOthers(gamma_density, rng), vectorize=True)
    sampler.run_mcmc(rng.uniform(2, 3, (WALKERS, 3)) * scales, 400)
    chain = sampler.get_chain(flat=True, discard=100) / scales
    assert (chain.mean(0), chain.var(0)) == (pytest.approx(3, rel=0.03), pytest.approx(3, rel=0.08))


@pytest.mark.parametrize(
    ("known", "flagged"),
    [(Knowledge((12.3, 12.3)), False), (Knowledge((12.305, 14)), True), (Knowledge(circular=True), True)],
)
def test_an_orbit_that_its_constraints_bend_is_flagged(known, flagged):
    series = Series(TIMES, observed(truth_with(e=0.09)), np.full((18, 2), 0.2), known=known)
    orbit = solve_orbit(series, np.random.default_rng(0))
    assert (orbit.status, "against_constraints" in orbit.flags) == ("solved", flagged)


def test_there_are_no_draws_where_nothing_fits():
    series = Series(TIMES[:6], observed()[:6], np.full((6, 2), 0.2), known=Knowledge((900, 2000)))
    assert solve_orbit(series, np.random.default_rng(0)).period_low is None
