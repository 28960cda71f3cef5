"""What a plan of observations needs to know of a star, and what it says."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..layout.orbits import Elements
from .orbit import Orbit


class Posterior(NamedTuple):
    """`orbits` are a solved orbit's samples, or else its draws. `observed` has the BMJD of each epoch so far."""

    apogee_id: str
    orbits: Elements
    is_solved: bool
    observed: FloatArray
    ra: float | None = None
    dec: float | None = None
    p_eclipse: float | None = None
    stars: str = "1+2"
    drift: float | None = None
    drift_epoch: float | None = None

    @classmethod
    def of(cls, name: str, orbit: Orbit | None, ra: float | None, dec: float | None) -> "Posterior | None":
        """None if there are neither samples nor draws."""
        if orbit is None or (rows := orbit.draws if orbit.samples is None else orbit.samples) is None:
            return None
        observed = orbit.series.time if orbit.series else np.empty(0)
        known = orbit.p_eclipse, orbit.stars, orbit.drift, orbit.drift_epoch
        return cls(name, Elements(rows), orbit.samples is not None, observed, ra, dec, *known)


class Observation(NamedTuple):
    """A row of a plan. `night` is the local date on which the night begins, and `time_err` is in days.

    `purpose` is "period", "quadrature", "eclipse of star N" or "conjunction, star N behind". `v1_low` and `v1_high`
    bound the middle 90% of the first star's predicted velocity.
    """

    apogee_id: str
    purpose: str
    night: str
    utc: str
    bmjd: float
    time_err: float | None
    altitude: float | None
    bits: float | None
    v1_low: float
    v1_high: float
