"""Writing out the catalogs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table

from ..db import queries, tables
from ..db.runs import find_run, provenance
from ..models.base.errors import UsageError
from ..reports import exports
from ..reports.cells import Stream
from ..runtime.database import is_demo, open_database
from ..runtime.folders import output_folder
from ..runtime.messages import note
from ..runtime.settings import Settings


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
