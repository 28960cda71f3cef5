"""What is done to whole rows of pixels around the fits: smoothing and shifting."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import SHARPENING
from .compiling import compiled, helper
from .lanes import WIDTH, item, load, store

# Width in pixels of the running mean that the velocity scan takes out of data and model.
SMOOTHING = 101


def as_rows(values: FloatArray) -> FloatArray:
    """(rows, pixels) in float32, as the kernels take them. It is a view where it can be."""
    return np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])


@compiled
def fill_means(values: FloatArray, weight: FloatArray, width: int, sums: FloatArray, means: FloatArray) -> None:
    """`sums` takes a row's running total and count, from the mirror image before it to the one after."""
    (_, size), half, totals, counts = values.shape, width // 2, sums[0], sums[1]
    for row in range(len(values)):
        own, kept, mean, inner, counted = values[row], weight[row], means[row], totals[half + 1 :], counts[half + 1 :]
        for i in range(size):
            inner[i], counted[i] = own[i] if kept[i] > 0 else 0.0, 1.0 if kept[i] > 0 else 0.0
        for i in range(half):
            totals[half - i], counts[half - i] = inner[i], counted[i]
            inner[size + i], counted[size + i] = inner[size - 1 - i], counted[size - 1 - i]
        total = count = totals[0] = counts[0] = 0.0
        for i in range(size + width):
            total, count = total + totals[i], count + counts[i]
            totals[i], counts[i] = total, count
        ends, counted = totals[width:], counts[width:]
        for i in range(size):
            present = np.float32(counted[i] - counts[i])
            mean[i] = np.float32(ends[i] - totals[i]) / present if present > 0 else 0.0


def running_mean(values: FloatArray, weight: FloatArray, width: int = SMOOTHING) -> FloatArray:
    """Along each row, the mean over `width` pixels of those that have any weight; 0 where none has."""
    if values.shape != weight.shape or width > values.shape[-1]:
        raise ValueError(f"A running mean of {width} cannot take values {values.shape} and weights {weight.shape}.")
    means = np.empty_like(rows := as_rows(values))
    fill_means(rows, as_rows(weight), width, np.empty((2, rows.shape[1] + width + 1)), means)
    return means.reshape(values.shape)


@helper
def sharpen(rows: FloatArray, count: int) -> None:
    """Turn a star's first `count` rows into the coefficients of their B-splines. The padding's ends are left."""
    _, width = rows.shape
    for row in range(0, count * width, width):
        # Each vector is stored a turn late, so that the next one still finds its neighbour unchanged.
        done = load(rows, row)
        for at in range(row + WIDTH, row + width - WIDTH, WIDTH):
            value = (1 + 2 * SHARPENING) * load(rows, at) - SHARPENING * (load(rows, at - 1) + load(rows, at + 1))
            store(rows, at - WIDTH, done)
            done = value
        store(rows, row + width - 2 * WIDTH, done)


@compiled
def _fill_cubics(rows: FloatArray, start: int, a: float, b: float, c: float, d: float, out: FloatArray) -> None:
    _, size = out.shape
    for row in range(0, out.size, size):
        for i in range(0, size, WIDTH):
            i = i if i + WIDTH <= size else size - WIDTH
            at = row + (i + start if i + start < size else i + start - size)
            if at + WIDTH + 3 <= row + size:
                value = a * load(rows, at) + b * load(rows, at + 1) + c * load(rows, at + 2)
                store(out, row + i, value + d * load(rows, at + 3))
                continue
            for j in range(i, i + WIDTH):
                near = a * item(rows, row + (start + j) % size) + b * item(rows, row + (start + j + 1) % size)
                far = c * item(rows, row + (start + j + 2) % size) + d * item(rows, row + (start + j + 3) % size)
                out[0, row + j] = near + far


def shifted(values: FloatArray, shift: float) -> FloatArray:
    """The values `shift` pixels further on, by a cubic. What leaves one end of a row comes in at the other.

    With no shift they are the very same array, and otherwise a new one in float32.
    """
    if not shift:
        return values
    t = float(shift) % 1
    a, b = -t * (t - 1) * (t - 2) / 6, (t - 1) * (t - 2) * (t + 1) / 2
    return _four_taps(values, shift, a, b, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6)


def spline_values(coefficients: FloatArray, shift: float = 0.0) -> FloatArray:
    """The same for the cubic B-spline of these coefficients, as the fits evaluate it."""
    b, a = float(shift) % 1, 1 - float(shift) % 1
    return _four_taps(coefficients, shift, a**3 / 6, 2 / 3 - b * b * (1 - b / 2), 2 / 3 - a * a * (1 - a / 2), b**3 / 6)


def _four_taps(values: FloatArray, shift: float, a: float, b: float, c: float, d: float) -> FloatArray:
    out = np.empty_like(rows := as_rows(values))
    _fill_cubics(rows, (int(shift // 1) - 1) % rows.shape[1], a, b, c, d, out)
    return out.reshape(values.shape)
