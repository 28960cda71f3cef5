"""A companion is never heavier than the primary, so a fit that has twins the wrong way round stops at q = 1."""

from dataclasses import replace

import numpy as np

from .engine import Engine
from .motion import MOMENTUM, STEADY
from .observations import Observations
from .optimiser import Fit, System, optimise

# In u: a companion above this may be the heavier star. The restart lies inside the bound, on which fits stall.
_ALIKE, _RESTART = 0.85, 0.9
# In chi2: spectra that differ by less leave the order to the velocities.
_UNDECIDED = 4.0


def exchanged(system: System, star: int = 1) -> System:
    """The system with the primary and one companion in each other's place."""
    parameters, order = system.parameters.copy(), np.arange(system.stars)
    parameters[[4, 4 + 2 * star]] = parameters[[4 + 2 * star, 4]]
    parameters[3 + 2 * star], order[[0, star]] = _RESTART, (star, 0)
    shared = system.shared[order] if system.motion is STEADY else system.shared
    if system.motion is MOMENTUM:
        shared = np.array([1 / shared[0], shared[1]])
    return replace(system, parameters=parameters, velocities=system.velocities[:, order], shared=shared)


def in_best_order(engine: Engine, spectra: Observations, fit: Fit) -> Fit:
    """The fit itself, unless one with the primary and a near twin exchanged is better."""
    for star in range(1, fit.system.stars):
        if fit.system.parameters[3 + 2 * star] > _ALIKE:
            other = optimise(engine, spectra, exchanged(fit.system, star), rival=fit.chi2 + _UNDECIDED)
            fit = min(fit, other, key=_score)
    return fit


def _score(fit: Fit) -> float:
    return fit.chi2 + _UNDECIDED * bool(fit.system.motion is MOMENTUM and fit.system.shared[0] > 1)
