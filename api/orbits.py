"""Orbits from users' own velocities."""

from pathlib import Path
from typing import TYPE_CHECKING

from ..models.base.errors import UsageError
from ..models.records.orbit import Orbit
from ..models.records.series import Knowledge
from ..workflows.checked_calls import PATH, Kind, checked
from ..workflows.fitting.orbits import knowledge, read_stars, solve
from . import arguments

if TYPE_CHECKING:
    from astropy.table import Table

_TABLE = Kind("a path, or an astropy table", lambda value: PATH.holds(value) or hasattr(value, "colnames"))


@checked(velocities=_TABLE, secondary=_TABLE)
def fit_orbit(
    velocities: "str | Path | Table",
    time_format: str | None = None,
    *,
    period: float | None = None,
    period_range: tuple[float, float] | None = None,
    circular: bool = False,
    mass: float | None = None,
    columns: str | None = None,
    unit: str | None = None,
    secondary: "str | Path | Table | None" = None,
) -> Orbit:
    """Fit a Keplerian orbit to the velocities of one star, or of both stars of a pair.

    The period is searched for and the posterior sampled. Swapped and outlying velocities are allowed for. For a file,
    standard error says which column was taken for what.

    Parameters
    ----------
    velocities : str, Path or astropy.table.Table
        With the columns time and v1, and perhaps v1_err, v2, v2_err and instrument. `visits_table` gives such a table.
    time_format : {"jd", "rjd", "mjd", "year", "days"}, optional
        Whether the times are JD, JD - 2400000, JD - 2400000.5, decimal years, or days from any start. By default judged
        from the heading and the values.
    period : float or quantity, optional
        The period in days, if it is known exactly.
    period_range : (float, float), optional
        The shortest and longest period in days. Give at most one of this and `period`.
    circular : bool, default False
        Hold the eccentricity at zero.
    mass : float or quantity, optional
        The first star's, in solar masses; by default about 1. It sets `m2_min` and the prior of an unsolved orbit.
        A double-lined orbit gets its `inclination` from it, for a mass that is known to 12%.
    columns : str, optional
        The columns' roles, if their headings do not show them: in order, as "time,-,v1,v1_err", or by heading, as
        "time=HJD,v1=Vel".
    unit : {"km/s", "m/s"}, optional
        Of the velocities and their errors. By default km/s, unless the table or the values' size says m/s.
    secondary : str, Path or astropy.table.Table, optional
        The second star's velocities, if they are in a table of their own.

    Returns
    -------
    Orbit
        Look at its `status` first: only a solved orbit has elements.

    Raises
    ------
    ApobinError
        If the table cannot be read or holds several stars, or the period or the mass is out of range.

    Examples
    --------
    >>> orbit = apobin.fit_orbit("KIC6778289.csv")
    >>> orbit.status, round(orbit.period, 1)
    ('solved', 30.1)
    >>> apobin.fit_orbit("KIC6778289.csv", period=30.13).status
    'solved'
    """
    period = None if period is None else arguments.number("period", period)
    mass = None if mass is None else arguments.number("mass", mass)
    known = knowledge(period, None if period_range is None else arguments.ends("period", period_range), circular, mass)
    first, *others = read_stars(velocities, time_format, columns, unit, secondary)
    if others:
        raise UsageError(f"The table holds {1 + len(others)} stars; fit_orbits gives an orbit for each.")
    return solve(first, known)


@checked(velocities=_TABLE)
def fit_orbits(
    velocities: "str | Path | Table",
    time_format: str | None = None,
    *,
    circular: bool = False,
    columns: str | None = None,
    unit: str | None = None,
) -> dict[str | None, Orbit]:
    """Fit an orbit to each star of a table, as `fit_orbit` does.

    Parameters
    ----------
    velocities : str, Path or astropy.table.Table
        As for `fit_orbit`, with a column `id` that names each row's star.
    time_format : {"jd", "rjd", "mjd", "year", "days"}, optional
        As for `fit_orbit`.
    circular : bool, default False
        Hold the eccentricity at zero.
    columns : str, optional
        The columns' roles, if their headings do not show them: in order, as "time,-,v1,v1_err", or by heading, as
        "time=HJD,v1=Vel".
    unit : {"km/s", "m/s"}, optional
        Of the velocities and their errors. By default km/s, unless the table or the values' size says m/s.

    Returns
    -------
    dict of str to Orbit
        By id. A table with no ids gives one orbit, under None.

    Raises
    ------
    ApobinError
        If the table cannot be read.

    Examples
    --------
    >>> from astropy.table import Table
    >>> table = Table({"id": ["x", "x", "y", "y"], "time": [57000.1, 57004.2] * 2, "v1": [3.1, 24.0, -8.2, -8.3]})
    >>> {name: orbit.status for name, orbit in apobin.fit_orbits(table).items()}
    {'x': 'insufficient', 'y': 'insufficient'}
    """
    return {
        star.id: solve(star, Knowledge(circular=circular))
        for star in read_stars(velocities, time_format, columns, unit)
    }
