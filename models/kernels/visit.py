"""One spectrum's normal equations for one to three stars.

A row is the flux, or its derivative by a label or by a star's velocity. Each is a sum of up to three terms, and a term
mixes two neighbouring columns of one row of one star.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray, aligned_zeros
from ..base.grid import PIXEL_VELOCITY
from .compiling import compiled, inlined
from .lanes import WIDTH, Lanes, at_least, filled, five, gather_pairs, load, store, total
from .shared import all_but, polynomial

# The flux, eleven parameters and three velocities, padded for tiles of three; and the pixels whose rows stay in the
# nearest cache.
_ROWS, _TILE = 16, 256
# Where the scratch array holds the model, its gain, the residual, the Jacobian, and the sums for J^T r and J^T J.
_GAIN, _RESIDUAL, _JACOBIAN = _TILE, 2 * _TILE, 3 * _TILE
_GRADIENT = _JACOBIAN + (_ROWS - 1) * _TILE
_GRAM = _GRADIENT + (_ROWS - 1) * WIDTH
_END = _GRAM + (_ROWS - 1) ** 2 * WIDTH
# `labels` for the model and its chi2 alone.
NO_DERIVATIVES = -1


class Scratch(NamedTuple):
    """For each row, `places` has its terms' flat indices and their number, and `shares` their two weights."""

    sums: FloatArray
    places: IntArray
    shares: FloatArray
    continua: FloatArray

    @classmethod
    def new(cls) -> "Scratch":
        shares, continua = np.zeros((_ROWS, 3, 2), np.float32), np.zeros((_ROWS, 5), np.float32)
        return cls(aligned_zeros(_END), np.zeros((_ROWS, 4), np.intp), shares, continua)


@inlined
def _set_terms(
    width: int,
    shift: float,
    k: int,
    count: int,
    column: int,
    length: int,
    labels: int,
    places: IntArray,
    shares: FloatArray,
) -> None:
    """Add star k of `count` to every row that it has a part in. Velocity derivatives are per pixel of shift."""
    position = column - shift if abs(shift) < 1e6 else 0.0
    start = math.floor(position)
    b = position - start
    start = 0 if start < 0 else start if start < width - length else width - length - 1
    # The flux, four shared labels, the star's own broadening and mass, and its velocity.
    for own in range(8):
        if own == 0 or (labels >= 0 if own == 7 else labels > 0 and (own < 6 or k > 0)):
            row, term = (own, k) if own < 5 else (1 + labels + k if own == 7 else 10 + 2 * k - own, 0)
            places[row, term], places[row, 3] = (7 * k + own % 7) * width + start, term + 1
            shares[row, term, 0], shares[row, term, 1] = (1.0, -1.0) if own == 7 else (1 - b, b)
    if k and labels > 3 + 2 * count:
        # The derivative by the log of a companion's own light is its flux.
        row = 3 + 2 * count + k
        places[row, 0], places[row, 3] = 7 * k * width + start, 1
        shares[row, 0, 0], shares[row, 0, 1] = 1 - b, b


@inlined
def _terms(places: IntArray, shares: FloatArray, row: int, offset: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    return (
        (places[row, 0] + offset, places[row, 1] + offset, places[row, 2] + offset, places[row, 3]),
        (
            shares[row, 0, 0],
            shares[row, 0, 1],
            shares[row, 1, 0],
            shares[row, 1, 1],
            shares[row, 2, 0],
            shares[row, 2, 1],
        ),
    )


@inlined
def _row_at(stars: FloatArray, at: tuple[int, ...], share: tuple[float, ...], i: int) -> Lanes:
    (first, second, third, terms), (a1, b1, a2, b2, a3, b3) = at, share
    value = a1 * load(stars, first + i) + b1 * load(stars, first + i + 1)
    if terms > 1:
        value = value + a2 * load(stars, second + i) + b2 * load(stars, second + i + 1)
    if terms > 2:
        value = value + a3 * load(stars, third + i) + b3 * load(stars, third + i + 1)
    return value


@inlined
def _add_products(sums: FloatArray, rows: int, count: int) -> None:
    """The lower triangle of J J^T in 3 x 3 tiles, which load six vectors for nine products."""
    for a in range(0, rows, 3):
        for b in range(0, a + 1, 3):
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = filled(0.0)
            p, q = _JACOBIAN + a * _TILE, _JACOBIAN + b * _TILE
            for i in range(0, count, WIDTH):
                p0, p1, p2 = load(sums, p + i), load(sums, p + _TILE + i), load(sums, p + 2 * _TILE + i)
                q0, q1, q2 = load(sums, q + i), load(sums, q + _TILE + i), load(sums, q + 2 * _TILE + i)
                s00, s01, s02 = s00 + p0 * q0, s01 + p0 * q1, s02 + p0 * q2
                s10, s11, s12 = s10 + p1 * q0, s11 + p1 * q1, s12 + p1 * q2
                s20, s21, s22 = s20 + p2 * q0, s21 + p2 * q1, s22 + p2 * q2
            products = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
            for j in range(9):
                at = _GRAM + ((a + j // 3) * (_ROWS - 1) + b + j % 3) * WIDTH
                store(sums, at, load(sums, at) + products[j])


@compiled
def normal_equations(
    stars: FloatArray,
    chips: IntArray,
    anchors: IntArray,
    x: FloatArray,
    sums: FloatArray,
    places: IntArray,
    shares: FloatArray,
    continua: FloatArray,
    data: FloatArray,
    inverse_error: FloatArray,
    projections: FloatArray,
    which: IntArray,
    frames: FloatArray,
    velocities: FloatArray,
    labels: int,
    chi2: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    models: FloatArray,
) -> None:
    """Fill in chi2, J^T r and J^T J of the spectra `which`, and their normalised `models` unless that has no rows.

    `labels` is how many label derivatives are wanted: all of the system's, 0, or NO_DERIVATIVES. A row of `chips` is
    first column in `stars`, first pixel, length, first anchor, last anchor; `anchors` count from their chip's start.
    """
    (_, _, width), (_, members) = stars.shape, velocities.shape
    rows = labels + members if labels >= 0 else 0
    for n in range(len(which)):
        v, squares = which[n], 0.0
        for at in range(_GRADIENT, _END, WIDTH):
            store(sums, at, filled(0.0))
        for chip in range(len(chips)):
            pixel, length, first, last = chips[chip, 1], chips[chip, 2], chips[chip, 3], chips[chip, 4]
            for k in range(members):
                shift = (velocities[n, k] - frames[v]) / PIXEL_VELOCITY
                _set_terms(width, shift, k, members, chips[chip, 0], length, labels, places, shares)

            # The continuum fit is linear, so one projection serves the flux and each derivative.
            size = len(anchors)
            for row in range(rows + 1):
                c0 = c1 = c2 = c3 = c4 = filled(0.0)
                for anchor in range(first, last, WIDTH):
                    start = anchor if anchor + WIDTH <= last else last - WIDTH if last > WIDTH else 0
                    value, own = filled(0.0), all_but(anchor - start) - all_but(last if last < WIDTH else WIDTH)
                    for term in range(places[row, 3]):
                        left, right = gather_pairs(stars, places[row, term], anchors, start)
                        value = value + shares[row, term, 0] * left + shares[row, term, 1] * right
                    value, at = value * own, 5 * v * size + start
                    c0, c1 = c0 + value * load(projections, at), c1 + value * load(projections, at + size)
                    c2, c3 = (
                        c2 + value * load(projections, at + 2 * size),
                        c3 + value * load(projections, at + 3 * size),
                    )
                    c4 += value * load(projections, at + 4 * size)
                continua[row, 0], continua[row, 1], continua[row, 2] = total(c0), total(c1), total(c2)
                continua[row, 3], continua[row, 4] = total(c3), total(c4)

            done = 0
            while done < length:
                count = _TILE if length - done > _TILE else (length - done) // WIDTH * WIDTH
                offset, count = (done, count) if count else (length - WIDTH, WIDTH)
                fresh, here, done = all_but(done - offset), pixel + offset, offset + count
                terms, share = _terms(places, shares, 0, offset)
                c, at, partial = five(continua, 0), v * len(x) + here, filled(0.0)
                for i in range(0, count, WIDTH):
                    inverse = 1.0 / at_least(polynomial(c, load(x, here + i)), 1e-6)
                    model, weight = _row_at(stars, terms, share, i) * inverse, load(inverse_error, at + i) * fresh
                    residual = (load(data, at + i) - model) * weight
                    partial += residual * residual
                    store(sums, i, model)
                    store(sums, _GAIN + i, weight * inverse)
                    store(sums, _RESIDUAL + i, residual)
                    if len(models):
                        store(models, n * len(x) + here + i, model)
                # Short float32 sums, added in float64, keep rounding far below the optimiser's tolerance.
                squares += total(partial)
                for row in range(rows):
                    terms, share = _terms(places, shares, row + 1, offset)
                    c, partial = five(continua, 5 * row + 5), filled(0.0)
                    for i in range(0, count, WIDTH):
                        slope = _row_at(stars, terms, share, i) - load(sums, i) * polynomial(c, load(x, here + i))
                        slope *= load(sums, _GAIN + i)
                        partial += slope * load(sums, _RESIDUAL + i)
                        store(sums, _JACOBIAN + row * _TILE + i, slope)
                    store(sums, _GRADIENT + row * WIDTH, load(sums, _GRADIENT + row * WIDTH) + partial)
                _add_products(sums, rows, count)
        chi2[n] = squares
        for a in range(rows):
            gradient[n, a] = total(load(sums, _GRADIENT + a * WIDTH))
            for b in range(a + 1):
                hessian[n, a, b] = hessian[n, b, a] = total(load(sums, _GRAM + (a * (_ROWS - 1) + b) * WIDTH))
