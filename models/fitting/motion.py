"""How stars may move between visits. Each model is a number of stars and a motion.

A motion has parameters that all visits share, and velocities that each visit has for its own.
"""

from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from ..base.arrays import FloatArray
from ..layout.stars import MomentumLine

_ANY_VELOCITY = 5000.0
# In km/s: the most by which the outer orbit of a triple takes its steady star from the pair's centre of mass.
OUTER_SPEED = 15.0
_IDENTITY = [np.eye(stars)[None] for stars in range(4)]


class Motion(ABC):
    linear = True
    # Those of the shared parameters that a fit can hold or limit.
    names: tuple[str, ...] = ()

    @abstractmethod
    def own(self, velocities: FloatArray) -> FloatArray:
        """Those columns of (visits, stars) that each visit has for itself."""

    @abstractmethod
    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        """(visits, stars) in km/s."""

    @abstractmethod
    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        """(visits, stars, shared + free)."""

    def bounds(self, shared: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.array([-_ANY_VELOCITY] * len(shared)), np.array([_ANY_VELOCITY] * len(shared))


class Steady(Motion):
    """Each star keeps one velocity."""

    def own(self, velocities: FloatArray) -> FloatArray:
        return velocities[:, :0]

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return shared[None].repeat(len(own), axis=0)

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return _IDENTITY[len(shared)].repeat(len(own), axis=0)


class Free(Motion):
    """Each star has any velocity at each visit."""

    def own(self, velocities: FloatArray) -> FloatArray:
        return velocities

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return own

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return _IDENTITY[own.shape[1]].repeat(len(own), axis=0)


class Momentum(Motion):
    """A pair that shares q_dyn and gamma (El-Badry et al. 2018, Section 2.4).

    In a triple, the star `steady` stands still near the pair's centre of mass, and its offset from that is shared too.
    """

    linear = False
    names = MomentumLine._fields

    def __init__(self, lightest: float, heaviest: float, steady: int | None = None) -> None:
        self.q_dyn_bounds, self.steady = (lightest, heaviest), steady
        self.first, self.second, *_ = (star for star in range(3) if star != steady)
        self.stars = 2 + (steady is not None)

    def beside(self, steady: int) -> "Momentum":
        """The triple in which this star stands still."""
        return Momentum(*self.q_dyn_bounds, steady)

    def own(self, velocities: FloatArray) -> FloatArray:
        return velocities[:, self.first : self.first + 1]

    def trial_ratios(self, count: int) -> FloatArray:
        """Values of q_dyn between its limits, as close together as `count` of them are between the authors'."""
        return _trial_ratios(*self.q_dyn_bounds, count)

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        line = MomentumLine(*shared[:2])
        velocities = np.full((len(own), self.stars), line.gamma + shared[-1])
        velocities[:, self.first] = own[:, 0]
        velocities[:, self.second] = line.gamma + (line.gamma - own[:, 0]) / line.q_dyn
        return velocities

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        line, slopes = MomentumLine(*shared[:2]), np.zeros((len(own), self.stars, len(shared) + 1))
        by_shared = MomentumLine(q_dyn=(own[:, 0] - line.gamma) / line.q_dyn**2, gamma=1 + 1 / line.q_dyn)  # type: ignore[arg-type]
        for place, slope in enumerate(by_shared):
            slopes[:, self.second, place] = slope
        slopes[:, self.first, -1], slopes[:, self.second, -1] = 1.0, -1 / line.q_dyn
        if self.steady is not None:
            slopes[:, self.steady, :-1] = *MomentumLine(q_dyn=0.0, gamma=1.0), 1.0
        return slopes

    def bounds(self, shared: FloatArray) -> tuple[FloatArray, FloatArray]:
        (lightest, heaviest), count = self.q_dyn_bounds, len(shared)
        lower, upper = MomentumLine(lightest, -_ANY_VELOCITY), MomentumLine(heaviest, _ANY_VELOCITY)
        return np.array([*lower, -OUTER_SPEED][:count]), np.array([*upper, OUTER_SPEED][:count])


@cache
def _trial_ratios(lightest: float, heaviest: float, count: int) -> FloatArray:
    span = np.log(heaviest / lightest) / np.ptp(np.log(MOMENTUM.q_dyn_bounds))
    return np.geomspace(lightest, heaviest, round(count * span))


STEADY, FREE = Steady(), Free()
# With the authors' limits on q_dyn; with room for an M dwarf; and for a subgiant that has given its companion its mass.
MOMENTUM, WITH_COOL_COMPANION, WITH_EVOLVED_PRIMARY = Momentum(0.2, 1.5), Momentum(0.1, 1.5), Momentum(0.1, 5.0)
