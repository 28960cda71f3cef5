"""Writing out the catalogs, and overruling them."""

import getpass
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Table

from ..db import queries, tables
from ..db.results import add_review
from ..db.runs import find_run, provenance
from ..db.user_sql import run_sql
from ..models.errors import UsageError
from ..reports import exports
from ..reports.cells import Stream
from ..survey.identifiers import clean_id
from .database import for_reading, is_demo, open_database
from .folders import output_folder
from .messages import note
from .settings import Settings

if TYPE_CHECKING:
    import astropy.table
    from matplotlib.figure import Figure


def export_tables(
    settings: Settings,
    folder: Path,
    layouts: Sequence[str] = ("csv",),
    table: Sequence[str] | None = None,
    run_name: str | None = None,
) -> dict[Path, int]:
    """Each file with its number of rows."""
    if unknown := set(layouts) - exports.FORMATS.keys():
        raise UsageError(f"There is no format {min(unknown)}. The formats are: {', '.join(exports.FORMATS)}.")
    known = tables.CATALOGS if "published" in layouts else tables.metadata.tables
    if unknown := set(table or ()) - known.keys():
        raise UsageError(f"There is no table {min(unknown)} in this format. The tables are: {', '.join(known)}.")
    with open_database(settings) as (database, _), database.connect() as connection:
        # One snapshot, so that the files agree with each other while workers go on writing.
        connection.execution_options(isolation_level="REPEATABLE READ")
        run_id = find_run(connection, run_name)
        origin = provenance(connection, run_id) | ({"demo": True} if is_demo(settings) else {})
        streams = [_stream(connection, known[name], run_id, origin) for name in dict.fromkeys(table or tables.CATALOGS)]
        if origin["simulated"]:
            note("These stars are simulated, and the files say so.")
        return exports.export_all(streams, layouts, output_folder(folder))


def _stream(connection: Connection, table: Table, run_id: int | None, origin: dict[str, Any]) -> Stream:
    count, widths = queries.measure_table(connection, table, run_id)
    return Stream(
        table.name, table.info["comment"], count, widths, lambda: queries.batches(connection, table, run_id), origin
    )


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
    from .pictures import as_reviewed

    settings = Settings.from_environment(None, home, database_url)
    with open_database(for_reading(settings, False)) as (database, _), database.connect() as connection:
        return survey_plots.survey_figures(as_reviewed(queries.latest_results(connection, find_run(connection, run))))


def review_star(
    settings: Settings, apogee_id: str, star_class: str | None, note: str = "", reviewer: str | None = None
) -> str:
    """A class of None withdraws the earlier reviews. Returns the star's id as it is stored."""
    with open_database(settings) as (database, _), database.begin() as connection:
        add_review(connection, clean_id(apogee_id), star_class, note, reviewer or user_name())
    return clean_id(apogee_id)


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
