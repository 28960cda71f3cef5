"""Homes that are shared or copied, and backups."""

import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from servers import APOBIN, Processes, eventually, fresh_database, rows

from apobin.db.connection import connect
from apobin.embedded.postgres import embedded_postgres

# Another container: its own process ids, and no sight of the server's socket.
CONTAINER = [
    "unshare",
    "--pid",
    "--fork",
    "--mount-proc",
    "--mount",
    "sh",
    "-c",
    'mount -t tmpfs none "$0" && exec "$@"',
]


def test_a_second_container_is_told_who_owns_the_home(tmp_path):
    with embedded_postgres(tmp_path / "home") as url:
        hidden = [*CONTAINER, url.partition("host=")[2]]
        if not shutil.which("unshare") or subprocess.run([*hidden, "true"], check=False).returncode:
            # Without namespaces, the socket is hidden by moving it.
            socket, hidden = Path(hidden[-1], ".s.PGSQL.5432"), []
            socket.rename(socket.with_name("moved"))
        before = (tmp_path / "home/postgres/postmaster.pid").read_text()
        done = subprocess.run([*hidden, *APOBIN, "status"], capture_output=True, text=True, check=False)
        if not hidden:
            socket.with_name("moved").rename(socket)
        assert (done.returncode, os.uname().nodename in done.stderr, "--database-url" in done.stderr) == (1, True, True)
        assert (tmp_path / "home/postgres/postmaster.pid").read_text() == before
        assert rows(connect(url, pooled=False), "SELECT 1") == [(1,)]


def test_another_host_is_heard_though_the_disk_shares_no_locks(apobin, tmp_path):
    apobin("migrate")
    record = tmp_path / "home/postgres.owner"
    owner = {"host": "node7", "machine": "other", "uid": 5, "since": "noon"}
    record.write_text(json.dumps(owner | {"folder": (tmp_path / "home/postgres").stat().st_ino}))
    assert "in use by uid 5 on node7" in apobin("status").err
    os.utime(record, (0, 0))
    assert apobin("status").code == 0


def test_a_copy_of_a_live_home_has_a_server_of_its_own(apobin, tmp_path):
    with embedded_postgres(tmp_path / "home") as url:
        original = connect(url, pooled=False)
        rows(original, "CREATE TABLE mine AS SELECT 1 AS x")
        rows(original, "CHECKPOINT")
        shutil.copytree(tmp_path / "home", tmp_path / "copy")
        done = apobin("sql", "UPDATE mine SET x = x + 1 RETURNING x", "--write", "--csv", "--home", tmp_path / "copy")
        assert (done.out, rows(original, "TABLE mine")) == ("x\n2\n", [(1,)])


def test_a_backup_from_the_middle_of_a_run_finishes_with_the_same_rows(database, survey, apobin, tmp_path, monkeypatch):
    backup = tmp_path / "backup.zip"
    with Processes(tmp_path) as processes:
        run = processes.start(*APOBIN, "run", survey.folder, "--run", "r", "-j", 1)
        eventually(lambda: rows(database, "SELECT 1 FROM results"))
        # Holding the last job keeps the run unfinished for as long as the backup takes.
        with database.begin() as connection:
            connection.exec_driver_sql("SELECT FROM jobs ORDER BY id DESC LIMIT 1 FOR UPDATE")
            assert apobin("backup", backup).code == 0
        assert run.wait(180) == 0
    assert "already there" in apobin("backup", backup).err
    assert "already holds runs" in apobin("restore", backup).err

    def contents():
        tables = ("results", "visits", "sb2", "orbits", "orbit_samples")
        return [apobin("sql", f"SELECT to_jsonb(t) - 'created_at' FROM {t} t ORDER BY 1", "--csv").out for t in tables]

    undisturbed = contents()
    monkeypatch.delenv("APOBIN_DATABASE_URL")
    with embedded_postgres(tmp_path / "home"):
        assert apobin("restore", backup).code == 0
        assert apobin("sql", "SELECT DISTINCT state FROM jobs ORDER BY 1", "--csv").out == "state\ndone\nwaiting\n"
        subprocess.run([*APOBIN, "run", "--run", "r", "-j", "1"], check=True)
        assert contents() == undisturbed
    assert undisturbed[0].count("\n") == 1 + len(survey.stars)


@pytest.mark.parametrize("damage", ["cut", "table"])
def test_a_damaged_backup_restores_nothing(database, own_postgres, survey, apobin, tmp_path, damage):
    apobin("enqueue", survey.folder)
    apobin("backup", tmp_path / "good.zip")
    if damage == "cut":
        (tmp_path / "bad.zip").write_bytes((tmp_path / "good.zip").read_bytes()[:-300])
    else:
        with zipfile.ZipFile(tmp_path / "good.zip") as good, zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
            for name in set(good.namelist()) - {"results.csv"}:
                bad.writestr(name, good.read(name))
    with fresh_database(own_postgres.url) as url:
        assert "nothing was restored" in apobin("restore", tmp_path / "bad.zip", "--database-url", url).err
        assert rows(connect(url, pooled=False), "TABLE jobs") == []
