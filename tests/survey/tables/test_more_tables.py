"""Tables in the shape of real files that were once misread, and the tables of eclipses and of other velocities."""

import json
import re

import numpy as np
import pytest
from astropy.table import Table

from apobin import ApobinError, fit, read_target
from apobin.survey.tables.other_velocities import read_other_velocities
from apobin.survey.tables.star_facts import read_periods

STAR, OTHER = "2M19282456+4215080", "2M19390532+4027346"


@pytest.fixture
def cases(shared):
    return shared / "cases/more-tables"


def orbits(done):
    return [json.loads(line) for line in done.out.splitlines()]


@pytest.mark.parametrize(
    ("name", "periods", "k1"),
    [
        ("one-far-outlier.csv", [22.9], 9),
        ("obj-column.csv", [8.43, 19.6], 21),
        ("sigma-greek.csv", [11.46], 26),
        ("sigma-greek-sb2.csv", [11.46], 26),
        ("en-dash.txt", [9.41], 24),
        ("id-first.txt", [27.35], 17),
        ("weight-column.txt", [6.284], 0.7),
    ],
)
def test_each_gives_its_orbit(cases, apobin, name, periods, k1):
    found = orbits(apobin("orbit", cases / name, "--json"))
    assert [each["period"] for each in found] == pytest.approx(periods, rel=2e-3)
    assert found[0]["k1"] == pytest.approx(k1, rel=0.04)
    assert ("errors_assumed" in found[0]["flags"]) == ("weight" in name)


def test_sixteen_stars_with_a_failed_velocity_each(cases, apobin):
    found = orbits(apobin("orbit", cases / "one-far-outlier-16-stars.csv", "--json"))
    expected = Table.read(cases / "one-far-outlier-16-stars.expected.csv")
    assert [each["period"] for each in found] == pytest.approx(expected["period"].tolist(), rel=2e-3)


def test_a_bad_run_is_flagged(cases, apobin):
    assert "large_jitter" in orbits(apobin("orbit", cases / "bad-run.csv", "--json"))[0]["flags"]


def test_phases_need_the_period(cases, apobin):
    done = apobin("orbit", cases / "phases-for-times.txt")
    assert done.code == 1 and "look like orbital phases" in done.err
    (found,) = orbits(apobin("orbit", cases / "phases-for-times.txt", "--period", 3.62, "--json"))
    assert (found["k1"], found["k2"]) == pytest.approx((61, 83), rel=0.02) and found["flags"] == []


@pytest.mark.parametrize(("name", "period"), [("vizier-arms.tsv", 16.8), ("second-only.csv", 14.27)])
def test_the_columns_that_a_refusal_offers_work(cases, apobin, name, period):
    refusal = apobin("orbit", cases / name).err
    assert "v1 is missing" in refusal and re.search(r"\n  1 +2 +3\b", refusal)
    (found,) = orbits(apobin("orbit", cases / name, "--json", "--columns", refusal.split("--columns ")[1].strip()))
    assert (found["period"], found["k2"]) == (pytest.approx(period, rel=2e-3), None)


def test_with_no_headings_the_offer_is_by_place_and_none_is_made_that_would_fail(apobin, tmp_path):
    (path := tmp_path / "v").write_text("".join(f"{n} 7 {57000.3 + n} {10 * np.sin(n):.2f} 0.1 55\n" for n in range(5)))
    assert apobin("orbit", path).err.endswith("--columns skip,-,time,v1,v1_err\n")
    path.write_text("a,b\nx,1\ny,2\n")
    assert "pass it" not in (refusal := apobin("orbit", path).err) and "  y  2" in refusal


@pytest.mark.parametrize("name", ["mask-column", "normalized-headings"])
def test_plain_spectra(cases, published, name):
    result = fit(read_target(cases / name), published)
    assert (result.star_class, result.teff) == ("single", pytest.approx(4500, abs=15))


def test_a_mask_that_marks_the_good_pixels_is_refused(cases, tmp_path):
    table = Table.read(*(cases / "mask-column").iterdir())
    table["mask"] = table["mask"] == 0
    table.write(tmp_path / "star.csv")
    with pytest.raises(ApobinError, match="marks most pixels as bad"):
        read_target(tmp_path / "star.csv")


def test_a_catalog_that_topcat_has_joined(cases, apobin):
    assert "2 targets would be" in apobin("enqueue", "--dry-run", "--allstar", cases / "topcat-allstar.fits").err


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("t0", "2456732.75"),
        ("t0", "56732.25"),
        ("bjd0", "56732.75"),
        ("T0 [BJD-2450000]", "6732.75"),
        ("Epoch (BKJD)", "1899.75"),
        ("t0", "2014-03-16 06:00"),
    ],
)
def test_an_eclipse_in_any_form_of_time(tmp_path, heading, cell):
    (path := tmp_path / "t.csv").write_text(f"apogee_id,P,{heading},incl [rad]\n{STAR},30.13,{cell},1.5\n")
    expected = {"known_period": 30.13, "known_t0": 56732.25, "known_inclination": np.degrees(1.5)}
    assert read_periods(path).by_name()[STAR] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [("t0", "131.5", "no known start"), ("i", "14.2", "ignored i"), ("inclination", "1.55", "must be in degrees")],
)
def test_what_may_be_something_else_is_not_used(tmp_path, heading, cell, words):
    (path := tmp_path / "t.csv").write_text(f"apogee_id,period,{heading}\n{STAR},30.13,{cell}\n")
    matches = read_periods(path).match([STAR])
    assert matches.values[STAR] == {"known_period": 30.13} and words in matches.notes[0]


def test_other_velocities_match_by_position_and_a_star_keeps_all_its_rows(tmp_path):
    rows = (
        "292.10233,42.25222,57000.5,3",
        "292.10240,42.25230,57001.5,4",
        "294.77217,40.45961,57002.5,5",
        "1,1,57003.5,6",
    )
    (path := tmp_path / "lamost.csv").write_text("\n".join(["ra,dec,mjd,rv", *rows]))
    values = read_other_velocities(path, {}).match([STAR, OTHER]).values
    assert [[row["v1"] for row in values[star]["other_velocities"]] for star in (STAR, OTHER)] == [[3, 4], [5]]
    assert values[STAR]["other_velocities"][0]["instrument"] == "lamost"


def test_velocities_with_no_id_serve_only_one_star(tmp_path):
    (path := tmp_path / "v.csv").write_text("mjd,rv\n57000.5,3\n")
    assert list(read_other_velocities(path, {}).match([STAR]).values) == [STAR]
    with pytest.raises(ApobinError, match="does not say which"):
        read_other_velocities(path, {}).match([STAR, OTHER])
    path.write_text("time,rv\n100.5,3\n")
    with pytest.raises(ApobinError, match="cannot be joined"):
        read_other_velocities(path, {})
