"""Orbits from users' own velocities."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..models.base.errors import UsageError
from ..models.records.orbit import Orbit
from ..survey.tables.velocity_tables import Velocities
from ..workflows.checked_calls import checked
from ..workflows.fitting.orbits import Given, Subject, read_gaia, read_joined, read_stars, subjects_of
from . import arguments
from .arguments import TABLE

if TYPE_CHECKING:
    from astropy.table import Table


@checked(velocities=TABLE, secondary=TABLE)
def fit_orbit(
    velocities: "str | Path | Table | None" = None,
    time_format: str | None = None,
    *,
    period: float | None = None,
    period_range: tuple[float, float] | None = None,
    circular: bool = False,
    mass: float | None = None,
    columns: str | None = None,
    unit: str | None = None,
    secondary: "str | Path | Table | None" = None,
    period_err: float | None = None,
    t0: float | str | None = None,
    t0_err: float | None = None,
    inclination: float | None = None,
    inclination_err: float | None = None,
    join: "str | Path | Table | Sequence[str | Path | Table] | None" = None,
    reference: str | None = None,
    astrometry: "str | Path | Table | Sequence[str | Path | Table] | None" = None,
    source: int | str | None = None,
) -> Orbit:
    """Fit a Keplerian orbit to the velocities of one star, or of both stars of a pair.

    The period is searched for and the posterior sampled. Swapped and outlying velocities are allowed for. For a file,
    standard error says which column was taken for what.

    Parameters
    ----------
    velocities : str, Path or astropy.table.Table, optional
        With the columns time and v1, and perhaps v1_err, v2, v2_err and instrument. `visits_table` gives such a table.
    time_format : {"jd", "rjd", "mjd", "year", "days", "phase"}, optional
        Whether the times are JD, JD - 2400000, JD - 2400000.5, decimal years, days from any start, or phases. By
        default judged from the heading and the values.
    period : float or quantity, optional
        The period in days, if it is known. Without `period_err` it is exact.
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
    period_err : float or quantity, optional
        The width of a Gaussian prior on the period, in days.
    t0 : float, str or astropy.time.Time, optional
        The time of an eclipse: a Julian date, an ISO date, or a number as the table has them. It needs the `period`.
    t0_err : float or quantity, optional
        Its error, in days.
    inclination, inclination_err : float or quantity, optional
        In degrees. With them a solved orbit has `m1`, `m2` and `a`. A single-lined one also needs the `mass`.
    join : str, Path, astropy.table.Table, or a list of them, optional
        Further tables of the same star. Each has its own zero point, and its two stars may be in either order.
    reference : str, optional
        The instrument whose zero point `gamma` has. By default APOGEE, or else the one with most epochs.
    astrometry : str, Path, astropy.table.Table, or a list of them, optional
        Gaia's rows of `nss_two_body_orbit`, or its epoch astrometry, as files or folders. With it, `velocities` may be
        left out.
    source : int or str, optional
        The Gaia id of the star, if the astrometry has several.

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
    given = Given(
        period=_number("period", period),
        period_err=_number("period_err", period_err),
        period_range=None if period_range is None else arguments.ends("period", period_range),
        circular=circular,
        mass=_number("mass", mass),
        t0=t0 if isinstance(t0, str) else _number("known_t0", getattr(getattr(t0, "tdb", None), "jd", t0)),
        t0_err=_number("t0_err", t0_err),
        inclination=_number("known_inclination", inclination),
        inclination_err=_number("known_inclination_err", inclination_err),
        reference=reference,
    )
    if join is None:
        stars = [] if velocities is None else read_stars(velocities, time_format, columns, unit, secondary)
    elif secondary is None and velocities is not None:
        from astropy.table import Table

        further = arguments.items_of("join", join, (str, PathLike, Table), "paths or astropy tables")
        stars = read_joined([velocities, *further], time_format, columns, unit)
    else:
        raise UsageError("join needs `velocities`, and does not go with `secondary`.")
    first, *others = _subjects(stars, astrometry, source, velocities)
    if others:
        raise UsageError(f"The table holds {1 + len(others)} stars; fit_orbits gives an orbit for each.")
    return first.orbit(given, _name_of(velocities))


def _subjects(stars: list[Velocities], astrometry: Any, source: int | str | None, table: Any) -> list[Subject]:
    if table is None and astrometry is None:
        raise UsageError("Give velocities, or astrometry.")
    return subjects_of(stars, read_gaia(arguments.gaia_inputs(astrometry), source), _name_of(table))


def _number(name: str, value: Any) -> float | None:
    return None if value is None else arguments.number(name, value)


def _name_of(table: "str | Path | Table | None") -> str:
    return str(table) if isinstance(table, str | PathLike) else "the table"


@checked(velocities=TABLE)
def fit_orbits(
    velocities: "str | Path | Table | None" = None,
    time_format: str | None = None,
    *,
    circular: bool = False,
    columns: str | None = None,
    unit: str | None = None,
    astrometry: "str | Path | Table | Sequence[str | Path | Table] | None" = None,
) -> dict[str | None, Orbit]:
    """Fit an orbit to each star of a table, as `fit_orbit` does.

    Parameters
    ----------
    velocities : str, Path or astropy.table.Table, optional
        As for `fit_orbit`, with a column `id` that names each row's star.
    time_format : {"jd", "rjd", "mjd", "year", "days", "phase"}, optional
        As for `fit_orbit`.
    circular : bool, default False
        Hold the eccentricity at zero.
    columns : str, optional
        The columns' roles, if their headings do not show them: in order, as "time,-,v1,v1_err", or by heading, as
        "time=HJD,v1=Vel".
    unit : {"km/s", "m/s"}, optional
        Of the velocities and their errors. By default km/s, unless the table or the values' size says m/s.
    astrometry : str, Path, astropy.table.Table, or a list of them, optional
        Gaia's rows of `nss_two_body_orbit`, or its epoch astrometry, as files or folders. The velocities' ids must be
        Gaia's. With no velocities, every source is fitted.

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
    stars = [] if velocities is None else read_stars(velocities, time_format, columns, unit)
    subjects = _subjects(stars, astrometry, None, velocities)
    return {star.id: star.orbit(Given(circular=circular), _name_of(velocities)) for star in subjects}
