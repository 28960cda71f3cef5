"""The database's tables and figures, for a notebook."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..db import queries, tables
from ..db.runs import find_run, provenance
from ..db.user_sql import run_sql
from ..models.base.errors import UsageError
from ..runtime.database import for_reading, open_database
from ..runtime.settings import Settings

if TYPE_CHECKING:
    import astropy.table
    from matplotlib.figure import Figure


def read_catalog(
    name: str = "sb2", run: str | None = None, *, home: str | Path | None = None, database_url: str | None = None
) -> "astropy.table.Table":
    """One of the database's tables, with units. With `run`, a catalog is as that run alone would make it."""
    if name not in tables.metadata.tables:
        raise UsageError(f"There is no table {name}. The tables are: {', '.join(tables.metadata.tables)}.")
    settings, table = Settings.from_environment(None, home, database_url), tables.metadata.tables[name]
    with open_database(for_reading(settings, False)) as (database, _), database.connect() as connection:
        run_id = find_run(connection, run)
        rows = [row for batch in queries.batches(connection, table, run_id) for row in batch]
        return _as_table(table.columns.keys(), rows, provenance(connection, run_id))


def query(statement: str, *, home: str | Path | None = None, database_url: str | None = None) -> "astropy.table.Table":
    """The rows of a query, which may only read. Columns under their usual names get their units."""
    settings = Settings.from_environment(None, home, database_url)
    with open_database(for_reading(settings, False)) as (database, _), database.connect() as connection:
        names, rows = run_sql(connection, statement, write=False)
    if len(set(names)) < len(names):
        raise UsageError("Two columns of the query have the same name; rename one with AS.")
    return _as_table(names, rows, {})


def _as_table(names: Sequence[str], rows: Sequence[Sequence[Any]], meta: dict[str, Any]) -> "astropy.table.Table":
    from .tables import table_of

    table = table_of([dict(zip(names, row, strict=True)) for row in rows], names)
    table.meta.update(meta)
    return table


def survey_figures(
    run: str | None = None, *, home: str | Path | None = None, database_url: str | None = None
) -> "dict[str, Figure]":
    """The figures of `apobin report` that the run has the data for."""
    from ..reports import survey_plots

    settings = Settings.from_environment(None, home, database_url)
    with open_database(for_reading(settings, False)) as (database, _), database.connect() as connection:
        rows = queries.latest_results(connection, find_run(connection, run))
    return survey_plots.survey_figures(queries.as_reviewed(rows))
