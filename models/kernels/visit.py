"""One spectrum's normal equations for one to three stars.

A row is the flux, or its derivative by a label or by a star's velocity. Each is a sum of up to three terms, and a term
is one row of one star, shifted by a cubic B-spline through four neighbouring columns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray, aligned_zeros
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY, STRETCH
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
# After those, for the residual and each row of the Jacobian: its share of each wave. A stretch has two waves.
_WAVES = (2 * (GRID_PIXELS // STRETCH + 8) // 16 + 1) * 16
RAMP = np.linspace(-1, 1, STRETCH, dtype=np.float32)
# `labels` for the model and its chi2 alone.
NO_DERIVATIVES = -1
Weights = tuple[float, float, float, float]


class Scratch(NamedTuple):
    """For each row, `places` has its terms' flat indices and their number, and `shares` their four weights."""

    sums: FloatArray
    places: IntArray
    shares: FloatArray
    continua: FloatArray

    @classmethod
    def new(cls) -> "Scratch":
        shares, continua = np.zeros((_ROWS, 3, 4), np.float32), np.zeros((_ROWS, 5), np.float32)
        return cls(aligned_zeros(_END + _ROWS * _WAVES), np.zeros((_ROWS, 4), np.intp), shares, continua)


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
    b, a, start = position - start, 1 - position + start, start - 1
    start = 0 if start < 0 else start if start < width - length - 3 else width - length - 3
    spline = (a * a * a / 6, 2 / 3 - b * b * (1 - b / 2), 2 / 3 - a * a * (1 - a / 2), b * b * b / 6)
    slope = (a * a / 2, b * (2 - 1.5 * b), -a * (2 - 1.5 * a), -b * b / 2)
    # The flux, four shared labels, the star's own broadening and mass, its velocity, and its own light.
    for own in range(9):
        row, term, source = own, k, own
        if own > 4:
            term, source = 0, own if own < 7 else 0
            row = 1 + labels + k if own == 7 else 3 + 2 * count + k if own == 8 else 10 + 2 * k - own
        wanted = labels > 0
        if own == 0 or own == 7:
            wanted = own == 0 or labels >= 0
        elif own == 6 and k == 0:
            # A lone star has the strength of its lines where a companion has its mass.
            wanted, row = labels == 6, 6
        elif own == 8:
            wanted = k > 0 and labels > 3 + 2 * count
        if wanted:
            places[row, term], places[row, 3] = (7 * k + source) * width + start, term + 1
            w0, w1, w2, w3 = slope if own == 7 else spline
            shares[row, term, 0], shares[row, term, 1], shares[row, term, 2], shares[row, term, 3] = w0, w1, w2, w3


@inlined
def _four(shares: FloatArray, row: int, term: int) -> Weights:
    return shares[row, term, 0], shares[row, term, 1], shares[row, term, 2], shares[row, term, 3]


@inlined
def _terms(places: IntArray, shares: FloatArray, row: int, offset: int) -> tuple[tuple[int, ...], tuple[Weights, ...]]:
    return (
        (places[row, 0] + offset, places[row, 1] + offset, places[row, 2] + offset, places[row, 3]),
        (_four(shares, row, 0), _four(shares, row, 1), _four(shares, row, 2)),
    )


@inlined
def _spline_at(stars: FloatArray, at: int, weights: Weights) -> Lanes:
    w0, w1, w2, w3 = weights
    return w0 * load(stars, at) + w1 * load(stars, at + 1) + w2 * load(stars, at + 2) + w3 * load(stars, at + 3)


@inlined
def _row_at(stars: FloatArray, at: tuple[int, ...], share: tuple[Weights, ...], i: int) -> Lanes:
    (first, second, third, terms), (of_first, of_second, of_third) = at, share
    value = _spline_at(stars, first + i, of_first)
    if terms > 1:
        value = value + _spline_at(stars, second + i, of_second)
    if terms > 2:
        value = value + _spline_at(stars, third + i, of_third)
    return value


@inlined
def _set_waves(
    sums: FloatArray, rows: int, count: int, inverse_error: FloatArray, at: int, waves: FloatArray, v: int, stretch: int
) -> None:
    """The share that the tile's residual and Jacobian have in each wave of its stretches, from this one on."""
    for start in range(0, count, STRETCH):
        length = STRETCH if count - start > STRETCH else count - start
        for row in range(rows + 1):
            level = slope = filled(0.0)
            for i in range(0, length, WIDTH):
                weighted = load(sums, _RESIDUAL + row * _TILE + start + i) * load(inverse_error, at + start + i)
                level, slope = level + weighted, slope + weighted * load(RAMP, i)
            place, of_level = _END + row * _WAVES + 2 * stretch, total(level)
            sums[place] = waves[v, stretch, 0] * of_level
            sums[place + 1] = waves[v, stretch, 1] * of_level + waves[v, stretch, 2] * total(slope)
        stretch += 1


@inlined
def _in_waves(sums: FloatArray, a: int, b: int, count: int) -> float:
    """What the waves take of the product of two rows, of which the residual is row 0."""
    product = filled(0.0)
    for i in range(0, count, WIDTH):
        product += load(sums, _END + a * _WAVES + i) * load(sums, _END + b * _WAVES + i)
    return total(product)  # type: ignore[no-any-return]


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
    waves: FloatArray,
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
    `waves` is `fitting.waves.whitening`, with which they are integrated out; it may have no stretches.
    """
    (_, _, width), (_, members), (_, stretches, _) = stars.shape, velocities.shape, waves.shape
    rows = labels + members if labels >= 0 else 0
    for n in range(len(which)):
        v, squares, stretch = which[n], 0.0, 0
        for at in range(_GRADIENT, _END + (rows + 1) * _WAVES, WIDTH):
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
                        for tap in range(0, 4, 2):
                            left, right = gather_pairs(stars, places[row, term] + tap, anchors, start)
                            value = value + shares[row, term, tap] * left + shares[row, term, tap + 1] * right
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
                # The last few pixels of a chip lie in its guard, and so have no weight.
                if stretches and offset % _TILE == 0:
                    _set_waves(sums, rows, count, inverse_error, at, waves, v, stretch + offset // STRETCH)
            stretch += -(-length // STRETCH)
        chi2[n] = squares - _in_waves(sums, 0, 0, 2 * stretches)
        for a in range(rows):
            gradient[n, a] = total(load(sums, _GRADIENT + a * WIDTH)) - _in_waves(sums, 0, a + 1, 2 * stretches)
            for b in range(a + 1):
                product = total(load(sums, _GRAM + (a * (_ROWS - 1) + b) * WIDTH))
                hessian[n, a, b] = hessian[n, b, a] = product - _in_waves(sums, a + 1, b + 1, 2 * stretches)
