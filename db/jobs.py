"""A job's life: waiting, queued, running, then done, failed or cancelled.

Queued and running jobs are both held by a lease, so whatever is lost comes back by itself.
Every time is the database's own, so the hosts' clocks do not matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from .intake import DEFERRED, facts_in_sql

MAX_ATTEMPTS = 3
# In seconds: how long a queued job may be absent from the broker before it is sent again.
QUEUE_LEASE = 15
# In seconds: a worker that has not been seen for this long is gone.
WORKER_SILENCE = 40
TIMED_OUT = "the fit ran past the time limit; raise --time-limit and retry."
KEPT = "kept_fuller"
# Of a run that adapts its model, in order. Each is a side run.
STAGES = ("pilot", "training", "trial", "verdict")
LIVE_WORKERS = f"SELECT name FROM workers WHERE seen_at > now() - interval '{WORKER_SILENCE} s'"
_IN_RUN = "(CAST(:run AS bigint) IS NULL OR run_id = :run)"
# The jobs that a user steers include those of a run's present stage, but not of a past one.
_STEERED = f"""
    run_id IN (
        SELECT own.id FROM runs own LEFT JOIN runs host ON host.id = own.injects WHERE CASE
            WHEN own.task IN {STAGES} THEN own.task = host.stage AND coalesce(:run IN (own.id, host.id), true)
            ELSE coalesce(own.id = :run, true)
        END
    ) AND (CAST(:ids AS text[]) IS NULL OR apogee_id = ANY(:ids))
"""
_HELD = "id = :id AND claim = :claim AND state = 'running'"
_ALL_HELD = "jobs.id = held.id AND jobs.claim = held.claim AND state = 'running'"
_READY = f"""
    state = 'waiting' AND priority > {-DEFERRED} AND {_IN_RUN} AND (not_before IS NULL OR not_before < now())
    AND (CAST(:run AS bigint) IS NOT NULL OR held_by IS NULL OR held_by NOT IN ({LIVE_WORKERS}))
"""
# A transaction that locks many rows gives way before PostgreSQL looks for a deadlock, which takes 1 s. Otherwise a
# user's `enqueue` or `cancel` could be the one to fail.
GIVE_WAY = "SET LOCAL lock_timeout = '300 ms';"


@dataclass(frozen=True)
class Claim:
    id: int
    claim: int
    run_id: int
    apogee_id: str
    sources: list[str]
    enqueued_at: datetime
    model_checksum: str
    facts: dict[str, Any]
    lost_sources: list[str] | None
    zero_point: float | None
    zero_point_fit: dict[str, Any] | None
    injects: int | None
    task: str | None
    # Whether the worker's kernels have passed their check on this model.
    checked: bool


class Ready(NamedTuple):
    """A job is `suspect` if its last attempt ended with no word from its worker."""

    id: int
    suspect: bool


class Ending(NamedTuple):
    """A job that is done. `kept` says why nothing was stored, if so."""

    job: Claim
    cpu_seconds: float
    kept: str | None = None
    file_notes: str | None = None


def _change(connection: Connection, statement: str, **values: Any) -> int:
    return connection.execute(text(statement), values).rowcount


def queue_name(connection: Connection) -> str:
    return f"apobin-{connection.scalar(text('SELECT catalog_id FROM installation'))}"


def take_back_expired(connection: Connection) -> list[int]:
    statement = """
        WITH expired AS (
            SELECT id, state = 'running' AND lease_until >= deadline AS late,
                state = 'running' AND (lease_until >= deadline OR attempts >= :most) AS over
            FROM jobs WHERE state IN ('queued', 'running') AND lease_until < now() FOR UPDATE SKIP LOCKED
        )
        UPDATE jobs SET
            state = CASE WHEN over THEN 'failed' ELSE 'waiting' END,
            finished_at = CASE WHEN over THEN now() END,
            cause = CASE WHEN late THEN 'timeout' WHEN over THEN 'crashed' END,
            error = CASE
                WHEN late THEN apogee_id || ': ' || :late
                WHEN over THEN apogee_id || ': its worker died or stopped answering ' || attempts || ' times.'
            END
        FROM expired WHERE jobs.id = expired.id RETURNING jobs.id
    """
    return list(connection.scalars(text(statement), {"most": MAX_ATTEMPTS, "late": TIMED_OUT}))


def renew_queued(connection: Connection, queue: str, in_broker: int) -> int:
    """Returns how many jobs the `in_broker` messages carry.

    The broker is first in, first out: the messages that it still holds are the newest. Each has its own `queued_at`.
    """
    statement = """
        WITH held AS (
            SELECT id FROM (
                SELECT id, dense_rank() OVER (ORDER BY queued_at DESC) AS message
                FROM jobs WHERE state = 'queued' AND queue = :queue
            ) queued WHERE message <= :held
        ), renewed AS (
            UPDATE jobs SET lease_until = now() + make_interval(secs => :lease) WHERE id IN (
                SELECT id FROM jobs WHERE state = 'queued' AND lease_until < now() + make_interval(secs => :lease - 5)
                AND id IN (TABLE held) FOR UPDATE SKIP LOCKED
            )
        )
        SELECT count(*) FROM held
    """
    return int(connection.scalar(text(statement), {"lease": QUEUE_LEASE, "queue": queue, "held": in_broker}) or 0)


def queue_messages(
    connection: Connection,
    queue: str,
    count: int,
    run_id: int | None,
    pack: Callable[[list[Ready]], list[list[int]]],
) -> list[list[int]]:
    """`pack` makes messages of as many of the next `count` jobs as it likes. With no run, held jobs are left."""
    query = f"""
        SELECT id, attempts > 0 AND cause IS NULL FROM jobs WHERE {_READY}
        ORDER BY priority DESC, id LIMIT :count FOR UPDATE SKIP LOCKED
    """
    messages = pack([Ready(*row) for row in connection.execute(text(query), {"run": run_id, "count": count})])
    statement = """
        UPDATE jobs SET state = 'queued', queue = :queue, queued_at = now() + message * interval '1 microsecond',
            lease_until = now() + make_interval(secs => :lease)
        FROM unnest(CAST(:ids AS bigint[]), CAST(:messages AS int[])) AS sent (id, message) WHERE jobs.id = sent.id
    """
    if ids := [job_id for message in messages for job_id in message]:
        numbers = [number for number, message in enumerate(messages) for _ in message]
        _change(connection, statement, queue=queue, lease=QUEUE_LEASE, ids=ids, messages=numbers)
    return messages


def claim_all(
    connection: Connection, job_ids: Sequence[int], worker: str, lease: float, time_limit: float
) -> list[Claim]:
    """Those that are there to be taken, in the order given. Of several, none has a deadline until `renew` gives one."""
    alone = len(job_ids) == 1
    # A claim that a crash loses leaves the job queued, so it need not wait for the disk.
    statement = f"""
        SET LOCAL synchronous_commit = off; {"" if alone else GIVE_WAY}
        UPDATE jobs SET state = 'running', attempts = attempts + 1, claim = claim + 1, worker = :worker,
            lease_until = now() + make_interval(secs => :lease), deadline = now() + make_interval(secs => :limit)
        FROM runs WHERE jobs.id = ANY(:ids) AND state = 'queued' AND runs.id = run_id
        RETURNING jobs.id, claim, run_id, apogee_id, sources, enqueued_at, model_checksum,
            {facts_in_sql("jobs.apogee_id")},
            lost_sources, zero_point, zero_point_fit, injects, task,
            EXISTS (SELECT FROM workers w WHERE w.name = :worker AND runs.model_checksum = ANY(checked_models))
    """
    values = {"ids": list(job_ids), "worker": worker, "lease": lease, "limit": time_limit if alone else None}
    claims = (Claim(*row) for row in connection.execute(text(statement), values))
    return sorted(claims, key=lambda job: job_ids.index(job.id))


def renew(connection: Connection, job: Claim, lease: float, time_left: float | None = None) -> None:
    """A job that has no deadline yet gets one, `time_left` seconds from now."""
    statement = f"""
        UPDATE jobs SET lease_until = now() + make_interval(secs => :lease),
            deadline = coalesce(deadline, now() + make_interval(secs => :left))
        WHERE {_HELD}
    """
    _change(connection, statement, id=job.id, claim=job.claim, lease=lease, left=time_left)


def finish_all(connection: Connection, endings: Sequence[Ending]) -> set[int]:
    """Returns the jobs that were still held: not taken back, cancelled or enqueued anew."""
    statement = f"""
        UPDATE jobs SET state = 'done', finished_at = now(), cpu_seconds = cpu, error = kept,
            cause = CASE WHEN kept IS NOT NULL THEN '{KEPT}' END, file_notes = nullif(notes, '')
        FROM unnest(:ids, :claims, CAST(:cpu AS float8[]), CAST(:kept AS text[]), CAST(:notes AS text[]))
            AS held (id, claim, cpu, kept, notes)
        WHERE {_ALL_HELD} RETURNING jobs.id
    """
    claims, cpu, kept, notes = map(list, zip(*endings, strict=True))
    values = {"ids": [job.id for job in claims], "claims": [job.claim for job in claims]}
    return set(connection.scalars(text(statement), values | {"cpu": cpu, "kept": kept, "notes": notes}))


def repeat(connection: Connection, job: Claim) -> None:
    """A job that has stored one part of its work waits again, with its attempts restored."""
    statement = "UPDATE jobs SET state = 'waiting', attempts = 0, finished_at = NULL WHERE id = :id"
    _change(connection, statement, id=job.id)


def hand_back(connection: Connection, job: Claim, *others: Claim) -> None:
    """The fault is the worker's, or they were never begun, so the attempt does not count."""
    statement = f"""
        {GIVE_WAY if others else ""} UPDATE jobs SET state = 'waiting', attempts = attempts - 1
        FROM unnest(:ids, :claims) AS held (id, claim) WHERE {_ALL_HELD}
    """
    claims = (job, *others)
    _change(connection, statement, ids=[each.id for each in claims], claims=[each.claim for each in claims])


def refuse(connection: Connection, job: Claim, worker: str) -> bool:
    """Record that the worker cannot reach the job's files. True if a sound live worker has yet to try."""
    statement = f"""
        UPDATE jobs SET refused_by = array_remove(refused_by, :worker) || ARRAY[:worker] WHERE {_HELD}
        RETURNING EXISTS ({LIVE_WORKERS} AND NOT name = ANY(refused_by) AND problem IS NULL AND name NOT LIKE 'run-%')
    """
    values = {"id": job.id, "claim": job.claim, "worker": worker}
    return bool(connection.scalar(text(statement), values))


def hold(connection: Connection, run_id: int, holder: str, whole: bool = False) -> None:
    """Keep from the scheduler the jobs that this transaction has enqueued, and those that an earlier holder left.

    With `whole`, all that wait in the run.
    """
    statement = """
        UPDATE jobs SET held_by = :holder
        WHERE run_id = :run AND state = 'waiting' AND (enqueued_at = now() OR held_by IS NOT NULL OR :whole)
    """
    _change(connection, statement, run=run_id, holder=holder, whole=whole)


def runs_next(connection: Connection) -> dict[str, int]:
    """For each model of the jobs that are under way or next in line, one of its runs. Indexes alone answer it."""
    query = """
        SELECT model_checksum, min(id) FROM runs WHERE id IN (
            SELECT run_id FROM jobs WHERE state IN ('queued', 'running')
            UNION (SELECT run_id FROM jobs WHERE state = 'waiting' ORDER BY priority DESC, id LIMIT 100)
        ) GROUP BY 1 ORDER BY 2
    """
    return dict(connection.execute(text(query)).all())


def fail(connection: Connection, job: Claim, cause: str, error: str, retry_after: float | None = None) -> None:
    """With `retry_after` seconds the job waits that long, times its attempts, while it has attempts left."""
    _change(
        connection,
        f"""
        UPDATE jobs SET cause = :cause, error = :error,
            state = CASE WHEN attempts < :most THEN 'waiting' ELSE 'failed' END,
            finished_at = CASE WHEN attempts >= :most THEN now() END,
            not_before = now() + make_interval(secs => :delay * attempts)
        WHERE {_HELD}
        """,
        id=job.id,
        claim=job.claim,
        cause=cause,
        error=error.replace("\0", "").encode(errors="replace").decode()[:2000],
        most=0 if retry_after is None else MAX_ATTEMPTS,
        delay=retry_after or 0,
    )


def release(connection: Connection, queue: str) -> None:
    """Put back the jobs of a private queue whose workers have been stopped; that is not the jobs' fault."""
    statement = """
        UPDATE jobs SET state = 'waiting', attempts = attempts - CAST(state = 'running' AS int)
        WHERE state IN ('queued', 'running') AND queue = :queue
    """
    _change(connection, statement, queue=queue)


def retry(connection: Connection, run_id: int | None, ids: Sequence[str] | None, cause: str | None) -> int:
    """Failed jobs; or cancelled ones, which have the cause `cancelled`."""
    statement = f"""
        UPDATE jobs SET state = 'waiting', attempts = 0, not_before = NULL, finished_at = NULL,
            cause = NULL, error = NULL, refused_by = NULL
        WHERE (state = 'failed' AND cause = coalesce(:cause, cause) OR state = 'cancelled' AND :cause = 'cancelled')
            AND {_STEERED}
    """
    return _change(connection, statement, run=run_id, ids=ids, cause=cause)


def cancel(connection: Connection, run_id: int | None, ids: Sequence[str] | None) -> int:
    statement = f"""
        UPDATE jobs SET state = 'cancelled', finished_at = now() WHERE state IN ('waiting', 'queued', 'running')
            AND {_STEERED}
    """
    return _change(connection, statement, run=run_id, ids=ids)
