"""One star whose narrow lines are all weaker or stronger than its model's, by one factor. Hydrogen's stay as they are.

The kernels have no such parameter. But dividing the data's lines by the factor, and their errors too, gives the same
chi2, so the factor is searched for outside the fit.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from .engine import Engine
from .observations import Observations
from .optimiser import Fit, optimise

# The factor's limits, the first and the longest step in its log, and the most steps.
_LIMITS, _FIRST_STEP, _LONGEST_STEP, _STEPS = (0.1, 1.5), 0.1, 0.5, 8
# In chi2: the tolerance of each fit, and the least that another step must promise.
_ROUGH, _WORTHWHILE = 3.0, 15.0


class Rescaled(NamedTuple):
    """`fit` is to `spectra`, whose lines have been divided by `strength`."""

    strength: float
    spectra: Observations
    fit: Fit


def rescaled(flux: FloatArray, spectra: Observations, strength: float) -> FloatArray:
    """These spectra's flux, or a model of it, with its narrow lines divided by `strength`."""
    return flux if strength == 1 else np.asarray(spectra.level + (flux - spectra.level) / np.float32(strength))


def with_free_strength(engine: Engine, spectra: Observations, fit: Fit) -> Rescaled:
    """By secant steps on the slope of chi2 by the factor's log."""
    best = Rescaled(1.0, spectra, fit)
    slope = _slope(engine, best)
    step = -np.sign(slope) * _FIRST_STEP
    for _ in range(_STEPS):
        strength = float(np.clip(best.strength * np.exp(step), *_LIMITS))
        if (step := np.log(strength / best.strength)) == 0:
            break
        scaled = _with_lines_divided(spectra, strength)
        trial = Rescaled(strength, scaled, optimise(engine, scaled, best.fit.system, _ROUGH))
        new_slope = _slope(engine, trial)
        curvature = max((new_slope - slope) / step, 1e-9)
        if trial.fit.chi2 < best.fit.chi2:
            best, slope, longest = trial, new_slope, _LONGEST_STEP
        else:
            longest = abs(step) / 2
        step = np.clip(-slope / curvature, -longest, longest)
        if -slope * step / 2 < _WORTHWHILE:
            break
    return best


def _with_lines_divided(spectra: Observations, strength: float) -> Observations:
    scaled = copy(spectra)
    scaled.flux, scaled.inverse_error = (
        rescaled(spectra.flux, spectra, strength),
        spectra.inverse_error * np.float32(strength),
    )
    scaled.weight = scaled.inverse_error**2
    return scaled


def _slope(engine: Engine, trial: Rescaled) -> float:
    """The labels are at their minimum, so their change adds nothing."""
    spectra, system = trial.spectra, trial.fit.system
    model = engine.predict(spectra, system.parameters, system.velocities)
    return float(-2 * (spectra.weight * (spectra.flux - model) * (model - spectra.level)).sum(dtype=np.float64))
