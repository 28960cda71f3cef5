"""Pictures of stored results."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..workflows.setup.settings import Settings
from .options import Columns, Demo, Folder, Jobs, OneRun, Out, Parallaxes, Window, either, window_of
from .output import say


def plot(
    settings: Settings,
    apogee_ids: Annotated[
        list[str], typer.Argument(help="Each by APOGEE id, Gaia id, position or name.", metavar="STAR")
    ],
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path(),
    run_name: OneRun = None,
    demo: Demo = False,
    jobs: Jobs = None,
    plot_format: Annotated[
        Literal["png", "pdf", "svg"], typer.Option("--plot-format", "--format", help="The figures' format.")
    ] = "png",
    window: Window = None,
) -> None:
    """Draw the spectra, velocities and orbits of stars in the database."""
    from ..workflows.publishing.pictures import draw_stars
    from ..workflows.setup.database import for_reading

    paths, failed = draw_stars(
        for_reading(settings, demo), apogee_ids, out, run_name, jobs, plot_format, window_of(window)
    )
    say("\n".join(map(str, paths)))
    if failed:
        raise typer.Exit(1)


def report(
    settings: Settings,
    folder: Folder = None,
    out: Out = None,
    run_name: OneRun = None,
    ids: Annotated[Path | None, typer.Option(help="The stars that get a page.", metavar="FILE")] = None,
    pages: Annotated[
        int, typer.Option(min=0, help="Without --ids: pages for this many of the clearest multiples.")
    ] = 12,
    secure: Annotated[bool, typer.Option("--secure", help="The survey's figures show only secure stars.")] = False,
    query: Annotated[
        str | None,
        typer.Option(help="The survey's figures show only the stars whose apogee_id this gives.", metavar="SQL"),
    ] = None,
    parallaxes: Parallaxes = None,
    jobs: Jobs = None,
    demo: Demo = False,
    columns: Columns = None,
    window: Window = None,
) -> None:
    """Write a web page with a run's counts, stars and figures."""
    from ..workflows.finding.inputs import read_chosen, read_facts
    from ..workflows.publishing.pictures import write_report
    from ..workflows.publishing.querying import Cut
    from ..workflows.setup.database import for_reading

    chosen, measured = read_chosen(ids, columns), read_facts(parallaxes, None, columns)
    index, failed = write_report(
        for_reading(settings, demo),
        either(folder, out),
        run_name,
        chosen,
        pages,
        Cut(secure, query),
        measured,
        jobs,
        window_of(window),
    )
    say(f"Open {index}")
    if failed:
        raise typer.Exit(1)
