"""How far the work has come."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, text

from . import catalogs, workers
from .adaptation import adaptations
from .jobs import KEPT
from .runs import code_version, unfinished_runs

STATES = ("waiting", "queued", "running", "done", "failed", "cancelled")
UNFINISHED = STATES[:3]
# In seconds: the stretch of time over which the rate is measured.
_WINDOW = 300
# With no run named, injections are left out.
_CHOSEN = """
    coalesce(run_id = :run, run_id NOT IN (SELECT id FROM runs WHERE injects IS NOT NULL))
    AND (CAST(:ids AS text[]) IS NULL OR apogee_id = ANY(:ids))
"""


def count_states(connection: Connection, run_id: int | None) -> dict[str, int]:
    query = text(f"SELECT state, count(*) FROM jobs WHERE {_CHOSEN} GROUP BY state")
    return dict.fromkeys(STATES, 0) | dict(connection.execute(query, {"run": run_id, "ids": None}).all())


def count_unfinished(connection: Connection, run_id: int) -> int:
    query = """
        SELECT (SELECT count(*) FROM jobs WHERE state = 'waiting' AND run_id = :run)
            + (SELECT count(*) FROM jobs WHERE state IN ('queued', 'running') AND run_id = :run)
    """
    return int(connection.scalar(text(query), {"run": run_id}) or 0)


def any_unfinished(connection: Connection) -> bool:
    """Quick, however many jobs there are."""
    query = """
        SELECT EXISTS (SELECT FROM jobs WHERE state = 'waiting')
            OR EXISTS (SELECT FROM jobs WHERE state IN ('queued', 'running'))
    """
    return bool(connection.scalar(text(query)))


def failures(connection: Connection, run_id: int | None, ids: Sequence[str] | None = None) -> list[str]:
    query = text(f"SELECT error FROM jobs WHERE state = 'failed' AND {_CHOSEN} ORDER BY apogee_id")
    return list(connection.scalars(query, {"run": run_id, "ids": ids}))


def kept_results(connection: Connection, run_id: int | None, ids: Sequence[str] | None) -> list[str]:
    """For each job that ended without replacing its star's result, the reason."""
    query = text(f"SELECT error FROM jobs WHERE state = 'done' AND cause = :kept AND {_CHOSEN} ORDER BY apogee_id")
    return list(connection.scalars(query, {"run": run_id, "ids": ids, "kept": KEPT}))


def file_notes(connection: Connection, run_id: int | None, ids: Sequence[str] | None) -> list[str]:
    """Of each file that a job that is done did without."""
    query = text(f"SELECT file_notes FROM jobs WHERE file_notes IS NOT NULL AND {_CHOSEN} ORDER BY apogee_id")
    return [line for notes in connection.scalars(query, {"run": run_id, "ids": ids}) for line in notes.split("\n")]


def count_cancelled(connection: Connection, run_id: int, since: datetime) -> int:
    query = "SELECT count(*) FROM jobs WHERE run_id = :run AND state = 'cancelled' AND finished_at >= :since"
    return int(connection.scalar(text(query), {"run": run_id, "since": since}) or 0)


def hidden_simulated(connection: Connection, run_id: int | None = None) -> dict[str, int]:
    """For this run or each, by name, how many simulated stars the catalogs leave out. None do with no real star."""
    query = """
        SELECT name, count(*) FROM results JOIN runs ON id = run_id
        WHERE simulated AND coalesce(run_id = :run, true) AND EXISTS (SELECT FROM results WHERE simulated IS FALSE)
        GROUP BY id ORDER BY id
    """
    return dict(connection.execute(text(query), {"run": run_id}).all())


def count_classes(connection: Connection, run_id: int | None, ids: Sequence[str] | None = None) -> dict[str, int]:
    """Each star once, as the catalogs have it; then solved `orbits`."""
    query = f"""
        WITH latest AS (
            SELECT apogee_id, run_id, class, review FROM ({catalogs.of_run(run_id)}) r
            WHERE CAST(:ids AS text[]) IS NULL OR apogee_id = ANY(:ids)
        )
        SELECT coalesce(review, class), count(*) FROM latest GROUP BY 1
        UNION ALL
        SELECT 'orbits', count(*) FROM latest JOIN orbit_fits USING (apogee_id, run_id)
        WHERE status = 'solved' AND coalesce(review, class) = class
    """
    return dict(connection.execute(text(query), {"ids": ids}).all())


def count_releases(connection: Connection, run_id: int) -> dict[int, int]:
    query = "SELECT release, count(*) FROM results WHERE run_id = :run AND release IS NOT NULL GROUP BY 1 ORDER BY 1"
    return dict(connection.execute(text(query), {"run": run_id}).all())


def summary(connection: Connection, run_id: int | None) -> dict[str, Any]:
    """What `apobin status --json` prints."""
    chosen, states = {"run": run_id, "ids": None}, count_states(connection, run_id)
    recent = f"""
        SELECT count(*), extract(epoch FROM now() - min(finished_at)) FROM jobs
        WHERE state IN ('done', 'failed') AND finished_at > now() - interval '{_WINDOW} s' AND {_CHOSEN}
    """
    finished, seconds = connection.execute(text(recent), chosen).one()
    rate = finished / max(float(seconds), 1.0) if finished else 0.0
    causes = f"""
        SELECT cause, count(*), min(error) AS example FROM jobs WHERE state = 'failed' AND {_CHOSEN}
        GROUP BY cause ORDER BY 2 DESC, 1
    """
    left, classes = sum(states[state] for state in UNFINISHED), count_classes(connection, run_id)
    adapting = adaptations(connection, run_id)
    return {
        "jobs": states,
        "orbits": classes.pop("orbits"),
        "classes": classes,
        "jobs_per_second": rate,
        "seconds_left": left / rate if rate else None if left else 0.0,
        "workers": workers.live(connection),
        "failures": [dict(row._mapping) for row in connection.execute(text(causes), chosen)],
        "unfinished_runs": unfinished_runs(connection, run_id),
        "adaptations": adapting,
        "code_version": code_version(),
        "kept": kept_results(connection, run_id, None),
        "file_notes": file_notes(connection, run_id, None),
        "hidden_simulated": hidden_simulated(connection) if run_id is None else {},
        "runs": list(
            connection.scalars(
                text("SELECT name FROM runs WHERE coalesce(id = :run, injects IS NULL) ORDER BY id"), chosen
            )
        ),
    }
