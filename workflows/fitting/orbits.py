"""Orbits from users' own velocities."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...models.base.errors import UsageError
from ...models.base.words import listed
from ...models.orbits.inclination import with_inclination
from ...models.orbits.prior import LABEL_MASS_SPREAD
from ...models.orbits.solve import solve_orbit
from ...models.records.orbit import Orbit
from ...models.records.series import Knowledge
from ...survey.tables.velocity_layouts import from_table, read_columns
from ...survey.tables.velocity_tables import Velocities, paired, series_of
from ..messages import note

if TYPE_CHECKING:
    from astropy.table import Table

_TIME_NOTES = {
    "jd": "Julian dates; tp is JD - 2400000.5",
    "rjd": "reduced Julian dates (JD - 2400000); tp is JD - 2400000.5",
    "mjd": "MJD (JD - 2400000.5); if they are JD - 2400000, pass --time-format rjd",
    "iso": "dates in UTC, with no correction for light time; tp is an MJD",
    "year": "years of 365.25 days; tp is an MJD, good to a day, and periods are in days",
    "days": "days from an unknown start; tp counts from the same",
}
# In days: the limits of a period that is given.
_PERIODS = (0.01, 1e6)


def knowledge(period: float | None, ends: tuple[float, float] | None, circular: bool, mass: float | None) -> Knowledge:
    if period is not None and ends is not None:
        raise UsageError("Give a period or a range of periods, not both.")
    if ends is not None:
        ends = (0.1 if ends[0] == -math.inf else ends[0], 1e5 if ends[1] == math.inf else ends[1])
    ends = ends if period is None else (period, period)
    if ends is not None and not _PERIODS[0] <= ends[0] <= ends[1] <= _PERIODS[1]:
        raise UsageError(f"A period must lie from {_PERIODS[0]:g} to {_PERIODS[1]:g} days, the shorter one first.")
    if mass is not None and not 0.01 <= mass <= 300:
        raise UsageError(f"The mass is {mass}; expected 0.01 to 300 solar masses.")
    return Knowledge(ends and (float(ends[0]), float(ends[1])), circular, mass)


def read_stars(
    source: "str | Path | Table",
    time_format: str | None,
    columns: str | None,
    unit: str | None,
    secondary: "str | Path | Table | None" = None,
) -> list[Velocities]:
    """Says how each file was read."""
    is_file = isinstance(source, str | PathLike)
    table = read_columns(Path(source), columns) if is_file else from_table(Path("the table"), source, columns)
    stars = series_of(table, time_format, unit)
    if is_file:
        _say_how(table.path, stars, secondary is not None)
    if secondary is None:
        return stars
    others = read_stars(secondary, time_format, columns, unit)
    if len(stars) + len(others) > 2:
        raise UsageError("With a second star's table, each table must hold one star.")
    return [stars[0]._replace(series=paired(table.path, stars[0].series, others[0].series))]


def _say_how(path: Path, stars: list[Velocities], has_secondary: bool) -> None:
    first = stars[0]
    note(f"{path}: took {', '.join(f'{heading} as {name}' for name, heading in first.headings.items())}.")
    if first.ignored:
        alone = not has_secondary and not any(star.series.double_lined for star in stars)
        hint = " This is fitted as one star; --columns can name v2 or an error." if alone else ""
        note(f"{path}: ignored the columns {listed(first.ignored)}.{hint}")
    for text in (*first.notes, f"times taken as {_TIME_NOTES[first.time_format]}"):
        note(f"{path}: {text}.")


def solve(star: Velocities, known: Knowledge) -> Orbit:
    orbit = replace(solve_orbit(replace(star.series, known=known), np.random.default_rng(0)), apogee_id=star.id)
    return with_inclination(orbit, known.mass, LABEL_MASS_SPREAD) if known.mass and orbit.stars == "1+2" else orbit
