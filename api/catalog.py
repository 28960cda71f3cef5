"""Writing out the catalogs, and overruling them."""

import getpass
from collections.abc import Sequence
from pathlib import Path

from ..db import queries, tables
from ..db.results import add_review
from ..models.errors import UsageError
from ..reports import exports
from ..survey.identifiers import clean_id
from .database import open_database
from .folders import output_folder
from .settings import Settings


def export_tables(
    settings: Settings, folder: Path, layout: str = "csv", table: Sequence[str] | None = None
) -> dict[Path, int]:
    """Each file with its number of rows."""

    known = tables.CATALOGS if layout == "published" else tables.metadata.tables
    if unknown := set(table or ()) - known.keys():
        raise UsageError(f"There is no table {min(unknown)} in this format. The tables are: {', '.join(known)}.")
    output_folder(folder)
    written = {}
    with open_database(settings) as (database, _), database.connect() as connection:
        # One snapshot, so that the files agree with each other while workers go on writing.
        connection.execution_options(isolation_level="REPEATABLE READ")
        for name in table or tables.CATALOGS:
            count, widths = queries.measure_table(connection, known[name])
            stream = exports.Stream(name, count, widths, queries.batches(connection, known[name]))
            written[exports.export(stream, layout, folder)] = count
    return written


def review_star(
    settings: Settings, apogee_id: str, star_class: str | None, note: str = "", reviewer: str | None = None
) -> str:
    """A class of None withdraws the earlier reviews. Returns the star's id as it is stored."""
    with open_database(settings) as (database, _), database.begin() as connection:
        add_review(connection, clean_id(apogee_id), star_class, note, reviewer or _user_name())
    return clean_id(apogee_id)


def _user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
