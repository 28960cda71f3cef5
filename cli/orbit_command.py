"""Orbits from users' own velocities."""

from pathlib import Path
from typing import Annotated

import typer

from ..models.base.errors import ApobinError, UsageError, unexpected
from ..workflows.folders import output_folder
from ..workflows.messages import complain, note
from ..workflows.setup.settings import Settings
from .options import Astrometry, Json, Phase, Plot, PlotFormat, TimeFormat, Unit, limits
from .output import print_json, say


def orbit(
    settings: Settings,
    tables: Annotated[
        list[Path] | None, typer.Argument(help="Columns time, v1, v1_err, v2, v2_err.", metavar="TABLE")
    ] = None,
    as_json: Json = False,
    time_format: TimeFormat = None,
    plot: Plot = None,
    samples: Annotated[Path | None, typer.Option(help="Write posterior samples here.", metavar="DIR")] = None,
    period: Annotated[float | None, typer.Option(help="The period in days, if it is known.")] = None,
    period_err: Annotated[float | None, typer.Option(help="Its error; by default it is exact.")] = None,
    t0: Annotated[
        str | None,
        typer.Option(help="The time of an eclipse: a JD, an ISO date, or as in the table.", metavar="TIME"),
    ] = None,
    t0_err: Annotated[float | None, typer.Option(help="Its error in days.")] = None,
    inclination: Annotated[float | None, typer.Option(help="In degrees. It gives true masses.")] = None,
    inclination_err: Annotated[float | None, typer.Option(help="Its error in degrees.")] = None,
    period_range: Annotated[str | None, typer.Option(help="The period's limits in days.", metavar="LOW:HIGH")] = None,
    circular: Annotated[bool, typer.Option("--circular", help="Hold the eccentricity at zero.")] = False,
    mass: Annotated[
        float | None,
        typer.Option(help="The first star's mass in solar masses; by default about 1. It gives an SB2's inclination."),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="The columns' roles, as time,-,v1,v1_err or time=HJD,v1=Vel.", metavar="LIST")
    ] = None,
    unit: Unit = None,
    secondary: Annotated[Path | None, typer.Option(help="The second star's own table.", metavar="TABLE")] = None,
    join: Annotated[bool, typer.Option("--join", help="Fit all the tables together, as one star's.")] = False,
    reference: Annotated[
        str | None,
        typer.Option(help="The instrument of gamma; by default APOGEE, or the one with most epochs.", metavar="NAME"),
    ] = None,
    astrometry: Astrometry = None,
    source: Annotated[str | None, typer.Option(help="Only this source of the astrometry.", metavar="ID")] = None,
    phase: Phase = None,
    plot_format: PlotFormat = "png",
) -> None:
    """Fit Keplerian orbits to your own velocities, or to Gaia's astrometry."""
    from ..models.records.flags import ORBIT_FLAGS
    from ..reports.names import file_name, file_names
    from ..reports.orbit_samples import write_samples
    from ..workflows.fitting.orbits import Given, read_gaia, read_joined, read_stars, subjects_of

    ends = limits("period-range", period_range) if period_range else None
    given = Given(period, period_err, ends, circular, mass, t0, t0_err, inclination, inclination_err, reference)
    if not (tables := tables or []) and not astrometry:
        raise UsageError("Give a TABLE of velocities, or --astrometry FILE.")
    if secondary and len(tables) != 1:
        raise UsageError("--secondary goes with one TABLE.")
    if join and len(tables) < 2:
        raise UsageError("--join needs two tables or more.")
    for folder in filter(None, (plot, samples)):
        output_folder(folder)
    gaia, failed = read_gaia(astrometry or [], source), False
    paths = (tables[:1] if join else tables) or (astrometry or [])[:1]
    for path, stem in zip(paths, file_names([each.stem for each in paths]), strict=True):
        try:
            if join:
                stars, origin = read_joined(tables, time_format, columns, unit), " + ".join(map(str, tables))
            else:
                stars, origin = read_stars(path, time_format, columns, unit, secondary) if tables else [], str(path)
            for star in (subjects := subjects_of(stars, gaia, origin)):
                found = star.orbit(given, title := f"{origin}, {star.id}" if star.id else origin)
                name = f"{stem}-{file_name(star.id)}" if star.id and len(subjects) > 1 else stem
                if "check_unit" in found.flags and not unit:
                    note(f"{title}: {ORBIT_FLAGS['check_unit']}")
                if as_json:
                    table = star.velocities
                    record = {
                        "source": origin,
                        "id": star.id,
                        **found.to_dict(),
                        "time_format": table and table.time_format,
                    }
                    more = {"columns": table.headings if table else {}, "gaia_id": star.gaia_id}
                    print_json(record | {"instruments": found.instrument_records()} | more)
                else:
                    say(f"{title}: {found.status}\n{found}\n")
                if plot:
                    from ..reports.orbit_plots import orbit_figures
                    from ..reports.style import save_all

                    save_all(orbit_figures(found, star.id or path.stem, phase), plot / name, plot_format)
                if samples:
                    write_samples(found, samples / f"{name}-samples.csv")
        except UsageError:
            raise
        except (ApobinError, ArithmeticError, ValueError) as error:
            complain(str(error if isinstance(error, ApobinError) else unexpected(str(path), error)))
            failed = True
    if failed:
        raise typer.Exit(1 if any(path.exists() for path in tables or paths) else 2)
