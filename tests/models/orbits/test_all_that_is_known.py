"""Outliers, eclipses, joined tables and predictions, against orbits that are made by another Kepler solver."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from scipy.optimize import brentq

from apobin import ApobinError, fit_orbit, orbit_figures, orbits_table, samples_table
from apobin.models.layout.orbits import Elements
from apobin.models.orbits.planning import telling_epochs

PERIOD, TP, OMEGA, K1, K2, GAMMA = 7.3, 57001.0, 1.1, 40.0, 55.0, -9.0
# Kepler's third law, in solar masses for km/s and days.
M1_SIN3I = 1.0361e-7 * (K1 + K2) ** 2 * K2 * PERIOD


def true_anomaly(time, e):
    mean = 2 * np.pi * ((time - TP) / PERIOD % 1)
    eccentric = brentq(lambda x: x - e * np.sin(x) - mean, -1, 8)
    return 2 * np.arctan2(np.sqrt(1 + e) * np.sin(eccentric / 2), np.sqrt(1 - e) * np.cos(eccentric / 2))


def velocities(times, e):
    curve = np.array([np.cos(true_anomaly(time, e) + OMEGA) + e * np.cos(OMEGA) for time in times])
    return GAMMA + K1 * curve, GAMMA - K2 * curve


def eclipse(e, behind):
    """200 cycles before the data."""
    times = TP + PERIOD * np.linspace(0, 1, 400)
    ahead = [(true_anomaly(time, e) + OMEGA + np.pi * (behind - 1.5) + np.pi) % (2 * np.pi) - np.pi for time in times]
    (n,) = np.flatnonzero(np.diff(np.sign(ahead)) > 0)
    return np.interp(0, ahead[n : n + 2], times[n : n + 2]) - 200 * PERIOD


def observed(count, e=0.3, seed=1, offset=0.0, times=None):
    rng = np.random.default_rng(seed)
    times = np.sort(57000 + rng.uniform(0, 200, count)) if times is None else np.array(times)
    v1, v2 = (each + offset + rng.normal(0, 0.2, count) for each in velocities(times, e))
    return Table({"time": times, "v1": v1, "v1_err": [0.2] * count, "v2": v2, "v2_err": [0.2] * count})


@pytest.mark.parametrize("wrong", [{3: 900.0}, {0: -200.0, 11: 0.0}, {5: 75.0, 6: -90.0}])
def test_far_velocities_are_dropped(wrong):
    table = observed(22)["time", "v1", "v1_err"]
    table["v1"][list(wrong)] = list(wrong.values())
    orbit = fit_orbit(table)
    assert (orbit.period, orbit.k1) == pytest.approx((PERIOD, K1), rel=0.01)
    assert orbit.dropped_times == tuple(table["time"][list(wrong)])


def test_the_draws_ignore_an_outlier_too():
    table = observed(14, times=TP + PERIOD * (np.arange(14) ** 2 + np.linspace(0.3, 0.5, 14)))["time", "v1", "v1_err"]
    table["v1"][6] = 400
    orbit = fit_orbit(table)
    assert orbit.status != "solved" and orbit.period_low and orbit.predict(table["time"][6])["v1_high"][0] < 0


def test_a_steady_star_with_one_failed_velocity_has_no_orbit():
    table = observed(20)["time", "v1", "v1_err"]
    table["v1"] = np.random.default_rng(0).normal(-50, 0.2, 20) * (np.arange(20) != 7)
    assert fit_orbit(table).status != "solved"


@pytest.mark.parametrize("behind", [1, 2])
def test_two_visits_of_a_close_eclipsing_pair_give_its_masses(behind):
    table = observed(2, 0.0, times=[57000.2, 57010.7])
    orbit = fit_orbit(table, period=PERIOD, t0=eclipse(0, behind) + 2400000.5, inclination=80, inclination_err=0.2)
    assert (orbit.eclipsed_star, orbit.p_eclipse, "circular_assumed" in orbit.flags) == (behind, 1, True)
    m1 = M1_SIN3I / np.sin(np.radians(80)) ** 3
    assert (orbit.m1, orbit.m2) == pytest.approx((m1, m1 * K1 / K2), abs=3 * orbit.m1_plus) and orbit.m1_plus < 0.03
    assert orbit.a == pytest.approx(215.03 * np.cbrt((orbit.m1 + orbit.m2) * (PERIOD / 365.25) ** 2), rel=2e-3)
    assert fit_orbit(table, period=PERIOD).status == "insufficient"


def test_an_eccentric_pair_is_not_taken_for_round_and_its_draws_keep_to_the_eclipse():
    t0 = eclipse(0.3, 2)
    orbit = fit_orbit(observed(3), period=PERIOD, period_err=1e-5, t0=t0, t0_err=1e-3)
    assert (orbit.status, orbit.p_eclipse) == ("insufficient", 1)
    draws, (then,) = Elements(orbit.draws), orbit.predict(t0 + 200 * PERIOD)
    assert draws.period.std() == pytest.approx(1e-5, rel=0.4) and then["v1_high"] - then["v1_low"] < 15
    orbit = fit_orbit(observed(5), period=PERIOD, t0=t0)
    assert (orbit.e, orbit.eclipsed_star) == (pytest.approx(0.3, abs=0.02), 2)
    assert (orbit.t_conj2 - t0) / PERIOD == pytest.approx(round((orbit.t_conj2 - t0) / PERIOD), abs=1e-6)


def test_errors_are_gaussian_priors():
    table = observed(12)
    free = fit_orbit(table)
    both = fit_orbit(table, period=free.period + 2 * free.period_plus, period_err=free.period_plus)
    assert (both.period - free.period) / free.period_plus == pytest.approx(1, abs=0.35)
    assert both.period_plus / free.period_plus == pytest.approx(0.71, abs=0.15)
    assert "t0_unused" in fit_orbit(table, period=PERIOD, period_err=0.02, t0=eclipse(0.3, 1)).flags
    slipped = fit_orbit(table, period=PERIOD, t0=eclipse(0.3, 1) + 0.5)
    assert "t0_unused" in slipped.flags and slipped.k1 == pytest.approx(K1, abs=0.5)


def test_two_epochs_with_no_errors_give_no_masses():
    table = observed(2, 0.0, times=[57000.2, 57010.7])["time", "v1", "v2"]
    assert fit_orbit(table, period=PERIOD, t0=eclipse(0, 1), inclination=80).m1 is None


def test_a_steady_table_is_no_second_star_of_the_orbit():
    steady = Table({"time": [57300.1, 57303.3, 57311.0], "v1": [-9.1, -8.9, -9.0], "v1_err": [0.2] * 3})
    orbit = fit_orbit(observed(14)["time", "v1", "v1_err"], join=steady, inclination=85)
    assert (orbit.k1, orbit.k2, orbit.m1) == (pytest.approx(K1, abs=0.5), None, None)


def test_an_unseen_companions_mass_rests_on_the_first_stars():
    table, m1 = observed(12, 0.0)["time", "v1", "v1_err"], M1_SIN3I / np.sin(np.radians(60)) ** 3
    orbit = fit_orbit(table, inclination=60, mass=m1)
    assert orbit.m2 == pytest.approx(m1 * K1 / K2, rel=0.02) and "mass_assumed" in orbit.flags
    assert fit_orbit(table, inclination=60).m2 is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"t0": 57000.0}, "needs the period"),
        ({"period_err": 0.1}, "not period itself"),
        ({"inclination": 1.5}, "expected degrees"),
        ({"period": 7.3, "t0": 131.5}, "give it in the same way"),
        ({"period": 7.3, "t0": "soon"}, "expected a number"),
        ({"reference": "HET"}, "no instrument is named HET"),
    ],
)
def test_knowledge_that_cannot_be_used_is_refused(arguments, words):
    with pytest.raises(ApobinError, match=words):
        fit_orbit(observed(5), **arguments)


def test_gamma_is_apogees_or_that_of_the_instrument_with_most_epochs():
    table = observed(16)
    for name in ("v1", "v2"):
        table[name][:10] += 81
    for names, reference, gamma in ((("a", "apogee"), None, -9), (("a", "b"), None, 72), (("a", "b"), "B", -9)):
        table["instrument"] = np.repeat(names, [10, 6])
        orbit = fit_orbit(table, reference=reference)
        assert orbit.gamma == pytest.approx(gamma, abs=0.4)
    assert np.mean(samples_table(orbit)["offset_a"]) == pytest.approx(81, abs=0.4)
    assert orbits_table([orbit])["instrument_names"][0] == "b,a"
    top, bottom = orbit_figures(orbit, phase="eclipse", title="Algol")["orbit"].axes
    assert {"star 1, a", "star 2, b"} <= set(top.get_legend_handles_labels()[1])
    assert "star 1 behind" in bottom.get_xlabel() and top.figure.get_suptitle().startswith("Algol")


@pytest.mark.parametrize("columns", [("v2", "v2_err", "v1", "v1_err"), ("v2", "v2_err")])
def test_a_joined_tables_first_star_may_be_our_second(columns):
    other = observed(14, seed=2, offset=3.0)
    other = Table([other[name] for name in ("time", *columns)], names=other.colnames[: 1 + len(columns)])
    orbit = fit_orbit(observed(4), join=other, reference="table 1")
    assert (orbit.k1, orbit.k2, orbit.gamma) == pytest.approx((K1, K2, GAMMA), abs=0.6)
    assert "table_exchanged" in orbit.flags and orbit.to_dict()["offsets"] == pytest.approx([0, 3], abs=0.5)


def test_an_exposure_that_stands_twice_is_warned_of(capsys):
    again = observed(10)[:3]
    again["time"] += 0.004
    assert "repeated_epochs" in fit_orbit(observed(10), join=again).flags
    assert "seems to stand twice" in capsys.readouterr().err


def test_predictions_hold_the_true_velocities():
    times = np.linspace(57200, 57300, 40)
    for count, widest in ((12, 3), (3, 300)):
        table = (orbit := fit_orbit(observed(count))).predict(times)
        for name, truth in zip(("v1", "v2"), velocities(times, 0.3), strict=True):
            assert np.mean((table[f"{name}_low"] < truth) & (truth < table[f"{name}_high"])) > 0.6
            assert np.max(table[f"{name}_high"] - table[f"{name}_low"]) < widest
    assert orbit.predict(Time(times, format="mjd", scale="tdb"))["v1"].value == pytest.approx(
        table["v1"].value, abs=0.01
    )
    with pytest.raises(ApobinError, match="no samples or draws"):
        replace(orbit, draws=None).predict(times)


def test_the_best_epoch_is_where_the_draws_part():
    """Two periods, whose curves agree at every multiple of 20 d and are opposite at 10 d."""
    draws = Elements.of(period=np.tile([4.0, 5.0], 50), tp=0, e=0, omega=0, k1=10, k2=np.nan, gamma=0)
    times = np.array([20.0, 30.0, 30.1, 40.0])
    choices = telling_epochs(draws, np.array([0.0, -20.0, -40.0]), times, times.astype(int), 9)
    assert len(choices) == 3 and int(times[choices[0].place]) == 30 and choices[0].bits > 2 > choices[1].bits
