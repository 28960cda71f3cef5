"""Networks whose hidden neurons are laid down by rule, so that least squares gives the rest.

Nothing is iterated and nothing is random, so every machine finds the same network but for rounding.
"""

import numpy as np
from scipy.special import expit, ndtri

from ..base.arrays import FloatArray
from ..spectra.bundle import Arrays

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)
# For each sample: how firmly output weights are held near zero, so that they do not cancel in float32.
_RIDGE = 1e-8


def even_points(count: int, dimensions: int) -> FloatArray:
    """(count, dimensions): points that fill the unit cube evenly, each axis stepping by an irrational amount."""
    return np.asarray((0.5 + np.arange(1, count + 1)[:, None] * np.sqrt(_PRIMES[:dimensions])) % 1)


def forward(arrays: Arrays, name: str, inputs: FloatArray) -> FloatArray:
    """Any network of a bundle at one point, in numpy. It spares a user's first run the import of torch."""
    low, high = arrays[f"{name}.x_min"], arrays[f"{name}.x_max"]
    values, depth = (inputs - low) / (high - low) - 0.5, 0
    while f"{name}.w{depth}" in arrays:
        weights = arrays[f"{name}.w{depth}"]
        values = expit(values) if depth else values
        # In a network for each pixel, every pixel has hidden values of its own.
        values = ((weights * values).sum(1) if values.ndim == 2 else weights @ values) + arrays[f"{name}.b{depth}"]
        depth += 1
    return np.asarray(values)


def fit_network(name: str, x: FloatArray, y: FloatArray, gains: FloatArray, neurons: int, layers: int = 1) -> Arrays:
    """A dense network from rows of `x` to rows of `y`. `gains` say how fast `y` can change along each input.

    With two `layers`, the second only passes the first one's neurons on.
    """
    low, high, inputs = x.min(0), x.max(0), x.shape[1]
    directions, centres = np.split(even_points(neurons, 2 * inputs), 2, axis=1)
    weights = ndtri(0.02 + 0.96 * directions) * gains
    hidden = [(weights, -(weights * (centres - 0.5)).sum(1)), (4 * np.eye(neurons), np.full(neurons, -2.0))][:layers]
    arrays, values = {"x_min": low, "x_max": high}, (x - low) / (high - low) - 0.5
    for depth, (weight, bias) in enumerate(hidden):
        arrays |= {f"w{depth}": weight, f"b{depth}": bias}
        values = expit(values @ weight.T + bias)
    centred = values - values.mean(0)
    last = np.linalg.solve(centred.T @ centred + _RIDGE * len(x) * np.eye(neurons), centred.T @ y).T
    arrays |= {f"w{layers}": last, f"b{layers}": y.mean(0) - last @ values.mean(0)}
    return {f"{name}.{key}": array for key, array in arrays.items()}
