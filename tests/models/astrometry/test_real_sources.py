"""Gaia's real files, against the published answers beside them."""

import numpy as np
import pytest
from astropy.table import Table

from apobin import ApobinError, fit_orbit, fit_orbits, orbit_figures, samples_table
from apobin.models.astrometry.solve import seen_by_gaia
from apobin.survey.tables.gaia import read_astrometry

BH3, GAIA_4, HD_114762 = 4318465066420528000, 1457486023639239296, 3937211745905473024
EPOCHS = "GAIA_DR4_PRERELEASE_EPOCH_ASTROMETRY_RAW.xml"
OURS = {"P": "period", "e": "e", "a0": "a0", "i": "inclination", "omega": "omega", "Omega": "node", "M2": "m2"}
UNITS = {"deg": np.radians(1), "MJup": 1 / 1047.6}


@pytest.fixture(scope="module")
def gaia(shared):
    return shared / "gaia"


@pytest.fixture(scope="module")
def expected(gaia):
    return Table.read(gaia / "expected.csv")


@pytest.mark.parametrize(
    ("source", "file", "velocities", "mass", "solution"),
    [
        (BH3, EPOCHS, None, 0.76, "astrometry (2024"),
        (BH3, "epochast.dat", "epochrv.dat", 0.76, "astrometry + RVS"),
        (GAIA_4, EPOCHS, None, 0.644, "DR4 astrometry"),
        (GAIA_4, "nss_exoplanet_candidates.csv", "gaia4_rv.dat", 0.644, "DR3 + velocities"),
        (HD_114762, EPOCHS, "hd114762_rv.dat", 1.0, "DR3 + velocities"),
        (5870569352746779008, "nss_bh2.csv", None, 1.07, "DR3 + velocities"),
    ],
)
def test_published_orbits(gaia, expected, source, file, velocities, mass, solution):
    orbit = fit_orbit(velocities and gaia / velocities, astrometry=gaia / file, source=source, mass=mass)
    rows = [row for row in expected if row["source_id"] == source and row["solution"].startswith(solution)]
    rows = [row for row in rows if row["quantity"] in OURS]
    assert len(rows) >= 4
    for row in rows:
        (median, minus, plus), scale = orbit.values[OURS[row["quantity"]]], UNITS.get(str(row["unit"]), 1)
        assert abs(median - scale * row["value"]) < 2 * np.hypot(max(minus, plus), scale * row["err_plus"]), row
    assert ("node_ambiguous" in orbit.flags) == (file == EPOCHS and not velocities) and orbit.mass_basis == "given"
    assert source != BH3 or orbit.m2 == pytest.approx(32.7, rel=0.1)
    assert "sky" in orbit_figures(orbit) and np.median(list(samples_table(orbit)["m2"])) == pytest.approx(orbit.m2)
    assert np.isfinite(orbit.predict(60000)["v1"]).all() and "from Gaia" in str(orbit)


def test_the_other_sources_get_no_orbit_and_esas_parallaxes(gaia, expected):
    sources = read_astrometry([gaia / EPOCHS]).sources
    rows = [row for row in expected if row["system"] in ("single star", "quasar") and row["quantity"] == "parallax"]
    for row in rows:
        seen = seen_by_gaia(sources[row["source_id"]].astrometry)
        assert seen.wobble == "none" and seen.parallax.value == pytest.approx(row["value"], abs=row["err_plus"] / 2)
    assert len(rows) == 9


def test_the_archives_five_formats_agree(gaia):
    orbits = [fit_orbit(astrometry=path) for path in (gaia / "datalink").iterdir()]
    assert [orbit.parallax for orbit in orbits] == pytest.approx([orbits[0].parallax] * 5, abs=1e-5)
    assert orbits[0].parallax == pytest.approx(3.0724, abs=0.007) and orbits[0].reason == "Gaia sees no wobble"
    assert list(fit_orbits(astrometry=gaia / "datalink")) == ["1"]


def test_every_row_of_the_catalog_is_read_or_named(gaia):
    for path in gaia.glob("nss_*.csv"):
        data = read_astrometry([path])
        count = sum(len(each.astrometry.solutions) for each in data.sources.values())
        assert count + len(data.notes) == len(Table.read(path, format="csv"))
        assert all("7.36481E+16" in text for text in data.notes)
        assert all(seen.period or seen.modes for seen in (seen_by_gaia(s.astrometry) for s in data.sources.values()))


@pytest.mark.parametrize("layout", ["fits", "votable", "ascii.ecsv"])
def test_rows_in_other_formats_and_with_a_row_cut_short(gaia, tmp_path, layout):
    table = Table.read(gaia / "nss_winn.csv")
    table["corr_vec"] = [np.array(cell.strip("{}").split(","), float) for cell in table["corr_vec"]]
    table["corr_vec"][0, -1] = np.nan
    table.rename_column("nss_solution_type", "SOLUTION_TYPE")
    table.write(tmp_path / "rows", format=layout)
    data, clean = read_astrometry([tmp_path / "rows"]), read_astrometry([gaia / "nss_winn.csv"])
    assert len(data.sources) == 5 and "cut short" in data.notes[0]
    ours, theirs = (each.sources[HD_114762].astrometry.solutions[0] for each in (data, clean))
    assert ours.covariance == pytest.approx(theirs.covariance) and ours.period == pytest.approx((83.738, 0.119), 0.01)


def test_another_stars_velocities_disagree(gaia):
    orbit = fit_orbit(gaia / "hd114762_rv.dat", astrometry=gaia / EPOCHS, source=GAIA_4)
    assert "gaia_disagrees" in orbit.flags and orbit.a0 is orbit.m2 is None
    assert (orbit.period, orbit.gaia_period) == pytest.approx((83.917, 578), rel=0.01)


def test_a_spectroscopic_solution_gives_the_period_unless_the_velocities_refuse_it(shared):
    def row(period):
        return Table({"source_id": [7], "nss_solution_type": ["SB2"], "period": [period], "period_error": [1e-5]})

    few, many = (shared / f"velocities/{name}.csv" for name in ("KIC5285607", "KIC6778289"))
    orbit = fit_orbit(few, astrometry=row(3.8994))
    assert orbit.k1 == pytest.approx(87.3, abs=1.5) and "period_from_gaia" in orbit.flags
    orbit = fit_orbit(many, astrometry=row(12.3))
    assert orbit.period == pytest.approx(30.13, abs=0.05) and "gaia_disagrees" in orbit.flags


def test_wrong_calls(gaia):
    nameless = Table.read(gaia / "nss_winn.csv")
    del nameless["source_id"]
    for arguments, words in (
        ({"astrometry": nameless}, "6 of Gaia's files or orbits have no source_id"),
        ({}, "Give velocities, or astrometry"),
        ({"astrometry": gaia / "nss_winn.csv", "source": 5}, "no source 5"),
        ({"astrometry": gaia / "nss_winn.csv", "velocities": gaia / "gaia4_rv.dat"}, "say which"),
        ({"astrometry": gaia / "expected.csv"}, "expected rows of nss_two_body_orbit"),
    ):
        with pytest.raises(ApobinError, match=words):
            fit_orbit(**arguments)
