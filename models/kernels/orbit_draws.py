"""The likelihood of a curve's shape, with its amplitude and level integrated out.

The amplitude is integrated under a Gaussian of one unit, and then weighted to its true prior.
"""

import math

import numpy as np

from ..base.arrays import FloatArray
from .compiling import compiled
from .lanes import item


def marginal_likelihoods(
    shapes: FloatArray,
    unit: FloatArray,
    value: FloatArray,
    weight: FloatArray,
    gamma_spread: float,
    ratios: FloatArray,
    step: float,
) -> FloatArray:
    """See `Curve.likelihoods`, and `Prior.mean_ratios` for `ratios`, whose columns are `step` apart."""
    level, mean = gamma_spread**2 / (1 + gamma_spread**2 * weight.sum()), float(weight @ value)
    out = np.empty((6, len(shapes)))
    _integrate(
        np.ascontiguousarray(shapes.T), unit, np.ascontiguousarray(value), weight, ratios, step, level, mean, out
    )
    out[0] += np.log(out[3])
    out[3], out[5] = level * mean, math.sqrt(level)
    return out.T


@compiled
def _integrate(
    shapes: FloatArray,
    unit: FloatArray,
    value: FloatArray,
    weight: FloatArray,
    ratios: FloatArray,
    step: float,
    level: float,
    mean: float,
    out: FloatArray,
) -> None:
    """`shapes` is (epochs, orbits). Row 3 of `out` leaves with the factor of the likelihood."""
    rows, columns = ratios.shape
    last_row, last_column = rows - 1.001, columns - 1.001
    for k in range(len(unit)):
        s = squares = match = 0.0
        for n in range(len(value)):
            shape = item(shapes, n * len(unit) + k)
            weighted = item(weight, n) * shape
            s, squares, match = s + weighted, squares + weighted * shape, match + weighted * item(value, n)
        spread, inverse = squares - level * s * s, 1 / unit[k]
        variance = 1 / ((spread if spread > 0 else 0.0) + inverse * inverse)
        pull, width = match - level * s * mean, math.sqrt(variance)
        amplitude = pull * variance
        row, column = math.sqrt(width * inverse) * last_row, abs(amplitude) * inverse / step
        row, column = row if row < last_row else last_row, column if column < last_column else last_column
        i, j = int(row), int(column)
        narrow = ratios[i, j] + (column - j) * (ratios[i, j + 1] - ratios[i, j])
        wide = ratios[i + 1, j] + (column - j) * (ratios[i + 1, j + 1] - ratios[i + 1, j])
        out[0, k], out[1, k], out[2, k] = 0.5 * pull * amplitude, amplitude, width
        out[3, k], out[4, k] = (narrow + (row - i) * (wide - narrow)) * width * inverse, -level * s
