"""Reading: users' own SQL, and whole tables in batches."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Table, Text, cast, func, select, text
from sqlalchemy.exc import DBAPIError

from ..models.errors import UsageError
from . import tables

_BATCH = 5000


def run_sql(connection: Connection, statement: str, write: bool) -> tuple[list[str], Sequence[Sequence[Any]]]:
    """Column names and rows. The statement goes as typed: % and : mean nothing special."""
    if not write:
        connection.execute(text("SET TRANSACTION READ ONLY"))
    try:
        result = connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
    except DBAPIError as error:
        hint = "\nPass --write to change the database." if "read-only" in str(error.orig) else ""
        raise UsageError(f"PostgreSQL refused the query: {str(error.orig).strip()}{hint}") from error
    return (list(result.keys()), result.all()) if result.returns_rows else ([], [])


def measure_table(connection: Connection, table: Table) -> tuple[int, dict[str, int]]:
    """The number of rows, and for each column a width in bytes that holds every value as text."""
    widths = (func.coalesce(func.max(func.octet_length(cast(column, Text))), 1) for column in table.columns)
    count, *longest = connection.execute(select(func.count(), *widths).select_from(table)).one()
    return count, dict(zip(table.columns.keys(), longest, strict=True))


def batches(connection: Connection, table: Table) -> Iterator[Sequence[Sequence[Any]]]:
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=_BATCH)
    yield from connection.execute(query).partitions()


def sources_of(connection: Connection, apogee_id: str, run_id: int) -> tuple[list[str], str]:
    """The files of a star's job, and the checksum of its run's model."""
    query = select(tables.jobs.c.sources, tables.runs.c.model_checksum).join(tables.runs)
    sources, checksum = connection.execute(
        query.where(tables.jobs.c.apogee_id == apogee_id, tables.jobs.c.run_id == run_id)
    ).one()
    return sources, checksum


def latest_results(connection: Connection, run_id: int | None) -> list[dict[str, Any]]:
    """Each star's latest result with its solved orbit, its review and what the survey says of it."""
    query = """
        SELECT DISTINCT ON (apogee_id) results.*, j_mag, k_mag, parallax, parallax_err,
            period, e, orbit_fits.gamma AS pair_gamma, steady_velocity, status AS orbit_status,
            (SELECT class FROM reviews WHERE reviews.apogee_id = results.apogee_id ORDER BY id DESC LIMIT 1) AS review
        FROM results LEFT JOIN orbit_fits USING (apogee_id, run_id) LEFT JOIN targets USING (apogee_id)
        WHERE run_id = coalesce(:run, run_id) ORDER BY apogee_id, enqueued_at DESC, run_id DESC
    """
    return [dict(row) for row in connection.execute(text(query), {"run": run_id}).mappings()]
