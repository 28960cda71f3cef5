"""Looking at one star."""

from pathlib import Path
from typing import Annotated

import typer

from ..runtime.settings import Settings
from .options import ArchiveUrl, Demo, Json, Mirror, OneRun, OneStar, PlotFormat, ReleaseName, Window, window_of
from .output import print_json, say


def _settings_for(settings: Settings, demo: bool, star: str) -> Settings:
    """A real star is never sought in the demo's catalog, even if there is no other."""
    if not demo and not star.upper().startswith("DEMO"):
        return settings
    from ..runtime.database import for_reading

    return for_reading(settings, demo)


def show(
    settings: Settings,
    star: OneStar,
    as_json: Json = False,
    run_name: OneRun = None,
    release: ReleaseName = None,
    archive_url: ArchiveUrl = None,
    mirror: Mirror = None,
    demo: Demo = False,
    why: Annotated[bool, typer.Option("--why", help="Also print every comparison behind the class.")] = False,
) -> None:
    """Print a star's verdict, its reason, and its values with their errors.

    A star that the database lacks is fitted now, from its files or from the archive.
    """
    from ..models.records.summary import reasons_text, result_text
    from ..operations.one_star import record_for
    from ..runtime.releases import Release

    record = record_for(
        _settings_for(settings, demo, star), star, run_name, Release.of(settings, release, archive_url, mirror)
    )
    if as_json:
        print_json(record)
    else:
        say(f"{result_text(record)}\n\n{reasons_text(record)}" if why else result_text(record))


def disentangle(
    settings: Settings,
    star: OneStar,
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path(),
    run_name: OneRun = None,
    release: ReleaseName = None,
    archive_url: ArchiveUrl = None,
    mirror: Mirror = None,
    window: Window = None,
    plot_format: PlotFormat = "png",
    demo: Demo = False,
) -> None:
    """Recover each star's own spectrum from the visits, and write a FITS table and a plot."""
    from ..api.disentangling import spectra_table, write_spectra
    from ..operations.one_star import analysis_for
    from ..runtime.releases import Release

    wavelengths, source = window_of(window), Release.of(settings, release, archive_url, mirror)
    table = spectra_table(analysis_for(_settings_for(settings, demo, star), star, run_name, source))
    say("\n".join(map(str, write_spectra(table, out, plot_format, wavelengths))))
