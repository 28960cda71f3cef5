"""Which row of a user's table is which star: by name, by Gaia or SDSS id, or by position."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.words import listed
from ..identifiers import from_sdss_id, is_designation, position_of
from ..positions import TWO_MASS_EPOCH, TWO_MASS_REACH, closest_approach

# In arcseconds.
MATCH_RADIUS = 2.0
# The epochs at which a table may give its positions: J2000, and that of Gaia DR3.
_EPOCHS = (2000.0, 2016.0)


class KnownStar(NamedTuple):
    """A star of ours, with what else may identify it. Its position is in degrees."""

    apogee_id: str
    gaia_id: int | None = None
    sdss_id: int | None = None
    ra: float | None = None
    dec: float | None = None


# Says more of the stars with these ids. It is called only if their names do not settle the match.
Identify = Callable[[Sequence[str]], Iterable[KnownStar]]


class Row(NamedTuple):
    """`motion` is the proper motion in mas/yr, and `separation` what a cross-match says of the row, in any unit.

    `line` is its number in the file.
    """

    name: str
    values: dict[str, Any]
    gaia_id: int | None = None
    sdss_id: int | None = None
    position: tuple[float, float] | None = None
    motion: tuple[float, float] = (0.0, 0.0)
    separation: float = math.inf
    line: int = 0

    @property
    def label(self) -> str:
        ids = (self.name, self.gaia_id and f"Gaia {self.gaia_id}", self.sdss_id and from_sdss_id(self.sdss_id))
        return next(filter(None, ids), None) or "{:.5f} {:+.5f}".format(*self.position or (0, 0))


class Matches(NamedTuple):
    """Each matched star's values, what to tell the user, and the labels of the rows that matched no star."""

    values: dict[str, dict[str, Any]]
    notes: list[str]
    unknown: list[str]


@dataclass
class StarTable:
    """Rows of one star must agree in the `decisive` values. `notes` tell of rows that were left out."""

    path: Path
    rows: list[Row]
    decisive: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)

    def by_name(self) -> dict[str, dict[str, Any]]:
        """For a caller that has no list of stars."""
        return self.match([row.name for row in self.rows if row.name]).values

    def match(self, ids: Iterable[str], identify: Identify = lambda ids: map(KnownStar, ids)) -> Matches:
        """Each way is tried only for the stars, and the rows, that the ways before it have left."""
        wanted, rows_of = dict.fromkeys(ids), defaultdict[str, list[Row]](list)
        counts, left = Counter[str](), self.rows

        def take(way: str, pairs: Iterable[tuple[str | None, Row]]) -> list[Row]:
            before, rest = len(rows_of), list[Row]()
            for apogee_id, row in pairs:
                (rest if apogee_id is None else rows_of[apogee_id]).append(row)
            counts[way] = len(rows_of) - before
            return rest

        left = take("name", ((row.name if row.name in wanted else None, row) for row in left))
        if any(row.gaia_id or row.sdss_id or row.position for row in left) and len(rows_of) < len(wanted):
            stars = list(identify([apogee_id for apogee_id in wanted if apogee_id not in rows_of]))
            by_gaia = {star.gaia_id: star.apogee_id for star in stars if star.gaia_id}
            left = take("Gaia id", ((by_gaia.get(row.gaia_id or 0), row) for row in left))
            stars = [star for star in stars if star.apogee_id not in rows_of]
            by_sdss = {from_sdss_id(s.sdss_id) if s.sdss_id else s.apogee_id: s.apogee_id for s in stars}
            left = take("SDSS id", ((by_sdss.get(from_sdss_id(row.sdss_id or 0)), row) for row in left))
            left = take("position", _by_position(left, [star for star in stars if star.apogee_id not in rows_of]))
        values, notes = self._one_row_each(rows_of)
        ways = ", ".join(f"{count:,} by {way}" for way, count in counts.items() if count)
        told = f"matched {len(rows_of):,} of the {len(wanted):,} stars ({ways})"
        if wanted and not rows_of:
            told = "warning: no row matches any of these stars, by name, Gaia id, SDSS id or position"
        notes = [f"{self.path}: {text}." for text in (*self.notes, *notes, *[told] * bool(wanted))]
        return Matches(values, notes, list(dict.fromkeys(row.label for row in left)))

    def _one_row_each(self, rows_of: dict[str, list[Row]]) -> tuple[dict[str, dict[str, Any]], list[str]]:
        values, several = {}, defaultdict[str, list[str]](list)
        for apogee_id, rows in rows_of.items():
            least = min(row.separation for row in rows)
            nearest = [row.values for row in rows if row.separation == least]
            stated = [each for each in nearest if any(name in each for name in self.decisive)] or nearest
            if len({tuple(map(each.get, self.decisive)) for each in stated}) > 1:
                several["left out, since they disagree"].append(apogee_id)
                continue
            values[apogee_id] = stated[0]
            if any(row.values != stated[0] for row in rows):
                several["took the nearest" if len(nearest) < len(rows) else "took the first"].append(apogee_id)
        notes = [f"several rows for {listed(ids, 3)}; {action}" for action, ids in several.items()]
        return values, notes


def _unit_vectors(ra: FloatArray, dec: FloatArray) -> FloatArray:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _by_position(rows: list[Row], stars: list[KnownStar]) -> Iterator[tuple[str | None, Row]]:
    """Each row with its star. A row's epoch is not known, so from each it is moved to where 2MASS saw it."""
    from scipy.spatial import KDTree

    places = np.array([position_of(s.apogee_id) if s.ra is None else (s.ra, s.dec) for s in stars], float).reshape(
        -1, 2
    )
    placed = np.flatnonzero(np.isfinite(places).all(1))
    yield from ((None, row) for row in rows if not row.position or not len(placed))
    if not (rows := [row for row in rows if row.position]) or not len(placed):
        return
    tree = KDTree(_unit_vectors(*places[placed].T))
    ra, dec, by_ra, by_dec = np.array([(*(row.position or ()), *row.motion) for row in rows]).T
    distances, nearby = [], []
    for years in (TWO_MASS_EPOCH - epoch for epoch in _EPOCHS):
        moved = ra + years * by_ra / 3.6e6 / np.cos(np.radians(dec)), dec + years * by_dec / 3.6e6
        nearby.append(placed[tree.query(_unit_vectors(*moved))[1]])
        # A little more than 2MASS's reach, which covers Gaia DR2's epoch too.
        span = years - TWO_MASS_REACH, years + TWO_MASS_REACH + 0.5
        distances.append(closest_approach((ra, dec), (by_ra, by_dec), span, tuple(places[nearby[-1]].T)))
    arcseconds, nearest = np.min(distances, axis=0), np.choose(np.argmin(distances, axis=0), nearby)
    for row, separation, place in zip(rows, arcseconds.tolist(), nearest.tolist(), strict=True):
        apogee_id = stars[place].apogee_id
        # Two designations that differ are two stars, however close.
        same = separation <= MATCH_RADIUS and not (is_designation(row.name) and is_designation(apogee_id))
        yield apogee_id if same else None, row._replace(separation=separation)
