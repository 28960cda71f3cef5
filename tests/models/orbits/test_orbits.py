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
from apobin.models.orbits.draws import Curve, posterior
from apobin.models.orbits.elements import coverage, velocities_at
from apobin.models.orbits.from_visits import orbit_of, with_masses_checked
from apobin.models.orbits.prior import MASS_SPREADS, draw_speeds, prior_of
from apobin.models.orbits.sampling import WALKERS, _FromTheOthers
from apobin.models.orbits.search import band_of
from apobin.models.orbits.solve import solve_orbit
from apobin.models.records.series import Knowledge, Series
from apobin.models.records.visit import Visit
from apobin.survey.tables.velocity_tables import read_velocities

ELEMENTS = ("period", "tp", "e", "omega", "k1", "k2", "gamma")
TRUTH = np.array([12.3, 57003.0, 0.3, 1.1, 40.0, 50.0, -7.0])
TIMES = np.sort(57000 + np.random.default_rng(1).uniform(0, 300, 18))


def slow_velocities(times, elements):
    period, tp, e, omega, k1, k2, gamma = elements
    means = 2 * np.pi * ((times - tp) / period % 1)
    eccentric = np.array([brentq(lambda x, m=m: x - e * np.sin(x) - m, -1, 7.3, xtol=1e-14) for m in means])
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2))
    return gamma + np.outer(np.cos(true + omega) + e * np.cos(omega), [k1, -k2])


def observed(truth=TRUTH, times=TIMES, error=0.2):
    return slow_velocities(times, truth) + np.random.default_rng(2).normal(0, error, (len(times), 2))


def solve(velocity, times=TIMES, error=0.2):
    return solve_orbit(Series(times, velocity, np.full(velocity.shape, error)), np.random.default_rng(0))


def assert_recovers(orbit, truth=TRUTH, names=("period", "e", "k1", "k2", "gamma")):
    assert orbit.status == "solved", orbit.reason
    for name in names:
        median, minus, plus = orbit.values[name]
        assert min(minus, plus) > 0
        assert abs(median - truth[ELEMENTS.index(name)]) < 4 * max(minus, plus), name


@pytest.mark.parametrize("e", [0.0, 0.4, 0.9, 0.99])
def test_kepler_solver_matches_a_root_finder(e):
    elements, times = (
        np.array([10, 0, e, 2.0, 1, 1, 0]),
        np.concatenate([np.linspace(-15, 15, 301), np.geomspace(1e-6, 1, 50)]),
    )
    assert velocities_at(times, elements) == pytest.approx(slow_velocities(times, elements), abs=1e-7)


def test_the_curves_derivatives():
    orbit, times = np.array([0.1, 0.7, 0.3, -0.5]), np.linspace(-20, 20, 50)
    for i, step in enumerate(1e-7 * np.eye(4)):
        change = (curve(orbit + step, times, False) - curve(orbit - step, times, False))[:, 0] / 2e-7
        assert curve(orbit, times, True)[:, 1 + i] == pytest.approx(change, abs=1e-4, rel=1e-5)


def test_the_likelihood_is_the_papers():
    velocity, variance, (period, tp, e, omega, k1, k2, gamma) = observed(), np.full((18, 2), 0.04), TRUTH
    walker = [period, omega, e**0.5 * np.cos(omega), e**0.5 * np.sin(omega), k1, k2, gamma, 0.3]
    spread = variance + 0.3**2
    expected = -0.5 * np.sum((velocity - slow_velocities(TIMES, TRUTH)) ** 2 / spread + np.log(spread))
    data, band = (TIMES - tp, velocity, variance, np.zeros(18, np.int64)), band_of(Series(TIMES, velocity, variance))
    found = log_posterior(np.array([walker]), *data, band, np.array([1e3, omega, np.inf]))
    assert found[0] == pytest.approx(expected)


def test_coverage_is_high_for_even_phases_and_low_for_bunched_ones():
    circular = np.array([1.0, 0.1, 0, 0])
    assert coverage(np.arange(40) / 40, circular) > 0.95
    assert coverage(np.linspace(0, 0.1, 40), circular) < 0.1


def test_masses_and_size_obey_keplers_third_law():
    orbit = solve(observed())
    assert_recovers(orbit, names=(*ELEMENTS[:1], *ELEMENTS[2:]))
    value = {name: interval.median for name, interval in orbit.values.items()}
    assert (value["tp"] - TRUTH[1] + 6) % TRUTH[0] == pytest.approx(6, abs=0.05)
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
    truth = np.array([3.7, 57001, 0.0, 0, 60, 60, 4])
    orbit = solve(np.sort(observed(truth), axis=1), TIMES)
    assert_recovers(orbit, truth, ("period", "k1", "k2", "gamma"))
    assert orbit.values["e"].median < 0.01


def test_omega_near_zero_is_not_split_by_wrapping():
    values = solve(observed(TRUTH * [1, 1, 1, 0, 1, 1, 1])).values
    assert max(values["omega"][1:]) < 0.03
    assert max(values["tp"][1:]) < 0.05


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


def test_real_series_are_solved_blind(shared, apobin):
    with (shared / "velocities/expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    paths = [shared / f"velocities/{row['system']}.csv" for row in expected]
    done = apobin("orbit", *paths, "--json")
    assert done.code == 0
    for row, path, orbit in zip(expected, paths, map(json.loads, done.out.splitlines()), strict=True):
        assert orbit["status"] == ("solved" if int(row["epochs"]) >= 20 else "insufficient")
        assert orbit["n_epochs"] == int(row["epochs"])
        names = [name for name in ("period", "e", "k1", "k2", "gamma") if orbit["period"] and row[f"refit_{name}"]]
        refit = {name: float(row[f"refit_{name}"]) for name in names}
        series = read_velocities(path)[0].series
        if names and orbit["jitter"] > 3 * series.error[:, 0].min() > 0 and np.ptp(series.error[:, 0]) > 0.5:
            # Jitter reweights a mix of precise and rough epochs, so least squares is redone with those weights.
            sigma = np.hypot(series.error, orbit["jitter"])
            best = least_squares(
                lambda x, s=series, w=sigma: np.nan_to_num((s.velocity - slow_velocities(s.time, x)) / w).ravel(),
                [refit.get(name, orbit[name]) for name in ELEMENTS],
                x_scale="jac",
            ).x
            refit = dict(zip(ELEMENTS, best, strict=True))
        for name in names:
            assert abs(orbit[name] - refit[name]) < 3 * float(row[f"refit_{name}_err"]), (row["system"], name)


def test_a_period_under_a_third_of_a_day():
    truth = np.array([0.21, 57001, 0.0, 0, 150, 190, 4])
    assert_recovers(solve(observed(truth)), truth, ("period", "k1", "k2"))


def test_a_steady_second_star_has_no_amplitude():
    orbit = solve(observed(TRUTH * [1, 1, 1, 1, 1, 0, 1]))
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
    points = prior.points(rng.random((400_000, 4)))
    speeds = prior.unit(points) * draw_speeds(rng, len(points), None, MASS_SPREADS[1])
    misses = shapes_at(points, time) * speeds[:, None] - value
    accepted = rng.random(len(points)) < np.exp(-1.5 * misses.var(1) / error**2)
    draws = posterior(Curve(time, value, np.full(3, error**2), 100.0), prior, rng)
    assert accepted.sum() > 2000
    assert ks_2samp(draws[:, 0], 1 / points[accepted, 0]).statistic < 0.11
    assert ks_2samp(draws[:, 4], speeds[accepted]).statistic < 0.11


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
    series = Series(TIMES, observed(TRUTH * [1, 1, 0.3, 1, 1, 1, 1]), np.full((18, 2), 0.2), known=known)
    orbit = solve_orbit(series, np.random.default_rng(0))
    assert (orbit.status, "against_constraints" in orbit.flags) == ("solved", flagged)


def test_there_are_no_draws_where_nothing_fits():
    series = Series(TIMES[:6], observed()[:6], np.full((6, 2), 0.2), known=Knowledge((900, 2000)))
    assert solve_orbit(series, np.random.default_rng(0)).period_low is None
