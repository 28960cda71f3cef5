"""A periodogram over tabulated curve shapes, with three linear parameters solved at each point."""

import numpy as np

from ..base.arrays import FloatArray, IntArray, aligned_zeros
from .compiling import compiled
from .lanes import WIDTH, at_least, filled, item, largest, load, store

SHAPES = 32


def periodogram(
    table: FloatArray,
    frequencies: FloatArray,
    time: FloatArray,
    value: FloatArray,
    weight: FloatArray,
    ridge: float,
) -> tuple[FloatArray, IntArray]:
    """For each frequency, the fall in chi2 and the three coefficients of its best shape, and which that is.

    table[bin of phase] holds three basis functions, each for SHAPES shapes. `ridge` holds the first
    coefficient near zero. The weights sum to 1 and the values are of order 1.
    """
    best, which = np.zeros((len(frequencies), 4)), np.zeros(len(frequencies), np.int64)
    rows, solved = np.empty(len(time), np.intp), aligned_zeros(4 * SHAPES)
    _fill_periodogram(table, frequencies, time, value, weight, float(ridge), rows, solved, best, which)
    return best, which


@compiled
def _fill_periodogram(
    table: FloatArray,
    frequencies: FloatArray,
    time: FloatArray,
    value: FloatArray,
    weight: FloatArray,
    ridge: float,
    rows: IntArray,
    solved: FloatArray,
    best: FloatArray,
    which: IntArray,
) -> None:
    tiny, bins = filled(1e-5), len(table)
    for f in range(len(frequencies)):
        for n in range(len(time)):
            phase = frequencies[f] * time[n]
            row = int((phase - np.floor(phase)) * bins)
            rows[n] = (row if 0 <= row < bins else bins - 1) * 3 * SHAPES
        for i in range(0, SHAPES, WIDTH):
            ab = ac = bc = ya = yb = yc = filled(0.0)
            aa, bb, cc = tiny + ridge, tiny, tiny
            for n in range(len(time)):
                at, w, y = rows[n] + i, filled(weight[n]), filled(value[n])
                a, b, c = load(table, at), load(table, at + SHAPES), load(table, at + 2 * SHAPES)
                wa, wb, wc = w * a, w * b, w * c
                aa, ab, ac, bb, bc, cc = aa + wa * a, ab + wa * b, ac + wa * c, bb + wb * b, bc + wb * c, cc + wc * c
                ya, yb, yc = ya + wa * y, yb + wb * y, yc + wc * y
            # An LDL factorisation of the 3 x 3 normal equations.
            first = 1.0 / aa
            b_on_a, c_on_a = ab * first, ac * first
            second, cross = 1.0 / (bb - b_on_a * ab), bc - b_on_a * ac
            c_on_b, yb = cross * second, yb - b_on_a * ya
            yc = yc - c_on_a * ya - c_on_b * yb
            c = yc / (cc - c_on_a * ac - c_on_b * cross)
            b = yb * second - c_on_b * c
            store(solved, i, ya * ya * first + yb * yb * second + yc * c)
            store(solved, SHAPES + i, ya * first - b_on_a * b - c_on_a * c)
            store(solved, 2 * SHAPES + i, b)
            store(solved, 3 * SHAPES + i, c)
        highest, top = load(solved, 0), 0
        for i in range(WIDTH, SHAPES, WIDTH):
            highest = at_least(load(solved, i), highest)
        height = largest(highest)
        for i in range(SHAPES - 1, -1, -1):
            top = i if item(solved, i) == height else top
        which[f] = top
        for j in range(4):
            best[f, j] = solved[j * SHAPES + top]
