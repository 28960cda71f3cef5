import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest
from servers import APOBIN, eventually, hear_ctrl_c, rows

from apobin.db.connection import connect
from apobin.embedded import postgres as module
from apobin.embedded.broker import embedded_broker
from apobin.embedded.postgres import embedded_postgres
from apobin.models.base.errors import UsageError
from apobin.survey.spectra.files import group_by_star


def command(*arguments):
    return subprocess.run([*APOBIN, *arguments], capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_the_demo_finds_every_class_and_an_orbit(spawning, tmp_path):
    tmp_path.chmod(0o700)
    printed = command("demo")
    assert "16 of 16 targets are in their true class" in printed
    assert command("sql", "SELECT count(DISTINCT class) FROM results", "--csv") == "count\n5\n"
    assert command("sql", "--demo", "SELECT round(period::numeric, 1) FROM orbits", "--csv") == "round\n23.4\n"
    assert tmp_path.stat().st_mode & 0o077 == (tmp_path / "home").stat().st_mode & 0o077 == 0
    assert not list(tmp_path.rglob("postmaster.pid"))
    command("export", tmp_path / "out", "--format", "published")
    assert all(path.name.startswith("SIMULATED_") for path in (tmp_path / "out").glob("*.csv"))
    with pytest.raises(UsageError, match="holds no spectrum"):
        group_by_star([tmp_path])


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_stops_all_that_it_started_and_keeps_its_jobs(survey, toy_folder, ending):
    run = psutil.Popen(
        [*APOBIN, "run", survey.folder, "--model", toy_folder], stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c
    )
    eventually(lambda: any("worker" in child.cmdline() and child.children() for child in run.children()))
    started = run.children(recursive=True)
    assert {"postgres", "valkey-server"} <= {child.name() for child in started}
    assert not [port for child in started for port in child.net_connections("inet")]
    run.send_signal(ending)
    assert b"Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 128 + ending
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in started), 10)
    assert command("sql", "SELECT DISTINCT state, attempts FROM jobs", "--csv") == "state,attempts\nwaiting,0\n"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_the_server_starts_stops_the_command_and_the_server(
    apobin, survey, toy_folder, monkeypatch, tmp_path, ending
):
    def interrupted(server, start=module._Server.start):
        signal.raise_signal(ending)
        return start(server)

    hear_ctrl_c()
    apobin("enqueue", survey.folder, "--model", toy_folder, "--run", "precious")
    with monkeypatch.context() as patch:
        patch.setattr(module._Server, "start", interrupted)
        assert apobin("delete", "--run", "precious", "--yes").code == 128 + ending
    assert not list(tmp_path.rglob("postmaster.pid"))
    assert "precious" in apobin("runs").out


def test_run_stops_before_the_embedded_servers_disk_is_full(apobin, survey, toy_folder, monkeypatch):
    monkeypatch.setattr(module, "_LEAST_ROOM", float("inf"))
    done = apobin("run", survey.folder, "--model", toy_folder)
    assert done.code == 1 and "The disk that holds the database" in done.err and "16 jobs left" in done.err


def test_the_server_is_shared_and_stopped_by_its_last_user(tmp_path):
    first, second = embedded_postgres(tmp_path / "a b'c"), embedded_postgres(tmp_path / "a b'c")
    url = first.__enter__()
    assert second.__enter__() == url
    first.__exit__(None, None, None)
    assert rows(connect(url, pooled=False), "SELECT 1") == [(1,)]
    second.__exit__(None, None, None)
    assert not Path(url.partition("host=")[2]).exists()


def test_the_catalog_survives_a_killed_server(tmp_path):
    with embedded_postgres(tmp_path) as url:
        rows(connect(url, pooled=False), "CREATE TABLE kept AS SELECT 7")
        server = psutil.Process(int((tmp_path / "postgres/postmaster.pid").read_text().split()[0]))
        for process in (server, *server.children()):
            process.kill()
        server.wait()
    shutil.rmtree(url.partition("host=")[2])
    with embedded_postgres(tmp_path) as url:
        assert rows(connect(url, pooled=False), "TABLE kept") == [(7,)]


@pytest.mark.skipif(os.geteuid() != 0, reason="the other tests already run as a normal user")
def test_postgres_starts_for_a_normal_user_too(monkeypatch):
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name)
        binaries = module._Server(folder)._reachable_binaries(folder)
        monkeypatch.setattr(module, "installed_binaries", lambda: binaries)
        monkeypatch.setattr(tempfile, "tempdir", "/tmp")
        connect("postgresql://")
        os.chown(folder, 65534, 65534)
        if (pid := os.fork()) == 0:
            answer = None
            try:
                os.setgid(65534)
                os.setuid(65534)
                with embedded_postgres(folder / "home") as url:
                    answer = rows(connect(url, pooled=False), "SELECT 1")
            finally:
                os._exit(answer != [(1,)])
        assert os.waitpid(pid, 0)[1] == 0


def test_the_brokers_socket_is_private():
    with embedded_broker() as url:
        folder = Path(url.partition("://")[2]).parent
        assert folder.stat().st_mode & 0o077 == 0
    assert not folder.exists()
