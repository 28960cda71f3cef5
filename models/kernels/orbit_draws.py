"""The likelihood of a curve's shape, with its amplitude and level integrated out."""

import math

import numpy as np

from ..base.arrays import FloatArray
from .compiling import compiled

# The amplitude is integrated under a Gaussian of this many units, and then weighted to its true prior.
_REFERENCE = 1.0
_NODES, _SHARES = (-1.7320508, 0.0, 1.7320508), (1 / 6, 2 / 3, 1 / 6)


def marginal_likelihoods(
    shapes: FloatArray,
    unit: FloatArray,
    value: FloatArray,
    weight: FloatArray,
    gamma_spread: float,
    density: FloatArray,
    step: float,
) -> FloatArray:
    """See `Curve.likelihoods`. `density` is the prior on K over `unit`, at every `step` from zero."""
    ratios = density * np.exp(0.5 * (np.arange(len(density)) * (step / _REFERENCE)) ** 2)
    level, mean = gamma_spread**2 / (1 + gamma_spread**2 * weight.sum()), float(weight @ value)
    out = np.empty((6, len(shapes)))
    out[2], out[4], out[1] = (shapes * shapes) @ weight, shapes @ weight, shapes @ (weight * value)
    _integrate(unit, ratios, step, level, mean, out)
    out[0] += np.log(out[3])
    out[3], out[5] = level * mean, math.sqrt(level)
    return out.T


@compiled
def _integrate(unit: FloatArray, ratios: FloatArray, step: float, level: float, mean: float, out: FloatArray) -> None:
    """Rows 1, 2 and 4 come with the shapes' weighted sums. Row 3 leaves with the factor of the likelihood."""
    last = len(ratios) - 1.001
    for k in range(len(unit)):
        s, inverse = out[4, k], 1 / unit[k]
        spread = out[2, k] - level * s * s
        variance = 1 / ((spread if spread > 0 else 0.0) + inverse * inverse / (_REFERENCE * _REFERENCE))
        pull, width = out[1, k] - level * s * mean, math.sqrt(variance)
        amplitude, ratio = pull * variance, 0.0
        for node in range(3):
            place = abs(amplitude + _NODES[node] * width) * inverse / step
            place = place if place < last else last
            left = int(place)
            ratio += _SHARES[node] * (ratios[left] + (place - left) * (ratios[left + 1] - ratios[left]))
        out[0, k], out[1, k], out[2, k] = 0.5 * pull * amplitude, amplitude, width
        out[3, k], out[4, k] = ratio * width * inverse, -level * s
