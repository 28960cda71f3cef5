"""The steps of a job's life, for one job at a time."""

from apobin.db import jobs
from apobin.db.results import Fitted, Outcome, store_outcomes


def mark_queued(connection, queue, count, run_id):
    messages = jobs.queue_messages(connection, queue, count, run_id, lambda ready: [[job.id] for job in ready])
    return [job_id for (job_id,) in messages]


def claim(connection, job_id, worker, lease, time_limit):
    return next(iter(jobs.claim_all(connection, [job_id], worker, lease, time_limit)), None)


def finish(connection, job, cpu_seconds):
    return bool(jobs.finish_all(connection, [jobs.Ending(job, cpu_seconds)]))


def store_result(connection, job, result, cpu_seconds, facts=None):
    return bool(store_outcomes(connection, [Outcome(job, Fitted(result, facts), cpu_seconds)]))
