"""The search, and masses from spectra, on transits that are made by the textbook's Thiele-Innes formulas."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from invented import SUN, simulate
from real_lines import M_DWARF, blend, dwarf, lines_of

from apobin import ApobinError, fit_orbit
from apobin.models.astrometry import grid
from apobin.models.astrometry.wobble import Scans, find_wobble
from apobin.models.classification.classify import classify
from apobin.models.classification.faint_companion import Tracks
from apobin.models.layout.stars import Labels, MomentumLine, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.measurement.gaia_light import dwarfs_beside, light_in_g
from apobin.models.measurement.photometry import absolute_magnitude
from apobin.models.measurement.star_orbits import tracks_of
from apobin.models.records.astrometry import Astrometry
from apobin.models.simulation.scanning import measured, scan_pattern
from apobin.survey.tables.gaia import write_transits

PERIOD, TP, E, OMEGA, NODE, PARALLAX = 420.0, 57100.0, 0.35, 2.2, 4.0, 5.0
PATTERN = scan_pattern(np.random.default_rng(4))
TIMES = np.array([57080.0, 57130.0, 57300.0])


def in_plane(time, period=PERIOD):
    mean = anomaly = 2 * np.pi * (time - TP) / period
    for _ in range(60):
        anomaly = mean + E * np.sin(anomaly)
    return np.cos(anomaly) - E, np.sqrt(1 - E**2) * np.sin(anomaly)


def system(m1, q, light, inclination, times=TIMES, period=PERIOD):
    """The transits, and both stars' velocities."""
    axis, cosine = np.cbrt(m1 * (1 + q) * (period / 365.25) ** 2), np.cos(inclination)
    a = np.cos(OMEGA) * np.cos(NODE) - np.sin(OMEGA) * np.sin(NODE) * cosine
    b = np.cos(OMEGA) * np.sin(NODE) + np.sin(OMEGA) * np.cos(NODE) * cosine
    f = -np.sin(OMEGA) * np.cos(NODE) - np.cos(OMEGA) * np.sin(NODE) * cosine
    g = -np.sin(OMEGA) * np.sin(NODE) + np.cos(OMEGA) * np.cos(NODE) * cosine
    x, y = in_plane(PATTERN.bmjds, period)
    along = (b * x + g * y) * np.sin(PATTERN.scan_angles) + (a * x + f * y) * np.cos(PATTERN.scan_angles)
    transits = measured(PATTERN, PARALLAX, axis * (q / (1 + q) - light / (1 + light)) * along, np.random.default_rng(1))
    speed = 2 * np.pi * axis * 1731.46 / period * np.sin(inclination) / np.sqrt(1 - E**2)
    curve = np.cos(np.arctan2(*in_plane(times, period)[::-1]) + OMEGA) + E * np.cos(OMEGA)
    return transits, 12 + np.outer(speed * curve, [q, -1]) / (1 + q)


def within(orbit, name, truth, errors=3):
    median, minus, plus = orbit.values[name]
    return median - errors * minus < truth < median + errors * plus


def test_the_grids_gains_are_those_of_a_plain_fit():
    scans = Scans(system(1, 0.3, 0, 1)[0], 0.03)
    terms, data = scans.terms() * scans.weight, scans.transits.positions * scans.weight
    basis = np.linalg.qr(terms.T)[0].T
    misses, frequencies = data - basis @ data @ basis, np.array([1 / 900, 1 / PERIOD, 1 / 33])
    gains, _ = grid.scan(scans.time, scans.directions * scans.weight, basis, misses, frequencies, ((0.0, 1),))
    for gain, frequency in zip(gains, frequencies, strict=True):
        waves = np.array([f(2 * np.pi * frequency * scans.time) for f in (np.cos, np.sin)])
        more = (waves[:, None] * scans.directions * scans.weight).reshape(4, -1)
        assert gain == pytest.approx(
            misses @ misses - np.linalg.lstsq(np.vstack([terms, more]).T, data)[1][0], rel=0.02
        )


def test_one_star_an_acceleration_and_an_orbit_are_told_apart():
    kinds = [find_wobble(system(1, q, 0, 1, period=period)[0]) for q, period in ((0, 400), (0.5, PERIOD))]
    slow = find_wobble(
        measured(
            PATTERN,
            PARALLAX,
            0.1 * ((PATTERN.bmjds - 57900) / 1000) ** 2 * np.sin(PATTERN.scan_angles),
            np.random.default_rng(1),
        )
    )
    assert [each.kind for each in (kinds[0], slow, kinds[1])] == ["none", "acceleration", "orbit"]
    assert [each.parallax.value for each in (*kinds, slow)] == pytest.approx([PARALLAX] * 3, abs=0.04)


def test_one_bad_transit_is_no_periastron():
    transits = system(1, 0, 0, 1)[0]
    transits.positions[30] += 3
    assert find_wobble(transits).kind == "none"


@pytest.mark.parametrize("period", [1.3, 3.5, 4.7])
def test_a_short_period_is_found_and_not_its_alias(period):
    turn = 2 * np.pi * PATTERN.bmjds / period
    along = 0.4 * (np.cos(turn) * np.sin(PATTERN.scan_angles) + 0.5 * np.sin(turn) * np.cos(PATTERN.scan_angles))
    (mode,) = find_wobble(measured(PATTERN, 25, along, np.random.default_rng(1))).modes
    assert 1 / mode.orbit.frequency == pytest.approx(period, rel=1e-3)


def from_table(tmp_path, q, light, order=1, source=7, **options):
    times = 58900 + np.array([0, 110, 250, 390, 500, 630, 750, 900])
    transits, velocities = system(1, q, light, 1.0, times)
    write_transits(tmp_path / "epochs.csv", 1457486023639239296, transits)
    columns = dict(zip(("v1", "v2")[::order], velocities.T, strict=True)) | {"v1_err": [0.1] * 8, "v2_err": [0.1] * 8}
    return fit_orbit(Table({"id": [source] * 8, "mjd": times} | columns), astrometry=tmp_path / "epochs.csv", **options)


def test_the_fainter_star_may_come_first_in_a_table(tmp_path):
    orbit = from_table(tmp_path, 0.6, 0.08, order=-1, circular=True)
    assert (orbit.m1, orbit.m2, orbit.node, orbit.g_light_ratio) == pytest.approx((0.6, 1, NODE, 12.5), rel=0.2)
    assert "knowledge_unused" in orbit.flags


def test_velocities_fix_omega_whichever_star_the_photocentre_follows(tmp_path):
    orbit = from_table(tmp_path, 0.9, 0.6)
    assert "node_ambiguous" in orbit.flags and within(orbit, "omega", OMEGA)
    assert orbit.omega_minus + orbit.omega_plus < 0.2


def test_another_sources_transits_are_refused(tmp_path):
    with pytest.raises(ApobinError, match="but the astrometry is of 1457486023639239296"):
        from_table(tmp_path, 0.6, 0.08, source=3937211745905473024)


def test_the_light_in_g_follows_the_isochrone(shared):
    stars = Table.read(next(shared.glob("isochrones/MIST*")), format="ascii.basic")
    first, second = (stars[np.abs(stars["initial_mass"] - mass).argmin()] for mass in (1.0, 0.55))
    in_h, in_g = (10 ** (-0.4 * (second[band] - first[band])) for band in ("2MASS_H", "Gaia_G_EDR3"))
    assert light_in_g(in_h, 10 ** first["log_Teff"], 10 ** second["log_Teff"]) == pytest.approx(in_g, rel=0.04)


def analysed(wide, q, inclination, dark=False, **facts):
    m1, dwarfs = wide.mass(Star(*SUN)), dwarfs_beside(wide, Star(*SUN))
    transits, velocities = system(m1, q, 0 if dark else np.interp(q, dwarfs.q, dwarfs.in_g), inclination)
    target = simulate(wide, SUN if dark else [*SUN, q, 4], velocities[:, : 2 - dark], times=TIMES)
    return analyse(target.knowing(Astrometry(transits).facts() | facts), wide).result, m1


def test_three_visits_of_a_pair_give_dynamical_masses(wide):
    result, m1 = analysed(wide, 0.7, 2.0, h_mag=10.0, parallax=3.0, parallax_err=0.1)
    orbit, truth = result.orbit, {"period": PERIOD, "inclination": 2.0, "node": NODE, "omega": OMEGA, "gamma": 12}
    assert all(within(orbit, *each) for each in (truth | {"m1": m1, "m2": 0.7 * m1}).items())
    assert orbit.mass_basis == "dynamics" and orbit.m1_plus < 0.15 and "node_ambiguous" not in orbit.flags
    # From the joint fit's parallax, and not from the catalog's.
    pair = absolute_magnitude(wide, wide.to_parameters(Labels([*SUN, 0.7, 4])))
    assert result.delta_mag - result.delta_mag_fit == pytest.approx(pair - 10 - 5 * np.log10(PARALLAX / 100), abs=0.2)


def test_a_dark_companion_that_is_seen_face_on_is_weighed_and_flagged(wide):
    result, m1 = analysed(wide, 1.5, 0.004, dark=True)
    assert (result.star_class, result.secure, result.orbit.mass_basis) == ("single", False, "isochrones")
    assert {"wobble", "massive_companion"} <= set(result.flags) and result.p_companion > 0.98
    assert within(result.orbit, "m2", 1.5 * m1) and result.orbit.m2_plus < 0.15


def test_hidden_twins_are_not_taken_for_a_brown_dwarf(wide):
    result, m1 = analysed(wide, 0.97, 0.05)
    assert result.star_class == "single" and "may_be_twins" in result.orbit.flags
    assert within(result.orbit, "m2", 0.97 * m1)


def test_gaias_orbit_narrows_the_search_for_a_faint_companion(shared, second, wide):
    times = 57000 + np.array([0, 3.1, 7.4, 12.2, 18.0, 23.5])
    transits, velocities = system(wide.mass(Star(*SUN)), 0.25, 0.002, 1.4, times, 30.0)
    target = blend(second, [dwarf(second), 0.004 * lines_of(shared, second, M_DWARF)], velocities.T, times=times)
    near = replace(target, facts=target.facts.updated(Astrometry(transits).facts()))
    least, greatest = tracks_of(analyse(near, wide).result.orbit)
    assert least.q_dyn < 0.25 < greatest.q_dyn < 0.5 and least.gamma < 12 < greatest.gamma < 14
    elsewhere = Tracks(MomentumLine(0.9, -60), MomentumLine(1.0, -50))
    wide_search, narrow, wrong = (
        classify(wide, target, None, tracks).decision.tests["faint_companion"]
        for tracks in (None, Tracks(least, greatest), elsewhere)
    )
    assert narrow.threshold < wide_search.threshold - 5 and narrow.evidence > wrong.evidence
