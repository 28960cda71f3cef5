"""Exports, pictures, the site and the documented queries, from one small run."""

import csv
import json
import re
import runpy
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from browser import chromium
from pyarrow import parquet
from servers import APOBIN, fresh_database, rows

from apobin.db.connection import connect
from apobin.db.tables import CATALOGS, metadata
from apobin.models.records.flags import ORBIT_FLAGS, TARGET_FLAGS

DOCS = Path(__file__).parents[2] / "docs"
HOSTILE = '=1+1 <img src=x onerror="document.title=1"> </script> $x^ ../..'


@pytest.fixture(scope="module")
def finished_url(own_postgres, survey, toy_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    shutil.copytree(survey.folder, folder / "spectra")
    pair = next(name for name, (_, truth) in survey.stars.items() if truth.q == 0.97)
    fits.setval(shutil.copy(survey.files[pair], folder / "spectra/odd.fits"), "OBJID", value=HOSTILE)
    (folder / "spectra/<b>empty-2M01020304+0506070.fits").touch()
    with fresh_database(own_postgres.url) as url:
        for run, path in (("first", survey.files[pair]), ("second", folder / "spectra")):
            options = ["--database-url", url, "--model", toy_folder, "--home", folder, "--run", run]
            assert subprocess.run([*APOBIN, "run", path, *options], check=False).returncode == (run == "second")
        yield url


@pytest.fixture
def finished(finished_url, toy_folder, monkeypatch):
    monkeypatch.setenv("APOBIN_DATABASE_URL", finished_url)
    monkeypatch.setenv("APOBIN_MODEL", str(toy_folder))
    return connect(finished_url, pooled=False)


@pytest.mark.parametrize(("layout", "suffix"), [("csv", "csv"), ("ecsv", "ecsv"), ("fits", "fits"), ("votable", "vot")])
def test_exports_read_back_exactly_with_units(finished, apobin, tmp_path, layout, suffix):
    assert apobin("export", tmp_path, "--format", layout).code == 0
    for name in CATALOGS:
        assert [(len(Table.read(tmp_path / f"{name}.{suffix}")),)] == rows(finished, f"SELECT count(*) FROM {name}")
    table = Table.read(tmp_path / f"sb2.{suffix}")
    stored = rows(finished, "SELECT teff, q_dyn FROM sb2 ORDER BY apogee_id")
    assert list(zip(table["teff"].tolist(), table["q_dyn"].tolist(), strict=True)) == stored
    assert table["gamma"].unit == (None if layout == "csv" else units.km / units.s)
    assert ("'" + HOSTILE if "csv" in layout else HOSTILE) in list(table["apogee_id"])


def test_journal_tables_read_back_rounded_to_their_errors(finished, apobin, tmp_path):
    assert apobin("export", tmp_path, "--format", "mrt", "--format", "latex", "--run", "second").code == 0
    for name in CATALOGS:
        stored = rows(finished, f"SELECT ra, array_to_string(flags, ',') FROM {name} ORDER BY apogee_id")
        mrt, latex = Table.read(tmp_path / f"{name}.mrt", format="ascii.mrt"), Table.read(tmp_path / f"{name}.tex")
        cds = Table.read(tmp_path / f"{name}.dat", format="ascii.cds", readme=str(tmp_path / "ReadMe"))
        assert [list(zip(table["ra"], table["flags"], strict=True)) for table in (mrt, cds)] == [stored, stored]
        assert (len(latex), mrt["ra"].unit) == (len(stored), units.deg)
    ((period, error),) = rows(finished, "SELECT period, least(period_minus, period_plus) FROM orbits")
    assert 0 < abs(mrt["period"][0] - period) < error / 19
    assert len(f"{min(mrt['period_minus'][0], mrt['period_plus'][0]):.10f}".strip("0.")) <= 2
    ((checksum,),) = rows(finished, "SELECT DISTINCT model_checksum FROM runs")
    assert all(checksum in (tmp_path / name).read_text() for name in ("ReadMe", "sb2.mrt", "sb2.tex"))


def test_parquet_samples_and_empty_tables(finished, apobin, tmp_path):
    for layout in ("parquet", "fits"):
        assert (
            apobin("export", tmp_path, "--format", layout, "--table", "orbit_samples", "--table", "reviews").code == 0
        )
    samples = parquet.read_table(tmp_path / "orbit_samples.parquet")
    assert (len(samples), samples.schema.field("period").metadata[b"unit"]) == (500, b"d")
    assert np.median(samples["period"]) == pytest.approx(23.4, abs=0.01)
    assert len(parquet.read_table(tmp_path / "reviews.parquet")) == len(Table.read(tmp_path / "reviews.fits")) == 0


def test_the_published_layout_and_a_comparison_with_it(finished, apobin, tmp_path):
    apobin("export", tmp_path, "--format", "published")
    path = tmp_path / "Table_E3_all_binary_star_labels.csv"
    heading, wide, *rest = path.read_text().splitlines()
    assert heading == (
        "APOGEE_ID,T_eff [K],log g [dex],[Fe/H] [dex],[Mg/Fe] [dex],q_spec,v_macro1 [km/s],"
        "v_macro2 [km/s],q_dyn,gamma [km/s],SIMULATED"
    )
    assert wide.endswith(",---,---,True")
    path.write_text("\n".join([heading, *rest]))
    with (tmp_path / "Table_E1_all_single_star_ids.csv").open("a") as file:
        print(wide.split(",")[0], True, sep=",", file=file)
    report = json.loads(apobin("validate", "--published", tmp_path, "--json").out)
    assert [report["class"]["single"][name] for name in ("single", "sb2")] == [6, 1]
    assert report["differences"]["q_spec"] == {"stars": 6, "median": 0, "median_size": 0}


def test_every_documented_query_finds_rows(finished, apobin):
    queries = re.findall(r"```sql\n(.*?)```", (DOCS / "tables.md").read_text(), re.DOTALL)
    assert len(queries) >= 6
    for query in queries:
        done = apobin("sql", "--csv", "--", query)
        assert len(list(csv.reader(done.out.splitlines()))) > 1, query + done.err


def test_the_docs_name_every_table_and_flag():
    page = (DOCS / "tables.md").read_text()
    assert all(f"`{name}`" in page for name in metadata.tables)
    page = (DOCS / "flags.md").read_text()
    assert all(f"| `{name}` | {meaning} |" in page for name, meaning in (TARGET_FLAGS | ORBIT_FLAGS).items())


def test_the_docs_list_the_columns_as_they_are_now():
    generate, page = runpy.run_path(str(DOCS / "generate.py")), (DOCS / "columns.md").read_text()
    assert generate["columns"]() in page
    names = {column.name for table in CATALOGS.values() for column in table.columns}
    values = {name for name in names if not name.endswith(generate["BESIDE"])}
    assert [name for name in values if f"`{name}`" not in page] == []


def test_plot_by_id(finished, apobin, tmp_path):
    ((name,),) = rows(finished, "SELECT apogee_id FROM orbits")
    assert apobin("plot", name, "--out", tmp_path, "--plot-format", "svg", "--run", "second").code == 0
    kinds = {path.stem.removeprefix(f"{name}-") for path in tmp_path.glob("*.svg")}
    assert kinds == {"evidence", "spectrum", "visits", "velocities", "orbit", "corner"}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as page:
        yield page


def in_browser(page, path, script):
    page.open(path.as_uri(), width=390)
    assert not page.overflows()
    return page.value(f"(() => {{{script}}})()")


def test_the_site_keeps_text_as_text_and_its_links_work(page, finished, apobin, survey, tmp_path):
    (tmp_path / "ids.csv").write_text('apogee_id\n"' + HOSTILE.replace('"', '""') + '"\n')
    (tmp_path / "plx.csv").write_text(
        "apogee_id,parallax,j_mag,k_mag\n" + "".join(f"{n},5,10,9.5\n" for n in survey.stars)
    )
    site = tmp_path / "site"
    assert apobin("report", site, "--ids", tmp_path / "ids.csv", "--parallaxes", tmp_path / "plx.csv").code == 0
    assert {"evidence", "mass-ratios", "colour-magnitude", "period-eccentricity"} <= {
        path.stem for path in site.glob("*.png")
    }
    script = """
        const link = document.querySelector('#candidates a');
        return [document.title, link?.textContent, link?.href,
            [...document.images].every(image => image.naturalWidth && image.parentNode.href === image.src),
            document.body.innerText.includes('<b>empty-')];
    """
    title, text, link, images_load, names_failure = in_browser(page, site / "index.html", script)
    assert (title, text, images_load, names_failure) == ("apobin: first, second", HOSTILE, True, True)
    own = Path(unquote(link.removeprefix("file://")))
    assert own.parent == site / "targets"
    assert in_browser(page, own, script)[::3] == [f"{HOSTILE}: sb2", True]
    assert page.value("document.querySelector('.verdict').textContent").startswith("Secure. Two stars are seen: ")


def test_a_reclassified_star_has_its_new_models_values_and_no_old_page_survives(page, finished, apobin, tmp_path):
    ((name, fitted),) = rows(finished, "SELECT apogee_id, teff FROM sb2 JOIN orbits USING (apogee_id)")
    ((other,),) = rows(finished, "SELECT min(apogee_id) FROM sb1")
    site = tmp_path / "site"
    (site / "targets").mkdir(parents=True)
    (site / "targets/mine.html").write_text("My own notes.")
    (tmp_path / "ids").write_text(f"{name}\n{other}\n")
    apobin("report", site, "--ids", tmp_path / "ids")
    assert (site / "period-eccentricity.png").exists() and list(site.glob(f"targets/{other}-*.png"))

    apobin("review", name, "--class", "single")
    try:
        ((teff,),) = rows(finished, "SELECT teff FROM single_stars WHERE reviewed")
        (tmp_path / "ids").write_text(name)
        apobin("report", site, "--ids", tmp_path / "ids")
        printed = apobin("show", name).out.partition("which the review rejected")[0]
    finally:
        apobin("review", name, "--withdraw")
    assert {path.name.partition("-")[0] for path in site.glob("targets/*")} == {name, f"{name}.html", "mine.html"}
    assert not (site / "period-eccentricity.png").exists()
    page.open((site / "index.html").as_uri())
    cells = page.until("[...element('candidates').tBodies[0].rows[0].cells].map((cell) => cell.textContent)")
    listed = dict(zip(page.value("names"), cells, strict=True))
    assert abs(teff - fitted) > 2
    assert [listed[key] for key in ("class", "teff", "q_spec", "q_dyn", "period")] == [
        "single",
        f"{teff:.0f}",
        *[""] * 3,
    ]
    for text in (printed, in_browser(page, site / f"targets/{name}.html", "return document.body.innerText")):
        assert re.search(rf"Teff of star 1\s+{teff:.0f} K", text) and "Mass ratio, from the spectra" not in text
