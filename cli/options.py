"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Paths = Annotated[list[Path], typer.Argument(help="Spectrum files, or folders to search.", metavar="PATH...")]
OptionalPaths = Annotated[
    list[Path] | None, typer.Argument(help="Spectrum files, or folders to search.", metavar="[PATH]...")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", min=1, help="Processes; by default one a core.")]
Plot = Annotated[Path | None, typer.Option(help="Draw each result into this folder.", metavar="DIR")]
Ids = Annotated[Path | None, typer.Option(help="Only the stars listed in this file.", metavar="FILE")]
OneRun = Annotated[str | None, typer.Option("--run", help="Only this run.", metavar="NAME")]
Demo = Annotated[bool, typer.Option("--demo", help="Use the demo's catalog.")]
TimeLimit = Annotated[float, typer.Option(envvar="APOBIN_TIME_LIMIT", min=1, help="Seconds that a job may take.")]


def listed_ids(path: Path | None) -> list[str] | None:
    if path is None:
        return None
    from ..survey.tables.star_lists import read_ids

    return read_ids(path)
