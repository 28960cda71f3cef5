"""Looking at one star, and citing it."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..models.base.words import with_and
from ..workflows.messages import note
from ..workflows.setup.settings import Settings
from .options import ONE_STAR, Json, OneStar, PlotFormat, StarSource, Window, window_of
from .output import print_json, say


def show(
    settings: Settings,
    star: OneStar,
    source: StarSource,
    why: Annotated[bool, typer.Option("--why", help="Also print every test behind the class.")] = False,
    as_json: Json = False,
) -> None:
    """Print a star's class, the reason for it, and its parameters.

    A star that the database lacks is fitted now, from its files or from the archive.
    """
    from ..models.records.summary import reasons_text, result_text
    from ..workflows.fitting.one_star import describe_star

    record = describe_star(source.wanted(settings, star)).record
    if as_json:
        print_json(record)
    else:
        say(f"{result_text(record)}\n\n{reasons_text(record)}" if why else result_text(record))


def disentangle(
    settings: Settings,
    star: OneStar,
    source: StarSource,
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path(),
    window: Window = None,
    plot_format: PlotFormat = "png",
) -> None:
    """Recover each star's own spectrum, as a FITS table and a plot."""
    from ..workflows.fitting.disentangling import spectra_table, write_spectra
    from ..workflows.fitting.one_star import analysis_for

    wavelengths = window_of(window)
    table = spectra_table(analysis_for(source.wanted(settings, star)))
    say("\n".join(map(str, write_spectra(table, out, plot_format, wavelengths))))


def cite(
    settings: Settings,
    source: StarSource,
    star: Annotated[str | None, typer.Argument(help=ONE_STAR, metavar="STAR")] = None,
    layout: Annotated[
        Literal["latex", "text"], typer.Option("--format", help="The paragraph cites with natbib, or in plain text.")
    ] = "latex",
    as_json: Json = False,
) -> None:
    """Print a methods paragraph for a star or a run, and its BibTeX.

    With no STAR it describes the run that --run names, or else the latest.
    """
    from ..workflows.publishing.citing import methods_of_run, methods_of_star
    from ..workflows.setup.database import for_reading

    if star:
        methods = methods_of_star(source.wanted(settings, star), layout == "latex")
    else:
        source.refuse_tables("cite STAR")
        methods = methods_of_run(for_reading(settings, source.demo), source.run_name, layout == "latex")
    if as_json:
        print_json({"methods": methods.paragraph, "bibtex": methods.bibtex, "still_to_cite": methods.still_to_cite})
        return
    say(str(methods))
    if methods.still_to_cite:
        note(f"Also cite {with_and(methods.still_to_cite)}.")
