"""One series, in the layouts of journals, archives and other people's scripts."""

import json

import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time

from apobin.models.base.errors import InputError
from apobin.survey.tables.star_facts import read_parallaxes, read_periods
from apobin.survey.tables.velocity_tables import read_velocities

TIMES = np.sort(np.random.default_rng(0).uniform(57000, 57050, 12)).round(4)
VELOCITY = (np.outer(np.sin(TIMES), [30, -40]) + 5).round(2)
ROWS = list(zip(TIMES, *VELOCITY.T, strict=True))


def lines(pattern):
    return "".join(
        pattern.format(t=t, jd=t + 2400000.5, iso=Time(t, format="mjd").isot, a=a, b=b) + "\n" for t, a, b in ROWS
    )


LAYOUTS = {
    "no header": lines("{t} {a} {b} 0.2 0.3"),
    "worded": "Heliocentric Julian Date,Primary velocity,Error,Secondary velocity,Error\n"
    + lines("{jd},{a},0.2,{b},0.3"),
    "commas above spaces": "# mjd, rv1, rv1_err, rv2, rv2_err\n" + lines("{t} {a} 0.2 {b} 0.3"),
    "prose in a comment": "# the time and velocity were taken from my thesis\n" + lines("{t} {a} 0.2 {b} 0.3"),
    "dates": "date,v1,v1_err,v2,v2_err\n" + lines("{iso},{a},0.2,{b},0.3"),
    "long": "mjd,comp,rv,err\n" + lines("{t},A,{a},0.2\n{t},B,{b},0.3"),
    "typeset": "\\begin{tabular}{ccc}\nMJD & $v_1$ & $v_2$ \\\\\n\\hline\n"
    + lines("{t} & ${a} \\pm 0.2$ & ${b} \\pm 0.3$ \\\\")
    + "\\end{tabular}\n",
}


def assert_read(path, **options):
    ((series, *_),) = read_velocities(path, **options)
    assert series.time == pytest.approx(TIMES, abs=1e-6)
    assert series.velocity == pytest.approx(VELOCITY)
    assert series.error == pytest.approx(np.tile([0.2, 0.3], (12, 1)))


@pytest.mark.parametrize("name", LAYOUTS)
def test_text_layouts(tmp_path, name):
    (tmp_path / "table.txt").write_text(LAYOUTS[name])
    assert_read(tmp_path / "table.txt")


@pytest.mark.parametrize("layout", ["ascii.mrt", "votable", "ascii.ipac", "ascii.latex"])
def test_what_astropy_writes(tmp_path, layout):
    columns = {"MJD": TIMES, "RV1": VELOCITY[:, 0], "e_RV1": [0.2] * 12, "RV2": VELOCITY[:, 1], "e_RV2": [0.3] * 12}
    Table(columns, units=dict.fromkeys(list(columns)[1:], "km/s")).write(tmp_path / "table", format=layout)
    assert_read(tmp_path / "table")


def test_an_ambiguous_table_shows_what_settles_it(tmp_path):
    (tmp_path / "table").write_text("when,n,x,y,dx,dy\n" + lines("{t},7,{a}e3,{b}e3,200,300"))
    with pytest.raises(InputError, match=r"--unit .*--columns (skip|time)"):
        read_velocities(tmp_path / "table")
    assert_read(tmp_path / "table", columns="time,-,v1,v2,v1_err,v2_err", unit="m/s")


def test_one_orbit_a_star_and_one_file_a_star(tmp_path, apobin):
    (tmp_path / "both").write_text("star,mjd,rv,err\n" + lines("HD 1,{t},{a},0.2\nHD 2,{t},{b},0.3"))
    known = ("--period-range", "6:6.5", "--circular", "--json")
    orbits = [json.loads(line) for line in apobin("orbit", tmp_path / "both", *known).out.splitlines()]
    assert [(orbit["id"], round(orbit["k1"]), orbit["e"]) for orbit in orbits] == [("HD 1", 30, 0), ("HD 2", 40, 0)]
    for name in "ab":
        (tmp_path / name).write_text(lines(f"{{t}} {{{name}}} 0.2"))
    orbit = json.loads(apobin("orbit", tmp_path / "a", "--secondary", tmp_path / "b", *known).out)
    assert (round(orbit["k1"]), round(orbit["k2"]), orbit["n_epochs"]) == (30, 40, 12)


def test_small_velocities_in_metres_a_second_are_flagged(tmp_path, apobin):
    (tmp_path / "table").write_text(lines("{t} {a}e1 2"))
    orbit = json.loads(apobin("orbit", tmp_path / "table", "--json").out)
    assert "check_unit" in orbit["flags"]


def test_tables_of_parallaxes_and_periods(tmp_path):
    (tmp_path / "t").write_text(
        "APOGEE_ID;Plx;e_Plx;Hmag;Jmag;Source_ID;Per [h]\nA;2,5;0,1;9,5;99,99;2052123456789012345;36\nB;;;;;;\n"
    )
    star = {"parallax": 2.5, "parallax_err": 0.1, "h_mag": 9.5, "gaia_id": 2052123456789012345}
    assert read_parallaxes(tmp_path / "t").by_name()["A"] == star
    assert read_periods(tmp_path / "t").by_name()["A"] == {"known_period": 1.5}


def test_one_instrument_in_several_spellings(tmp_path):
    names = ["HET", "het", "HET.", "APO 3.5", "apo3.5", "APO 3.5"] * 2
    rows = (f"{t},{a},{name}" for (t, a, _), name in zip(ROWS, names, strict=True))
    (tmp_path / "table").write_text("\n".join(["mjd,rv,tel", *rows]))
    assert read_velocities(tmp_path / "table")[0].series.instruments == ("HET", "APO 3.5")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("MBJD,v1,v1_err,v2,v2_err\n" + lines("{t},{a},0.2,{b},0.3"), {}),
        ("MHJD v1 v1_err v2 v2_err\n" + lines("{t} {a} 0.2 {b} 0.3"), {}),
        ("MJD,JD,VREL,VRELERR,VHELIO,v2,v2_err\n" + lines("{t:.0f},{jd},1,0.2,{a},{b},0.3"), {}),
        ("n HJD line mean_rv1 mean_rv1_er mean_rv2 e_rv2\n" + lines("x {jd} 1 {a} 0.2 {b} 0.3"), {}),
        (
            "Obs. Date (JD)   Pri. RV (km/s)   e1   Sec. RV (km/s)   e2   Peak Height\n"
            + lines("{jd} {a} 0.2 {b} 0.3 1"),
            {},
        ),
        ("<table><tr><th>MJD<th>v1<th>e_v1<th>v2<th>e_v2" + lines("<tr><td>{t}<td>{a}<td>0.2<td>{b}<td>0.3"), {}),
        (lines("{t} x {a} {b} 0.2 0.3"), {"columns": "time,-,v1,v2,v1_err,v2_err"}),
    ],
    ids=lambda value: str(value)[:12],
)
def test_headings_that_people_really_use(tmp_path, text, options):
    (tmp_path / "table").write_text(text)
    assert_read(tmp_path / "table", **options)


@pytest.mark.parametrize("heading", ["", "mjd rv1 e_rv1 rv2 e_rv2 tel\n"])
@pytest.mark.parametrize("rows", [[0], [5], [10, 11], range(0, 12, 2), range(12)], ids=str)
def test_stray_tabs_lose_no_row(tmp_path, heading, rows):
    text = lines("{t} {a} 0.2 {b} 0.3 spec").splitlines(True)
    (tmp_path / "table").write_text(
        heading + "".join(row.replace(" spec", "\tspec") if n in rows else row for n, row in enumerate(text))
    )
    assert_read(tmp_path / "table", columns="time,v1,v1_err,v2,v2_err,instrument")
    assert_read(tmp_path / "table")


def test_years_are_not_days(tmp_path):
    rows = "1996.5,3\n2000.0,-4\n2011.25,8\n"
    for heading in ("date", "Year", "epoch", "time [yr]"):
        (tmp_path / "table").write_text(f"{heading},rv\n{rows}")
        expected = Time([1996.5, 2000, 2011.25], format="jyear").mjd
        assert read_velocities(tmp_path / "table")[0].series.time == pytest.approx(expected)
    (tmp_path / "table").write_text(f"time,rv\n{rows}")
    with pytest.raises(InputError, match="--time-format year or days"):
        read_velocities(tmp_path / "table")
    assert [read_velocities(tmp_path / "table", each)[0].series.span for each in ("days", "year")] == [14.75, 5387.4375]


def test_columns_without_an_id_still_keep_the_stars_apart(tmp_path):
    (tmp_path / "table").write_text("name,when,x\n" + lines("one,{t},{a}\ntwo,{t},{b}"))
    for columns in ("time=when,v1=x", "-,time,v1"):
        assert [star.id for star in read_velocities(tmp_path / "table", columns=columns)] == ["one", "two"]
    assert len(read_velocities(tmp_path / "table", columns="-,time,v1,id=none")) == 1


@pytest.mark.parametrize("name", ["allVisit-r6-excerpt.fits", "allVisit-r12-excerpt.fits"])
def test_the_surveys_own_visits_need_no_flags(shared, apobin, name):
    table = Table.read(shared / "catalogs" / name, mask_invalid=False)
    table = table[np.abs(table["VHELIO"]) < 1000]
    stars = {star.id: star.series for star in read_velocities(shared / "catalogs" / name)}
    assert stars.keys() == {star.strip() for star in table["APOGEE_ID"]}
    for row in table:
        series = stars[row["APOGEE_ID"].strip()]
        expected = pytest.approx((row["JD"] - 2400000.5, row["VHELIO"], row["VRELERR"]), abs=1e-5)
        assert expected in list(zip(series.time, series.velocity[:, 0], series.error[:, 0], strict=True))
    done = apobin("orbit", shared / "catalogs" / name, "--json")
    assert (done.code, done.out.count("\n")) == (0, len(stars))
