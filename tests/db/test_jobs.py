"""A job's life. A lease runs out here by being negative or by being moved, never by waiting."""

import one_job

from apobin.db import jobs, progress, workers


def test_a_job_goes_from_waiting_to_done_and_is_claimed_only_once_queued(db):
    db.enqueue("a")
    assert db(one_job.claim, 1, "early", 600, 6000) is None
    assert (db(one_job.mark_queued, "queue", 5, None), db.states()) == ([1], {"a": "queued"})
    job = db(one_job.claim, 1, "worker", 600, 6000)
    assert (job.sources, job.model_checksum, db.states()) == (["a.fits"], "checksum", {"a": "running"})
    assert (db(one_job.claim, 1, "late", 600, 6000), db(progress.count_unfinished, 1)) == (None, 1)
    assert db(one_job.finish, job, 2.5)
    assert db.rows("SELECT state, worker, attempts, cpu_seconds FROM jobs") == [("done", "worker", 1, 2.5)]
    assert (db(progress.count_unfinished, 1), db(jobs.runs_next)) == (0, {})


def test_only_a_lease_that_was_not_renewed_is_taken_back(db):
    db.enqueue("a", "b")
    renewed, lapsed = db.claim(lease=-1), db.claim(lease=-1)
    db(jobs.renew, renewed, 600)
    assert db(jobs.take_back_expired) == [lapsed.id]
    assert db.states() == {"a": "running", "b": "waiting"}


def test_a_stale_claim_can_do_nothing_to_the_job(db):
    db.enqueue("a")
    stale = db.claim(lease=-1)
    db(jobs.take_back_expired)
    db.claim()
    before = db.rows("TABLE jobs")
    db(jobs.renew, stale, 9999)
    db(jobs.fail, stale, "unreadable", "too late")
    db(jobs.hand_back, stale)
    db(jobs.refuse, stale, "worker")
    assert (db(one_job.finish, stale, 1.0), db.rows("TABLE jobs")) == (False, before)


def test_queued_jobs_that_left_the_broker_wait_again_and_lose_no_attempt(db):
    db.enqueue("a", "b", "c")
    db(one_job.mark_queued, "queue", 3, None)
    db.rows("UPDATE jobs SET lease_until = now() - interval '1 s'")
    with db.connection.begin():
        jobs.renew_queued(db.connection, "queue", in_broker=1)
        jobs.take_back_expired(db.connection)
    assert db.states() == {"a": "waiting", "b": "waiting", "c": "queued"}
    assert db.rows("SELECT max(attempts) FROM jobs") == [(0,)]


def test_a_passing_failure_backs_off_further_each_time_and_then_stands(db):
    db.enqueue("a")
    for hours in (1, 2):
        db(jobs.fail, db.claim(), "download", "a: no answer", retry_after=3600)
        assert db.rows("SELECT round(extract(epoch FROM not_before - now()) / 3600) FROM jobs") == [(hours,)]
        assert (db.states(), db(one_job.mark_queued, "queue", 1, None)) == ({"a": "waiting"}, [])
        db.rows("UPDATE jobs SET not_before = now() - interval '1 s'")
    db(jobs.fail, db.claim(), "download", "a: no answer", retry_after=3600)
    assert (db.states(), db(progress.failures, 1)) == ({"a": "failed"}, ["a: no answer"])


def test_any_message_is_stored_and_retry_takes_only_the_named_cause_and_stars(db):
    db.enqueue("a", "b", "c")
    for cause in ("unreadable", "unreadable", "unfittable"):
        db(jobs.fail, db.claim(), cause, "bad\0 \udcff" + "x" * 5000)
    assert db.rows("SELECT DISTINCT left(error, 6), length(error) FROM jobs") == [("bad ?x", 2000)]
    assert db(jobs.retry, 1, ["b", "c"], "unreadable") == 1
    assert db.rows("SELECT apogee_id, attempts, error FROM jobs WHERE state = 'waiting'") == [("b", 0, None)]


def test_stopping_a_private_queue_costs_its_jobs_no_attempt_and_spares_other_queues(db):
    db.enqueue("a", "b", "c")
    db.claim()
    db(one_job.mark_queued, "queue", 1, None)
    db(one_job.mark_queued, "another", 1, None)
    db(jobs.release, "queue")
    assert db.rows("SELECT state, attempts FROM jobs ORDER BY id") == [("waiting", 0), ("waiting", 0), ("queued", 0)]


def test_held_jobs_go_to_the_scheduler_once_their_holder_falls_silent(db):
    db.enqueue("a")
    db.rows("UPDATE jobs SET held_by = 'run-earlier'")
    db(jobs.hold, 1, "run-now")
    db(workers.announce, "run-now", 1)
    assert db(one_job.mark_queued, "queue", 1, None) == []
    db.rows("UPDATE workers SET seen_at = now() - interval '1 hour'")
    assert (db(workers.live), db(one_job.mark_queued, "queue", 1, None)) == ([], [1])


def test_a_refused_job_waits_only_for_sound_workers(db):
    for name in ("one", "two", "paused"):
        db(workers.announce, name, 1)
    db(workers.report_problem, "paused", "no disk")
    db.enqueue("a")
    job = db.claim()
    assert [db(jobs.refuse, job, name) for name in ("one", "one", "two")] == [True, True, False]


def test_two_schedulers_at_once_take_different_jobs_without_waiting(db, database):
    db.enqueue("a", "b", "c")
    db.rows("SET lock_timeout = '10 s'")
    with database.begin() as other:
        assert one_job.mark_queued(other, "queue", 2, None) == [1, 2]
        assert db(one_job.mark_queued, "queue", 2, None) == [3]
