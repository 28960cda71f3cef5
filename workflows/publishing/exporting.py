"""Writing out the catalogs, other tables, or the answer to a query."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table

from ...db import progress, queries, tables
from ...db.glossary import GLOSSARY
from ...db.runs import code_version, find_run, provenance
from ...db.user_sql import answering, describe
from ...models.base.errors import UsageError
from ...models.base.words import plural
from ...reports import exports
from ...reports.cells import Stream, as_text, kind_of
from ...reports.names import file_name
from ...reports.star_table import star_table
from ...survey.identifiers import clean_id, is_designation
from ..finding.stored_stars import stored_id
from ..fitting.one_star import Wanted, describe_star
from ..folders import output_folder
from ..messages import note
from ..running.simulated import hidden_stars
from ..setup.database import connected, is_demo, open_database
from ..setup.settings import Settings
from ..spool import spooled


def export_tables(
    settings: Settings,
    folder: Path,
    layouts: Sequence[str] = ("csv",),
    table: Sequence[str] | None = None,
    run_name: str | None = None,
    columns: Sequence[str] = (),
    query: str | None = None,
) -> dict[Path, int]:
    """Each file with its number of rows. Each table gives those of `columns` that it has."""
    if unknown := set(layouts) - exports.FORMATS.keys():
        raise UsageError(f"There is no format {min(unknown)}. The formats are: {', '.join(exports.FORMATS)}.")
    if query is not None and table:
        raise UsageError("--query chooses its own rows, so it does not go with --table.")
    of_rows = {name: each for name, each in tables.metadata.tables.items() if each is not tables.model_bundles}
    known = tables.CATALOGS if "published" in layouts else of_rows
    if unknown := set(table or ()) - known.keys():
        raise UsageError(f"There is no table {min(unknown)} in this format. The tables are: {', '.join(known)}.")
    with open_database(settings) as (database, _), database.connect() as connection, ExitStack() as stack:
        # One snapshot, so that the files agree with each other while workers go on writing.
        connection.execution_options(isolation_level="REPEATABLE READ")
        run_id = find_run(connection, run_name)
        origin = provenance(connection, run_id) | ({"demo": True} if is_demo(settings) else {})
        chosen = [known[name] for name in dict.fromkeys(table or tables.CATALOGS)]

        def streams(papers_range: bool) -> list[Stream]:
            return _with_columns([_stream(connection, each, run_id, origin, papers_range) for each in chosen], columns)

        if query is None:
            every = streams(False)
            in_range = streams(True) if "published" in layouts else every
        else:
            every = in_range = _with_columns(
                [stack.enter_context(_answered(connection, query, run_id, origin))], columns
            )
        if origin["simulated"]:
            note(f"{'Some of these' if origin['mixed'] else 'These'} stars are simulated, and the files say so.")
        for sentence in hidden_stars(progress.hidden_simulated(connection)) if run_id is None else ():
            note(sentence)
        if beyond := sum(stream.count for stream in every) - sum(stream.count for stream in in_range):
            note(f"The published layout leaves out {plural(beyond, 'row')} of stars outside the paper's range.")
        written: dict[Path, int] = {}
        for layout in dict.fromkeys(layouts):
            own = in_range if layout == "published" else every
            written |= exports.export_all(own, [layout], output_folder(folder), note)
        return written


def names_a_star(star: Wanted) -> bool:
    """Whether the text, which could also name a folder to write to, is a spectrum's file or surely a star's name."""
    if Path(star.text).is_file() or is_designation(clean_id(star.text)):
        return True
    if (settings := star.catalog) is None:
        return False
    with connected(settings) as connection:
        return stored_id(connection, star.text, find_run(connection, star.run_name), offline=True) is not None


def export_star(star: Wanted, folder: Path) -> Path:
    """Its table of parameters, in LaTeX."""
    record = describe_star(star).record
    path, table = output_folder(folder) / f"{file_name(record['apogee_id'])}.tex", star_table(record, code_version())
    return exports.write_whole(lambda part: part.write_text(table, encoding="ascii"), path)


def _with_columns(streams: list[Stream], columns: Sequence[str]) -> list[Stream]:
    if not columns:
        return streams
    if unknown := [name for name in columns if not any(name in stream.widths for stream in streams)]:
        names = ", ".join(stream.name for stream in streams)
        raise UsageError(f"There is no column {unknown[0]} in {names}. docs/columns.md lists each table's columns.")
    own = (tuple(name for name in dict.fromkeys(columns) if name in stream.widths) for stream in streams)
    return [replace(stream, chosen=names) for stream, names in zip(streams, own, strict=True) if names]


def _stream(
    connection: Connection, table: Table, run_id: int | None, origin: dict[str, Any], papers_range: bool
) -> Stream:
    count, widths = queries.measure_table(connection, table, run_id, papers_range)
    rows = partial(queries.batches, connection, table, run_id, papers_range)
    terms = {name: GLOSSARY[name] for name in widths}
    return Stream(table.name, table.info["comment"], count, widths, rows, origin, terms, {name: name for name in terms})


@contextmanager
def _answered(connection: Connection, query: str, run_id: int | None, origin: dict[str, Any]) -> Iterator[Stream]:
    """The query runs once, since the formats go over its rows several times and it may be slow or random."""
    with ExitStack() as stack:
        with answering(connection, query, run_id=run_id) as answer:
            terms, origins = describe(connection, answer)
            if not terms:
                raise UsageError('The query gives no columns. It should be like "SELECT apogee_id, q_spec FROM sb2".')
            if odd := [name for name in terms if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)]:
                raise UsageError(
                    f'The column "{odd[0]}" needs a name of letters, digits and underscores; give it one with AS.'
                )
            kinds = [as_text if kind is str else kind for kind in map(kind_of, terms.values())]
            plain = (
                [
                    [None if value is None else kind(value) for kind, value in zip(kinds, row, strict=True)]
                    for row in batch
                ]
                for batch in answer.batches
            )
            spool = stack.enter_context(spooled(plain))
        count, widths = 0, dict.fromkeys(terms, 1)
        for batch in spool:
            count += len(batch)
            for name, values in zip(terms, zip(*batch, strict=True), strict=True):
                widths[name] = max([widths[name], *(len(value.encode()) for value in values if isinstance(value, str))])
        title, origin = "Stars chosen by a query", origin | {"query": query}
        yield Stream("query", title, count, widths, lambda: spool, origin, terms, origins, (*terms,))
