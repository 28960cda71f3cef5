"""Options that several commands share."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..workflows.setup.settings import Settings

if TYPE_CHECKING:
    from ..workflows.fitting.one_star import Wanted

_STARS = "Spectrum files, folders to search, or stars by APOGEE id, Gaia id, position or name."
Stars = Annotated[list[Path], typer.Argument(help=_STARS, metavar="STAR")]
OptionalStars = Annotated[list[Path] | None, typer.Argument(help=_STARS, metavar="STAR")]
ONE_STAR = "An APOGEE id, Gaia id, position or name; or the star's file or folder."
OneStar = Annotated[str, typer.Argument(help=ONE_STAR, metavar="STAR")]
ReleaseName = Annotated[
    str | None, typer.Option("--release", help="The data release of a named star; by default dr17.", metavar="NAME")
]
Mirror = Annotated[
    Path | None, typer.Option(envvar="APOBIN_MIRROR", help="A local copy of the archive.", metavar="DIR")
]
ArchiveUrl = Annotated[
    str | None, typer.Option(envvar="APOBIN_ARCHIVE_URL", help="Where to download spectra.", metavar="URL")
]
Window = Annotated[
    str | None,
    typer.Option(
        help="The wavelengths to draw, in angstroms; by default where the stars show best.", metavar="LOW:HIGH"
    ),
]
OptionalPaths = Annotated[
    list[Path] | None, typer.Argument(help="Spectrum files, or folders to search.", metavar="PATH")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one object on each line.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, metavar="N", help="Processes; by default one for each core.")
]
Plot = Annotated[Path | None, typer.Option(help="Write each result's figures to this folder.", metavar="DIR")]
Ids = Annotated[Path | None, typer.Option(help="Only the stars listed in this file.", metavar="FILE")]
OneRun = Annotated[str | None, typer.Option("--run", help="Only this run.", metavar="NAME")]
Demo = Annotated[bool, typer.Option("--demo", help="Use the demo's catalog.")]
TimeLimit = Annotated[float, typer.Option(envvar="APOBIN_TIME_LIMIT", min=1, help="Seconds that a job may take.")]


Parallaxes = Annotated[
    Path | None,
    typer.Option(help="A table of stars with parallax, parallax_err [mas] and h_mag.", metavar="TABLE"),
]
Periods = Annotated[
    Path | None,
    typer.Option(help="A table of stars with period [d], and perhaps t0 and inclination [deg].", metavar="TABLE"),
]
OtherVelocities = Annotated[
    Path | None, typer.Option(help="A table of velocities, to join to each star's own.", metavar="TABLE")
]
Astrometry = Annotated[
    list[Path] | None,
    typer.Option(help="Gaia's orbits or epoch astrometry, as a file or a folder; may be repeated.", metavar="FILE"),
]
TimeFormat = Annotated[
    Literal["jd", "rjd", "mjd", "year", "days", "phase"] | None,
    typer.Option(help="What the velocities' times are; by default judged from their heading and values."),
]
Unit = Annotated[Literal["km/s", "m/s"] | None, typer.Option(help="The unit of the table's velocities.")]
Phase = Annotated[
    Literal["periastron", "eclipse"] | None,
    typer.Option(help="Phase 0 of an orbit's figure; by default the eclipse, if one is known."),
]
Columns = Annotated[
    str | None,
    typer.Option(help="Which heading of a table holds what, as apogee_id=Name,parallax=Plx.", metavar="LIST"),
]
Folder = Annotated[Path | None, typer.Argument(help="Where to write.", metavar="DIR")]
Out = Annotated[Path | None, typer.Option(help="The same as DIR.", metavar="DIR")]
PlotFormat = Annotated[Literal["png", "pdf", "svg"], typer.Option("--plot-format", help="The figures' format.")]


@dataclass(frozen=True)
class StarSource:
    """Where one star is looked for, and what else is known of it."""

    run_name: OneRun = None
    demo: Demo = False
    release: ReleaseName = None
    archive_url: ArchiveUrl = None
    mirror: Mirror = None
    periods: Periods = None
    velocities: OtherVelocities = None
    astrometry: Astrometry = None

    def wanted(self, settings: Settings, star: str) -> "Wanted":
        from ..workflows.finding.releases import Release
        from ..workflows.fitting.one_star import Wanted

        release = Release.of(settings, self.release, self.archive_url, self.mirror)
        return Wanted(star, release, self.run_name, self.demo, self.periods, self.velocities, self.astrometry or ())

    def refuse_tables(self, usage: str) -> None:
        """For a command that was given no star, and so fits nothing."""
        if self.periods or self.velocities or self.astrometry:
            raise UsageError(f"--periods, --velocities and --astrometry go with a star: {usage}.")


def either(folder: Path | None, out: Path | None) -> Path:
    if (chosen := folder or out) is None or (folder and out):
        raise UsageError("Say once where to write: as DIR, or as --out DIR.")
    return chosen


def window_of(text: str | None) -> tuple[float, float] | None:
    from ..models.base.grid import checked_window

    return None if text is None else checked_window(limits("window", text))


def limits(option: str, text: str) -> tuple[float, float]:
    with suppress(ValueError):
        low, high = text.split(":")
        ends = float(low or -math.inf), float(high or math.inf)
        if ends[0] <= ends[1]:
            return ends
    raise UsageError(f"--{option} takes LOW:HIGH, with LOW <= HIGH and either end perhaps empty, not {text}.")
