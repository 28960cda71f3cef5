"""Storing results and reviews, and keeping each star's one catalog row in step with them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Table, delete, insert, select, text

from ..models.errors import UsageError
from . import tables
from .jobs import Claim, finish
from .runs import code_version

if TYPE_CHECKING:
    from ..models.results import Result

_CLEAR_CATALOGS = text(";".join(f"DELETE FROM {name} WHERE apogee_id = :id" for name in tables.CATALOGS))


def store_result(connection: Connection, job: Claim, result: "Result", cpu_seconds: float) -> bool:
    """Result, catalog rows and job state, in the caller's transaction. False if the claim is stale."""
    if not finish(connection, job, cpu_seconds):
        return False
    _lock_star(connection, job.apogee_id)
    key, record = {"apogee_id": job.apogee_id, "run_id": job.run_id}, result.to_dict()
    connection.execute(delete(tables.results).filter_by(**key))
    samples = result.orbit.samples if result.orbit else None
    sample_columns = [column.name for column in tables.orbit_samples.columns if not column.primary_key]
    for table, rows in (
        (tables.results, [record | {"enqueued_at": job.enqueued_at, "code_version": code_version()}]),
        (tables.model_fits, record["models"]),
        (tables.visits, [visit | {"visit": n} for n, visit in enumerate(record["visits"], 1)]),
        (tables.orbit_fits, [record["orbit"]] if result.orbit else []),
        (
            tables.orbit_samples,
            [
                dict(zip(sample_columns, row, strict=True), sample=n)
                for n, row in enumerate([] if samples is None else samples.tolist(), 1)
            ],
        ),
    ):
        if rows:
            connection.execute(insert(table), [_columns_of(table, row | key) for row in rows])
    _refresh_catalogs(connection, job.apogee_id)
    return True


def add_review(connection: Connection, apogee_id: str, star_class: str | None, note: str, reviewer: str) -> None:
    """A class of None withdraws the earlier reviews."""
    _lock_star(connection, apogee_id)
    current_result(connection, apogee_id)
    review = {"apogee_id": apogee_id, "class": star_class, "note": note, "reviewer": reviewer}
    connection.execute(insert(tables.reviews), review)
    _refresh_catalogs(connection, apogee_id)


def current_result(connection: Connection, apogee_id: str, run_id: int | None = None) -> dict[str, Any]:
    """The result of the job that was enqueued last, whichever finished last."""
    results = tables.results
    query = select(results).filter_by(apogee_id=apogee_id, **({"run_id": run_id} if run_id else {}))
    row = connection.execute(query.order_by(results.c.enqueued_at.desc(), results.c.run_id.desc()).limit(1)).first()
    if row is None:
        raise UsageError(f"{apogee_id}: the database has no result for this star; the demo's need --demo.")
    return dict(row._mapping)


def _lock_star(connection: Connection, apogee_id: str) -> None:
    connection.execute(text("SELECT pg_advisory_xact_lock(1, hashtext(:id))"), {"id": apogee_id})


def _columns_of(table: Table, record: Mapping[str, Any]) -> dict[str, Any]:
    """In PostgreSQL NaN is greater than every number, so it would pass users' cuts."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in record.items()
        if name in table.columns
    }


def _refresh_catalogs(connection: Connection, apogee_id: str) -> None:
    record = current_result(connection, apogee_id)
    key, reviews = {"apogee_id": apogee_id, "run_id": record["run_id"]}, tables.reviews
    latest = select(reviews.c["class"]).filter_by(apogee_id=apogee_id).order_by(reviews.c.id.desc()).limit(1)
    decided = connection.scalar(latest)
    overruled = decided not in (None, record["class"])
    if overruled:
        record = {
            **key,
            "flags": record["flags"],
            **_labels_as(connection, record, str(decided)),
            "class": decided,
        }
    record |= {"vmacro": record.get("vmacro1"), "reviewed": decided is not None}
    connection.execute(_CLEAR_CATALOGS, {"id": apogee_id})
    if (catalog := tables.CATALOG_OF_CLASS.get(record["class"])) is not None:
        connection.execute(insert(catalog), _columns_of(catalog, record))
    if not overruled and record["class"] not in ("single", "unclassified"):
        orbit = connection.execute(select(tables.orbit_fits).filter_by(**key, status="solved")).first()
        if orbit is not None:
            row = record | dict(orbit._mapping) | {"flags": record["flags"] + orbit.flags}
            connection.execute(insert(tables.orbits), _columns_of(tables.orbits, row))


def _labels_as(connection: Connection, record: Mapping[str, Any], star_class: str) -> dict[str, Any]:
    """The labels of the model that a reviewer chose; none if that model was not fitted."""
    query = select(tables.model_fits).filter_by(apogee_id=record["apogee_id"], run_id=record["run_id"])
    names = (star_class, "binary") if star_class == "sb2" else (star_class,)
    fits = [dict(row._mapping) for row in connection.execute(query) if row.model in names]
    return max(fits, key=lambda fit: fit["fitted_to"] == record["fitted_to"], default={})
