import csv
import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from servers import APOBIN

from apobin.models.measurement.analysis import analyse
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target

TOLERANCES = {"teff": 200, "logg": 0.2, "feh": 0.1, "q_spec": 0.06, "q2": 0.06, "q3": 0.06, "q_dyn": 0.04, "gamma": 0.7}


@pytest.fixture(scope="module")
def command(shared, tmp_path_factory):
    settings = ["--home", tmp_path_factory.mktemp("real"), "--model", shared / "published-model"]

    def run(*arguments):
        done = subprocess.run([*APOBIN, *arguments, *settings], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()] if "--json" in arguments else done.stdout

    run("run", shared / "spectra/dwarfs")
    return run


@pytest.fixture(scope="module")
def expected(shared):
    with (shared / "spectra/expected.csv").open() as file:
        return {row["apogee_id"]: row for row in csv.DictReader(file)}


def assert_close(found, row):
    for name, tolerance in TOLERANCES.items():
        # Where the authors' fit ended on a bound, of q or of vmacro, their labels were bent by it.
        bent = "only a guide" in row["what it tests"] or (
            name in ("teff", "logg", "feh") and "model's limit" in row["what it tests"]
        )
        if row[name] and not bent:
            assert found[name] == pytest.approx(float(row[name]), abs=tolerance), (row["apogee_id"], name)


def test_the_catalogs_hold_the_papers_classes_and_labels(command, expected):
    assert len(expected) == 8
    for star_class, table in {"single": "single_stars", "sb2": "sb2", "sb3": "sb3"}.items():
        found = {row["apogee_id"]: row for row in command("sql", f"SELECT * FROM {table}", "--json")}
        assert found.keys() == {name for name, row in expected.items() if row["class"] == star_class}
        for name, row in found.items():
            assert_close(row, expected[name])


def test_orbits_from_spectra_match_the_kepler_eclipses(command):
    pair, triple = command("sql", "SELECT * FROM orbits ORDER BY apogee_id", "--json")
    assert (pair["apogee_id"], triple["apogee_id"]) == ("2M19282456+4215080", "2M19370697+4126128")
    assert pair["period"] == pytest.approx(30.13, abs=0.05)
    assert pair["e"] == pytest.approx(0.24, abs=0.02)
    assert triple["period"] == pytest.approx(17.53, abs=0.03)
    assert triple["stars"].startswith("1+")
    assert triple["steady_velocity"] == pytest.approx(10.4, abs=0.5)


def test_fit_and_run_give_the_same_numbers(command, shared):
    stored = command("sql", "SELECT * FROM results ORDER BY apogee_id", "--json")
    orbits = {row["apogee_id"]: row for row in command("sql", "SELECT * FROM orbit_fits", "--json")}
    for printed, row in zip(command("fit", shared / "spectra/dwarfs", "--json"), stored, strict=True):
        orbit = printed.pop("orbit") or {}
        assert printed.keys() - row.keys() == {"visits", "models", "comparisons"}
        assert all(row[key] == value for key, value in printed.items() if key in row)
        assert all(orbits[row["apogee_id"]][key] == value for key, value in orbit.items())


def test_every_comparison_is_stored_and_shown(command, shared):
    name = "2M19370697+4126128"
    (printed,) = command("fit", shared / "spectra/dwarfs" / name, "--json")
    stored = command("sql", f"SELECT * FROM comparisons WHERE apogee_id = '{name}' ORDER BY step", "--json")
    assert [{key: row[key] for key in printed["comparisons"][0]} for row in stored] == printed["comparisons"]
    shown = " ".join(command("show", name, "--why").split())
    assert f"{len(stored)}. Is the star within" in shown and "Why:" not in command("show", name)
    assert re.search(
        r"Yes: the evidence for a third star is [\d,]+, [^.]*\. This decides the class[^(]*a steady star", shown
    )


@pytest.mark.parametrize("pattern", ["apStar-r5*", "apStar-r8*", "apVisit*"])
def test_each_product_of_the_same_visits_gives_one_answer(shared, published, expected, pattern):
    name = "2M19390532+4027346"
    result = analyse(read_target(name, list((shared / "spectra/dwarfs" / name).glob(pattern))), published).result
    assert (result.star_class, result.n_visits, result.orbit.status) == ("sb2", 6, "insufficient")
    assert_close(result.to_dict(), expected[name])


def test_giants_and_m_dwarfs_are_unclassified_though_the_paper_would_take_them(shared, published):
    groups = group_by_star([shared / "spectra/out-of-range"])
    assert len(groups) == 4
    results = [analyse(read_target(name, paths), published).result for name, paths in groups.items()]
    for result in results:
        assert (result.star_class, result.teff) == ("unclassified", None)
        assert "out_of_range" in result.flags
    assert min(result.delta_chi2 for result in results) > 300
    # The fits to the M dwarfs match only chance patterns, so their f_imp is arbitrary. Those to the giants match lines.
    giants = [result for result in results if result.apogee_id.startswith(("2M00004994", "2M17335483"))]
    assert [result.paper_class for result in giants] == ["sb2", "sb2"]


def test_the_synthetic_model_refuses_real_spectra(shared, toy_folder, apobin):
    done = apobin("fit", shared / "spectra/dwarfs/2M19485057+5005279", "--model", toy_folder, "--json")
    assert (done.code, done.out) == (1, "")
    assert "synthetic model fits only simulated spectra" in done.err


def test_one_command_writes_tables_fit_to_publish(command, tmp_path):
    command("export", tmp_path, "--format", "fits", "--format", "votable", "--format", "mrt")
    (run,) = command("sql", "TABLE runs", "--json")
    for suffix, layout in (("fits", "fits"), ("vot", "votable"), ("mrt", "ascii.mrt")):
        table = Table.read(tmp_path / f"sb2.{suffix}", format=layout)
        named = SkyCoord([f"J{n[2:8]}.{n[8:10]}{n[10:17]}.{n[17]}" for n in table["apogee_id"]], unit=("hour", "deg"))
        assert named.separation(SkyCoord(table["ra"].tolist(), table["dec"].tolist(), unit="deg")).arcsec.max() < 1
        assert (len(table), table["teff_err"].unit, (table["teff_err"] > 40).all()) == (6, "K", True)
        assert "fast_rotator" in str(list(table["flags"]))
        assert run["model_checksum"].encode() in (tmp_path / f"sb2.{suffix}").read_bytes()
    assert Table.read(tmp_path / "sb2.vot")["ra"].meta["ucd"].startswith("pos.eq.ra")


def test_no_real_star_rests_on_a_bound_of_vmacro_or_q_dyn(command):
    widest, lowest, highest = command(
        "sql", "SELECT max(greatest(vmacro1, vmacro2, vmacro3)) a, min(q_dyn) b, max(q_dyn) c FROM results", "--json"
    )[0].values()
    assert widest < 43 and 0.25 < lowest < highest < 1


def test_the_hard_stars(shared, published):
    twins, triple = (
        analyse(read_target(*star), published).result for star in group_by_star([shared / "spectra/hard"]).items()
    )
    assert (triple.star_class, triple.left_out_visits, triple.orbit.status) == ("sb3", (), "solved")
    orbit = triple.orbit.to_dict()
    assert (orbit["period"], orbit["k1"], orbit["k2"]) == (
        pytest.approx(5.7768, abs=0.002),
        pytest.approx(48, abs=1),
        pytest.approx(112, abs=4),
    )
    assert twins.star_class == "sb2" and max(twins.q_spec, twins.q_dyn) < 1
    assert twins.q_spec == pytest.approx(twins.q_dyn, abs=0.05)
    assert min(twins.vsini1, twins.vsini2) > 45


def test_a_coadd_and_its_visits_give_one_mass_ratio(shared, published):
    name = "2M13012770+5754582"
    target = read_target(name, list((shared / "spectra/dwarfs" / name).iterdir()))
    visits = tuple(
        replace(target.combined, error=target.combined.error * 2**0.5, snr=None, bmjd=day) for day in (57000, 57030)
    )
    results = [analyse(star, published, False).result for star in (target, replace(target, visits=visits))]
    assert [result.fitted_to for result in results] == ["combined", "visits"]
    assert results[0].q_spec == pytest.approx(results[1].q_spec, abs=0.03)


def test_the_dwarfs_keep_their_classes_under_another_model(shared, second, expected):
    assert "NN_radius.npz" in second.bundle.provenance["from_published"]
    for name, paths in group_by_star([shared / "spectra/dwarfs"]).items():
        assert analyse(read_target(name, paths), second, False).result.star_class == expected[name]["class"], name


def test_the_manuals_table_of_real_stars_is_current(shared, wide):
    page = (Path(__file__).parents[2] / "docs/validation.md").read_text()
    for star in group_by_star([shared / "spectra/dwarfs", shared / "spectra/hard"]).items():
        row = analyse(read_target(*star), wide, False).result.to_dict()
        star_class, teff, flags = re.search(
            rf"\| {re.escape(row['apogee_id'])} \| (\w+) \| (\d+).*\| (.*) \|", page
        ).groups()
        assert (star_class, float(teff), flags) == (
            row["class"],
            pytest.approx(row["teff"], abs=10),
            ", ".join(row["flags"]),
        )
