"""The options by which `run` and `enqueue` choose their stars."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..workflows.messages import note, under_compose
from ..workflows.setup.settings import Settings
from .options import (
    ArchiveUrl,
    Astrometry,
    Columns,
    Ids,
    Mirror,
    OptionalStars,
    OtherVelocities,
    Parallaxes,
    Periods,
    TimeFormat,
    Unit,
    limits,
)

if TYPE_CHECKING:
    from ..scheduler.selection import Selection


def _range(words: str) -> object:
    return typer.Option(help=f"With a catalog: {words}, in place of the paper's cut.", metavar="LOW:HIGH")


@dataclass(frozen=True)
class Targets:
    paths: OptionalStars = None
    run_name: Annotated[
        str | None, typer.Option("--run", help="Name of the run; by default one for each model.", metavar="NAME")
    ] = None
    release: Annotated[
        str | None,
        typer.Option(
            help="The data release of named stars; by default dr17. With no STAR: all its stars.", metavar="NAME"
        ),
    ] = None
    allstar: Annotated[
        Path | None, typer.Option(help="Take this survey catalog's stars, within the paper's cuts.", metavar="FILE")
    ] = None
    all_stars: Annotated[
        bool,
        typer.Option(
            "--all-stars",
            envvar="APOBIN_ALL_STARS",
            help="Take every star of the catalog, not only the paper's dwarfs.",
        ),
    ] = False
    ids: Ids = None
    limit: Annotated[int | None, typer.Option(min=1, help="At most this many targets.")] = None
    field: Annotated[
        list[str] | None, typer.Option(help="With a catalog: only this field; may be repeated.", metavar="NAME")
    ] = None
    min_snr: Annotated[float | None, typer.Option(help="With a catalog: the least combined S/N.")] = None
    min_visits: Annotated[int | None, typer.Option(help="With a catalog: the least number of visits.")] = None
    teff: Annotated[str | None, _range("Teff in K")] = None
    logg: Annotated[str | None, _range("log g")] = None
    feh: Annotated[str | None, _range("[Fe/H]")] = None
    parallaxes: Parallaxes = None
    periods: Periods = None
    velocities: OtherVelocities = None
    astrometry: Astrometry = None
    time_format: TimeFormat = None
    unit: Unit = None
    columns: Columns = None
    replace: Annotated[
        bool, typer.Option("--replace", help="Fit these files alone, and forget those that a star had.")
    ] = False
    mirror: Mirror = None
    archive_url: ArchiveUrl = None
    adapt: Annotated[
        bool,
        typer.Option("--adapt", envvar="APOBIN_ADAPT", help="First adapt the model to the run's own single stars."),
    ] = False

    @property
    def names_stars(self) -> bool:
        return bool(self.paths or self.allstar or self.release)

    def selection(self, settings: Settings) -> "Selection":
        from ..workflows.finding.inputs import read_chosen, read_facts
        from ..workflows.finding.releases import Release
        from ..workflows.running.choosing import choose_stars

        stated, least = (
            {"teff": self.teff, "logg": self.logg, "feh": self.feh},
            {"snr": self.min_snr, "n_visits": self.min_visits},
        )
        ranges = {f"survey_{name}": limits(name, text) for name, text in stated.items() if text is not None}
        if self.release and not (self.paths or self.allstar or self.ids or self.adapt):
            way = "ADAPT=1 in .env" if under_compose() else "--adapt"
            note(f"{way} first adapts the model to this release's own stars, which gives far fewer false pairs.")
        return choose_stars(
            self.paths or (),
            self.allstar,
            Release.of(settings, self.release, self.archive_url, self.mirror),
            bool(self.release),
            self.all_stars,
            ids=read_chosen(self.ids, self.columns),
            fields=self.field or (),
            ranges=ranges | {name: (low, math.inf) for name, low in least.items() if low},
            limit=self.limit,
            tables=read_facts(
                self.parallaxes,
                self.periods,
                self.columns,
                self.velocities,
                self.time_format,
                self.unit,
                self.astrometry or (),
            ),
            replace=self.replace,
        )
