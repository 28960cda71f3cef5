"""Whether the lines of a system's stars stand apart."""

import numpy as np

from ..base.arrays import FloatArray
from .optimiser import System
from .velocity_search import BLENDED

_PAIRS = {stars: np.triu_indices(stars, 1) for stars in (1, 2, 3)}


def separations(system: System) -> FloatArray:
    """(spectra, pairs of stars): each offset over that at which the two stars' lines stand apart."""
    velocities, widths = system.velocities, system.parameters.widths
    first, second = _PAIRS[system.stars]
    least = np.maximum(BLENDED, np.maximum(widths[first], widths[second]))
    return np.asarray(np.abs(velocities[:, first] - velocities[:, second]) / least)


def is_split(system: System) -> bool:
    """Whether, in some spectrum, every star's lines stand apart from the others'."""
    return bool((separations(system) > 1).all(1).any())
