"""What commands say of runs that are not finished, and of backups that cannot be restored."""

import json
import signal
import subprocess
import zipfile

import one_job
import pytest
from in_process import work
from servers import APOBIN, eventually, fresh_database, hear_ctrl_c, rows

from apobin.db import workers
from apobin.db.connection import connect
from apobin.db.schema import migrate


def test_delete_warns_of_a_live_run(database, apobin, survey):
    apobin("enqueue", survey.folder, "--limit", 3, "--run", "r")
    assert "r is not finished. Deleting it drops 3 unfinished jobs" in apobin("delete", "--run", "r").err
    with database.begin() as connection:
        one_job.claim(connection, *one_job.mark_queued(connection, "queue", 1, None), "worker", 60, 60)
    assert "r is live" in apobin("delete", "--run", "r").err
    apobin("cancel", "--all")
    assert "Warning" not in apobin("delete", "--run", "r").err


def test_an_interrupted_population_says_how_to_resume_and_status_shows_its_jobs(database, apobin, survey):
    apobin("enqueue", survey.folder, "--limit", 1, "--run", "my run")
    work(database)
    for table in ("jobs", "results"):
        kept = "table_name = :table AND column_name NOT IN ('id', 'apogee_id')"
        columns = rows(database, f"SELECT column_name FROM information_schema.columns WHERE {kept}", table=table)
        names = ", ".join(f'"{name}"' for (name,) in columns)
        copies = f"SELECT apogee_id || n, {names} FROM {table}, generate_series(1, 200) n"
        rows(database, f"INSERT INTO {table} (apogee_id, {names}) {copies}")
    with subprocess.Popen(
        [*APOBIN, "population"], stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        eventually(lambda: rows(database, "SELECT 1 FROM jobs WHERE state = 'queued'"))
        process.send_signal(signal.SIGINT)
        told = process.communicate(timeout=60)[1]
    hint = "201 injection jobs left; `apobin population --run 'my run'` resumes"
    assert process.returncode == 130
    assert [hint in text for text in (told, apobin("status").out, apobin("run").err)] == [True] * 3
    assert json.loads(apobin("status", "--json").out)["unfinished_runs"][0]["injection_jobs"] == 201


def test_status_names_a_worker_of_another_version(database, apobin):
    with database.begin() as connection:
        for name in ("same", "other", "ancient"):
            workers.announce(connection, name, 1)
    rows(database, "UPDATE workers SET code_version = CASE name WHEN 'other' THEN '9.1' END WHERE name <> 'same'")
    status = apobin("status").out
    assert "other runs apobin 9.1" in status and "ancient runs apobin older than 0.4" in status and "same" not in status


@pytest.mark.parametrize("schema", ["0000", "", "base", "0001x", "head", 3, None, ["0001"]])
def test_a_backup_of_an_unknown_schema_is_refused_and_changes_nothing(database, apobin, tmp_path, schema):
    with zipfile.ZipFile(tmp_path / "odd.zip", "w") as archive:
        archive.writestr(
            "backup.json", json.dumps({"format_version": 1, "schema": schema, "apobin": "0", "tables": {}})
        )
    refusal = apobin("restore", tmp_path / "odd.zip")
    assert refusal.code == 1 and "odd.zip: not a whole backup" in refusal.err
    assert apobin("status").code == 0


def test_a_database_of_an_unknown_schema_is_refused(database, apobin):
    rows(database, "UPDATE apobin_version SET version_num = '0000'")
    assert "which no release of apobin has made" in apobin("migrate").err


def test_a_restore_keeps_the_queue_of_services_that_already_run(database, own_postgres, apobin, tmp_path):
    apobin("backup", tmp_path / "all.zip")
    with fresh_database(own_postgres.url) as url:
        migrate(other := connect(url, pooled=False))
        before = rows(other, "TABLE installation")
        assert apobin("restore", tmp_path / "all.zip", "--database-url", url).code == 0
        assert rows(other, "TABLE installation") == before != rows(database, "TABLE installation")
