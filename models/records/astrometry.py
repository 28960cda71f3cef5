"""What Gaia has measured of a star, and what a fit makes of it. Angles on the sky are in mas."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import BoolArray, FloatArray

# The BMJD from which DR3 counts `t_periastron`.
DR3_EPOCH = 57388.5
THIELE_INNES = tuple(f"{letter}_thiele_innes" for letter in "abfg")
Row = Mapping[str, Any]


class Transits(NamedTuple):
    """Each transit's BMJD, position along the scan with its error, scan angle in radians, and parallax factor."""

    bmjds: FloatArray
    positions: FloatArray
    position_errs: FloatArray
    scan_angles: FloatArray
    parallax_factors: FloatArray

    def at(self, which: BoolArray) -> "Transits":
        return Transits(*(values[which] for values in self))


class Solution(NamedTuple):
    """A row of `nss_two_body_orbit`: the names, values and covariance of what it fitted. The last is flattened."""

    solution_type: str
    parameters: Sequence[str]
    estimates: FloatArray
    covariance: FloatArray

    @property
    def is_astrometric(self) -> bool:
        return THIELE_INNES[0] in self.parameters

    @property
    def period(self) -> tuple[float, float]:
        """And its error."""
        place = list(self.parameters).index("period")
        return float(self.estimates[place]), float(self.covariance[place * (len(self.parameters) + 1)] ** 0.5)


class Astrometry(NamedTuple):
    transits: Transits | None = None
    solutions: Sequence[Solution] = ()

    def facts(self) -> dict[str, list[dict[str, Any]]]:
        """As rows of the tables `gaia_transits` and `gaia_orbits`. A kind that it lacks is left out."""
        parts: dict[str, Sequence[Any]] = {
            "gaia_transits": [self.transits] if self.transits else [],
            "gaia_orbits": self.solutions,
        }
        return {table: [each._asdict() for each in rows] for table, rows in parts.items() if rows}

    @classmethod
    def of(cls, transits: Sequence[Row] | None, orbits: Sequence[Row] | None) -> "Astrometry | None":
        """The inverse of `facts`."""
        if not (transits or orbits):
            return None
        own = Transits(*(np.array(transits[0][name], np.float64) for name in Transits._fields)) if transits else None
        solutions = [
            Solution(row["solution_type"], row["parameters"], np.array(row["estimates"]), np.array(row["covariance"]))
            for row in orbits or ()
        ]
        return cls(own, solutions)


class SkyPath(NamedTuple):
    """For figures. Places are complex, north plus i times east, and are counted from the centre of mass.

    `curves` has a row for each of a few samples, from periastron on. The first is the best, and `places` and
    `residuals` are that one's at the `transits`, if there are any.
    """

    curves: np.ndarray[Any, Any]
    transits: Transits | None = None
    places: np.ndarray[Any, Any] | None = None
    residuals: FloatArray | None = None
