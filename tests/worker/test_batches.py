"""Jobs that share a message keep their own fates."""

import errno
import shutil
import signal
import time
from dataclasses import replace

import one_job
import pytest
from servers import APOBIN, FAULTY_WORKER, Processes, eventually, rows

from apobin.db import jobs, workers
from apobin.db.runs import describe_runs
from apobin.scheduler.feeder import BACKLOG_PER_PROCESS, BATCH, LEAST_BACKLOG, feed, pack
from apobin.survey.archive.downloads import Cache
from apobin.worker import task
from apobin.worker.broker import Broker
from apobin.worker.task import JobRunner

COUNT = 6
STORED = ("results", "model_fits", "visits", "orbit_fits", "orbit_samples", "orbit_draws", "targets", "sb2", "orbits")
STORED += ("comparisons",)


def queued(database, queue="test"):
    """Every waiting job, as one message."""
    with database.begin() as connection:
        workers.announce(connection, "test", 1, [run["model_checksum"] for run in describe_runs(connection)])
        return jobs.queue_messages(connection, queue, 1000, None, lambda ready: [[job.id for job in ready]])[0]


def fates(database):
    return rows(database, "SELECT state, cause, attempts FROM jobs ORDER BY id")


@pytest.fixture
def runner(database, tmp_path):
    url = database.url.render_as_string(hide_password=False)
    yield (made := JobRunner("test", url, Cache(tmp_path / "cache", 0, True), 600, 600, own_run=1))
    made.database.dispose()


@pytest.fixture
def message(database, apobin, survey):
    apobin("enqueue", survey.folder, "--limit", COUNT)
    return queued(database)


def before_each_fit(runner, action):
    real = runner.fit
    runner.fit = lambda job, engine: action(job) or real(job, engine)


def test_a_batch_stores_what_single_jobs_do(database, runner, apobin, survey):
    def stored():
        columns = "to_jsonb(t) - 'run_id' - 'enqueued_at' - 'created_at'"
        return {table: rows(database, f"SELECT {columns} FROM {table} t ORDER BY 1") for table in STORED}

    apobin("enqueue", survey.folder, "--run", "alone")
    for job_id in queued(database):
        runner(job_id)
    expected = stored()
    assert apobin("delete", "--run", "alone", "--yes").code == 0
    rows(database, "DELETE FROM targets")
    apobin("enqueue", survey.folder, "--run", "together")
    runner(queued(database))
    assert stored() == expected and all(expected[table] for table in STORED[:5])
    assert rows(database, "SELECT count(DISTINCT finished_at) FROM jobs") == [(1,)]


def test_an_error_and_a_row_that_cannot_be_stored_fail_alone(database, runner, message):
    def fit(job, engine, real=runner.fit):
        if job.id == message[1]:
            raise ZeroDivisionError
        fitted = real(job, engine)
        return fitted._replace(result=replace(fitted.result, telescope="\0")) if job.id == message[3] else fitted

    runner.fit = fit
    runner(message)
    done, failed = ("done", None, 1), ("failed", "internal", 1)
    assert fates(database) == [done, failed, done, failed, done, done]
    assert rows(database, "SELECT count(*) FROM results") == [(4,)]


def test_sigterm_keeps_what_is_finished_and_charges_nothing_else(database, runner, message):
    before_each_fit(runner, lambda job: signal.raise_signal(signal.SIGTERM) if job.id == message[2] else None)
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(fates(database)))
    try:
        heard = []
        runner(message)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard == [[("done", None, 1)] * 2 + [("waiting", None, 0)] * (COUNT - 2)]


def problem(database):
    return rows(database, "SELECT problem FROM workers")[0][0] or ""


def test_a_full_download_disk_pauses_a_worker_that_has_fitted_and_fails_no_job(database, runner, message, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    runner(message[0])
    rows(database, "UPDATE jobs SET sources = ARRAY['http://127.0.0.1:1/' || id] WHERE state = 'queued'")
    monkeypatch.setattr(Cache, "_download", full)
    monkeypatch.setattr(task, "PAUSE", 0.31)
    runner.cache.offline = False
    runner(message[1:])
    assert fates(database)[1:] == [("waiting", None, 0)] * (COUNT - 1)
    assert "No space left on device); free some space" in problem(database)


def test_a_disk_that_goes_away_pauses_a_worker_but_one_lost_folder_does_not(
    database, runner, apobin, survey, tmp_path, monkeypatch
):
    monkeypatch.setattr(task, "PAUSE", 0.31)
    for number, path in enumerate(list(survey.files.values())[:3]):
        (tmp_path / f"disk/{number}").mkdir(parents=True)
        shutil.copy(path, tmp_path / f"disk/{number}")
    apobin("enqueue", tmp_path / "disk")
    first, second, third = queued(database)
    shutil.rmtree(tmp_path / "disk/1")
    runner([first, second])
    shutil.rmtree(tmp_path / "disk")
    runner(third)
    assert fates(database) == [("done", None, 1), ("failed", "not_found", 1), ("waiting", None, 0)]
    assert "cannot reach the jobs' files" in problem(database)


def test_a_worker_pauses_if_apobin_fails_on_every_job(database, runner, message, monkeypatch):
    monkeypatch.setattr(task, "PAUSE", 0.31)
    monkeypatch.setattr(task, "_MOST_FAULTS", 4)
    before_each_fit(runner, lambda _: 1 / 0)
    runner(message)
    assert [state for state, _, _ in fates(database)] == ["failed"] * 4 + ["waiting"] * 2
    assert "4 jobs in a row have failed" in problem(database)


def test_each_job_has_the_whole_time_limit(database, runner, message):
    runner(message[0])
    runner.time_limit = 2.5
    before_each_fit(runner, lambda job: time.sleep(60 if job.id == message[2] else 0.8))
    runner(message[1:])
    assert [cause for _, cause, _ in fates(database)] == [None, None, "timeout", None, None, None]
    assert rows(database, "SELECT count(*) FROM results") == [(COUNT - 1,)]


def test_a_slow_job_holds_up_neither_results_nor_the_jobs_behind_it(database, runner, message):
    runner(message[0])
    runner.lease = 8
    meanwhile = [("done", None, 1)] * 2 + [("running", None, 1)] + [("waiting", None, 0)] * 3
    before_each_fit(runner, lambda job: job.id == message[2] and not eventually(lambda: fates(database) == meanwhile))
    runner(message[1:])
    assert fates(database) == [("done", None, 1)] * 3 + [("waiting", None, 0)] * 3


def test_a_job_that_is_cancelled_in_its_batch_stores_nothing(database, runner, message):
    cancel = f"UPDATE jobs SET state = 'cancelled' WHERE id = {message[0]} RETURNING id"
    before_each_fit(runner, lambda job: job.id == message[-1] and not rows(database, cancel))
    runner(message)
    assert [state for state, *_ in fates(database)] == ["cancelled"] + ["done"] * (COUNT - 1)
    assert rows(database, "SELECT count(*) FROM results") == [(COUNT - 1,)]


@pytest.mark.parametrize(("fault", "fate"), [("CRASH", ("crashed", 3)), ("HANG", ("timeout", 1))])
def test_a_poison_target_fails_alone(database, own_redis, apobin, survey, tmp_path, monkeypatch, fault, fate):
    monkeypatch.setenv("APOBIN_BROKER_URL", own_redis.url)
    apobin("enqueue", survey.folder, "--limit", COUNT)
    poison = rows(database, "SELECT apogee_id FROM jobs ORDER BY id")[1][0]
    with database.connect() as connection:
        broker = Broker(own_redis.url, jobs.queue_name(connection))
    broker.send([queued(database, broker.queue)])
    with Processes(tmp_path) as processes:
        processes.start(*FAULTY_WORKER, "-j", 1, "--lease", 6, "--time-limit", 9, **{fault: poison})
        eventually(lambda: rows(database, "SELECT count(*) FROM jobs WHERE claim = 1") == [(COUNT,)])
        processes.start(*APOBIN, "scheduler")
        eventually(lambda: not rows(database, "SELECT 1 FROM jobs WHERE state NOT IN ('done', 'failed')"))
    assert rows(database, "SELECT apogee_id, cause, attempts FROM jobs WHERE state = 'failed'") == [(poison, *fate)]
    assert rows(database, "SELECT count(*) FROM results") == [(COUNT - 1,)]


def test_messages_shrink_at_the_end_and_a_suspect_goes_alone():
    messages = pack(1000, 2, [jobs.Ready(n, n == 40) for n in range(400)])
    assert [job_id for message in messages for job_id in message] == list(range(400))
    assert [len(message) for message in messages[:4]] == [BATCH, 40 - BATCH, 1, BATCH]
    assert [len(message) for message in messages[-4:]] == [1] * 4


@pytest.fixture
def crowd(database, own_redis, apobin, survey):
    """A broker, a worker of two processes, and a thousand jobs of a survey."""
    apobin("enqueue", next(iter(survey.files.values())), "--run", "survey")
    rows(
        database,
        "INSERT INTO jobs (run_id, apogee_id, sources, fingerprint, priority) "
        "SELECT 1, n, '{}', '', -3 FROM generate_series(1, 1000) n",
    )
    with database.begin() as connection:
        workers.announce(connection, "test", 2)
    return Broker(own_redis.url, "queue")


def test_batches_are_bounded_and_a_subset_overtakes_them(database, crowd, apobin, survey):
    backlog = 2 * BACKLOG_PER_PROCESS
    assert [feed(database, crowd), feed(database, crowd), crowd.length()] == [backlog, 0, backlog // BATCH]
    apobin("enqueue", next(iter(survey.files.values())), "--run", "subset")
    with database.begin() as connection:
        (first,) = one_job.mark_queued(connection, "queue", 1, None)
    assert rows(database, f"SELECT run_id FROM jobs WHERE id = {first}") == [(2,)]


def test_only_the_batches_that_left_the_broker_are_sent_again(database, crowd):
    feed(database, crowd)
    rows(database, "UPDATE jobs SET lease_until = now() - interval '1 s' WHERE state = 'queued'")
    oldest = [job_id for (job_id,) in rows(database, f"SELECT id FROM jobs ORDER BY id LIMIT {2 * BATCH}")]
    with database.begin() as connection:
        jobs.renew_queued(connection, "queue", crowd.length() - 2)
        assert sorted(jobs.take_back_expired(connection)) == oldest


def test_a_worker_of_an_earlier_version_gets_single_jobs(database, crowd):
    rows(database, "UPDATE workers SET code_version = '0.4.0'")
    assert feed(database, crowd) == crowd.length() == LEAST_BACKLOG
