"""Storing results and reviews."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sqlalchemy import Connection, Table, delete, select, text, tuple_, update
from sqlalchemy.dialects.postgresql import insert

from ..models.base.errors import UsageError
from ..models.layout.orbits import ELEMENTS
from ..models.records.brightness import Brightness
from . import catalogs, tables
from .inserting import insert_rows
from .jobs import GIVE_WAY, Claim, Ending, finish_all, repeat
from .runs import code_version

if TYPE_CHECKING:
    from ..models.records.orbit import Orbit
    from ..models.records.results import Result

# In days: times closer than this are one visit's.
_SAME_TIME = 0.003
_LOCK_STARS = "SELECT pg_advisory_xact_lock(1, hashtext(id)) FROM unnest(:ids) id;"
# For each star: its review, whether any star is real, and whether this one has a result.
_STARS = text(f"""
    {_LOCK_STARS}
    SELECT star, (SELECT class FROM reviews WHERE apogee_id = star ORDER BY id DESC LIMIT 1) AS review,
        EXISTS (SELECT FROM results WHERE simulated IS FALSE) AS any_real,
        EXISTS (SELECT FROM results WHERE apogee_id = star) AS known
    FROM unnest(:ids) star
""")


class Fitted(NamedTuple):
    """`facts` are columns of `targets` from the files' headers. What a catalog or a table has said is kept.

    `lost_sources` are the star's files that the result lacks, and `file_notes` tell of those and of any passed over.
    """

    result: "Result"
    facts: Mapping[str, Any] | None = None
    brightness: Brightness | None = None
    lost_sources: Sequence[str] = ()
    file_notes: Sequence[str] = ()


class SideRows(NamedTuple):
    """The rows of a job of a side run, which take the place of any earlier ones."""

    table: Table
    rows: Sequence[dict[str, Any]]
    has_more_to_do: bool = False


class Outcome(NamedTuple):
    job: Claim
    product: Fitted | SideRows
    cpu_seconds: float


def store_outcomes(connection: Connection, outcomes: Sequence[Outcome]) -> set[int]:
    """Results, catalog rows and jobs' states, in the caller's transaction. Returns the jobs whose claims still held."""
    if len(outcomes) > 1:
        connection.execute(text(GIVE_WAY))
    fits = {job.id: (job, product) for job, product, _ in outcomes if isinstance(product, Fitted)}
    kept = {job.id: _fuller_result(connection, job, product) for job, product in fits.values()}
    notes = {job.id: "\n".join(product.file_notes) for job, product in fits.values() if not kept[job.id]}
    held = finish_all(connection, [Ending(job, cpu, kept.get(job.id), notes.get(job.id)) for job, _, cpu in outcomes])
    wanted = [(job, product) for job, product, _ in outcomes if job.id in held and not kept.get(job.id)]
    for job, product in wanted:
        if isinstance(product, SideRows):
            key = {"apogee_id": job.apogee_id, "run_id": job.run_id}
            connection.execute(delete(product.table).filter_by(**key))
            insert_rows(connection, product.table, [row | key for row in product.rows])
            if product.has_more_to_do:
                repeat(connection, job)
    if fitted := [(job, product) for job, product in wanted if isinstance(product, Fitted)]:
        _store_results(connection, fitted)
    return held


def _store_results(connection: Connection, fitted: Sequence[tuple[Claim, Fitted]]) -> None:
    ids = sorted({job.apogee_id for job, _ in fitted})
    stars = {row.star: row for row in connection.execute(_STARS, {"ids": ids})}
    if replaced := [(job.apogee_id, job.run_id) for job, _ in fitted if stars[job.apogee_id].known]:
        key = tuple_(tables.results.c.apogee_id, tables.results.c.run_id)
        connection.execute(delete(tables.results).where(key.in_(replaced)))
    rows: dict[Table, list[dict[str, Any]]] = defaultdict(list)
    belong = set[str]()
    for job, product in fitted:
        star = stars[job.apogee_id]
        belong.update(tables.CATALOGS if star.known or star.review else _catalogs_of(product.result))
        for table, own in _rows_of(job, product, star.review).items():
            rows[table] += [row | {"apogee_id": job.apogee_id, "run_id": job.run_id} for row in own]
    for table, own in rows.items():
        insert_rows(connection, table, own)
    _complete_targets(connection, fitted)
    catalogs.refresh(connection, ids, belong)
    if not stars[ids[0]].any_real and not all(product.result.simulated for _, product in fitted):
        catalogs.refresh_simulated(connection)


def _catalogs_of(result: "Result") -> list[str]:
    own = [table.name for kind, table in tables.CATALOG_OF_CLASS.items() if kind == result.star_class]
    return own + [tables.orbits.name] * bool(result.orbit and result.orbit.status == "solved")


def _rows_of(job: Claim, fitted: Fitted, review: str | None) -> dict[Table, list[dict[str, Any]]]:
    """Without their key. `results` comes first, since the others refer to it."""
    record, orbit = fitted.result.to_dict(), fitted.result.orbit
    stamps = {"enqueued_at": job.enqueued_at.isoformat(), "code_version": code_version(), "review": review}
    return {
        tables.results: [record | stamps],
        tables.brightness: [fitted.brightness._asdict()] if fitted.brightness else [],
        tables.model_fits: record["models"],
        tables.comparisons: [each | {"step": n} for n, each in enumerate(record["comparisons"], 1)],
        tables.visits: [visit | {"visit": n} for n, visit in enumerate(record["visits"], 1)],
        tables.orbit_fits: [record["orbit"]] if orbit else [],
        tables.orbit_samples: _sample_rows(orbit) if orbit else [],
        tables.orbit_draws: [orbit.compact_draws()] if orbit and orbit.draws is not None else [],
    }


def _sample_rows(orbit: "Orbit") -> list[dict[str, Any]]:
    rows = [] if orbit.samples is None else [dict(zip(ELEMENTS, row, strict=True)) for row in orbit.samples.tolist()]
    offsets = [orbit.extra_samples[f"offset_{name}"].tolist() for name in list(orbit.instruments)[1:]]
    return [
        row | {"sample": n + 1, "offsets": [0.0, *(each[n] for each in offsets)] if offsets else None}
        for n, row in enumerate(rows)
    ]


def _complete_targets(connection: Connection, fitted: Sequence[tuple[Claim, Fitted]]) -> None:
    rows: dict[str, dict[str, Any]] = {}
    for job, product in fitted:
        facts = {"telluric": "telluric" in product.result.flags, **(product.facts or {})}
        absent = {name for name in facts if job.facts.get(name.removesuffix("_err")) is None}
        if new := {name: facts[name] for name in absent if facts[name] is not None}:
            rows[job.apogee_id] = {"apogee_id": job.apogee_id, "telluric": False} | new
    optional = (column.name for column in tables.targets.columns if column.nullable)
    merged = ", ".join(f'"{name}" = coalesce(excluded."{name}", targets."{name}")' for name in optional)
    otherwise = f"ON CONFLICT (apogee_id) DO UPDATE SET telluric = excluded.telluric OR targets.telluric, {merged}"
    insert_rows(connection, tables.targets, list(rows.values()), otherwise)


def _fuller_result(connection: Connection, job: Claim, fitted: Fitted) -> str | None:
    """Why the star's current result is kept, if it holds visits that are lost and no fewer than the new one."""
    result, gone = fitted.result, next(iter(fitted.lost_sources or job.lost_sources or ()), None)
    if gone is None:
        return None
    query = f"""
        SELECT n_visits, ARRAY(SELECT bmjd FROM visits v WHERE (v.apogee_id, v.run_id) = (r.apogee_id, r.run_id))
        FROM ({catalogs.current("apogee_id = :id")}) r
    """
    count, times = connection.execute(text(query), {"id": job.apogee_id}).first() or (0, [])
    new = [visit.bmjd for visit in result.visits if visit.bmjd is not None]
    lost = any(time and all(abs(time - other) > _SAME_TIME for other in new) for time in times)
    if count < result.n_visits or (count == result.n_visits and not lost):
        return None
    return (
        f"{job.apogee_id}: kept its result from {count} visits, since {gone} is gone and the files "
        f"at hand hold {result.n_visits}. Bring it back, or pass --replace."
    )


def mark_stale(connection: Connection, job_ids: Sequence[int]) -> None:
    """Flag the current result of each of these jobs' stars, if the job has failed and is newer."""
    query = """
        SELECT apogee_id, enqueued_at FROM jobs JOIN runs ON runs.id = run_id
        WHERE jobs.id = ANY(:ids) AND state = 'failed' AND injects IS NULL ORDER BY 1
    """
    for apogee_id, enqueued_at in connection.execute(text(query), {"ids": list(job_ids)}).all():
        connection.execute(text(_LOCK_STARS), {"ids": [apogee_id]})
        statement = f"""
            UPDATE results SET flags = flags || ARRAY['stale'], secure = false
            WHERE NOT 'stale' = ANY(flags) AND enqueued_at < :time
                AND apogee_id = :id AND run_id = (SELECT run_id FROM ({catalogs.current("apogee_id = :id")}) r)
        """
        if connection.execute(text(statement), {"id": apogee_id, "time": enqueued_at}).rowcount:
            catalogs.refresh(connection, [apogee_id])


def add_review(connection: Connection, apogee_id: str, star_class: str | None, note: str, reviewer: str) -> None:
    """A class of None withdraws the earlier reviews, which stay in the table."""
    connection.execute(text(_LOCK_STARS), {"ids": [apogee_id]})
    current_result(connection, apogee_id)
    review = {"apogee_id": apogee_id, "class": star_class, "note": note.replace("\0", ""), "reviewer": reviewer}
    connection.execute(insert(tables.reviews), review)
    connection.execute(update(tables.results).filter_by(apogee_id=apogee_id).values(review=star_class))
    catalogs.refresh(connection, [apogee_id])


def add_note(connection: Connection, apogee_id: str, note: str, reviewer: str) -> None:
    """A review that leaves the class as it stands."""
    add_review(connection, apogee_id, connection.execute(_STARS, {"ids": [apogee_id]}).one().review, note, reviewer)


def current_result(connection: Connection, apogee_id: str, run_id: int | None = None) -> dict[str, Any]:
    """The result of the job that was enqueued last, whichever finished last."""
    results = tables.results
    query = select(results).filter_by(apogee_id=apogee_id, **({"run_id": run_id} if run_id else {}))
    row = connection.execute(query.order_by(results.c.enqueued_at.desc(), results.c.run_id.desc()).limit(1)).first()
    if row is None:
        raise UsageError(f"{apogee_id}: the database has no result for this star; the demo's need --demo.")
    return dict(row._mapping)
