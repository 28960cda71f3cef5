"""Simulating a survey with a known truth."""

from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from ..models.base.words import plural
from ..workflows.setup.settings import Settings
from .options import Jobs
from .output import say

Kind = Literal[
    "single", "hot_rotator", "binary", "triple", "locked", "twins", "blended", "steady_second", "dark",
    "giant", "giant_pair", "subgiant", "subgiant_pair", "cool_dwarf", "cool_dwarf_pair",
]  # fmt: skip


def simulate(
    settings: Settings,
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.", metavar="DIR")],
    count: Annotated[int, typer.Option(min=1, max=999_999, help="How many stars.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other stars.")] = 1,
    kind: Annotated[
        Kind | None,
        typer.Option(help=f"One of {', '.join(get_args(Kind))}. By default a survey's mix of dwarfs.", metavar="NAME"),
    ] = None,
    cadences: Annotated[Path | None, typer.Option(help="Take visit times from this allVisit.", metavar="FILE")] = None,
    singles: Annotated[
        Path | None, typer.Option(help="Make binaries by adding these single stars' spectra.", metavar="PATH")
    ] = None,
    astrometry: Annotated[bool, typer.Option("--astrometry", help="Also write Gaia's transits of each star.")] = False,
    scans: Annotated[
        Path | None, typer.Option(help="Write those, on the scan patterns of this epoch astrometry.", metavar="FILE")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Write simulated apStar files, with their true parameters."""
    from ..workflows.simulating.simulation import ASTROMETRY, PARALLAXES, TRUTH, simulate_survey

    simulate_survey(settings, folder, count, seed, kind, cadences, singles, jobs, astrometry, scans)
    say(f"Wrote {plural(count, 'target')}, {TRUTH} and {PARALLAXES} to {folder}.")
    if astrometry or scans:
        say(f"Their transits are for --astrometry {folder / ASTROMETRY}")
