"""Tables that can be submitted: LaTeX that fits a page, valid VOTables, and chosen columns with the right units."""

import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy import units
from astropy.io import votable
from astropy.io.votable.ucd import check_ucd
from astropy.table import Table
from servers import APOBIN, fresh_database, rows
from sqlalchemy import text

import apobin as api
from apobin import query, survey_figures
from apobin.db.connection import connect
from apobin.db.glossary import GLOSSARY
from apobin.db.tables import CATALOGS, metadata
from apobin.models.base.errors import InputError
from apobin.reports.exports import FORMATS
from apobin.reports.ucds import ucd_of
from apobin.survey.tables.table_files import open_table

EVERY_TABLE = [f"--table={name}" for name in metadata.tables if name != "model_bundles"]
ANGLES = "SELECT apogee_id, omega AS w, degrees(omega) AS omega, -1 AS n, round(k1::numeric, 1) AS k1 FROM orbits"


@pytest.fixture(scope="module")
def stored_url(own_postgres, survey, toy_folder, tmp_path_factory):
    """The survey, in which one pair is given an upper limit, and the rotation and held vmacro of an older release."""
    with fresh_database(own_postgres.url) as url:
        options = ["--database-url", url, "--model", toy_folder, "--home", tmp_path_factory.mktemp("paper")]
        subprocess.run([*APOBIN, "run", survey.folder, *options], check=True)
        with connect(url, pooled=False).begin() as connection:
            change = "q_spec = 0.45, q_spec_err = NULL, q_spec_limit = true, vsini2 = 50, vmacro2 = 5, secure = false"
            connection.execute(text(f"UPDATE sb2 SET {change} WHERE apogee_id = (SELECT min(apogee_id) FROM sb2)"))
        yield url


@pytest.fixture
def stored(stored_url, monkeypatch):
    monkeypatch.setenv("APOBIN_DATABASE_URL", stored_url)
    return connect(stored_url, pooled=False)


@pytest.mark.parametrize("page", ["", r"\setlength{\textwidth}{420pt}"])
def test_every_latex_table_compiles_within_the_page(stored, apobin, tmp_path, page):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    assert apobin("export", tmp_path, "--format=latex", *EVERY_TABLE).code == 0
    inputs = "".join(f"\\input{{{path.name}}}\\clearpage\n" for path in tmp_path.glob("*.tex"))
    (tmp_path / "paper.tex").write_text(f"\\documentclass{{article}}{page}\\begin{{document}}{inputs}\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull.*|Float too large.*", done.stdout)


def test_latex_has_symbols_errors_limits_and_degrees(stored, apobin, tmp_path):
    apobin("export", tmp_path, "--format=latex", "--columns", "apogee_id,q_spec,k1,omega")
    assert r"APOGEE ID & $K_1$ (km\,s$^{-1}$) & $\omega$ (deg)" in (orbits := (tmp_path / "orbits.tex").read_text())
    ((k1, omega),) = rows(stored, "SELECT k1, degrees(omega) FROM orbits")
    assert [float(x) for x in re.findall(r"& \$([\d.]+)(?: \\pm |\^)", orbits)] == pytest.approx([k1, omega], abs=0.06)
    assert r"$^\dagger$ & $<0.450$" in (pairs := (tmp_path / "sb2.tex").read_text()) and pairs.count("dagger$") == 1


def test_latex_panels_are_not_read_as_one_table(stored, apobin, tmp_path):
    apobin("export", tmp_path, "--format=latex", "--table=orbits", "--table=visits")
    with pytest.raises(InputError, match="different headings"):
        open_table(tmp_path / "orbits.tex")
    assert (tmp_path / "visits.tex").read_text().count("begin{tabular}") > 1
    assert [(sum(map(bool, open_table(tmp_path / "visits.tex"))) - 1,)] == rows(stored, "SELECT count(*) FROM visits")


def test_votables_pass_the_validator(stored, apobin, tmp_path):
    assert apobin("export", tmp_path, "--format=votable", *EVERY_TABLE).code == 0
    assert apobin("export", tmp_path, "--format=votable", "--query", ANGLES).code == 0
    for path in tmp_path.glob("*.vot"):
        assert votable.validate(str(path), report := io.StringIO()), report.getvalue()
    ucds = set(filter(None, map(ucd_of, GLOSSARY)))
    assert [ucd for ucd in ucds if not check_ucd(ucd, check_controlled_vocabulary=True)] == []


def test_the_readme_keeps_to_80_columns_and_reads_back(stored, apobin, tmp_path):
    apobin("export", tmp_path, "--format=mrt")
    assert max(map(len, (tmp_path / "ReadMe").read_text().splitlines())) <= 80
    for name, table in CATALOGS.items():
        read = Table.read(tmp_path / f"{name}.dat", format="ascii.cds", readme=str(tmp_path / "ReadMe"))
        assert sorted(read.colnames) == sorted(table.columns.keys())
    pairs = Table.read(tmp_path / "sb2.mrt", format="ascii.mrt")
    assert pairs["logg"].unit == units.dex(units.cm / units.s**2)
    assert pairs["q_dyn"].description == GLOSSARY["q_dyn"].meaning


def test_a_held_vmacro_of_an_older_release_is_null_and_a_limit_is_marked(stored, apobin, tmp_path):
    apobin("export", tmp_path, "--format=ecsv")
    for pairs in (Table.read(tmp_path / "sb2.ecsv"), api.read_catalog("sb2")):
        assert pairs["vmacro2"].mask.tolist() == pairs["q_spec_limit"].tolist() == [True, False, False, False]


def test_columns_and_queries_in_every_format(stored, apobin, tmp_path):
    formats = [f"--format={name}" for name in FORMATS]
    assert apobin("export", tmp_path, *formats, "--table=sb2", "--columns", "q_spec, APOGEE_ID").code == 0
    assert apobin("export", tmp_path, *formats, "--query", ANGLES).code == 0
    ((omega, k1),) = rows(stored, "SELECT omega, k1 FROM orbits")
    for suffix in ("csv", "ecsv", "fits", "vot", "parquet", "mrt"):
        layout = {"format": "ascii.mrt"} if suffix == "mrt" else {}
        assert Table.read(tmp_path / f"sb2.{suffix}", **layout).colnames == ["q_spec", "apogee_id"]
        table = Table.read(tmp_path / f"query.{suffix}", **layout)
        assert list(table[0])[1:] == pytest.approx([omega, np.degrees(omega), -1, round(k1, 1)], abs=1e-3)
        assert (table["w"].unit, table["omega"].unit) == (None if suffix == "csv" else units.rad, None)
    assert (tmp_path / "Table_E3_all_binary_star_labels.csv").read_text().startswith("q_spec,APOGEE_ID\n")
    assert (tmp_path / "Table_query.csv").read_text().startswith("APOGEE_ID,w,omega,n,k1\n")
    assert r"APOGEE ID & $\omega$ (deg) & omega & n & k1" in (tmp_path / "query.tex").read_text()
    table = api.query(ANGLES)
    assert (table["w"].unit, table["omega"].unit) == (units.rad, None)
    assert apobin("export", tmp_path, *formats, "--query", f"{ANGLES} WHERE false").code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--columns", "teff,mas1"], "no column mas1"),
        (["--query", "SELECT 1 + 1"], "give it one with AS"),
        (["--query", "SELECT teff, teff FROM sb2"], "same name"),
        (["--query", "DELETE FROM sb2"], "refused"),
        (["--query", " "], "no columns"),
        (["--query", ANGLES, "--table", "sb2"], "does not go with --table"),
    ],
)
def test_a_wrong_choice_is_named(stored, apobin, tmp_path, options, message):
    done = apobin("export", tmp_path, *options)
    assert done.code == 2 and message in done.err and not list(tmp_path.glob("*.csv"))


def test_a_stars_table_and_its_methods_compile_with_their_references(stored, apobin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ((star, k2),), ((triple,),) = (
        rows(stored, "SELECT apogee_id, k2 FROM orbits"),
        rows(stored, "SELECT max(apogee_id) FROM sb3"),
    )
    assert apobin("export", star, "--format", "latex").out == f"{star}.tex\n"
    assert apobin("export", triple, "--format", "latex", "--out", tmp_path).code == 0
    table = (tmp_path / f"{star}.tex").read_text()
    assert float(re.search(r"\$K\$ of star 2 .* & \$([\d.]+)", table)[1]) == pytest.approx(k2, abs=0.01)
    assert "SIMULATED" in table and table.count(r"\begin{tabular}") == 1
    assert apobin("export", "paper", "--format", "latex").code == 0
    assert max(map(len, (tmp_path / "paper/sb2.tex").read_text().partition("\\begin")[0].splitlines())) < 120

    of_star, of_run = (json.loads(apobin("cite", *which, "--json").out) for which in ([star], []))
    ((count,),) = rows(stored, "SELECT count(*) FROM results")
    assert "emcee" in of_star["methods"] and f"spectra of {count} targets, simulated" in of_run["methods"]
    if not (shutil.which("pdflatex") and shutil.which("bibtex")):
        pytest.skip("LaTeX is not installed")
    (tmp_path / "refs.bib").write_text(of_run["bibtex"])
    body = rf"{of_star['methods']} {of_run['methods']}\input{{{star}}}\input{{{triple}}}\bibliography{{refs}}"
    head = r"\documentclass{article}\usepackage{natbib}\bibliographystyle{plainnat}"
    (tmp_path / "p.tex").write_text(rf"{head}\begin{{document}}{body}\end{{document}}")
    for program in ("pdflatex", "bibtex", "pdflatex", "pdflatex"):
        printed = subprocess.check_output([program, "p"], stdin=subprocess.DEVNULL, text=True)
    assert not re.findall(r"undefined|Overfull.*in paragraph at lines \d\d|Float too large", printed)


def test_an_mrt_has_each_error_beside_its_value(stored, apobin, tmp_path):
    apobin("export", tmp_path, "--format", "mrt", "--table", "sb2")
    table = Table.read(tmp_path / "sb2.mrt", format="ascii.mrt")
    errors = {place: name for place, name in enumerate(table.colnames) if name.endswith("_err")}
    assert len(errors) > 10 and all(f"{table.colnames[place - 1]}_err" == name for place, name in errors.items())
    stored_errors = [error for (error,) in rows(stored, "SELECT teff_err FROM sb2 ORDER BY apogee_id")]
    assert table["teff_err"].tolist() == pytest.approx(stored_errors, abs=1)


def test_a_query_gives_arrays_as_arrays_and_can_still_be_saved(stored, tmp_path):
    ((periods,),) = rows(stored, "SELECT periods FROM orbit_draws ORDER BY apogee_id LIMIT 1")
    draws = query(
        "SELECT periods, k2s, ARRAY['a,b', 'c'] AS names, ARRAY[1, NULL] AS gap FROM orbit_draws ORDER BY apogee_id"
    )
    assert draws["periods"][0].tolist() == periods and draws["periods"].unit == "d"
    assert draws["names"][0].tolist() == ["a,b", "c"] and str(draws["gap"][0].tolist()) == "[1.0, nan]"
    orbits = query(
        "SELECT * FROM orbit_fits JOIN (SELECT apogee_id, flags AS of_star FROM results) r USING (apogee_id)"
    )
    assert "simulated" in orbits["of_star"][0].split(",")
    for name in ("orbits.fits", "orbits.ecsv", "orbits.csv", "orbits.parquet"):
        orbits.write(tmp_path / name)
        assert len(Table.read(tmp_path / name)) == len(orbits)
    orbits.write(tmp_path / "orbits.vot", format="votable")
    draws["periods",].write(tmp_path / "draws.csv")
    assert list(map(float, Table.read(tmp_path / "draws.csv")["periods"][0].split(","))) == periods
    assert isinstance(draws["periods"][0].mean(), float) and type(2 * draws["periods"][0]) is np.ndarray


def test_the_survey_figures_take_cuts_and_show_errors(stored):
    def points(**cut):
        return sum(len(line.get_xdata()) for line in survey_figures(**cut)["evidence"].axes[0].lines[1:])

    every, secure, pairs = rows(stored, "SELECT count(*), count(*) FILTER (WHERE secure), count(q_spec) FROM results")[
        0
    ]
    assert (points(), points(query="SELECT apogee_id FROM results WHERE q_spec > 0")) == (every, pairs)
    one = "apogee_id = (SELECT min(apogee_id) FROM results WHERE secure)"
    ((doubted,),) = rows(stored, f"UPDATE results SET secure = false WHERE {one} RETURNING apogee_id")
    try:
        assert points(secure=True) == secure - 1
    finally:
        rows(stored, "UPDATE results SET secure = true WHERE apogee_id = :star", star=doubted)
    figures = survey_figures()
    assert {"periods", "axes", "masses"} <= figures.keys() and figures["mass-ratios"].axes[0].containers[0].has_yerr


def test_a_review_that_leaves_a_row_empty_warns(stored, apobin):
    ((single,),), ((pair,),) = (rows(stored, f"SELECT max(apogee_id) FROM {name}") for name in ("single_stars", "sb3"))
    assert "its catalog row has no values" in apobin("review", single, "--class", "sb3").err
    assert not apobin("review", pair, "--class", "single").err
    for star in (single, pair):
        apobin("review", star, "--withdraw")


def test_show_prints_a_stored_star_by_id_or_position(stored, apobin):
    query = "SELECT apogee_id, o.ra, o.dec, mass1, degrees(inclination) FROM orbits o JOIN sb2 USING (apogee_id)"
    ((star, ra, dec, mass, inclination),) = rows(stored, query)
    shown = apobin("show", star).out
    assert shown.startswith(f"{star}: sb2\nSecure. Two stars are seen: the evidence for a second star is ")
    assert float(re.search(r"Mass of star 1 +([\d.]+) \u00b1", shown)[1]) == pytest.approx(mass, abs=0.01)
    assert float(re.search(r"Inclination, from the mass of star 1 +([\d.]+)", shown)[1]) == pytest.approx(
        inclination, abs=0.1
    )
    assert apobin("show", f"{ra} {dec}").out.split()[0].startswith("2M")
