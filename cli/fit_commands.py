"""Fits that need no services."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..api.folders import output_folder
from ..api.messages import complain
from ..api.settings import Settings
from ..models.errors import ApobinError, unexpected
from .options import Jobs, Json, Paths, Plot
from .output import print_json, print_table, rounded, say

if TYPE_CHECKING:
    from ..models.orbits.result import Orbit
    from ..models.results import Result


def fit(settings: Settings, paths: Paths, as_json: Json = False, jobs: Jobs = None, plot: Plot = None) -> None:
    """Classify targets and print the results, with no database or broker."""
    from ..api.batch import fit_paths

    rows, failed = [], False
    for result in fit_paths(settings, paths, jobs, plot and output_folder(plot)):
        if result is None:
            failed = True
        elif as_json:
            print_json(result.to_dict())
        else:
            rows.append(_row(result))
    if rows:
        print_table(
            [
                "apogee_id",
                "class",
                "teff",
                "logg",
                "feh",
                "q",
                "q_dyn",
                "gamma",
                "delta_chi2",
                "visits",
                "orbit",
                "flags",
            ],
            rows,
        )
    if failed:
        raise typer.Exit(1)


def _row(result: "Result") -> list[object]:
    ratios = [rounded(q, 2) for q in (result.q_spec, result.q2, result.q3) if q]
    labels = [rounded(result.teff, 0), rounded(result.logg, 2), rounded(result.feh, 2), ratios]
    motion = [
        rounded(result.q_dyn, 2),
        rounded(result.gamma, 2),
        rounded(result.delta_chi2, 0),
        result.n_visits,
    ]
    found = result.orbit
    orbit_text = found and (f"P = {found.values['period'].median:.5g} d" if found.values else found.status)
    return [result.apogee_id, result.star_class, *labels, *motion, orbit_text, result.flags]


def orbit(
    settings: Settings,
    tables: Annotated[list[Path], typer.Argument(help="Columns time, v1, v1_err, v2, v2_err.", metavar="TABLE...")],
    as_json: Json = False,
    time_format: Annotated[
        Literal["jd", "rjd", "mjd"] | None,
        typer.Option(help="By default judged from the heading and values."),
    ] = None,
    plot: Plot = None,
    samples: Annotated[Path | None, typer.Option(help="Write posterior samples here.", metavar="DIR")] = None,
) -> None:
    """Fit Keplerian orbits to tables of velocities, with no hint of the period."""
    from ..api.orbits import solve_file, write_samples
    from ..reports.names import file_names

    for folder in filter(None, (plot, samples)):
        output_folder(folder)
    failed = False
    for path, name in zip(tables, file_names([table.stem for table in tables]), strict=True):
        try:
            found, taken_as = solve_file(path, time_format, plot and plot / name)
        except (ApobinError, ArithmeticError, ValueError) as error:
            complain(str(error if isinstance(error, ApobinError) else unexpected(str(path), error)))
            failed = True
            continue
        if as_json:
            print_json({"source": str(path), **found.to_dict(), "time_format": taken_as})
        else:
            _print_orbit(path, found)
        if samples:
            write_samples(found, samples / f"{name}-samples.csv")
    if failed:
        raise typer.Exit(1)


def _print_orbit(path: Path, found: "Orbit") -> None:
    import math

    from ..db.glossary import GLOSSARY

    say(f"{path}: {found.status}" + (f" ({found.reason})" if found.reason else ""))
    if found.un_vn is not None:
        say("  " + ", ".join([f"{found.n_epochs} epochs", f"U_N V_N = {found.un_vn:.2f}", *found.flags]))
    if found.rival_periods:
        say("  periods in days, best first: " + ", ".join(f"{period:.6g}" for period in found.rival_periods))
    for name, (median, minus, plus) in found.values.items():
        digits = max(1 - math.floor(math.log10(max(min(minus, plus), 1e-12))), 0)
        say(f"  {name:<14}{median:.{digits}f} -{minus:.{digits}f} +{plus:.{digits}f} {GLOSSARY[name].unit}".rstrip())
