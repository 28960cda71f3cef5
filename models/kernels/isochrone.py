"""Each star's own labels and radius, with derivatives, from a system's parameters.

The optimiser sees a companion's mass as `u`: see `layout.stars.Parameters` and `fitting.isochrone.Floor`.
"""

import math

from ..base.arrays import FloatArray
from ..layout.stars import BRANCH_SLOPE, GIANT_COMPANION
from .compiling import compiled, helper, inlined
from .lanes import WIDTH, filled, item, load, store, total
from .shared import tanh

# Derivatives are by teff, logg, feh and mgfe of the primary, then the star's own vmacro and u.
_LIGHTEST, _HEAVIEST_FLOOR = 0.1, 0.995
# One unit of u below the lightest star, a companion has e to the minus this of that star's light.
DIMMING = 2.5


@inlined
def _secondary(net: FloatArray, primary: FloatArray, q: float, share: float, out: FloatArray) -> None:
    """Add `share` of the network's teff and logg to out[0] and out[1], with derivatives by teff, logg, feh and q.

    A row of `net` is a neuron: four weights on unscaled inputs, bias, two output weights.
    The last row holds the output biases.
    """
    for h in range(len(net)):
        z = net[h, 0] * primary[0] + net[h, 1] * primary[1] + net[h, 2] * primary[2] + net[h, 3] * q
        s = 1.0 / (1.0 + math.exp(-z - net[h, 4])) if h < len(net) - 1 else 1.0
        for i in range(2):
            out[i, 0] += share * net[h, 5 + i] * s
            for j in range(4):
                out[i, 1 + j] += share * net[h, 5 + i] * s * (1.0 - s) * net[h, j]


@helper
def _companion(net: FloatArray, twin_ratio: float, primary: FloatArray, q: float, out: FloatArray) -> None:
    """out[0] and out[1] become teff and logg with their derivatives, eased to the primary's own at q = 1."""
    t = (q - twin_ratio) / (1.0 - twin_ratio) if q > twin_ratio else 0.0
    ease, slope = t * t * (3.0 - 2.0 * t), 6.0 * t * (1.0 - t) / (1.0 - twin_ratio)
    for i in range(2):
        for j in range(5):
            out[i, j] = primary[i] if j == 0 else 1.0 if j == 1 + i else 0.0
    for twin in range(1, -1, -1):
        if not twin:
            for i in range(2):
                out[i, 4] = slope * out[i, 0]
                for j in range(4):
                    out[i, j] *= ease
        if t or not twin:
            _secondary(net, primary, 1.0 if twin else q, -1.0 if twin else 1.0, out)


@helper
def _find_floor(
    net: FloatArray,
    twin_ratio: float,
    primary: FloatArray,
    teff: float,
    least: float,
    out: FloatArray,
    floor: FloatArray,
) -> None:
    """`floor` becomes the q of a companion of this Teff, or else `least`; then its slopes by teff, logg and feh."""
    low, high, q = _LIGHTEST, _HEAVIEST_FLOOR, 1.0 - (primary[0] - teff) / 4500.0
    q = low if q < low else q if q < high else high
    floor[1] = floor[2] = floor[3] = 0.0
    for _ in range(40):
        _companion(net, twin_ratio, primary, q, out)
        excess = out[0, 0] - teff
        if abs(excess) < 1e-6:
            for j in range(1, 4 if q > least else 1):
                floor[j] = -out[0, j] / out[0, 4]
            break
        low, high = (low, q) if excess > 0 else (q, high)
        q -= excess / out[0, 4]
        if not low < q < high:
            q = 0.5 * (low + high)
    floor[0] = q if q > least else least


@helper
def _second_giant(parameters: FloatArray, k: int, labels: FloatArray, chain: FloatArray, ratios: FloatArray) -> None:
    """Two stars are giants at one time only if their masses are nearly equal, so they lie on one branch."""
    labels[k, 0] = parameters[3 + 2 * k]
    labels[k, 1] = parameters[1] + (labels[k, 0] - parameters[0]) / BRANCH_SLOPE
    for j in range(6):
        chain[k, 0, j] = chain[k, 1, j] = ratios[k, 1 + j] = 0.0
    chain[k, 0, 5] = chain[k, 1, 1] = ratios[k, 0] = 1.0
    chain[k, 1, 0], chain[k, 1, 5] = -1 / BRANCH_SLOPE, 1 / BRANCH_SLOPE


@compiled
def describe_stars(
    net: FloatArray,
    limits: tuple[float, ...],
    parameters: FloatArray,
    count: int,
    out: FloatArray,
    floors: FloatArray,
    labels: FloatArray,
    chain: FloatArray,
    ratios: FloatArray,
    lights: FloatArray,
) -> None:
    """Fill in labels (stars, 5), the derivatives of teff and logg (stars, 2, 6), and q with its own (stars, 7).

    `lights` (stars, 2) gets the log of what multiplies each star's light, and its derivative by u. `limits` is the q at
    which twins begin, or over 1 if the companions are not tied to the primary; the three numbers of a `Floor`, with 0
    for none; the broadening above which a star rotates; and such a star's vmacro. `out` and `floors` are scratch.
    """
    twin_ratio, coolest, least, cooler, spin, held = limits
    lowest, found = -1.0 if cooler else 0.0, 0
    for k in range(count):
        for i in range(4):
            labels[k, i] = parameters[i]
        labels[k, 4] = held if parameters[4 + 2 * k] > spin else parameters[4 + 2 * k]
        if not k:
            ratios[0, 0] = 1.0
            continue
        if parameters[3 + 2 * k] > GIANT_COMPANION:
            _second_giant(parameters, k, labels, chain, ratios)
            lights[k, 0], lights[k, 1] = parameters[2 + 2 * count + k], 0.0
            continue
        dim = parameters[3 + 2 * k] < lowest
        u = lowest if dim else parameters[3 + 2 * k]
        lights[k, 0], lights[k, 1] = (DIMMING * (parameters[3 + 2 * k] - lowest), DIMMING) if dim else (0.0, 0.0)
        if len(parameters) > 3 + 2 * count:
            lights[k, 0] += parameters[2 + 2 * count + k]
        while found < (2 if u < 0 else 1):
            _find_floor(net, twin_ratio, parameters, cooler if found else coolest, least, out, floors[found])
            found += 1
        ratios[k, 6] = floors[0, 0] - floors[1, 0] if u < 0 else 1.0 - floors[0, 0]
        ratios[k, 0] = floors[0, 0] + u * ratios[k, 6]
        for j in range(1, 4):
            ratios[k, j] = (1.0 + u) * floors[0, j] - u * floors[1, j] if u < 0 else (1.0 - u) * floors[0, j]
        _companion(net, twin_ratio, parameters, ratios[k, 0], out)
        for i in range(2):
            # A tied companion is never hotter than the primary, nor of lower gravity.
            own = twin_ratio > 1 or (out[0, 0] - parameters[0] if i == 0 else parameters[1] - out[1, 0]) < 1e-9
            labels[k, i] = out[i, 0] if own else parameters[i]
            chain[k, i, 5] = out[i, 4] * ratios[k, 6] if own and not dim else 0.0
            for j in range(3):
                chain[k, i, j] = out[i, 1 + j] + out[i, 4] * ratios[k, 1 + j] if own else 1.0 if i == j else 0.0


@compiled
def radii(
    centre: FloatArray,
    first: FloatArray,
    second: FloatArray,
    last: FloatArray,
    hidden: FloatArray,
    labels: FloatArray,
    count: int,
    out: FloatArray,
) -> None:
    """Fill out (stars, 4) with the radius, then its derivatives by the star's teff, logg and feh.

    A layer has a row for each input and then its bias. `hidden` is scratch, as large as `first`.
    """
    (_, width), (_, outputs) = first.shape, second.shape
    for k in range(count):
        x0, x1, x2 = labels[k, 0] - centre[0], labels[k, 1] - centre[1], labels[k, 2] - centre[2]
        for at in range(0, width, WIDTH):
            w0, w1, w2 = load(first, at), load(first, width + at), load(first, 2 * width + at)
            t = tanh(load(first, 3 * width + at) + w0 * x0 + w1 * x1 + w2 * x2)
            slope = 1.0 - t * t
            store(hidden, at, t)
            store(hidden, width + at, slope * w0)
            store(hidden, 2 * width + at, slope * w1)
            store(hidden, 3 * width + at, slope * w2)
        r = r0 = r1 = r2 = filled(0.0)
        for at in range(0, outputs, WIDTH):
            z, z0, z1, z2 = load(second, width * outputs + at), filled(0.0), filled(0.0), filled(0.0)
            for h in range(width):
                w = load(second, h * outputs + at)
                z, z0 = z + w * item(hidden, h), z0 + w * item(hidden, width + h)
                z1, z2 = z1 + w * item(hidden, 2 * width + h), z2 + w * item(hidden, 3 * width + h)
            t, weight = tanh(z), load(last, at)
            slope = weight - weight * t * t
            r, r0, r1, r2 = r + weight * t, r0 + slope * z0, r1 + slope * z1, r2 + slope * z2
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = last[outputs] + total(r), total(r0), total(r1), total(r2)
