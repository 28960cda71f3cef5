"""Both promises: programs keep working, and stored data keep opening. Each folder of `releases` is one commit."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from compatibility import record_release, surface
from servers import APOBIN, fresh_database, rows, unavailable

from apobin import load_model
from apobin.db.connection import connect
from apobin.db.user_sql import run_sql
from apobin.models.spectra.bundle import FORMAT_VERSION

ROOT = Path(__file__).parents[2]
RELEASES = Path(__file__).with_name("releases")
# Other releases here have the same formats of bundle and backup as these.
BETWEEN = ("4528689", "83405cd")


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.name in BETWEEN)) for p in sorted(RELEASES.iterdir())
    ],
)
def release(request):
    return request.param


@pytest.fixture
def recorded(release):
    return json.loads((release / "surface.json").read_text())


def load_dump(url, dump):
    with connect(url, pooled=False).begin() as connection:
        run_sql(connection, dump.read_text(), write=True)


def contents_query(recorded, without=()):
    """A digest of every released column of every table. `without` names tables and columns to leave out."""
    tables = {}
    for name in recorded["columns"]:
        table, column = name.split(".")
        if name not in without and table not in without:
            tables.setdefault(table, []).append(f'"{column}"')
    del tables["apobin_version"]
    digest = "md5(string_agg(CAST(t AS text), '' ORDER BY CAST(t AS text)))"
    return " UNION ALL ".join(
        f"SELECT '{table}' AS name, count(*), {digest} FROM (SELECT {', '.join(columns)} FROM {table}) t"
        for table, columns in tables.items()
    )


@pytest.mark.parametrize("part", ["commands", "functions", "classes", "names"])
def test_nothing_that_was_released_is_gone(recorded, part):
    assert surface.broken(recorded[part], getattr(surface, part)()) == []


def test_a_lost_flag_key_or_column_is_noticed(recorded):
    for part, *path, last in (("commands", "fit", "--json"), ("json", "fit", "orbit", "k2"), ("columns", "sb2.q_dyn")):
        changed = inner = json.loads(json.dumps(recorded[part]))
        for key in path:
            inner = inner[key]
        del inner[last]
        assert surface.broken(recorded[part], changed) == [f"/{'/'.join([*path, last])} is gone"]


def test_the_bundle_keeps_its_checksum_and_its_spectra(release, recorded):
    model = load_model(release / "model")
    assert model.bundle.checksum == json.loads((release / "model/model.json").read_text())["checksum"]
    spectrum = model.emulator(record_release.LABELS, record_release.VELOCITIES).numpy()[::60]
    assert spectrum == pytest.approx(recorded["spectrum"], abs=1e-7)


def test_the_database_is_upgraded_whole_and_its_jobs_finish(release, recorded, own_postgres, apobin, tmp_path):
    with fresh_database(own_postgres.url) as url:
        database, options = connect(url, pooled=False), ["--database-url", url, "--model", release / "model"]
        load_dump(url, release / "database.sql")
        before = sorted(rows(database, contents_query(recorded)))
        filled = {name for name, count, _ in before if count}
        assert filled >= {"runs", "jobs", "results", "visits", "orbits", "orbit_samples", "reviews", "sb2"}
        assert apobin("migrate", *options).code == 0
        assert sorted(rows(database, contents_query(recorded))) == before
        assert surface.broken(recorded["columns"], dict(rows(database, surface.COLUMNS))) == []
        judged = rows(database, "SELECT count(secure) > 0 FROM results")
        assert judged == [("results.secure" in recorded["columns"],)]
        lost = "sb2 c JOIN results r USING (apogee_id, run_id) WHERE c.delta_mag_fit IS DISTINCT FROM r.delta_mag_fit"
        assert rows(database, f"SELECT apogee_id FROM {lost} AND NOT reviewed") == []
        assert apobin("export", tmp_path / "tables", *options).code == 0

        folder = tmp_path / "spectra/hot_rotator"
        apobin("simulate", folder, "--kind", "hot_rotator", "--count", 3, "--seed", 4, *options)
        rows(database, "UPDATE jobs SET sources = ARRAY[replace(sources[1], '/survey', :here)]", here=str(tmp_path))
        assert subprocess.run([*APOBIN, "run", "--run", "second", "-j", "1", *options], check=False).returncode == 0
        assert rows(database, "SELECT count(*) FROM results WHERE apogee_id LIKE 'SIM4%'") == [(3,)]
        assert rows(database, "SELECT apogee_id FROM sb1 WHERE reviewed") == [("SIM1-000001",)]


@pytest.mark.parametrize("backup", sorted(RELEASES.glob("*/backup.zip")), ids=lambda path: path.parent.name)
def test_a_backup_restores_to_what_the_release_held(backup, own_postgres, apobin):
    # A restored database has its own identity and workers, and the job that was running waits again.
    changed = ("installation", "workers", "jobs.state", "jobs.attempts")
    query = contents_query(json.loads(backup.with_name("surface.json").read_text()), without=changed)
    with fresh_database(own_postgres.url) as dumped, fresh_database(own_postgres.url) as url:
        load_dump(dumped, backup.with_name("database.sql"))
        held = sorted(rows(connect(dumped, pooled=False), query))
        assert apobin("restore", backup, "--database-url", url).code == 0
        restored = connect(url, pooled=False)
        assert sorted(rows(restored, query)) == held
        assert {name for name, count, _ in held if count} >= {"results", "injections", "orbit_draws", "reviews"}
        assert rows(restored, "SELECT DISTINCT state FROM jobs WHERE apogee_id LIKE 'SIM4%'") == [("waiting",)]


def test_every_released_format_has_a_fixture():
    manifests = [json.loads(path.read_text()) for path in RELEASES.glob("*/model/model.json")]
    assert {manifest["format_version"] for manifest in manifests} == set(range(1, FORMAT_VERSION + 1))
    assert list(RELEASES.glob("*/backup.zip"))


def test_the_json_keys_remain(release, recorded, own_postgres, survey, toy_folder, apobin, tmp_path):
    (tmp_path / "spectra/mixed").mkdir(parents=True)
    shutil.copy(
        next(survey.files[n] for n, (_, t) in survey.stars.items() if len(t.times) == 16), tmp_path / "spectra/mixed"
    )
    with fresh_database(own_postgres.url) as url:
        load_dump(url, release / "database.sql")

        def printed(*arguments):
            model = release / "model" if arguments[0] == "model" else toy_folder
            return apobin(*arguments, "--database-url", url, "--model", model).out

        printed("migrate")
        printed("simulate", tmp_path / "spectra/single", "--kind", "single", "--count", 3, "--seed", 1)
        assert surface.broken(recorded["json"], record_release.printed_json(printed, tmp_path)) == []


def test_the_manuals_example_runs(release, shared, monkeypatch, tmp_path, capsys):
    (tmp_path / "spectra").symlink_to(shared / "spectra/dwarfs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("APOBIN_MODEL", str(shared / "published-model"))
    exec((release / "example.txt").read_text(), {})
    printed = capsys.readouterr().out
    assert printed.startswith("sb2 ") and "solved" in printed


def test_an_embedded_home_made_by_the_release_opens_whole(release, recorded, apobin, tmp_path):
    if subprocess.run(["git", "archive", "-o", tmp_path / "old.tar", release.name], cwd=ROOT, check=False).returncode:
        unavailable("the checkout lacks the release's commit")
    with tarfile.open(tmp_path / "old.tar") as archive:
        archive.extractall(tmp_path / "old/apobin", filter="data")

    def as_released(*arguments, **options):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "old")}
        return subprocess.check_output([sys.executable, "-P", *arguments], env=environment, text=True, **options)

    assert as_released("-c", "import apobin; print(apobin.__file__)").startswith(str(tmp_path))
    dump = "DROP SCHEMA public CASCADE; CREATE SCHEMA public;" + (release / "database.sql").read_text()
    as_released("-m", "apobin.cli", "sql", "--write", input=dump)
    before = as_released("-m", "apobin.cli", "sql", "--csv", contents_query(recorded))
    assert sorted(apobin("sql", "--csv", contents_query(recorded)).out.split()) == sorted(before.split())
    assert "\nreviews,1," in before
