"""Rest-frame flux of each star and its derivatives, in float32, a block of pixels at a time.

A table of networks has, for each block of pixels, the output's bias and then ROWS for each neuron: five input weights,
a bias and an output weight. The neurons are tanh, and take the labels less their `centre`. If all pixels share their
neurons, the table has the bias and one output weight a neuron, and `shared` has each neuron's input weights and bias.
"""

import math

import numpy as np

from ..base.arrays import FloatArray, IntArray
from .compiling import helper, inlined
from .lanes import BLOCK, WIDTH, Lanes, filled, five, item, load, load_block, store, total
from .shared import polynomial, tanh

ROWS = 7
_COUNT = np.arange(1, WIDTH + 1, dtype=np.float32)


@inlined
def _activate(
    table: FloatArray, block: int, labels: FloatArray, k: int, centre: FloatArray, neurons: FloatArray
) -> None:
    """Each tanh is a long chain of steps, so a whole block's are worked out side by side."""
    (x0, x1, x2, x3, x4), (c0, c1, c2, c3, c4) = five(labels, 5 * k), five(centre, 0)
    x0, x1, x2, x3, x4 = x0 - c0, x1 - c1, x2 - c2, x3 - c3, x4 - c4
    _, rows, _ = table.shape
    for neuron in range(rows // ROWS):
        at = (block * rows + 1 + neuron * ROWS) * BLOCK
        z = load_block(table, at + 5 * BLOCK) + x0 * load_block(table, at) + x1 * load_block(table, at + BLOCK)
        z = z + x2 * load_block(table, at + 2 * BLOCK) + x3 * load_block(table, at + 3 * BLOCK)
        store(neurons, neuron * BLOCK, tanh(z + x4 * load_block(table, at + 4 * BLOCK)))


@inlined
def _network(table: FloatArray, block: int, lane: int, neurons: FloatArray) -> tuple[Lanes, ...]:
    """The value, and its derivative by each label, for one vector of the block that was last activated."""
    _, rows, _ = table.shape
    start = block * rows * BLOCK + lane
    value = load(table, start)
    d0 = d1 = d2 = d3 = d4 = filled(0.0)
    for neuron in range(rows // ROWS):
        at, t = start + (1 + neuron * ROWS) * BLOCK, load(neurons, neuron * BLOCK + lane)
        weight = load(table, at + 6 * BLOCK)
        part = weight * t
        slope = weight - part * t
        value, d0, d1 = value + part, d0 + slope * load(table, at), d1 + slope * load(table, at + BLOCK)
        d2, d3 = d2 + slope * load(table, at + 2 * BLOCK), d3 + slope * load(table, at + 3 * BLOCK)
        d4 += slope * load(table, at + 4 * BLOCK)
    return value, d0, d1, d2, d3, d4


@inlined
def _activate_shared(shared: FloatArray, labels: FloatArray, k: int, centre: FloatArray, neurons: FloatArray) -> None:
    """Each neuron's value and five derivatives, in star k's part of `neurons`."""
    for neuron in range(len(shared)):
        z, at = shared[neuron, 5], 6 * (k * len(shared) + neuron)
        for i in range(5):
            z += shared[neuron, i] * (labels[k, i] - centre[i])
        t = math.tanh(z)
        neurons[at] = t
        for i in range(5):
            neurons[at + 1 + i] = (1 - t * t) * shared[neuron, i]


@inlined
def _shared_network(table: FloatArray, block: int, lane: int, k: int, neurons: FloatArray) -> tuple[Lanes, ...]:
    """As `_network`, for star k."""
    _, rows, _ = table.shape
    count, start = rows - 1, block * rows * BLOCK + lane
    value = load(table, start)
    d0 = d1 = d2 = d3 = d4 = filled(0.0)
    for neuron in range(count):
        weight, at = load(table, start + (1 + neuron) * BLOCK), 6 * (k * count + neuron)
        s0, s1, s2, s3, s4 = five(neurons, at + 1)
        value, d0, d1 = value + weight * item(neurons, at), d0 + weight * s0, d1 + weight * s1
        d2, d3, d4 = d2 + weight * s2, d3 + weight * s3, d4 + weight * s4
    return value, d0, d1, d2, d3, d4


@helper
def star_continua(
    table: FloatArray,
    centre: FloatArray,
    edges: IntArray,
    projection: FloatArray,
    count: int,
    lights: FloatArray,
    labels: FloatArray,
    radius: FloatArray,
    neurons: FloatArray,
    sums: FloatArray,
    continua: FloatArray,
) -> None:
    """Fill continua[star, chip] with five polynomials: R^2 x the continuum of f_nu, and its derivatives by four labels.

    The networks are those of the continuum pixels alone. `edges` divides the blocks among the chips.
    """
    for k in range(count):
        r = radius[k, 0]
        area = r * r * math.exp(lights[k, 0]) if lights[k, 0] else r * r
        for chip in range(len(edges) - 1):
            for at in range(0, 25 * WIDTH, WIDTH):
                store(sums, at, filled(0.0))
            for block in range(edges[chip], edges[chip + 1]):
                _activate(table, block, labels, k, centre, neurons)
                for lane in range(0, BLOCK, WIDTH):
                    rows = _network(table, block, lane, neurons)
                    for term in range(5):
                        weight = load(projection, (5 * block + term) * BLOCK + lane)
                        for row in range(5):
                            at = (5 * row + term) * WIDTH
                            store(sums, at, load(sums, at) + rows[row] * weight)
            for at in range(25):
                row, term = at // 5, at % 5
                by_radius = 2 * radius[k, row] / r * total(load(sums, term * WIDTH)) if 0 < row < 4 else 0.0
                continua[k, chip, row, term] = area * (total(load(sums, at * WIDTH)) + by_radius)


@helper
def star_fluxes(
    table: FloatArray,
    centre: FloatArray,
    shared: FloatArray,
    edges: IntArray,
    geometry: FloatArray,
    chips: IntArray,
    chosen: int,
    count: int,
    lights: FloatArray,
    labels: FloatArray,
    chain: FloatArray,
    neurons: FloatArray,
    continua: FloatArray,
    stars: FloatArray,
) -> None:
    """Fill stars[k, 0] with flux and stars[k, 1:7] with its derivatives, on the padded grid.

    Bit k of `chosen` says whether star k takes this table's network; the other stars are left as they are.
    geometry[block] is x and 1 / wavelength^2. A row of `chips` is first column, first pixel and length.
    """
    _, _, width = stars.shape
    for k in range(count):
        _activate_shared(shared, labels, k, centre, neurons)
    for chip in range(len(chips)):
        # Each star takes its turn while a block's weights are in the nearest cache.
        for block in range(edges[chip], edges[chip + 1]):
            for k in range(count):
                if not chosen >> k & 1:
                    continue
                if not len(shared):
                    _activate(table, block, labels, k, centre, neurons)
                first, c = 7 * k * width + chips[chip, 0] + (block - edges[chip]) * BLOCK, 25 * (k * len(chips) + chip)
                for lane in range(0, BLOCK, WIDTH):
                    if len(shared):
                        lines, d0, d1, d2, d3, d4 = _shared_network(table, block, lane, k, neurons)
                    else:
                        lines, d0, d1, d2, d3, d4 = _network(table, block, lane, neurons)
                    t, scale = load(geometry, 2 * BLOCK * block + lane), load(geometry, (2 * block + 1) * BLOCK + lane)
                    level, lines, at = polynomial(five(continua, c), t), lines * scale, first + lane
                    flux, level = lines * level, level * scale
                    teff = d0 * level + lines * polynomial(five(continua, c + 5), t)
                    logg = d1 * level + lines * polynomial(five(continua, c + 10), t)
                    feh = d2 * level + lines * polynomial(five(continua, c + 15), t)
                    store(stars, at, flux)
                    store(stars, at + 4 * width, d3 * level + lines * polynomial(five(continua, c + 20), t))
                    store(stars, at + 5 * width, d4 * level)
                    if k:
                        # A companion's Teff and log g follow from the primary's Teff, log g and [Fe/H], and its own u.
                        (t0, t1, t2, _, _), (g0, g1, g2, _, _) = five(chain, 12 * k), five(chain, 12 * k + 6)
                        by_mass = item(chain, 12 * k + 5) * teff + item(chain, 12 * k + 11) * logg
                        store(
                            stars, at + 6 * width, by_mass + item(lights, 2 * k + 1) * flux if lights[k, 1] else by_mass
                        )
                        feh = feh + t2 * teff + g2 * logg
                        teff, logg = t0 * teff + g0 * logg, t1 * teff + g1 * logg
                    store(stars, at + width, teff)
                    store(stars, at + 2 * width, logg)
                    store(stars, at + 3 * width, feh)
    _bridge_gaps(chips, 7 * count, stars)


@inlined
def _bridge_gaps(chips: IntArray, rows: int, stars: FloatArray) -> None:
    """Straight lines between chips, and level ones to both ends of the padding."""
    _, _, width = stars.shape
    for gap in range(len(chips) + 1):
        start = chips[gap - 1, 0] + chips[gap - 1, 2] if gap else 0
        stop = chips[gap, 0] if gap < len(chips) else width
        for row in range(0, rows * width if stop > start else 0, width):
            left, right = (
                item(stars, row + (start - 1 if gap else stop)),
                item(stars, row + (start - 1 if stop == width else stop)),
            )
            step = (right - left) / (stop - start + 1)
            # The last vector may reach into the next chip, which keeps its own numbers.
            beyond, at = load(stars, row + (stop if stop < width else start)), start
            while at < stop:
                at = at if at + WIDTH <= width else width - WIDTH
                store(stars, row + at, left + step * (load(_COUNT, 0) + (at - start)))
                at += WIDTH
            if stop < width:
                store(stars, row + stop, beyond)
