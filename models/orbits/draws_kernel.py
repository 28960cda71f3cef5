"""The likelihood of a curve's shape, with its amplitude and level integrated out."""

import math

import numpy as np

from ..arrays import FloatArray, compiled

# The amplitude is integrated under a Gaussian of this many units, and then weighted to its true prior.
_REFERENCE = 1.0
_NODES, _SHARES = (-1.7320508, 0.0, 1.7320508), (1 / 6, 2 / 3, 1 / 6)


@compiled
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
    out, total, mean, ratios = np.empty((len(shapes), 6)), 0.0, 0.0, np.empty(len(density))
    for n in range(len(value)):
        total, mean = total + weight[n], mean + weight[n] * value[n]
    for i in range(len(density)):
        ratios[i] = density[i] * math.exp(0.5 * (i * step / _REFERENCE) ** 2)
    level = gamma_spread**2 / (1 + gamma_spread**2 * total)
    for k in range(len(shapes)):
        s = ss = sy = 0.0
        for n in range(len(value)):
            weighted = weight[n] * shapes[k, n]
            s, ss, sy = s + weighted, ss + weighted * shapes[k, n], sy + weighted * value[n]
        precision = max(ss - level * s * s, 0.0) + (_REFERENCE * unit[k]) ** -2
        pull, width = sy - level * s * mean, 1 / math.sqrt(precision)
        amplitude, ratio = pull / precision, 0.0
        for node in range(3):
            place = min(abs(amplitude + _NODES[node] * width) / (unit[k] * step), len(density) - 1.001)
            left = int(place)
            ratio += _SHARES[node] * (ratios[left] + (place - left) * (ratios[left + 1] - ratios[left]))
        out[k, 0], out[k, 1], out[k, 2] = 0.5 * pull * amplitude + math.log(ratio * width / unit[k]), amplitude, width
        out[k, 3], out[k, 4], out[k, 5] = level * mean, -level * s, math.sqrt(level)
    return out
