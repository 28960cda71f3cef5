"""One star whose narrow lines are all weaker or stronger than its model's, by one factor.

The kernels have no such parameter. But dividing the data's lines by the factor, and their errors too, gives the same
chi2, so the factor is searched for outside the fit. Broad features take no part: hydrogen's lines do not weaken with
the metals', and a visit's continuum has waves of its own.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.rows import running_mean
from .engine import Engine
from .observations import Observations
from .optimiser import Fit, optimise

# The factor's limits, the longest step in its log, and the most steps.
_LIMITS, _LONGEST_STEP, _STEPS = (0.1, 1.5), 0.5, 8
# The labels take up most of a change in the factor, so the first step is this many times its own slope's.
_OVERSHOOT = 5.0
# In chi2: the tolerance of each fit. And the least step in the factor's log that is worth taking.
_ROUGH, _LEAST_STEP = 3.0, 0.03


class Rescaled(NamedTuple):
    """`fit` is to `spectra`, whose narrow lines have been divided by `strength` and set on the model's `level`."""

    strength: float
    spectra: Observations
    fit: Fit
    level: FloatArray

    def of(self, flux: FloatArray) -> FloatArray:
        """Another model of the original spectra, changed as they were."""
        return np.asarray(self.level + _narrow(flux, self.spectra) / np.float32(self.strength))


def narrow_chi2(spectra: Observations, model: FloatArray, strength: float = 1.0) -> float:
    """Of the narrow lines alone."""
    return _compare(spectra, _narrow(spectra.flux, spectra), _narrow(model, spectra), strength)[0]


def with_free_strength(engine: Engine, spectra: Observations, fit: Fit) -> Rescaled | None:
    """By secant steps on the slope of chi2 by the factor's log. None if the model's own strength is about right."""
    best, seen, model = None, _narrow(spectra.flux, spectra), fit.model(engine, spectra)
    chi2, slope, curvature = _compare(spectra, seen, _narrow(model, spectra), 1.0)
    strength, curvature, longest = 1.0, curvature / _OVERSHOOT, _LONGEST_STEP
    for _ in range(_STEPS):
        trial = float(np.clip(strength * np.exp(np.clip(-slope / curvature, -longest, longest)), *_LIMITS))
        if abs(step := np.log(trial / strength)) < _LEAST_STEP:
            break
        scaled, level = copy(spectra), running_mean(model, spectra.weight)
        scaled.flux, scaled.inverse_error = level + seen / np.float32(trial), spectra.inverse_error * np.float32(trial)
        scaled.weight = scaled.inverse_error**2
        new_fit = optimise(engine, scaled, fit.system, _ROUGH)
        new_model = new_fit.model(engine, scaled)
        new_chi2, new_slope, _ = _compare(spectra, seen, _narrow(new_model, spectra), trial)
        curvature = max((new_slope - slope) / step, 1e-9)
        if new_chi2 < chi2:
            strength, fit, model, chi2, slope = trial, new_fit, new_model, new_chi2, new_slope
            best = Rescaled(strength, scaled, fit, level)
        else:
            longest = abs(step) / 2
    return best


def _narrow(flux: FloatArray, spectra: Observations) -> FloatArray:
    return flux - running_mean(flux, spectra.weight)


def _compare(spectra: Observations, seen: FloatArray, lines: FloatArray, strength: float) -> tuple[float, float, float]:
    """chi2, and its first two derivatives by the factor's log for labels that are held."""
    lines = lines * np.float32(strength)
    residuals = seen - lines
    products = (residuals * residuals, -2 * residuals * lines, 2 * lines * lines)
    chi2, slope, curvature = (float((spectra.weight * each).sum(dtype=np.float64)) for each in products)
    return chi2, slope, curvature + 1e-9
