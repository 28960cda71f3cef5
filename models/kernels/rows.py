"""What is done to whole rows of pixels around the fits: smoothing and shifting."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import SHARPENING
from .compiling import compiled
from .lanes import WIDTH, item, load, store

# Width in pixels of the running mean that the velocity scan takes out of data and model.
SMOOTHING = 101


def as_rows(values: FloatArray) -> FloatArray:
    """(rows, pixels) in float32, as the kernels take them. It is a view where it can be."""
    return np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[-1])


@compiled
def _fill_means(values: FloatArray, weight: FloatArray, width: int, means: FloatArray) -> None:
    (_, size), half = values.shape, width // 2
    for row in range(0, values.size, size):
        box, count = 0.0, 0.0
        for i in range(1 - width, size):
            new, old = i + width - half - 1, i - half - 1
            # The ends are mirrored.
            new = row + (-1 - new if new < 0 else new if new < size else 2 * size - 1 - new)
            old = row + (-1 - old if old < 0 else old) if i > 0 else row
            enters, leaves = item(weight, new) > 0, item(weight, old) > 0 and i > 0
            box += (item(values, new) if enters else 0.0) - (item(values, old) if leaves else 0.0)
            count += (1.0 if enters else 0.0) - (1.0 if leaves else 0.0)
            if i >= 0:
                means[0, row + i] = box / count if count else 0.0


def running_mean(values: FloatArray, weight: FloatArray, width: int = SMOOTHING) -> FloatArray:
    """Along each row, the mean over `width` pixels of those that have any weight; 0 where none has."""
    if values.shape != weight.shape or width > values.shape[-1]:
        raise ValueError(f"A running mean of {width} cannot take values {values.shape} and weights {weight.shape}.")
    means = np.empty((1, values.size), np.float32)
    _fill_means(as_rows(values), as_rows(weight), width, means)
    return means.reshape(values.shape)


@compiled
def sharpen(rows: FloatArray, count: int, scratch: FloatArray) -> None:
    """Turn a star's first `count` rows into the coefficients of their B-splines. `scratch` holds two rows."""
    _, width = rows.shape
    for row in range(0, count * width, width):
        for at in range(0, width, WIDTH):
            store(scratch, WIDTH + at, load(rows, row + at))
        scratch[0, WIDTH - 1], scratch[1, WIDTH] = item(rows, row), item(rows, row + width - 1)
        for at in range(0, width, WIDTH):
            around = load(scratch, WIDTH + at - 1) + load(scratch, WIDTH + at + 1)
            store(rows, row + at, (1 + 2 * SHARPENING) * load(scratch, WIDTH + at) - SHARPENING * around)


@compiled
def _fill_cubics(rolled: FloatArray, a: float, b: float, c: float, d: float, out: FloatArray) -> None:
    _, size = out.shape
    for row in range(len(out)):
        for i in range(0, size, WIDTH):
            i = i if i + WIDTH <= size else size - WIDTH
            at = row * (size + 3) + i
            value = a * load(rolled, at) + b * load(rolled, at + 1) + c * load(rolled, at + 2)
            store(out, row * size + i, value + d * load(rolled, at + 3))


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
    rows = as_rows(values)
    start = (int(shift // 1) - 1) % rows.shape[1]
    rolled = np.concatenate([rows[:, start:], rows[:, :start], rows.take(range(start, start + 3), 1, mode="wrap")], 1)
    out = np.empty_like(rows)
    _fill_cubics(rolled, a, b, c, d, out)
    return out.reshape(values.shape)
