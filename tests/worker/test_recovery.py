"""Whatever dies, every target ends with exactly one result or one explained failure."""

import os
import signal

import psutil
import pytest
from servers import APOBIN, FAULTY_WORKER, Processes, eventually, rows

from apobin.db import jobs
from apobin.db.tables import CATALOG_OF_CLASS
from apobin.worker.broker import Broker

COUNT = 8
QUICK = ("--concurrency", 2, "--lease", 8)


@pytest.fixture
def service(database, own_redis, survey, apobin, tmp_path, monkeypatch):
    monkeypatch.setenv("APOBIN_BROKER_URL", own_redis.url)
    assert apobin("enqueue", survey.folder, "--limit", COUNT).code == 0
    with Processes(tmp_path) as processes:
        yield processes


def running(database):
    eventually(lambda: rows(database, "SELECT 1 FROM jobs WHERE state = 'running'"))


def assert_all_accounted_for(database, failed=()):
    eventually(lambda: not rows(database, "SELECT 1 FROM jobs WHERE state NOT IN ('done', 'failed')"))
    assert rows(database, "SELECT apogee_id, cause FROM jobs WHERE state = 'failed' ORDER BY 1") == list(failed)
    done = rows(database, "SELECT apogee_id FROM jobs WHERE state = 'done' ORDER BY 1")
    listed = " UNION ALL ".join(f"SELECT apogee_id FROM {table.name}" for table in CATALOG_OF_CLASS.values())
    assert len(done) == COUNT - len(failed)
    assert rows(database, "SELECT apogee_id FROM results ORDER BY 1") == rows(database, f"{listed} ORDER BY 1") == done


@pytest.mark.parametrize(
    ("victim", "spawned"), [("child", False), ("child", True), ("worker", True), ("scheduler", False)]
)
def test_sigkill(service, database, victim, spawned, request):
    if spawned:
        request.getfixturevalue("spawning")
    scheduler, worker = service.start(*APOBIN, "scheduler"), service.start(*FAULTY_WORKER, *QUICK, PAUSE="0.5")
    running(database)
    if victim == "child":
        for child in psutil.Process(worker.pid).children():
            child.kill()
    else:
        os.killpg(worker.pid, signal.SIGKILL)
        service.start(*APOBIN, "worker", *QUICK)
    if victim == "scheduler":
        scheduler.kill()
        service.start(*APOBIN, "scheduler")
    assert_all_accounted_for(database)
    assert rows(database, "SELECT max(attempts) > 1 FROM jobs") == [(True,)]


@pytest.mark.parametrize("spawned", [False, True])
def test_sigterm_to_the_whole_group_hands_the_jobs_back_uncharged(service, database, spawned, request):
    if spawned:
        request.getfixturevalue("spawning")
    service.start(*APOBIN, "scheduler")
    worker = service.start(*FAULTY_WORKER, "--concurrency", 2, PAUSE="600")
    eventually(lambda: len(rows(database, "SELECT 1 FROM jobs WHERE state = 'running'")) > 1)
    os.killpg(worker.pid, signal.SIGTERM)
    assert worker.wait(25) == 0
    assert rows(database, "SELECT DISTINCT state IN ('waiting', 'queued'), attempts FROM jobs") == [(True, 0)]


@pytest.mark.parametrize("server", ["redis", "postgres"])
def test_a_server_restarts(service, database, own_redis, own_postgres, server):
    processes = service.start(*APOBIN, "scheduler"), service.start(*FAULTY_WORKER, *QUICK, PAUSE="0.5")
    running(database)
    # Long enough that every running job ends, and is acknowledged, while the server is away.
    own_redis.restart_empty(pause=6) if server == "redis" else own_postgres.crash_and_restart()
    assert_all_accounted_for(database)
    assert [process.poll() for process in processes] == [None, None]


def test_two_schedulers_and_messages_that_come_twice(service, database, own_redis):
    service.start(*APOBIN, "scheduler")
    service.start(*APOBIN, "scheduler")
    eventually(lambda: rows(database, "SELECT count(*) FROM jobs WHERE state = 'queued'") == [(COUNT,)])
    with database.connect() as connection:
        broker = Broker(own_redis.url, jobs.queue_name(connection))
    broker.send([job_id for (job_id,) in rows(database, "SELECT id FROM jobs")] * 2 + [999_999])
    service.start(*APOBIN, "worker", "--concurrency", 2)
    assert_all_accounted_for(database)
    eventually(lambda: broker.length() == 0)
    assert rows(database, "SELECT DISTINCT claim FROM jobs") == [(1,)]


@pytest.mark.slow
def test_jobs_that_always_crash_or_hang(service, database, survey):
    crash, hang = list(survey.stars)[:2]
    service.start(*APOBIN, "scheduler")
    service.start(*FAULTY_WORKER, *QUICK, "--time-limit", 12, CRASH=crash, HANG=hang)
    assert_all_accounted_for(database, [(crash, "crashed"), (hang, "timeout")])
    assert rows(database, "SELECT attempts FROM jobs WHERE state = 'failed' ORDER BY apogee_id") == [(3,), (1,)]
