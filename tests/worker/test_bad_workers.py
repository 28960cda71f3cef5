"""A fault of one worker, or of a server, is not a fault of the jobs."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest
from servers import APOBIN, FAULTY_WORKER, Processes, eventually, rows

from apobin.models.spectra.bundle import save_bundle

COUNT = 6


@pytest.fixture
def service(database, own_redis, tmp_path, monkeypatch):
    monkeypatch.setenv("APOBIN_BROKER_URL", own_redis.url)
    with Processes(tmp_path) as processes:
        processes.start(*APOBIN, "scheduler")
        yield processes


def problems(database):
    return [problem for (problem,) in rows(database, "SELECT problem FROM workers WHERE problem IS NOT NULL")]


def test_misconfigured_workers_pause_and_a_sound_one_does_every_job(service, database, apobin, survey, toy, tmp_path):
    other = replace(toy.bundle, settings=replace(toy.settings, visit_threshold=200.0))
    save_bundle(other, tmp_path / "other")
    wrong = ("worker", "-j", 1, "--model", tmp_path / "other")
    # This one passes its own check, since no job waits yet.
    service.start(*APOBIN, *wrong)
    service.start(*FAULTY_WORKER, "-j", 1, NO_MOUNT="1")
    eventually(lambda: len(rows(database, "TABLE workers")) == 2)
    apobin("enqueue", survey.folder, "--limit", COUNT, "--run", "r")
    assert "choose another name" in apobin("enqueue", survey.folder, "--run", "r", "--model", tmp_path / "other").err
    service.start(*APOBIN, *wrong)
    eventually(lambda: len(problems(database)) == 3)
    status = " ".join(apobin("status").out.split())
    assert other.checksum[:8] in status and "cannot reach the jobs' files" in status
    assert json.loads(apobin("status", "--json").out)["jobs"]["failed"] == 0

    service.start(*APOBIN, "worker", "-j", 1)
    eventually(lambda: rows(database, "SELECT count(*) FROM results") == [(COUNT,)])
    assert rows(database, "SELECT DISTINCT state, attempts FROM jobs") == [("done", 1)]


def test_a_worker_that_cannot_keep_downloads_takes_no_job(service, database, apobin, survey, tmp_path):
    apobin("enqueue", survey.folder, "--limit", 1)
    (tmp_path / "file").touch()
    service.start(*APOBIN, "worker", "--home", tmp_path / "file/home", APOBIN_OFFLINE="0")
    assert "downloads cannot be kept" in eventually(lambda: problems(database))[0]
    assert rows(database, "SELECT claim FROM jobs") == [(0,)]


def test_a_scheduler_leaves_the_jobs_of_run_alone_and_run_outlives_a_restart(service, database, own_postgres, survey):
    run = service.start(*APOBIN, "run", survey.folder, "--limit", COUNT, "-j", 1)
    eventually(lambda: rows(database, "SELECT 1 FROM jobs WHERE state <> 'waiting'"))
    own_postgres.crash_and_restart()
    assert run.wait(180) == 0
    assert rows(database, "SELECT DISTINCT state, queue LIKE 'apobin-run-%' FROM jobs") == [("done", True)]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make another user's files")
def test_another_users_kernel_cache_is_not_used(tmp_path):
    (tmp_path / "theirs/kernels").mkdir(parents=True)
    (tmp_path / "theirs/kernels/step.nbi").write_bytes(b"not ours")
    os.chown(tmp_path / "theirs/kernels/step.nbi", 4321, 4321)
    code = "import numba, apobin.models.kernels.step; print(numba.config.CACHE_DIR)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "theirs"), "XDG_CACHE_HOME": str(tmp_path / "ours")}
    assert subprocess.check_output([sys.executable, "-P", "-c", code], env=environment).startswith(
        bytes(tmp_path / "ours")
    )
