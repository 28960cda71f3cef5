"""Orbits from users' own velocities."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..models.base.errors import ApobinError, UsageError, unexpected
from ..workflows.folders import output_folder
from ..workflows.messages import complain, note
from ..workflows.setup.settings import Settings
from .options import Json, Plot, PlotFormat, limits
from .output import print_json, say


def orbit(
    settings: Settings,
    tables: Annotated[list[Path], typer.Argument(help="Columns time, v1, v1_err, v2, v2_err.", metavar="TABLE")],
    as_json: Json = False,
    time_format: Annotated[
        Literal["jd", "rjd", "mjd", "year", "days"] | None,
        typer.Option(help="What the times are; by default judged from their heading and values."),
    ] = None,
    plot: Plot = None,
    samples: Annotated[Path | None, typer.Option(help="Write posterior samples here.", metavar="DIR")] = None,
    period: Annotated[float | None, typer.Option(help="The period in days, if it is known exactly.")] = None,
    period_range: Annotated[str | None, typer.Option(help="The period's limits in days.", metavar="LOW:HIGH")] = None,
    circular: Annotated[bool, typer.Option("--circular", help="Hold the eccentricity at zero.")] = False,
    mass: Annotated[
        float | None,
        typer.Option(help="The first star's mass in solar masses; by default about 1. It gives an SB2's inclination."),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="The columns' roles, as time,-,v1,v1_err or time=HJD,v1=Vel.", metavar="LIST")
    ] = None,
    unit: Annotated[Literal["km/s", "m/s"] | None, typer.Option(help="The unit of the velocities.")] = None,
    secondary: Annotated[Path | None, typer.Option(help="The second star's own table.", metavar="TABLE")] = None,
    plot_format: PlotFormat = "png",
) -> None:
    """Fit Keplerian orbits to your own tables of velocities."""
    from ..models.records.flags import ORBIT_FLAGS
    from ..reports.names import file_name, file_names
    from ..reports.orbit_samples import write_samples
    from ..workflows.fitting.orbits import knowledge, read_stars, solve

    known = knowledge(period, limits("period-range", period_range) if period_range else None, circular, mass)
    if secondary and len(tables) > 1:
        raise UsageError("--secondary goes with one TABLE.")
    for folder in filter(None, (plot, samples)):
        output_folder(folder)
    failed = False
    for path, stem in zip(tables, file_names([table.stem for table in tables]), strict=True):
        try:
            stars = read_stars(path, time_format, columns, unit, secondary)
            for star in stars:
                found, title = solve(star, known), f"{path}, {star.id}" if star.id else str(path)
                name = f"{stem}-{file_name(star.id)}" if star.id and len(stars) > 1 else stem
                if "check_unit" in found.flags and not unit:
                    note(f"{title}: {ORBIT_FLAGS['check_unit']}")
                if as_json:
                    record = {"source": str(path), "id": star.id, **found.to_dict(), "time_format": star.time_format}
                    print_json(record | {"instruments": found.instrument_records(), "columns": star.headings})
                else:
                    say(f"{title}: {found.status}\n{found}\n")
                if plot:
                    from ..reports.orbit_plots import orbit_figures
                    from ..reports.style import save_all

                    save_all(orbit_figures(found, f"{path.name} {star.id or ''}".strip()), plot / name, plot_format)
                if samples:
                    write_samples(found, samples / f"{name}-samples.csv")
        except UsageError:
            raise
        except (ApobinError, ArithmeticError, ValueError) as error:
            complain(str(error if isinstance(error, ApobinError) else unexpected(str(path), error)))
            failed = True
    if failed:
        raise typer.Exit(1 if any(table.exists() for table in tables) else 2)
