"""The checks that the authors made by eye (El-Badry et al. 2018, Appendix C), and some of our own."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.motion import Q_DYN_BOUNDS
from ..fitting.optimiser import Fit
from ..fitting.stages import Stage

POOR_FIT = 5.0
LOW_SNR = 50.0
# The total chi2 of a model's lines against a flat spectrum, below which no threshold can be reached.
FEATURELESS = 3000.0
MIN_RESEMBLANCE = 0.6
# Error bars may be too small by this factor in variance before the excess counts against the model.
_ERROR_SLACK = 1.5
# A dwarf cooler than this has log g well above 4.
_TURN_OFF_TEFF = 5900.0
_STRETCH = 100
# Below this Teff and [Fe/H], two independent models differ by something that looks like a companion.
UNCERTAIN_TEFF, UNCERTAIN_FEH = 5700.0, -0.25
# In km/s: an offset between two stars that such a difference can imitate.
_NO_OFFSET = 5.0


def line_power(engine: Engine, stage: Stage) -> float:
    """The chi2 of the best model against a flat spectrum."""
    system = min(stage.fits.values(), key=lambda fit: fit.chi2).system
    model, weight = engine.predict(stage.spectra, system.parameters, system.velocities), stage.spectra.weight
    return float((weight * (model - np.average(model, weights=weight)) ** 2).sum())


def resemblance(stage: Stage, power: float) -> float:
    """The correlation of model and data, as it would be without noise."""
    unexplained = max(stage.reduced_chi2 - _ERROR_SLACK, 0.0) * stage.spectra.pixels
    return float(np.sqrt(power / (power + unexplained))) if unexplained else 1.0


def at_bounds(engine: Engine, parameters: FloatArray) -> FloatArray:
    """For teff, logg, feh and mgfe: -1 at the lower limit, 1 at the upper, else 0."""
    lower, upper = np.array([engine.settings.lower[:4], engine.settings.upper[:4]])
    position = (parameters[:4] - lower) / (upper - lower)
    return np.asarray((position > 0.997) * 1.0 - (position < 0.003))


def beyond_the_model(engine: Engine, chosen: Fit, one_star: Fit) -> bool:
    """Hot and cool stars run into a Teff limit. Giants run into that of log g, and then add a companion."""
    teff, logg = chosen.system.parameters[:2]
    pinned = any(at_bounds(engine, fit.system.parameters)[1] < 0 for fit in (chosen, one_star))
    giant = pinned and teff < _TURN_OFF_TEFF and logg < engine.settings.lower[1] + 0.2
    return bool(giant or at_bounds(engine, chosen.system.parameters)[0])


def in_uncertain_corner(teff: Any, feh: Any) -> Any:
    return (teff < UNCERTAIN_TEFF) & (feh < UNCERTAIN_FEH)


def where_models_differ(one_star: Fit, pair: Fit) -> bool:
    teff, _, feh = one_star.system.parameters[:3]
    return bool(in_uncertain_corner(teff, feh) and np.median(np.ptp(pair.system.velocities, axis=1)) < _NO_OFFSET)


def move_in_step(velocities: FloatArray) -> bool:
    """Whether two stars' velocities lie on a line of slope near +1, at an offset that does not split lines.

    A real pair can do so too, on an orbit about a third star; its lines are then distinct.
    """
    centre, offset = velocities.mean(1), np.abs(velocities[:, 1] - velocities[:, 0])
    travel = np.ptp(centre)
    return bool(travel > 5.0 and np.ptp(offset) < 0.3 * travel and np.median(offset) < 30.0)


def dynamics_disagree(q_spec: float, q_dyn: float, upper_limit: bool) -> bool:
    return (q_dyn - q_spec if upper_limit else abs(q_dyn - q_spec)) > 0.15 or on_a_bound(q_dyn)


def on_a_bound(q_dyn: float, error: float = 0.0) -> bool:
    return not Q_DYN_BOUNDS[0] * 1.001 + error < q_dyn < Q_DYN_BOUNDS[1] * 0.999 - error


def concentrated(gain: FloatArray) -> bool:
    """Whether one stretch of pixels holds most of `gain`, the fall in chi2 at each pixel of each spectrum."""
    by_pixel = gain.sum(0, dtype=np.float64)
    return bool(uniform_filter1d(by_pixel, _STRETCH).max() * _STRETCH > 0.5 * by_pixel.sum())


def from_one_visit(gain: FloatArray) -> bool:
    by_visit = gain.sum(1, dtype=np.float64)
    return bool(len(by_visit) >= 3 and by_visit.max() > 0.9 * by_visit.sum())
