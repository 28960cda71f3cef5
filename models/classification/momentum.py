"""Whether two stars' free velocities lie on a line of momentum, and how well they fix it."""

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.motion import Q_DYN_BOUNDS
from ..fitting.stages import Stage
from ..fitting.untangle import alternatives
from ..layout.stars import MomentumLine

# In km/s: what spots, convection and the wavelength scale add to any velocity.
VELOCITY_FLOOR = 0.25
# And this share of a star's broadening, since broad lines blend with their neighbours.
_OF_WIDTH = 0.04
_RATIOS = np.geomspace(*Q_DYN_BOUNDS, 240)
# How many visits' centres are tried as gamma, and how often each is improved.
_FIRST_GAMMAS, _ROUNDS = 8, 3
# In chi2: a visit that misses the line by this has half its weight.
_HALF_WEIGHT = 25
# Of this many visits, one may have gone wrong; and one more of every so many.
_ONE_IN, _ONE_MORE_IN = 6, 20


def distance_from_line(engine: Engine, visits: Stage) -> float:
    """chi2 of the free velocities about their best line. The pixels must bear it out."""
    spectra, pair = visits.spectra, visits.free_pair.system.parameters
    velocities, cost, covariance = alternatives(engine, spectra, visits.free_pair)
    inflation = visits.scale + spectra.weight.mean(1) / engine.calibration_of(pair.primary).model_snr ** 2
    shares = np.array([np.ones_like(_RATIOS), _RATIOS]) / (1 + _RATIOS)
    centre = velocities @ shares
    variance = np.einsum("noij,iq,jq->noq", covariance * inflation[:, None, None, None], shares, shares)
    variance += VELOCITY_FLOOR**2 + (_OF_WIDTH * pair.widths) ** 2 @ shares**2
    # Each of a few visits' centres is tried as gamma, and then becomes the weighted mean of the visits that agree.
    gamma = centre[:: -(-len(centre) // _FIRST_GAMMAS)].reshape(-1, 1, 1, len(_RATIOS))
    for _ in range(_ROUNDS):
        misses = (cost / inflation[:, None])[..., None] + (centre - gamma) ** 2 / variance
        nearest = misses.min(2, keepdims=True)
        weight = (misses == nearest) / variance / (1 + nearest / _HALF_WEIGHT)
        gamma = (weight * centre).sum((1, 2), keepdims=True) / weight.sum((1, 2), keepdims=True)
    kept = len(spectra) - min(len(spectra) // _ONE_IN, 1 + len(spectra) // _ONE_MORE_IN)
    by_velocities = np.sort(nearest[:, :, 0], axis=1)[:, :kept].sum(1).min()
    by_pixels = (visits.best("sb2") - visits.free_pair.chi2) / visits.scale
    return float(max(min(by_velocities, by_pixels / 2), 0.0))


def line_errors(velocities: FloatArray, errors: FloatArray, line: MomentumLine) -> MomentumLine:
    """The errors of q_dyn and gamma, widened by any scatter about the line beyond the velocities' own errors."""
    variance = errors**2 @ [1, line.q_dyn**2]
    misses = (velocities - line.gamma) @ [1, line.q_dyn]
    by_line = {"q_dyn": velocities[:, 1] - line.gamma, "gamma": np.full(len(misses), -1 - line.q_dyn)}
    slopes = np.column_stack([by_line[name] for name in line._fields])
    covariance = np.linalg.pinv(slopes.T @ (slopes / variance[:, None]))
    scatter = (misses**2 / variance).sum() / (len(misses) - 2) if len(misses) > 2 else 1.0
    return MomentumLine(*np.sqrt(np.diag(covariance) * max(scatter, 1.0)).tolist())
