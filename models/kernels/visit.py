"""One spectrum's normal equations for one to three stars.

Rows of the work array are the flux, then its derivative by each label and by each star's velocity.
Indices inside the pixel loops are unsigned, or numba's check for negative ones stops vectorisation.
"""

import math

import numpy as np
from numpy import float32, uint64

from ..arrays import FloatArray, IntArray, compiled

WORK_ROWS = 13
_BLOCK = 512


@compiled
def _shift_row(
    stars: FloatArray,
    k: int,
    row: int,
    start: int,
    a: float32,
    b: float32,
    work: FloatArray,
    to: int,
    length: int,
    add: bool,
) -> None:
    left, right = uint64(start), uint64(start + 1)
    if add:
        for i in range(uint64(length)):
            work[to, i] += a * stars[k, row, left + i] + b * stars[k, row, right + i]
    else:
        for i in range(uint64(length)):
            work[to, i] = a * stars[k, row, left + i] + b * stars[k, row, right + i]


@compiled
def _shift_and_add(
    stars: FloatArray, shifts: FloatArray, column: int, length: int, labels: int, work: FloatArray
) -> None:
    """Sum the shifted stars over one chip. Velocity derivatives are per pixel of shift."""
    one = float32(1)
    for k in range(len(shifts)):
        whole = math.floor(-shifts[k])
        b = float32(-shifts[k] - whole)
        start = min(max(column + whole, 0), stars.shape[2] - length - 1)
        for row in range(5 if labels else 1):
            _shift_row(stars, k, row, start, one - b, b, work, row, length, k > 0)
        _shift_row(stars, k, 0, start, one, -one, work, 1 + labels + k, length, k < 0)
        # A star's own labels: its broadening, then a companion's mass.
        for own in range(0 if not labels else 2 if k else 1):
            _shift_row(stars, k, 5 + own, start, one - b, b, work, 5 + 2 * k - own, length, k < 0)


@compiled
def _fit_continua(
    work: FloatArray,
    rows: int,
    anchors: IntArray,
    projection: FloatArray,
    first: int,
    last: int,
    gathered: FloatArray,
    coefficients: FloatArray,
) -> None:
    start, count = uint64(first), uint64(last - first)
    for row in range(rows):
        for i in range(count):
            gathered[i] = work[row, anchors[start + i]]
        c0 = c1 = c2 = c3 = c4 = float32(0)
        for i in range(count):
            c0 += projection[0, start + i] * gathered[i]
            c1 += projection[1, start + i] * gathered[i]
            c2 += projection[2, start + i] * gathered[i]
            c3 += projection[3, start + i] * gathered[i]
            c4 += projection[4, start + i] * gathered[i]
        c = coefficients
        c[row, 0], c[row, 1], c[row, 2], c[row, 3], c[row, 4] = c0, c1, c2, c3, c4


@compiled
def _add_products(jacobian: FloatArray, rows: int, length: int, gram: FloatArray) -> None:
    """The lower triangle of J J^T in 3 x 3 tiles, which load six numbers for nine products."""
    for a in range(0, rows, 3):
        for b in range(0, a + 1, 3):
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = float32(0)
            for i in range(uint64(length)):
                p0, p1, p2 = jacobian[a, i], jacobian[a + 1, i], jacobian[a + 2, i]
                q0, q1, q2 = jacobian[b, i], jacobian[b + 1, i], jacobian[b + 2, i]
                s00, s01, s02 = s00 + p0 * q0, s01 + p0 * q1, s02 + p0 * q2
                s10, s11, s12 = s10 + p1 * q0, s11 + p1 * q1, s12 + p1 * q2
                s20, s21, s22 = s20 + p2 * q0, s21 + p2 * q1, s22 + p2 * q2
            sums = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
            for j in range(9):
                gram[a + j // 3, b + j % 3] += sums[j]


@compiled
def normal_equations(
    stars: FloatArray,
    shifts: FloatArray,
    labels: int,
    which: IntArray,
    data: FloatArray,
    inverse_error: FloatArray,
    projections: FloatArray,
    chips: IntArray,
    anchors: IntArray,
    x: FloatArray,
    work: FloatArray,
    models: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """chi2, J^T r and J^T J of the spectra `which`, with the stars shifted by `shifts` pixels.

    `labels` is how many label derivatives are wanted: all of the system's, or 0. A row of `chips` is
    first column in `stars`, first pixel, length, first anchor, last anchor; `anchors` count from
    their chip's start. `models` receives the normalised spectra unless it has no rows.
    """
    count, rows = len(which), labels + shifts.shape[1]
    chi2, gradient, hessian = np.zeros(count), np.zeros((count, rows)), np.empty((count, rows, rows))
    coefficients, gathered = np.empty((WORK_ROWS, 5), float32), np.empty(len(anchors), float32)
    jacobian = np.zeros((WORK_ROWS - 1, _BLOCK), float32)
    model, gain, residual = np.empty(_BLOCK, float32), np.empty(_BLOCK, float32), np.empty(_BLOCK, float32)
    for n in range(count):
        v, gram = which[n], np.zeros((WORK_ROWS - 1, WORK_ROWS - 1))
        for chip in range(len(chips)):
            _shift_and_add(stars, shifts[n], chips[chip, 0], chips[chip, 2], labels, work)
            first, last = chips[chip, 3], chips[chip, 4]
            _fit_continua(work, rows + 1, anchors, projections[v], first, last, gathered, coefficients)
            for offset in range(0, chips[chip, 2], _BLOCK):
                length = min(_BLOCK, chips[chip, 2] - offset)
                at, pixel, c = uint64(offset), uint64(chips[chip, 1] + offset), coefficients
                c0, c1, c2, c3, c4 = c[0, 0], c[0, 1], c[0, 2], c[0, 3], c[0, 4]
                for i in range(uint64(length)):
                    t = x[pixel + i]
                    level = c0 + t * (c1 + t * (c2 + t * (c3 + t * c4)))
                    inverse = float32(1) / (level if level > float32(1e-6) else float32(1e-6))
                    model[i], gain[i] = work[0, at + i] * inverse, inverse_error[v, pixel + i] * inverse
                # Short float32 sums, added in float64, keep rounding far below the optimiser's tolerance.
                total = float32(0)
                for i in range(uint64(length)):
                    r = (data[v, pixel + i] - model[i]) * inverse_error[v, pixel + i]
                    residual[i], total = r, total + r * r
                chi2[n] += total
                if len(models):
                    for i in range(uint64(length)):
                        models[n, pixel + i] = model[i]
                for row in range(rows):
                    c0, c1, c2, c3, c4 = (
                        c[row + 1, 0],
                        c[row + 1, 1],
                        c[row + 1, 2],
                        c[row + 1, 3],
                        c[row + 1, 4],
                    )
                    total = float32(0)
                    for i in range(uint64(length)):
                        t = x[pixel + i]
                        level = c0 + t * (c1 + t * (c2 + t * (c3 + t * c4)))
                        slope = (work[row + 1, at + i] - model[i] * level) * gain[i]
                        jacobian[row, i], total = slope, total + slope * residual[i]
                    gradient[n, row] += total
                _add_products(jacobian, rows, length, gram)
        for a in range(rows):
            for b in range(a + 1):
                hessian[n, a, b] = hessian[n, b, a] = gram[a, b]
    return chi2, gradient, hessian
