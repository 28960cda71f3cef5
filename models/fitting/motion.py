"""How stars may move between visits. Each of the paper's five models is a number of stars and a motion.

A motion has parameters that all visits share, and the velocities of its first `free` stars at each visit.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..base.arrays import FloatArray

Q_DYN_BOUNDS = (0.2, 1.5)
_ANY_VELOCITY = 5000.0
_IDENTITY = [np.eye(stars)[None] for stars in range(4)]


class Motion(ABC):
    linear = True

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

    def free(self, stars: int) -> int:
        return 1

    def velocities(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        q_dyn, gamma = shared
        return np.concatenate([own, gamma + (gamma - own) / q_dyn], axis=1)

    def jacobian(self, shared: FloatArray, own: FloatArray) -> FloatArray:
        q_dyn, gamma = shared
        slopes = np.repeat(np.array([[[0, 0, 1], [0, 1 + 1 / q_dyn, -1 / q_dyn]]]), len(own), axis=0)
        slopes[:, 1, 0] = (own[:, 0] - gamma) / q_dyn**2
        return slopes

    def bounds(self, shared: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.array([Q_DYN_BOUNDS[0], -_ANY_VELOCITY]), np.array([Q_DYN_BOUNDS[1], _ANY_VELOCITY])


STEADY, FREE, MOMENTUM = Steady(), Free(), Momentum()
