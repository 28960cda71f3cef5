"""How stars may move between visits. Each of the paper's five models is a number of stars and a motion.

A motion has parameters that all visits share, and the velocities of its first `free` stars at each visit.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..base.arrays import FloatArray
from ..layout.stars import MomentumLine

_ANY_VELOCITY = 5000.0
_IDENTITY = [np.eye(stars)[None] for stars in range(4)]


class Motion(ABC):
    linear = True
    # Those of the shared parameters that a fit can hold or limit.
    names: tuple[str, ...] = ()

    @abstractmethod
    def free(self, stars: int) -> int:
        """How many velocities each visit has for itself."""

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

    def free(self, stars: int) -> int:
        return 0

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return shared[None].repeat(len(own), axis=0)

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return _IDENTITY[len(shared)].repeat(len(own), axis=0)


class Free(Motion):
    """Each star has any velocity at each visit."""

    def free(self, stars: int) -> int:
        return stars

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return own

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        return _IDENTITY[own.shape[1]].repeat(len(own), axis=0)


class Momentum(Motion):
    """An isolated pair, which shares q_dyn and gamma (El-Badry et al. 2018, Section 2.4)."""

    linear = False
    names = MomentumLine._fields

    def __init__(self, lightest: float, heaviest: float) -> None:
        self.q_dyn_bounds = lightest, heaviest

    def free(self, stars: int) -> int:
        return 1

    def trial_ratios(self, count: int) -> FloatArray:
        """Values of q_dyn between its limits, as close together as `count` of them are between the authors'."""
        span = np.ptp(np.log(self.q_dyn_bounds)) / np.ptp(np.log(MOMENTUM.q_dyn_bounds))
        return np.geomspace(*self.q_dyn_bounds, round(count * span))

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        line = MomentumLine(*shared)
        return np.concatenate([own, line.gamma + (line.gamma - own) / line.q_dyn], axis=1)

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        line = MomentumLine(*shared)
        by_shared = MomentumLine(q_dyn=(own[:, 0] - line.gamma) / line.q_dyn**2, gamma=1 + 1 / line.q_dyn)  # type: ignore[arg-type]
        slopes = np.zeros((len(own), 2, len(line) + 1))
        for place, slope in enumerate(by_shared):
            slopes[:, 1, place] = slope
        slopes[:, :, len(line)] = 1.0, -1 / line.q_dyn
        return slopes

    def bounds(self, shared: FloatArray) -> tuple[FloatArray, FloatArray]:
        lightest, heaviest = self.q_dyn_bounds
        return np.array(MomentumLine(lightest, -_ANY_VELOCITY)), np.array(MomentumLine(heaviest, _ANY_VELOCITY))


STEADY, FREE = Steady(), Free()
# With the authors' limits on q_dyn; with room for an M dwarf; and for a subgiant that has given its companion its mass.
MOMENTUM, WITH_COOL_COMPANION, WITH_EVOLVED_PRIMARY = Momentum(0.2, 1.5), Momentum(0.1, 1.5), Momentum(0.1, 5.0)
