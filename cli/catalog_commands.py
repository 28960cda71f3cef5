"""Reading the catalogs, and overruling them."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..models.base.words import plural
from ..workflows.setup.settings import Settings
from .options import Demo, Json, OneRun, StarSource, either
from .output import cell, json_line, print_cells, say

if TYPE_CHECKING:
    from ..db.user_sql import Answer

Layout = StrEnum("Layout", "csv ecsv fits votable parquet published mrt latex")
_FORMATS = f"One of {', '.join(Layout)}; may be repeated. By default csv. `published` is the paper's layout."


def sql(
    settings: Settings,
    query: Annotated[str, typer.Argument(help="The statement; - reads it from stdin.")] = "-",
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    write: Annotated[bool, typer.Option("--write", help="Allow the statement to change the database.")] = False,
    demo: Demo = False,
    run_name: Annotated[
        str | None, typer.Option("--run", help="See the tables as this run alone would make them.", metavar="NAME")
    ] = None,
) -> None:
    """Run an SQL query and print its rows."""
    from ..workflows.publishing.querying import answered
    from ..workflows.setup.database import for_reading
    from ..workflows.spool import spooled

    if as_json and as_csv:
        raise UsageError("Choose --json or --csv.")
    if write and run_name is not None:
        raise UsageError("--run only reads. To change one run's rows, choose them by run_id.")
    if query == "-":
        query = "" if sys.stdin.isatty() else sys.stdin.read()
    if not query.strip():
        raise UsageError('Give a query, such as: apobin sql "SELECT * FROM sb2".')
    printed = _json_lines if as_json else _csv_lines if as_csv else _cells
    # Nothing is printed until the statement has ended well, and a pager holds no transaction open.
    with ExitStack() as stack:
        with answered(for_reading(settings, demo), query, run_name, write) as (_, answer):
            spool = stack.enter_context(spooled(printed(answer)))
        if as_json or as_csv:
            sys.stdout.writelines(chain.from_iterable(spool))
        elif answer.names:
            print_cells(answer.names, lambda: chain.from_iterable(spool))


def _json_lines(answer: "Answer") -> Iterator[list[str]]:
    answer.check_names()
    names = answer.names
    return ([json_line(dict(zip(names, row, strict=True))) + "\n" for row in batch] for batch in answer.batches)


def _csv_lines(answer: "Answer") -> Iterator[list[str]]:
    from ..reports.cells import as_text, write_csv_rows

    for batch in chain([[answer.names]], answer.batches):
        rows = ([as_text(value) if isinstance(value, list) else value for value in row] for row in batch)
        write_csv_rows(text := io.StringIO(), rows)
        yield [text.getvalue()]


def _cells(answer: "Answer") -> Iterator[list[list[str]]]:
    return ([list(map(cell, row)) for row in batch] for batch in answer.batches)


def export(
    settings: Settings,
    source: StarSource,
    folder: Annotated[
        Path | None, typer.Argument(help="Where to write; or a star, for its table in LaTeX.", metavar="DIR | STAR")
    ] = None,
    layouts: Annotated[list[Layout] | None, typer.Option("--format", help=_FORMATS, metavar="NAME")] = None,
    table: Annotated[
        list[str] | None, typer.Option(help="This table, and not the six catalogs; may be repeated.", metavar="NAME")
    ] = None,
    columns: Annotated[str, typer.Option(help="Only these columns, separated by commas.", metavar="NAMES")] = "",
    query: Annotated[str | None, typer.Option(help="Write the answer to this query instead.", metavar="SQL")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Where to write, in place of DIR or after STAR.", metavar="DIR")
    ] = None,
) -> None:
    """Write the catalogs to files, or one star's table for a paper.

    `export STAR --format latex` writes a table of that star's parameters. With --out, STAR may be any name or the
    star's folder. Without it, a name that is no APOGEE id and is not in the database is taken for DIR.
    """
    from ..workflows.publishing.exporting import export_star, export_tables, names_a_star
    from ..workflows.setup.database import for_reading

    names = [layout.value for layout in layouts or [Layout.csv]]
    if folder and set(names) == {"latex"} and not (table or columns or query):
        star = source.wanted(settings, str(folder))
        if out or names_a_star(star):
            say(str(export_star(star, out or Path())))
            return
    source.refuse_tables("export STAR --format latex")
    chosen, settings = columns.replace(",", " ").lower().split(), for_reading(settings, source.demo)
    for path, count in export_tables(
        settings, either(folder, out), names, table, source.run_name, chosen, query
    ).items():
        say(f"{path}: {plural(count, 'row')}")


def review(
    settings: Settings,
    apogee_id: Annotated[str | None, typer.Argument(metavar="ID", help="The star's APOGEE id.")] = None,
    star_class: Annotated[
        Literal["single", "sb1", "sb2", "sb2_hidden_third", "sb3", "unclassified"] | None,
        typer.Option("--class", help="Your decision."),
    ] = None,
    note: Annotated[str, typer.Option(help="Your reason.")] = "",
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Go back to the fitted class.")] = False,
    reviewer: Annotated[str | None, typer.Option(help="Your name; by default your user name.")] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Review many stars in a browser.")] = False,
    query: Annotated[str | None, typer.Option(help="With --serve: SQL that gives the stars' apogee_id.")] = None,
    port: Annotated[
        int,
        typer.Option(
            envvar="APOBIN_REVIEW_PORT", min=0, max=65535, help="With --serve: the port; by default a free one."
        ),
    ] = 0,
    run_name: OneRun = None,
    demo: Demo = False,
) -> None:
    """Overrule a star's class, by command or in a browser.

    The catalogs follow your decision, even after the star is fitted again.
    """
    from ..workflows.reviewing.overruling import review_star
    from ..workflows.setup.database import for_reading

    if serve:
        if apogee_id or star_class or withdraw or note:
            raise UsageError("--serve takes its stars from --query, and its verdicts from the page.")
        from ..workflows.reviewing.serving import serve_reviews

        serve_reviews(for_reading(settings, demo), query, run_name, reviewer, port, say)
        return
    if not apogee_id or withdraw == (star_class is not None) or query or run_name:
        raise UsageError("Give an ID with either --class or --withdraw, or else --serve.")
    name = review_star(for_reading(settings, demo), apogee_id, star_class, note, reviewer)
    say(f"{name} is now listed as {star_class or 'it was fitted'}.")
