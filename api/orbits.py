"""Orbits from users' own velocities."""

import csv
from pathlib import Path

import numpy as np
from astropy.table import Table

from ..models.errors import UsageError
from ..models.orbits.result import ELEMENTS, Orbit
from ..models.orbits.solve import solve_orbit
from ..survey.tables.text_tables import from_astropy
from ..survey.tables.velocity_tables import COLUMNS, read_velocities, series_of
from .messages import listed, note

_TIME_NOTES = {
    "jd": "Julian dates; tp is JD - 2400000.5",
    "rjd": "reduced Julian dates (JD - 2400000); tp is JD - 2400000.5",
    "mjd": "MJD (JD - 2400000.5); if they are JD - 2400000, pass --time-format rjd",
    "days": "days from an unknown start; tp counts from the same",
}


def fit_orbit(velocities: str | Path | Table, time_format: str | None = None) -> Orbit:
    """From a file or a table with the columns time, v1, and perhaps v1_err, v2 and v2_err."""
    if isinstance(velocities, str | Path):
        series = read_velocities(Path(velocities), time_format)[0]
    elif table := from_astropy(Path("the table"), velocities, COLUMNS, ["time", "v1"]):
        series = series_of(table, time_format)[0]
    else:
        raise UsageError("The table needs the columns time and v1.")
    return solve_orbit(series, np.random.default_rng(0))


def solve_file(path: Path, time_format: str | None, plot_stem: Path | None) -> tuple[Orbit, str]:
    """The orbit, and how the times were taken. Says how the table was read."""
    series, taken_as, headings, ignored = read_velocities(path, time_format)
    if renamed := [f"{heading} as {name}" for name, heading in headings.items() if heading != name]:
        note(f"{path}: took {', '.join(renamed)}.")
    if ignored:
        hint = "" if series.double_lined else " This is fitted as one star; name a second star's velocities v2."
        note(f"{path}: ignored the columns {listed(ignored)}.{hint}")
    note(f"{path}: times taken as {_TIME_NOTES[taken_as]}.")
    found = solve_orbit(series, np.random.default_rng(0))
    if plot_stem:
        from ..reports.orbit_plots import draw_orbit

        draw_orbit(found, path.name, plot_stem)
    return found, taken_as


def write_samples(found: Orbit, path: Path) -> None:

    if found.samples is not None:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([ELEMENTS, *found.samples.tolist()])
