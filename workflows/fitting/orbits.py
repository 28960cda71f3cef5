"""Orbits from users' own velocities."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...models.astrometry.companion import Stars
from ...models.astrometry.solve import seen_by_gaia, with_gaia
from ...models.base.errors import InputError, UsageError
from ...models.base.words import listed
from ...models.orbits.inclination import with_inclination
from ...models.orbits.prior import LABEL_MASS_SPREAD
from ...models.orbits.solve import solve_orbit
from ...models.records.astrometry import Astrometry
from ...models.records.orbit import GIVEN, Orbit
from ...models.records.series import Knowledge, Measured, Series, joined
from ...survey.barycentre import MJD_ZERO
from ...survey.identifiers import gaia_name_in
from ...survey.tables.star_facts import LEAST_INCLINATION
from ...survey.tables.times import IN_WORDS, UNDATED, time_beside
from ...survey.tables.velocity_tables import Velocities, paired, read_velocities
from ..finding.inputs import read_gaia_files
from ..messages import note

if TYPE_CHECKING:
    from astropy.table import Table

_TIME_NOTES = {
    **dict.fromkeys(("jd", "rjd"), "tp is JD - 2400000.5"),
    "mjd": "if they are JD - 2400000, pass --time-format rjd",
    "iso": "tp is an MJD",
    "year": "tp is an MJD, good to a day, and periods are in days",
    "days": "tp counts from the same",
    "phase": "tp counts days from phase 0",
}
# In days: the limits of a period that is given.
_PERIODS = (0.01, 1e6)


@dataclass(frozen=True)
class Given:
    """What a user says of an orbit, in days, degrees and solar masses. `t0` is as `time_beside` reads it."""

    period: float | None = None
    period_err: float | None = None
    period_range: tuple[float, float] | None = None
    circular: bool = False
    mass: float | None = None
    t0: float | str | None = None
    t0_err: float | None = None
    inclination: float | None = None
    inclination_err: float | None = None
    reference: str | None = None

    def __post_init__(self) -> None:
        if self.period is not None and self.period_range is not None:
            raise UsageError("Give a period or a range of periods, not both.")
        if (ends := self._periods) and not _PERIODS[0] <= ends[0] <= ends[1] <= _PERIODS[1]:
            raise UsageError(f"A period must lie from {_PERIODS[0]:g} to {_PERIODS[1]:g} days, the shorter one first.")
        if self.mass is not None and not 0.01 <= self.mass <= 300:
            raise UsageError(f"The mass is {self.mass}; expected 0.01 to 300 solar masses.")
        for name in ("period", "t0", "inclination"):
            if (error := getattr(self, f"{name}_err")) is not None and getattr(self, name) is None:
                raise UsageError(f"The error of {name} is given, but not {name} itself.")
            if error is not None and not 0 <= error < math.inf:
                raise UsageError(f"The error of {name} is {error}; expected zero or more.")
        if self.t0 is not None and self.period is None:
            raise UsageError("The time of an eclipse needs the period too.")
        if self.inclination is not None and not LEAST_INCLINATION < self.inclination < 180 - LEAST_INCLINATION:
            raise UsageError(f"The inclination is {self.inclination:g}; expected degrees, from 4 to 176.")

    @property
    def _periods(self) -> tuple[float, float] | None:
        if self.period_range is None:
            return None if self.period is None else (self.period, self.period)
        shortest, longest = self.period_range
        return 0.1 if shortest == -math.inf else shortest, 1e5 if longest == math.inf else longest

    def knowledge(self, time_format: str) -> Knowledge:
        known = Knowledge(self._periods, self.circular, self.mass)
        if self.period is not None:
            known = known.with_period(Measured(self.period, self.period_err or 0.0))
        if self.t0 is not None:
            scale = self.period if time_format == "phase" and self.period else 1.0
            if time_format in ("jd", "iso") and re.fullmatch(r"\s*\d{5}(\.\d*)?\s*", str(self.t0)):
                note(f"Took t0 as an MJD, or JD {float(self.t0) + MJD_ZERO:.5f}. If it is not, give the whole JD.")
            known = replace(known, t0=Measured(scale * time_beside(self.t0, time_format), self.t0_err or 0.0))
        if self.inclination is not None:
            known = replace(
                known, inclination=Measured(*map(math.radians, (self.inclination, self.inclination_err or 0)))
            )
        return known


def read_stars(
    source: "str | Path | Table",
    time_format: str | None,
    columns: str | None,
    unit: str | None,
    secondary: "str | Path | Table | None" = None,
) -> list[Velocities]:
    """Says how each file was read."""
    is_file = isinstance(source, str | PathLike)
    path = Path(source if is_file else "the table")
    stars = read_velocities(path, time_format, columns, unit, None if is_file else source)
    if is_file:
        _say_how(path, stars, secondary is not None)
    if secondary is None:
        return stars
    others = read_stars(secondary, time_format, columns, unit)
    if len(stars) + len(others) > 2:
        raise UsageError("With a second star's table, each table must hold one star.")
    return [stars[0]._replace(series=paired(path, stars[0].series, others[0].series))]


def read_joined(
    sources: Sequence["str | Path | Table"], time_format: str | None, columns: str | None, unit: str | None
) -> list[Velocities]:
    """Tables of one star each are of the same star. Otherwise the stars are matched by their ids."""
    names = [Path(each).stem if isinstance(each, str | PathLike) else f"table {n}" for n, each in enumerate(sources, 1)]
    tables = [read_stars(source, time_format, columns, unit) for source in sources]
    formats = {stars[0].time_format for stars in tables}
    if formats & set(UNDATED) and len(formats) > 1:
        raise UsageError(
            f"The tables cannot be joined, since their times are {listed([IN_WORDS[f] for f in formats])}."
        )
    if (by_id := any(len(stars) > 1 for stars in tables)) and not all(stars[0].id for stars in tables):
        raise UsageError("One of the tables holds several stars, so each needs a column of ids.")
    parts: dict[str | None, list[tuple[str, Velocities]]] = {}
    for name, star in ((name, star) for name, stars in zip(names, tables, strict=True) for star in stars):
        parts.setdefault(star.id if by_id else None, []).append((name, star))
    return [own[0][1]._replace(series=joined([(name, star.series) for name, star in own])) for own in parts.values()]


def _say_how(path: Path, stars: list[Velocities], has_secondary: bool) -> None:
    first = stars[0]
    note(f"{path}: took {', '.join(f'{heading} as {name}' for name, heading in first.headings.items())}.")
    if first.ignored:
        alone = not has_secondary and not any(star.series.double_lined for star in stars)
        hint = " This is fitted as one star; --columns can name v2 or an error." if alone else ""
        note(f"{path}: ignored the columns {listed(first.ignored)}.{hint}")
    for text in (*first.notes, f"times taken as {IN_WORDS[first.time_format]}; {_TIME_NOTES[first.time_format]}"):
        note(f"{path}: {text}.")


def solve(star: Velocities | None, given: Given, name: str, astrometry: Astrometry | None = None) -> Orbit:
    """`name` is the table's, for messages."""
    series, known = star and _as_asked(star, given, name), given.knowledge(star.time_format if star else "jd")
    if series and len(times := series.repeated_times):
        note(f"{name}: warning: an exposure seems to stand twice, at {listed([f'{time:.4f}' for time in times], 3)}.")
    rng = np.random.default_rng(0)

    def by_velocities(known: Knowledge) -> Orbit:
        return solve_orbit(replace(series, known=known), rng) if series else Orbit("insufficient", 0, stars="1")

    if astrometry is None:
        orbit = by_velocities(known)
    elif star and star.time_format in UNDATED:
        raise InputError(f"{name}: the times are {IN_WORDS[star.time_format]}, so they cannot be joined to Gaia's.")
    else:
        stars = Stars(Measured(given.mass, LABEL_MASS_SPREAD), GIVEN) if given.mass else Stars()
        orbit = with_gaia(by_velocities, known, seen_by_gaia(astrometry), stars, rng)
    orbit = with_inclination(orbit, given.mass if orbit.stars != "2" else None, LABEL_MASS_SPREAD, basis=GIVEN)
    return replace(orbit, apogee_id=star and star.id)


class Subject(NamedTuple):
    """A star to be given an orbit. `gaia_id` is that of its astrometry."""

    velocities: Velocities | None
    astrometry: Astrometry | None = None
    gaia_id: int | None = None

    @property
    def id(self) -> str | None:
        return (self.velocities and self.velocities.id) or (self.gaia_id and str(self.gaia_id)) or None

    def orbit(self, given: Given, name: str) -> Orbit:
        return replace(solve(self.velocities, given, name, self.astrometry), apogee_id=self.id)


def read_gaia(inputs: Sequence[Any], source: int | str | None) -> dict[int | None, Astrometry]:
    """Each source's astrometry, or only that of `source`. It says what could not be used."""
    if not inputs:
        if source is not None:
            raise UsageError("A source chooses among Gaia's astrometry, and none is given.")
        return {}
    found = {gaia_id: each.astrometry for gaia_id, each in read_gaia_files(inputs).sources.items()}
    if source is None:
        return found
    if (name := gaia_name_in(str(source))) is None or name.as_float:
        raise UsageError(f"The source is {source}; expected a Gaia id with all its digits.")
    if name.number not in found and list(found) != [None]:
        raise UsageError(f"The astrometry has no source {name.number}. It has {listed(list(map(str, found)), 5)}.")
    return {name.number: found.get(name.number) or found[None]}


def subjects_of(stars: Sequence[Velocities], gaia: Mapping[int | None, Astrometry], name: str) -> list[Subject]:
    """One star goes with one source. Otherwise the velocities' ids must be Gaia's."""
    if not stars or not gaia:
        return [*map(Subject, stars), *(Subject(None, each, gaia_id) for gaia_id, each in gaia.items())]
    ids = [found.number if (found := gaia_name_in(star.id or "")) else None for star in stars]
    if len(stars) == len(gaia) == 1:
        own, source = gaia_name_in(stars[0].id or ""), next(iter(gaia))
        if own and own.is_plain and not own.as_float and source not in (None, own.number):
            raise UsageError(f"{name} is of Gaia's source {ids[0]}, but the astrometry is of {source}.")
        return [Subject(stars[0], each, gaia_id) for gaia_id, each in gaia.items()]
    if not (set(ids) - {None}) & gaia.keys():
        raise UsageError(f"{name}: say which of Gaia's sources it is of, with --source or with a column of Gaia ids.")
    if lacking := [
        star.id or "" for star, gaia_id in zip(stars, ids, strict=True) if not gaia_id or gaia_id not in gaia
    ]:
        note(f"{name}: there is no astrometry of {listed(lacking)}.")
    return [Subject(star, gaia.get(each or -1), each) for star, each in zip(stars, ids, strict=True)]


def _as_asked(star: Velocities, given: Given, name: str) -> Series:
    series = star.series
    if star.time_format == "phase":
        if given.period is None or given.period_err:
            raise InputError(
                f"{name}: the times look like orbital phases. Give the period, with no error, as --period; "
                "or if they are days, pass --time-format days."
            )
        series = replace(series, time=series.time * given.period)
    if given.reference is None:
        return series
    if not (found := [each for each in series.instruments if each.casefold() == given.reference.casefold()]):
        raise InputError(
            f"{name}: no instrument is named {given.reference}; it has {listed(series.instruments) or 'none'}."
        )
    return series.referred_to(found[0])
