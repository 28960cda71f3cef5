"""What to observe next."""

from pathlib import Path
from typing import Annotated

import typer

from ..workflows.folders import output_folder
from ..workflows.messages import note
from ..workflows.setup.settings import Settings
from .options import Json, PlotFormat, StarSource
from .output import print_json, print_table, rounded

_STARS = "Stars by name, their spectra, or tables of their velocities."
_HEADINGS = "rank apogee_id night utc purpose bits time_err altitude v1_low v1_high"


def plan(
    settings: Settings,
    first: Annotated[str, typer.Option("--from", help="The first night, as 2027-03-01.", metavar="DATE")],
    last: Annotated[str, typer.Option("--to", help="The last night.", metavar="DATE")],
    source: StarSource,
    stars: Annotated[list[str] | None, typer.Argument(help=_STARS, metavar="STAR")] = None,
    query: Annotated[str | None, typer.Option(help="The stars whose apogee_id this gives.", metavar="SQL")] = None,
    site: Annotated[
        str | None, typer.Option(help="APO, LCO, or LATITUDE,LONGITUDE in degrees north and east.", metavar="NAME")
    ] = None,
    epochs: Annotated[int, typer.Option(min=1, max=50, help="Nights for each star, or for each kind of event.")] = 3,
    limit: Annotated[int, typer.Option(min=1, help="At most this many stars.")] = 20,
    out: Annotated[Path, typer.Option("--out", "--plot", help="Where to write the figure.", metavar="DIR")] = Path(),
    plot_format: PlotFormat = "png",
    as_json: Json = False,
) -> None:
    """Rank stars and nights for further velocities.

    An unsolved orbit gets the nights that best tell its possible orbits apart. A solved one gets its quadratures and
    eclipses. With no STAR and no --query, it chooses among all the catalog's moving stars.
    """
    from ..models.base.errors import InputError
    from ..reports.plan_plot import plan_figure
    from ..reports.style import save
    from ..workflows.planning.nights import Season, plans_for
    from ..workflows.planning.stars import posteriors_of
    from ..workflows.setup.database import for_reading

    if not stars:
        source.refuse_tables("plan STAR")
    season, folder = Season.checked(first, last, site), output_folder(out)
    wanted = [source.wanted(settings, star) for star in stars or ()]
    catalog = next(filter(None, (star.catalog for star in wanted)), None)
    catalog = catalog or (for_reading(settings, source.demo) if query or not stars else settings)
    if not (plans := plans_for(posteriors_of(catalog, wanted, query, source.run_name), season, epochs, limit)):
        raise InputError("There is nothing to plan: none of these stars has an orbit that these nights could improve.")
    ranked = [(rank, row) for rank, (_, rows) in enumerate(plans, 1) for row in rows]
    for rank, row in ranked if as_json else ():
        print_json({"rank": rank, **row._asdict()})
    if not as_json:
        digits = {"bits": 1, "time_err": 3, "altitude": 0, "v1_low": 1, "v1_high": 1}
        cells = (
            [
                rank,
                row.apogee_id,
                row.night,
                row.utc,
                row.purpose,
                *(rounded(getattr(row, k), n) for k, n in digits.items()),
            ]
            for rank, row in ranked
        )
        print_table(_HEADINGS.split(), cells)
    note(f"Drew {save(plan_figure(plans, *season.ends), folder / 'plan', layout=plot_format)}")
