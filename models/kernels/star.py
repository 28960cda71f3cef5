"""Rest-frame flux of each star and its derivatives, in float32, a vector of pixels at a time.

A table of networks has, for each vector of pixels, the output's bias and then ROWS for each neuron: five input weights,
a bias and an output weight. The neurons are tanh, and take the labels less their `centre`.
"""

import math

import numpy as np

from ..arrays import FloatArray, IntArray, compiled, inlined
from .lanes import WIDTH, Lanes, filled, item, load, store, total
from .shared import Polynomial, five, polynomial, tanh

ROWS = 7
# At u = -1 a companion has e to the minus this of the light that it has at u = 0.
DIMMING = 2.5
_COUNT = np.arange(1, WIDTH + 1, dtype=np.float32)


@inlined
def _network(table: FloatArray, vector: int, x: Polynomial) -> tuple[Lanes, ...]:
    """The value, and its derivative by each label."""
    start = vector * table.shape[1] * WIDTH
    value = load(table, start)
    d0 = d1 = d2 = d3 = d4 = filled(0.0)
    for at in range(start + WIDTH, start + table.shape[1] * WIDTH, ROWS * WIDTH):
        w0, w1, w2 = load(table, at), load(table, at + WIDTH), load(table, at + 2 * WIDTH)
        w3, w4 = load(table, at + 3 * WIDTH), load(table, at + 4 * WIDTH)
        t = tanh((load(table, at + 5 * WIDTH) + w0 * x[0] + w1 * x[1]) + (w2 * x[2] + w3 * x[3] + w4 * x[4]))
        weight = load(table, at + 6 * WIDTH)
        part = weight * t
        slope = weight - part * t
        value, d0, d1 = value + part, d0 + slope * w0, d1 + slope * w1
        d2, d3, d4 = d2 + slope * w2, d3 + slope * w3, d4 + slope * w4
    return value, d0, d1, d2, d3, d4


@inlined
def _centred(labels: FloatArray, k: int, centre: FloatArray) -> Polynomial:
    x, c = five(labels, 5 * k), five(centre, 0)
    return filled(x[0] - c[0]), filled(x[1] - c[1]), filled(x[2] - c[2]), filled(x[3] - c[3]), filled(x[4] - c[4])


@compiled
def star_continua(
    table: FloatArray,
    centre: FloatArray,
    edges: IntArray,
    projection: FloatArray,
    parameters: FloatArray,
    labels: FloatArray,
    radius: FloatArray,
    sums: FloatArray,
    continua: FloatArray,
) -> None:
    """Fill continua[star, chip] with five polynomials: R^2 x the continuum of f_nu, and its derivatives by four labels.

    The networks are those of the continuum pixels alone. `edges` divides the vectors among the chips.
    """
    for k in range(len(parameters) // 2 - 1):
        x, r = _centred(labels, k, centre), radius[k, 0]
        area = r * r * math.exp(DIMMING * parameters[3 + 2 * k]) if k and parameters[3 + 2 * k] < 0 else r * r
        for chip in range(len(edges) - 1):
            for at in range(0, 25 * WIDTH, WIDTH):
                store(sums, at, filled(0.0))
            for vector in range(edges[chip], edges[chip + 1]):
                rows = _network(table, vector, x)
                for row in range(5):
                    for term in range(5):
                        at = (5 * row + term) * WIDTH
                        store(sums, at, load(sums, at) + rows[row] * load(projection, (5 * vector + term) * WIDTH))
            for at in range(25):
                row, term = at // 5, at % 5
                by_radius = 2 * radius[k, row] / r * total(load(sums, term * WIDTH)) if 0 < row < 4 else 0.0
                continua[k, chip, row, term] = area * (total(load(sums, at * WIDTH)) + by_radius)


@compiled
def star_fluxes(
    table: FloatArray,
    centre: FloatArray,
    edges: IntArray,
    geometry: FloatArray,
    chips: IntArray,
    parameters: FloatArray,
    labels: FloatArray,
    chain: FloatArray,
    continua: FloatArray,
    stars: FloatArray,
) -> None:
    """Fill stars[k, 0] with flux and stars[k, 1:7] with its derivatives, on the padded grid.

    geometry[vector] is x and 1 / wavelength^2. A row of `chips` is first column, first pixel and length.
    """
    width, count = stars.shape[2], len(parameters) // 2 - 1
    for k in range(count):
        x = _centred(labels, k, centre)
        # A companion's Teff and log g follow from the primary's Teff, log g and [Fe/H], and from its own u.
        t0, t1, t2, tu = filled(chain[k, 0, 0]), filled(chain[k, 0, 1]), filled(chain[k, 0, 2]), filled(chain[k, 0, 5])
        g0, g1, g2, gu = filled(chain[k, 1, 0]), filled(chain[k, 1, 1]), filled(chain[k, 1, 2]), filled(chain[k, 1, 5])
        fade = filled(DIMMING if k and parameters[3 + 2 * k] < 0 else 0.0)
        for chip in range(len(chips)):
            at, c = 7 * k * width + chips[chip, 0], 25 * (k * len(chips) + chip)
            for vector in range(edges[chip], edges[chip + 1]):
                lines, d0, d1, d2, d3, d4 = _network(table, vector, x)
                t, scale = load(geometry, 2 * WIDTH * vector), load(geometry, 2 * WIDTH * vector + WIDTH)
                level, lines = polynomial(five(continua, c), t), lines * scale
                flux, level = lines * level, level * scale
                teff = d0 * level + lines * polynomial(five(continua, c + 5), t)
                logg = d1 * level + lines * polynomial(five(continua, c + 10), t)
                feh = d2 * level + lines * polynomial(five(continua, c + 15), t)
                store(stars, at, flux)
                store(stars, at + 4 * width, d3 * level + lines * polynomial(five(continua, c + 20), t))
                store(stars, at + 5 * width, d4 * level)
                if k:
                    store(stars, at + 6 * width, tu * teff + gu * logg + fade * flux)
                    teff, logg, feh = t0 * teff + g0 * logg, t1 * teff + g1 * logg, feh + t2 * teff + g2 * logg
                store(stars, at + width, teff)
                store(stars, at + 2 * width, logg)
                store(stars, at + 3 * width, feh)
                at += WIDTH
    _bridge_gaps(chips, 7 * count, stars)


@inlined
def _bridge_gaps(chips: IntArray, rows: int, stars: FloatArray) -> None:
    """Straight lines between chips, and level ones to both ends of the padding."""
    width = stars.shape[2]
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
