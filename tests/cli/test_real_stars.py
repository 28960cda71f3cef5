import csv
import json
import subprocess

import pytest
from servers import APOBIN

from apobin.models.analysis import analyse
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
        if row[name]:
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
        assert printed.keys() - row.keys() == {"visits", "models"}
        assert all(row[key] == value for key, value in printed.items() if key in row)
        assert all(orbits[row["apogee_id"]][key] == value for key, value in orbit.items())


@pytest.mark.parametrize("pattern", ["apStar-r5*", "apStar-r8*", "apVisit*"])
def test_each_product_of_the_same_visits_gives_one_answer(shared, published, expected, pattern):
    name = "2M19390532+4027346"
    result = analyse(read_target(name, list((shared / "spectra/dwarfs" / name).glob(pattern))), published).result
    assert (result.star_class, result.n_visits, result.orbit.status) == ("sb2", 6, "insufficient")
    assert_close(result.to_dict(), expected[name])


def test_giants_and_m_dwarfs_are_unclassified_though_the_paper_would_take_them(shared, published):
    groups = group_by_star([shared / "spectra/out-of-range"])
    assert len(groups) == 4
    for name, paths in groups.items():
        result = analyse(read_target(name, paths), published).result
        assert (result.star_class, result.teff) == ("unclassified", None)
        assert "out_of_range" in result.flags
        assert result.paper_class != "single"


def test_the_synthetic_model_refuses_real_spectra(shared, toy_folder, apobin):
    done = apobin("fit", shared / "spectra/dwarfs/2M19485057+5005279", "--model", toy_folder, "--json")
    assert (done.code, done.out) == (1, "")
    assert "synthetic model fits only simulated spectra" in done.err
