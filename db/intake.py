"""Adding jobs in bulk."""

import csv
import hashlib
import io
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from sqlalchemy import Connection, text

from ..models.records.target import ROW_FACTS
from .tables import metadata, targets

# What the jobs of a run lose in priority while it adapts its model. It puts them below any that is sent, and at the
# far end of the index by which the scheduler finds the next ones.
DEFERRED = 1000
_BATCH = 20_000
_FACTS = [column.name for column in targets.columns if column.name != "apogee_id"]
_DECISIVE = ("parallax", "parallax_err", "j_mag", "h_mag", "k_mag", "a_k", "ruwe", "known_period", "known_period_err")
_OF_THE_ORBIT = ("known_t0", "known_t0_err", "known_inclination", "known_inclination_err", "other_velocities")
_NOT_DATA = ("apogee_id", "measurement")
_ERRORS = ("j_mag_err", "h_mag_err", "k_mag_err")


@dataclass(frozen=True)
class NewJob:
    """`facts` holds columns of `targets` and rows of the tables ROW_FACTS, where a catalog or a table gave them."""

    apogee_id: str
    sources: Sequence[str]
    fingerprint: str
    facts: dict[str, Any] = field(default_factory=dict)
    lost_sources: Sequence[str] = ()

    @property
    def facts_digest(self) -> str | None:
        """Of the facts that change a result. Version 0.2 stored the first half alone, which still matches."""
        halves = [[self.facts.get(name) for name in names] for names in (_DECISIVE, _ERRORS)]
        if any(of_the_orbit := [self.facts.get(name) for name in _OF_THE_ORBIT]):
            halves[0] += of_the_orbit
        if any(of_gaia := [self.facts.get(name) for name in ROW_FACTS[1:]]):
            halves[0].append(_as_json(of_gaia))
        return "".join(hashlib.sha256(repr(h).encode()).hexdigest()[:16] for h in halves) if any(halves[0]) else None


def _as_json(rows: Any) -> str:
    return json.dumps(rows, default=lambda array: array.tolist())


def _merged_fact(name: str) -> str:
    """SQL for a column of `targets`. The new row wins, and an error stays with its value."""
    if name == "telluric":
        return "excluded.telluric OR targets.telluric"
    return f'CASE WHEN excluded."{name.removesuffix("_err")}" IS NULL THEN targets."{name}" ELSE excluded."{name}" END'


def add_jobs(connection: Connection, run_id: int, new: Iterable[NewJob], new_only: bool = False) -> tuple[int, int]:
    """How many targets were given, and how many of them now wait. Each id must come once.

    A finished job runs again only if its files or facts changed; a failed or cancelled one also unless `new_only`.
    The fewer targets there are, the higher their priority, so a subset overtakes a survey.
    """
    columns = ", ".join(f'"{name}"' for name in _FACTS)
    connection.execute(
        text(
            "CREATE TEMP TABLE incoming ON COMMIT DROP AS SELECT apogee_id, sources, fingerprint, "
            f"lost_sources, facts_digest, {', '.join(f'CAST(NULL AS json) AS {name}' for name in ROW_FACTS)}, "
            f"{columns} FROM jobs JOIN targets USING (apogee_id) WITH NO DATA"
        )
    )
    given, remaining = 0, iter(new)
    cursor: Any = connection.connection.cursor()
    while batch := list(islice(remaining, _BATCH)):
        buffer = io.StringIO()
        csv.writer(buffer).writerows(
            (
                job.apogee_id,
                _array(job.sources),
                job.fingerprint,
                _array(job.lost_sources),
                job.facts_digest,
                *(_as_json(job.facts[name]) if name in job.facts else None for name in ROW_FACTS),
                *map(({"telluric": False} | job.facts if job.facts else {}).get, _FACTS),
            )
            for job in batch
        )
        buffer.seek(0)
        cursor.copy_expert("COPY incoming FROM STDIN (FORMAT csv)", buffer)
        given += len(batch)
    updates = ", ".join(f'"{name}" = {_merged_fact(name)}' for name in _FACTS)
    connection.execute(
        text(
            f"INSERT INTO targets (apogee_id, {columns}) SELECT apogee_id, {columns} FROM incoming "
            f"WHERE telluric IS NOT NULL ORDER BY apogee_id ON CONFLICT (apogee_id) DO UPDATE SET {updates}"
        )
    )
    connection.execute(text("".join(map(_replacing, ROW_FACTS))))
    # The lock keeps the adapting from ending before these jobs can be seen.
    stage = connection.scalar(text("SELECT stage FROM runs WHERE id = :run FOR KEY SHARE"), {"run": run_id})
    priority = -int(math.log10(max(given, 1))) - DEFERRED * bool(stage)
    values = {"run": run_id, "priority": priority, "revive": not new_only}
    waiting = connection.execute(text(_UPSERT), values).rowcount
    connection.execute(text("DROP TABLE incoming"))
    if given >= _BATCH:
        connection.execute(text("ANALYZE jobs"))
    return given, waiting


def _replacing(table: str) -> str:
    """Statements that put the incoming stars' rows in the place of their old ones."""
    columns = ", ".join(column.name for column in metadata.tables[table].columns if column.name not in _NOT_DATA)
    return f"""
        DELETE FROM {table} WHERE apogee_id IN (SELECT apogee_id FROM incoming WHERE {table} IS NOT NULL);
        INSERT INTO {table} (apogee_id, measurement, {columns}) SELECT incoming.apogee_id, own.ordinality, {columns}
        FROM incoming, json_populate_recordset(CAST(NULL AS {table}), incoming.{table}) WITH ORDINALITY own;
    """


_UPSERT = """
INSERT INTO jobs (run_id, apogee_id, sources, fingerprint, lost_sources, facts_digest, priority)
SELECT :run, apogee_id, sources, fingerprint, lost_sources, facts_digest, :priority FROM incoming ORDER BY apogee_id
ON CONFLICT (run_id, apogee_id) DO UPDATE SET
    sources = excluded.sources, fingerprint = excluded.fingerprint, state = 'waiting', attempts = 0,
    lost_sources = excluded.lost_sources, facts_digest = coalesce(excluded.facts_digest, jobs.facts_digest),
    priority = CASE WHEN jobs.state = 'waiting' THEN greatest(jobs.priority, :priority) ELSE :priority END,
    enqueued_at = now(), not_before = NULL, finished_at = NULL, cause = NULL, error = NULL,
    held_by = NULL, refused_by = NULL, file_notes = NULL
WHERE jobs.fingerprint <> excluded.fingerprint
    OR NOT starts_with(excluded.facts_digest, coalesce(jobs.facts_digest, 'none'))
    OR (jobs.cause = 'kept_fuller' AND excluded.lost_sources = '{}')
    OR (:revive AND jobs.state IN ('waiting', 'failed', 'cancelled'))
"""


def facts_in_sql(apogee_id: str) -> str:
    """An expression for all that is stored of the star whose id this expression gives, as one JSON object."""
    rows = "'{0}', (SELECT jsonb_agg(own ORDER BY measurement) FROM {0} own WHERE own.apogee_id = t.apogee_id)"
    facts = f"to_jsonb(t) || jsonb_build_object({', '.join(map(rows.format, ROW_FACTS))})"
    return f"coalesce((SELECT {facts} FROM targets t WHERE t.apogee_id = {apogee_id}), '{{}}')"


def known_sources(connection: Connection, run_id: int, ids: Sequence[str], any_run: bool) -> dict[str, list[str]]:
    """The files that these stars have in the run; with `any_run`, failing that, in the run that had them last."""
    query = """
        SELECT DISTINCT ON (apogee_id) apogee_id, sources || lost_sources FROM jobs
        WHERE run_id = ANY(ARRAY(SELECT id FROM runs WHERE id = :run OR :any AND injects IS NULL))
            AND apogee_id = ANY(:ids)
            AND (state <> 'failed' OR EXISTS (SELECT FROM results WHERE results.apogee_id = jobs.apogee_id))
        ORDER BY apogee_id, run_id = :run DESC, enqueued_at DESC
    """
    return dict(connection.execute(text(query), {"run": run_id, "ids": list(ids), "any": any_run}).all())


def _array(items: Sequence[str]) -> str:
    return "{" + ",".join('"' + item.replace("\\", "\\\\").replace('"', '\\"') + '"' for item in items) + "}"
