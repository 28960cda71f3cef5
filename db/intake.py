"""Adding jobs in bulk."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from sqlalchemy import Connection, text

from .tables import targets

_BATCH = 20_000
_FACTS = [column.name for column in targets.columns if column.name != "apogee_id"]


@dataclass(frozen=True)
class NewJob:
    """`facts` holds columns of `targets`, where a catalog gave them."""

    apogee_id: str
    sources: Sequence[str]
    fingerprint: str
    facts: dict[str, Any] = field(default_factory=dict)


def add_jobs(connection: Connection, run_id: int, new: Iterable[NewJob], new_only: bool = False) -> tuple[int, int]:
    """How many targets were given, and how many of them now wait. Each id must come once.

    A finished job runs again only if its files changed; a failed or cancelled one also unless `new_only`.
    The fewer targets there are, the higher their priority, so a subset overtakes a survey.
    """
    columns = ", ".join(f'"{name}"' for name in _FACTS)
    connection.execute(
        text(
            "CREATE TEMP TABLE incoming ON COMMIT DROP AS SELECT apogee_id, sources, fingerprint, "
            f"{columns} FROM jobs JOIN targets USING (apogee_id) WITH NO DATA"
        )
    )
    given, remaining = 0, iter(new)
    cursor: Any = connection.connection.cursor()
    while batch := list(islice(remaining, _BATCH)):
        buffer = io.StringIO()
        csv.writer(buffer).writerows(
            (job.apogee_id, _array(job.sources), job.fingerprint, *map(job.facts.get, _FACTS)) for job in batch
        )
        buffer.seek(0)
        cursor.copy_expert("COPY incoming FROM STDIN (FORMAT csv)", buffer)
        given += len(batch)
    updates = ", ".join(f'"{name}" = coalesce(excluded."{name}", targets."{name}")' for name in _FACTS)
    connection.execute(
        text(
            f"INSERT INTO targets (apogee_id, {columns}) SELECT apogee_id, {columns} FROM incoming "
            f"WHERE telluric IS NOT NULL ORDER BY apogee_id ON CONFLICT (apogee_id) DO UPDATE SET {updates}"
        )
    )
    values = {"run": run_id, "priority": -int(math.log10(max(given, 1))), "revive": not new_only}
    waiting = connection.execute(text(_UPSERT), values).rowcount
    if given >= _BATCH:
        connection.execute(text("ANALYZE jobs"))
    return given, waiting


_UPSERT = """
INSERT INTO jobs (run_id, apogee_id, sources, fingerprint, priority)
SELECT :run, apogee_id, sources, fingerprint, :priority FROM incoming ORDER BY apogee_id
ON CONFLICT (run_id, apogee_id) DO UPDATE SET
    sources = excluded.sources, fingerprint = excluded.fingerprint, state = 'waiting', attempts = 0,
    priority = CASE WHEN jobs.state = 'waiting' THEN greatest(jobs.priority, :priority) ELSE :priority END,
    enqueued_at = now(), not_before = NULL, finished_at = NULL, cause = NULL, error = NULL
WHERE jobs.fingerprint <> excluded.fingerprint
    OR (:revive AND jobs.state IN ('waiting', 'failed', 'cancelled'))
"""


def _array(items: Sequence[str]) -> str:
    return "{" + ",".join('"' + item.replace("\\", "\\\\").replace('"', '\\"') + '"' for item in items) + "}"
