"""A periodogram over tabulated curve shapes, with three linear parameters solved at each point."""

import numpy as np
from numpy import float32, uint64

from ..arrays import FloatArray, IntArray, compiled

SHAPES = 32
_S = uint64(SHAPES)
_S2, _S3, _S4, _S5, _S6, _S7, _S8 = (uint64(n * SHAPES) for n in range(2, 9))


@compiled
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
    sums, solved = np.empty(9 * SHAPES, float32), np.empty(4 * SHAPES, float32)
    tiny, held = float32(1e-5), float32(ridge + 1e-5)
    for f in range(len(frequencies)):
        for i in range(9 * SHAPES):
            sums[i] = 0
        for n in range(len(time)):
            phase = frequencies[f] * time[n]
            row = uint64(min(int((phase - np.floor(phase)) * len(table)), len(table) - 1))
            w, y = float32(weight[n]), float32(value[n])
            for i in range(_S):
                a, b, c = table[row, i], table[row, _S + i], table[row, _S2 + i]
                wa, wb, wc = w * a, w * b, w * c
                sums[i] += wa * a
                sums[_S + i] += wa * b
                sums[_S2 + i] += wa * c
                sums[_S3 + i] += wb * b
                sums[_S4 + i] += wb * c
                sums[_S5 + i] += wc * c
                sums[_S6 + i] += wa * y
                sums[_S7 + i] += wb * y
                sums[_S8 + i] += wc * y
        for i in range(_S):
            # An LDL factorisation of the 3 x 3 normal equations.
            first = float32(1) / (sums[i] + held)
            ab, ac = sums[_S + i] * first, sums[_S2 + i] * first
            second = float32(1) / (sums[_S3 + i] - ab * sums[_S + i] + tiny)
            cross = sums[_S4 + i] - ab * sums[_S2 + i]
            bc = cross * second
            third = float32(1) / (sums[_S5 + i] - ac * sums[_S2 + i] - bc * cross + tiny)
            ya = sums[_S6 + i]
            yb = sums[_S7 + i] - ab * ya
            yc = sums[_S8 + i] - ac * ya - bc * yb
            c = yc * third
            b = yb * second - bc * c
            solved[i] = ya * ya * first + yb * yb * second + yc * c
            solved[_S + i], solved[_S2 + i], solved[_S3 + i] = ya * first - ab * b - ac * c, b, c
        top = 0
        for i in range(1, SHAPES):
            top = i if solved[i] > solved[top] else top
        which[f] = top
        for j in range(4):
            best[f, j] = solved[j * SHAPES + top]
    return best, which
