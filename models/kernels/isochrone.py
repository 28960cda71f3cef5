"""Each star's own labels and radius, with derivatives, from a system's parameters.

The optimiser sees a companion's mass as `u` in [0, 1], which runs from the lightest star that
the model can show to the primary's twin. The bound on q moves with the primary; that on u does not.
"""

import math

import numpy as np

from ..arrays import FloatArray, compiled

# Derivatives are by teff, logg, feh and mgfe of the primary, then the star's own vmacro and u.
DERIVATIVES = 6
_LIGHTEST, _HEAVIEST_FLOOR = 0.1, 0.995


@compiled
def _secondary(net: FloatArray, primary: FloatArray, q: float, out: FloatArray) -> None:
    """out[i] = teff or logg, then its derivatives by teff, logg, feh and q.

    A row of `net` is a neuron: four weights on unscaled inputs, bias, two output weights.
    The last row holds the output biases.
    """
    for i in range(2):
        out[i, 0] = net[-1, 5 + i]
        for j in range(4):
            out[i, 1 + j] = 0.0
    for h in range(len(net) - 1):
        z = net[h, 0] * primary[0] + net[h, 1] * primary[1] + net[h, 2] * primary[2] + net[h, 3] * q
        s = 1.0 / (1.0 + math.exp(-z - net[h, 4]))
        for i in range(2):
            out[i, 0] += net[h, 5 + i] * s
            for j in range(4):
                out[i, 1 + j] += net[h, 5 + i] * s * (1.0 - s) * net[h, j]


@compiled
def _companion(net: FloatArray, twin_ratio: float, primary: FloatArray, q: float, out: FloatArray) -> None:
    """As `_secondary`, eased to the identity at q = 1."""
    _secondary(net, primary, q, out)
    if q > twin_ratio:
        twin = np.empty((2, 5))
        _secondary(net, primary, 1.0, twin)
        t = (q - twin_ratio) / (1.0 - twin_ratio)
        ease, slope = t * t * (3.0 - 2.0 * t), 6.0 * t * (1.0 - t) / (1.0 - twin_ratio)
        for i in range(2):
            out[i, 0] += ease * (primary[i] - twin[i, 0])
            out[i, 4] += slope * (primary[i] - twin[i, 0])
            for j in range(3):
                out[i, 1 + j] += ease * ((1.0 if i == j else 0.0) - twin[i, 1 + j])


@compiled
def lightest_ratio(net: FloatArray, twin_ratio: float, coolest: float, least: float, primary: FloatArray) -> FloatArray:
    """The q at which the companion has Teff `coolest`, or `least` if that is more.

    Its derivatives by teff, logg and feh follow.
    """
    out, result = np.empty((2, 5)), np.zeros(4)
    low, high = _LIGHTEST, _HEAVIEST_FLOOR
    q = min(max(1.0 - (primary[0] - coolest) / 4500.0, low), high)
    for _ in range(40):
        _companion(net, twin_ratio, primary, q, out)
        excess = out[0, 0] - coolest
        if abs(excess) < 1e-6:
            for j in range(3):
                result[1 + j] = -out[0, 1 + j] / out[0, 4]
            break
        if excess > 0:
            high = q
        else:
            low = q
        q -= excess / out[0, 4]
        if not low < q < high:
            q = 0.5 * (low + high)
    result[0] = q
    return result if q > least else np.array([least, 0.0, 0.0, 0.0])


@compiled
def describe_stars(
    net: FloatArray, twin_ratio: float, coolest: float, least: float, parameters: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Labels (stars, 5), their derivatives (stars, 5, 6), and each mass ratio with its derivatives (stars, 7)."""
    count = (len(parameters) - 3) // 2
    labels, chain = np.empty((count, 5)), np.zeros((count, 5, DERIVATIVES))
    ratios, out = np.zeros((count, 1 + DERIVATIVES)), np.empty((2, 5))
    ratios[0, 0] = 1.0
    for k in range(count):
        for i in range(5):
            labels[k, i] = parameters[i if i < 4 else 4 + 2 * k]
            chain[k, i, i] = 1.0
    if count == 1:
        return labels, chain, ratios
    floor = lightest_ratio(net, twin_ratio, coolest, least, parameters)
    for k in range(1, count):
        u = parameters[3 + 2 * k]
        ratios[k, 0], ratios[k, 6] = floor[0] + u * (1.0 - floor[0]), 1.0 - floor[0]
        for j in range(3):
            ratios[k, 1 + j] = (1.0 - u) * floor[1 + j]
        _companion(net, twin_ratio, parameters, ratios[k, 0], out)
        for i in range(2):
            # A companion is never hotter than the primary, nor of lower gravity.
            beyond = out[0, 0] - parameters[0] if i == 0 else parameters[1] - out[1, 0]
            if beyond < 1e-9:
                labels[k, i] = out[i, 0]
                chain[k, i, 5] = out[i, 4] * ratios[k, 6]
                for j in range(3):
                    chain[k, i, j] = out[i, 1 + j] + out[i, 4] * ratios[k, 1 + j]
    return labels, chain, ratios


@compiled
def radii(first: FloatArray, second: FloatArray, last: FloatArray, labels: FloatArray) -> FloatArray:
    """(stars, 4): the radius, then its derivatives by the star's teff, logg and feh.

    Each layer has a row for each output and its bias in the last column; `first` takes unscaled labels.
    """
    result = np.zeros((len(labels), 4))
    width = len(first)
    hidden, back = np.empty(width), np.empty(width)
    for k in range(len(labels)):
        for h in range(width):
            z = first[h, 0] * labels[k, 0] + first[h, 1] * labels[k, 1] + first[h, 2] * labels[k, 2]
            hidden[h], back[h] = 1.0 / (1.0 + math.exp(-z - first[h, 3])), 0.0
        result[k, 0] = last[0, -1]
        for g in range(len(second)):
            z = second[g, width]
            for h in range(width):
                z += second[g, h] * hidden[h]
            s = 1.0 / (1.0 + math.exp(-z))
            result[k, 0] += last[0, g] * s
            slope = last[0, g] * s * (1.0 - s)
            for h in range(width):
                back[h] += slope * second[g, h]
        for h in range(width):
            for j in range(3):
                result[k, 1 + j] += back[h] * hidden[h] * (1.0 - hidden[h]) * first[h, j]
    return result
