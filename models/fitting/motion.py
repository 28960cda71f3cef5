"""How stars may move between visits. Each model is a number of stars and a motion.

A motion has parameters that all visits share, and velocities that each visit has for its own.
"""

from functools import cache

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.descent import BALANCING, BESIDE, OWN, SHARED, move_stars
from ..layout.stars import MomentumLine

_ANY_VELOCITY = 5000.0
# In km/s: the most by which the outer orbit of a triple takes its steady star from the pair's centre of mass.
OUTER_SPEED = 15.0


class Motion:
    """Each star has a role, as in `kernels.descent`."""

    # Those of the shared parameters that a fit can hold or limit.
    names: tuple[str, ...] = ()

    def __init__(self, *roles: int) -> None:
        self.roles = np.array(roles)
        first = roles.index(OWN) if OWN in roles else 0
        self._own = slice(first, first + roles.count(OWN))

    def own(self, velocities: FloatArray) -> FloatArray:
        """Those columns of (visits, stars) that each visit has for itself."""
        return velocities[:, self._own]

    def moved(self, stars: int, shared: FloatArray, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For so many stars: their velocities (visits, stars), and the derivatives (visits, stars, shared + own)."""
        velocities, slopes = np.empty((len(own), stars)), np.zeros((len(own), stars, len(shared) + own.shape[1]))
        move_stars(self.roles, np.array(shared, np.float64), np.array(own, np.float64, order="C"), velocities, slopes)
        return velocities, slopes

    def bounds(self, shared: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.array([-_ANY_VELOCITY] * len(shared)), np.array([_ANY_VELOCITY] * len(shared))


class Momentum(Motion):
    """A pair that shares q_dyn and gamma (El-Badry et al. 2018, Section 2.4).

    In a triple, the star `steady` stands still near the pair's centre of mass, and its offset from that is shared too.
    """

    names = MomentumLine._fields

    def __init__(self, lightest: float, heaviest: float, steady: int | None = None) -> None:
        self.q_dyn_bounds, self.steady = (lightest, heaviest), steady
        self.first, self.second, *_ = (star for star in range(3) if star != steady)
        self.stars = 2 + (steady is not None)
        super().__init__(*({self.first: OWN, self.second: BALANCING}.get(k, BESIDE) for k in range(self.stars)))

    def beside(self, steady: int) -> "Momentum":
        """The triple in which this star stands still."""
        return Momentum(*self.q_dyn_bounds, steady)

    def trial_ratios(self, count: int) -> FloatArray:
        """Values of q_dyn between its limits, as close together as `count` of them are between the authors'."""
        return _trial_ratios(*self.q_dyn_bounds, count)

    def bounds(self, shared: FloatArray) -> tuple[FloatArray, FloatArray]:
        (lightest, heaviest), count = self.q_dyn_bounds, len(shared)
        lower, upper = MomentumLine(lightest, -_ANY_VELOCITY), MomentumLine(heaviest, _ANY_VELOCITY)
        return np.array([*lower, -OUTER_SPEED][:count]), np.array([*upper, OUTER_SPEED][:count])


@cache
def _trial_ratios(lightest: float, heaviest: float, count: int) -> FloatArray:
    span = np.log(heaviest / lightest) / np.ptp(np.log(MOMENTUM.q_dyn_bounds))
    return np.geomspace(lightest, heaviest, round(count * span))


# Each star keeps one velocity; or has any velocity at each visit.
STEADY, FREE = Motion(SHARED, SHARED, SHARED), Motion(OWN, OWN, OWN)
# With the authors' limits on q_dyn; with room for an M dwarf; and for a subgiant that has given its companion its mass.
MOMENTUM, WITH_COOL_COMPANION, WITH_EVOLVED_PRIMARY = Momentum(0.2, 1.5), Momentum(0.1, 1.5), Momentum(0.1, 5.0)
