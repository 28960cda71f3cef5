"""Whether two stars' free velocities lie on a line of momentum, and how well they fix it."""

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.broadening import widths_of
from ..fitting.engine import Engine
from ..fitting.motion import Q_DYN_BOUNDS
from ..fitting.stages import Stage
from ..fitting.untangle import alternatives

# In km/s: what spots, convection and the wavelength scale add to any velocity.
VELOCITY_FLOOR = 0.25
# And this share of a star's broadening, since broad lines blend with their neighbours.
_OF_WIDTH = 0.04
# The model's error moves a velocity about as much as the noise of a spectrum of this S/N does.
_MODEL_SNR = 50.0
_RATIOS = np.geomspace(*Q_DYN_BOUNDS, 240)
# How much too small the errors of velocities are, where only line depths and widths are wrong.
_UNDERSTATED = 1.35
# Of this many visits, one may have gone wrong.
_ONE_IN = 6


def distance_from_line(engine: Engine, visits: Stage) -> float:
    """chi2 of the free velocities about their best line. The pixels must bear it out."""
    spectra = visits.spectra
    velocities, cost, covariance = alternatives(engine, spectra, visits.free_pair)
    inflation = visits.scale + spectra.weight.mean(1) / _MODEL_SNR**2
    shares = np.array([np.ones_like(_RATIOS), _RATIOS]) / (1 + _RATIOS)
    centre = velocities @ shares
    variance = np.einsum("noij,iq,jq->noq", covariance * inflation[:, None, None, None], shares, shares)
    variance += VELOCITY_FLOOR**2 + (_OF_WIDTH * widths_of(visits.free_pair.system.parameters)) ** 2 @ shares**2
    # Each of a few visits' centres is tried as gamma, and then becomes the weighted mean of the visits that agree.
    gamma = centre[:: -(-len(centre) // 8)].reshape(-1, 1, 1, len(_RATIOS))
    for _ in range(3):
        misses = (cost / inflation[:, None])[..., None] + (centre - gamma) ** 2 / variance
        nearest = misses.min(2, keepdims=True)
        weight = (misses == nearest) / variance / (1 + nearest / 25)
        gamma = (weight * centre).sum((1, 2), keepdims=True) / weight.sum((1, 2), keepdims=True)
    kept = len(spectra) - min(len(spectra) // _ONE_IN, 1 + len(spectra) // 20)
    by_velocities = np.sort(nearest[:, :, 0], axis=1)[:, :kept].sum(1).min()
    by_pixels = (visits.best("sb2") - visits.free_pair.chi2) / visits.scale
    return float(max(min(by_velocities, by_pixels / 2), 0.0))


def line_errors(velocities: FloatArray, errors: FloatArray, q_dyn: float, gamma: float) -> tuple[float, float]:
    """The errors of q_dyn and gamma, widened by any scatter about the line beyond the velocities' own errors."""
    variance = (_UNDERSTATED * errors) ** 2 @ [1, q_dyn**2]
    misses = (velocities - gamma) @ [1, q_dyn]
    slopes = np.column_stack([velocities[:, 1] - gamma, np.full(len(misses), -1 - q_dyn)])
    covariance = np.linalg.pinv(slopes.T @ (slopes / variance[:, None]))
    scatter = (misses**2 / variance).sum() / (len(misses) - 2) if len(misses) > 2 else 1.0
    q_error, gamma_error = np.sqrt(np.diag(covariance) * max(scatter, 1.0))
    return float(q_error), float(gamma_error)
