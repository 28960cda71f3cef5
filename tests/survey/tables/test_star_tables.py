"""Tables of stars in every format, and how their rows find their stars."""

import json

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from in_process import work
from pyarrow import parquet
from servers import rows

from apobin.models.base.errors import InputError
from apobin.survey.tables.matching import KnownStar
from apobin.survey.tables.star_facts import match_facts, read_parallaxes, read_periods
from apobin.survey.tables.star_lists import read_star_list
from apobin.workflows.finding.inputs import read_facts

A, B, C = "2M01020304+0506070", "2M11121314-0016170", "SDSS77"
GAIA = 4100000000000000129
STARS = {A: KnownStar(A), B: KnownStar(B, GAIA, 55), C: KnownStar(C, None, None, 200.0, -60.0)}
AT_A = SkyCoord("01h02m03.04s +05d06m07.0s")


def matched(table):
    return table.match(STARS, lambda ids: map(STARS.get, ids))


@pytest.fixture
def parallaxes(tmp_path):
    """Each matched star's parallax, and the notes."""

    def read(text, **stated):
        (tmp_path / "table").write_text(text)
        matches = matched(read_parallaxes(tmp_path / "table", stated))
        return {name: star.get("parallax") for name, star in matches.values.items()}, " ".join(matches.notes)

    return read


@pytest.mark.parametrize(
    "layout",
    [
        *(
            "fits",
            "votable",
            "parquet",
            "ascii.ecsv",
            "ascii.csv",
            "ascii.tab",
            "ascii.basic",
            "ascii.ipac",
            "ascii.mrt",
        ),
        *("ascii.latex", "ascii.aastex", "ascii.html", "ascii.rst", "ascii.fixed_width", "ascii.commented_header"),
        *("ascii.fixed_width_two_line", "ascii.rdb"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_every_format_that_astropy_writes(tmp_path, layout):
    table = Table({"tmass": [A[2:], B[2:]], "source": [GAIA + 2, GAIA], "plx": [5.25, 1.5], "eplx": [0.5, 0.25]})
    table["plx"].unit = "mas"
    if "ecsv" in layout or "ascii" not in layout:
        table["source"] = MaskedColumn(table["source"], mask=[True, False])
    table.write(tmp_path / "table", format=layout)
    values = matched(read_parallaxes(tmp_path / "table")).values
    assert values[B] == {"parallax": 1.5, "parallax_err": 0.25, "gaia_id": GAIA}
    assert values[A]["parallax"] == 5.25 and values[A].get("gaia_id") in (None, GAIA + 2)
    assert list(matched(read_star_list(tmp_path / "table")).values) == [A, B]


def test_rows_are_matched_by_each_kind_of_key_and_counted(parallaxes):
    text = f"name,source_id,sdss_id,ra,dec,plx\nx,{GAIA},,,,2\n,,77,,,3\n,,,{AT_A.ra.deg},{AT_A.dec.deg},1\n,,,9,9,4\n"
    values, notes = parallaxes(text)
    assert values == {A: 1, B: 2, C: 3}
    assert "matched 3 of the 3 stars (1 by Gaia id, 1 by SDSS id, 1 by position)" in notes
    assert parallaxes(f"designation,plx\nGaia DR3 {GAIA},2\n")[0] == parallaxes("sdss_id,plx\n55,2\n")[0] == {B: 2}
    assert parallaxes("RA;DEC;plx\n11 12 13.14;-00 16 17.0;2\n13:20:00;-60:00:00;3\n")[0] == {B: 2, C: 3}


def test_a_position_finds_the_nearest_row_within_two_arcseconds(parallaxes):
    def row(arcseconds, plx):
        place = AT_A.directional_offset_by(1 * units.rad, arcseconds * units.arcsec)
        return f"{place.ra.deg},{place.dec.deg},{plx}\n"

    values, notes = parallaxes("ra,dec,plx\n" + row(1.9, 7) + row(0.3, 1))
    assert values == {A: 1} and f"several rows for {A}; took the nearest" in notes
    values, notes = parallaxes("ra,dec,plx\n" + row(2.1, 7))
    assert values == {} and "warning: no row matches" in notes
    assert parallaxes("2mass,ra,dec,plx\n01020304+0506071," + row(0.3, 7))[0] == {}


@pytest.mark.filterwarnings("ignore")
def test_a_fast_star_is_found_where_2mass_saw_it(parallaxes):
    motion = {"pm_ra_cosdec": 600 * units.mas / units.yr, "pm_dec": -400 * units.mas / units.yr}
    now = SkyCoord(200, -60, unit="deg", obstime=Time("J2000"), **motion).apply_space_motion(Time("J2016"))
    assert parallaxes(f"ra,dec,pmra,pmdec,plx\n{now.ra.deg},{now.dec.deg},600,-400,50\n")[0] == {C: 50}


def test_a_proper_motion_that_cannot_be_read_is_named_and_not_taken_for_zero(parallaxes):
    values, notes = parallaxes("ra,dec,pmra,pmdec,plx\n200,-60,600,(400),50\n")
    assert values == {C: None} and "pmdec is '(400)', which is not a number" in notes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("seen", "listed"), [("J1997.6", "J2016"), ("J2001.1", "J2015.5"), ("J1997.6", "J2000")])
def test_so_is_one_of_arcseconds_a_year_whenever_2mass_saw_it(parallaxes, seen, listed):
    motion = {"pm_ra_cosdec": -3000 * units.mas / units.yr, "pm_dec": -4000 * units.mas / units.yr}
    now = SkyCoord(200, -60, unit="deg", obstime=Time(seen), **motion).apply_space_motion(Time(listed))
    assert parallaxes(f"ra,dec,pmra,pmdec,plx\n{now.ra.deg},{now.dec.deg},-3000,-4000,50\n")[0] == {C: 50}


@pytest.mark.parametrize(
    "dec", ["- 60 00 00.0", "\u221260\u00b000\u203200\u2033", "-60\u00a000\u00a000,0", "-60\u00b0"]
)
def test_a_declination_as_people_write_it(parallaxes, dec):
    assert parallaxes(f"ra;dec;plx\n13h20m00s;{dec};50\n")[0] == {C: 50}


@pytest.mark.parametrize(
    ("row", "told"),
    [
        (f"{B},oops,1", "left out line 3, where parallax is 'oops'"),
        (f"{B},2,1,extra", "left out line 3, where there are 4 values"),
        (",2,1", "left out line 3, where the id is missing"),
        (f"{B},999,1", f"took the parallax of {B} as unknown"),
        (f"{B},2,1\n{B},3,1", f"several rows for {B}; left out"),
    ],
)
def test_a_bad_row_costs_that_row_and_is_told(parallaxes, row, told):
    values, notes = parallaxes(f"id,plx,e_plx\n{A},1,1\n{row}\n")
    assert (values[A], values.get(B)) == (1, None) and told in notes


def test_a_nearest_row_without_a_parallax_does_not_yield_to_a_neighbour(parallaxes):
    assert parallaxes(f"angDist,id,plx\n0.1,{A},\n3,{A},7\n")[0] == {A: None}
    assert parallaxes(f"id,plx\n{A},\n{A},7\n")[0] == {A: 7}


def test_a_refusal_lists_the_headings_and_columns_settles_it(parallaxes):
    with pytest.raises(InputError, match=r"headings are: who, pi\. .*--columns apogee_id=HEADING,parallax=HEADING"):
        parallaxes(text := f"who,pi\n{A},1\n")
    assert parallaxes(text, apogee_id="who", parallax="pi")[0] == {A: 1}
    with pytest.raises(InputError, match="--columns parallax=plx_2"):
        parallaxes(text := f"id_1,plx_1,plx_2\n{A},1,2\n")
    assert parallaxes(text, parallax="plx_2")[0] == {A: 2}


@pytest.mark.parametrize(("cell", "expected"), [(f"{GAIA}.0", GAIA), (f"{GAIA:.1f}", None), ("4.1E+18", None)])
def test_a_gaia_id_is_exact_or_is_ignored_with_a_note(tmp_path, cell, expected):
    (tmp_path / "table").write_text(f"id,source_id,plx\n{A},{cell},1\n")
    matches = matched(read_parallaxes(tmp_path / "table"))
    assert matches.values[A].get("gaia_id") == expected
    assert any("rounded" in note for note in matches.notes) == (expected is None)


def test_one_tables_gaia_ids_serve_the_next_and_reddening_becomes_extinction(tmp_path):
    (tmp_path / "a").write_text(f"id,source_id,plx,e_plx,E(B-V)\n{A},{GAIA + 2},1,0.1,0.5\n")
    (tmp_path / "b").write_text(f"source_id\tPer\n \th\n---\t---\n{GAIA + 2}\t36\n")
    facts, _ = match_facts(read_facts(tmp_path / "a", tmp_path / "b"), [A], lambda ids: map(KnownStar, ids))
    assert (facts[A]["known_period"], facts[A]["a_k"]) == (1.5, pytest.approx(0.153))


def test_a_list_of_ids_may_hold_gaia_and_sdss_ids(tmp_path):
    (tmp_path / "ids").write_text(f"Gaia DR3 {GAIA}\n77\n123\n")
    matches = matched(read_star_list(tmp_path / "ids"))
    assert (list(matches.values), matches.unknown) == ([B, C], ["123"])


def test_gaia_ids_reach_the_database_and_come_back_whole_from_every_export(database, apobin, survey, tmp_path):
    first, second = list(survey.files)[:2]
    with fits.open(survey.files[first]) as file:
        file[0].header["GAIA3_ID"] = GAIA
        file.writeto(tmp_path / "first.fits")
    (tmp_path / "plx").write_text(f"source_id,parallax,parallax_error\n{GAIA},5,0.1\n")
    told = apobin("enqueue", tmp_path / "first.fits", survey.files[second], "--parallaxes", tmp_path / "plx").err
    assert "matched 1 of the 2 stars (1 by Gaia id)" in told
    work(database)
    assert rows(database, "SELECT apogee_id, gaia_id FROM targets WHERE parallax = 5") == [(first, GAIA)]
    formats = [f"--format={name}" for name in ("csv", "ecsv", "fits", "votable", "parquet", "mrt", "latex")]
    assert apobin("export", tmp_path / "out", "--table", "targets", *formats).code == 0
    for path in (tmp_path / "out").glob("targets.*"):
        star = read_parallaxes(path).by_name()[first]
        assert (star["parallax"], star["gaia_id"]) == (5, GAIA), path.name
    path = tmp_path / "out/targets.parquet"
    assert Table.read(path)["gaia_id"].tolist() == parquet.read_table(path)["gaia_id"].to_pylist() == [GAIA, None]
    assert parquet.read_table(path).to_pandas()["gaia_id"].dropna().tolist() == [GAIA]
    apobin("enqueue", tmp_path / "first.fits", survey.files[second], "--run", "again")
    assert "Cancelled 1 job" in apobin("cancel", "--ids", tmp_path / "plx").out


def test_the_archives_own_layouts(shared, apobin):
    first, second = "2M19485057+5005279", "2M19390532+4027346"
    paths = [path for path in (shared / "cases/star-tables").iterdir() if path.suffix != ".md"]
    assert len(paths) == 13
    for path in paths:
        reader, name = (read_periods, "known_period") if "periods" in path.name else (read_parallaxes, "parallax")
        values = reader(path).match([first, second]).values
        found = [values.get(star, {}).get(name) for star in (first, second)]
        assert found == ([None, 3.8994011] if "periods" in path.name else [5.1, 1.254]), path.name
        if path.stem not in ("simbad", "one-row-a-field") and "periods" not in path.name:
            assert [values[star]["gaia_id"] for star in (first, second)] == [2100000000000000129, 2100000000000000387]
    options = ["--parallaxes", shared / "cases/star-tables/gaia-positions.csv", "--model", shared / "published-model"]
    result = json.loads(apobin("fit", shared / "spectra/dwarfs" / first, "--json", *options).out)
    assert result["gaia_id"] == 2100000000000000129 and np.isfinite(result["delta_mag"])
