"""The prior on the orbit of a star with few epochs."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import betaincinv

from ..base.arrays import FloatArray
from ..records.series import Series
from .elements import DAY, GM_SUN

# In days: the period is flat in its logarithm between these. Below TIDAL, the eccentricity shrinks in proportion.
PERIODS, TIDAL = (0.2, 10_000.0), 12.0
# The eccentricity is MOST_ECCENTRIC times a beta variable of these parameters.
ECCENTRICITIES, MOST_ECCENTRIC = (1.2, 2.2), 0.95
# In km/s: the spread of the centre of mass's velocity about the mean of the data.
GAMMA_SPREAD = 100.0
# The spread of ln(mass), for a mass from labels and for a guess.
MASS_SPREADS = (0.12, 0.7)
# K over its unit, at which the prior on K is tabulated.
SPEEDS = np.linspace(0, 4, 201)


@dataclass(frozen=True, eq=False)
class Prior:
    """K is a number of density `speeds` times (2 pi G `mass` / P)^(1/3) / sqrt(1 - e^2), as Kepler's laws have it."""

    speeds: FloatArray
    mass: float = 1.0
    periods: tuple[float, float] = PERIODS
    tidal: float = TIDAL
    eccentricities: FloatArray = field(
        default_factory=lambda: MOST_ECCENTRIC * betaincinv(*ECCENTRICITIES, np.linspace(0, 1, 257))
    )

    def points(self, cube: FloatArray) -> FloatArray:
        """Frequency, mean longitude, e and omega, from four numbers that are uniform from 0 to 1."""
        points = np.empty_like(cube)
        points[:, 0] = np.exp(cube[:, 0] * np.log(self.periods[0] / self.periods[1])) / self.periods[0]
        points[:, 1::2] = 2 * np.pi * cube[:, 1::2]
        place = cube[:, 2] * (len(self.eccentricities) - 1.000001)
        left = place.astype(np.intp)
        e = self.eccentricities[left] + (place - left) * np.diff(self.eccentricities)[left]
        points[:, 2] = e / np.maximum(self.tidal * points[:, 0], 1.0)
        return points

    def unit(self, points: FloatArray) -> FloatArray:
        return np.asarray(np.cbrt(2 * np.pi * GM_SUN * self.mass / DAY * points[:, 0]) / np.sqrt(1 - points[:, 2] ** 2))


def draw_speeds(rng: np.random.Generator, count: int, q: float | None, mass_spread: float) -> FloatArray:
    """K over its unit, for orbits of any orientation: K1 + K2 of a pair with this q, or K1 with an unseen companion.

    That companion has q flat from 0.05 to 1, or one time in twenty is a remnant with q flat from 1 to 5.
    """
    unseen = np.where(rng.random(count) < 0.05, rng.uniform(1, 5, count), rng.uniform(0.05, 1, count))
    edge_on = unseen / (1 + unseen) ** (2 / 3) if q is None else np.cbrt(1 + q)
    return np.asarray(edge_on * np.sqrt(1 - rng.random(count) ** 2) * rng.lognormal(0, mass_spread / 3, count))


@cache
def _density(q: float | None, mass_spread: float) -> FloatArray:
    speeds, half = draw_speeds(np.random.default_rng(0), 200_000, q, mass_spread), SPEEDS[1] / 2
    return np.asarray(np.histogram(speeds, np.append(SPEEDS - half, SPEEDS[-1] + half))[0] + 0.5)


def prior_of(series: Series, q: float | None) -> Prior:
    known = series.known
    speeds = _density(q and round(q * 20) / 20, MASS_SPREADS[known.mass is None])
    prior = Prior(speeds, known.mass or 1.0, known.periods or PERIODS)
    return Prior(speeds, prior.mass, prior.periods, TIDAL, np.zeros(2)) if known.circular else prior
