"""Rotational broadening beyond what the model's vmacro label can show."""

import math

import numpy as np
from numpy import float32, uint64

from ..arrays import FloatArray, compiled
from ..spectra.bundle import LIMB_DARKENING

_STRIPS = 1000


@compiled
def profile(width: float) -> tuple[FloatArray, FloatArray]:
    """Gray's rotation profile for v sin i = `width` pixels, and its derivative by `width`.

    Each strip of the disc is shared between two pixels, which keeps the profile continuous in `width`.
    """
    reach = int(width) + 1
    weights, slopes = np.zeros(2 * reach + 1), np.zeros(2 * reach + 1)
    total = 0.0
    for strip in range(_STRIPS):
        x = (2 * strip + 1) / _STRIPS - 1
        light = 2 * (1 - LIMB_DARKENING) * math.sqrt(1 - x * x) + math.pi / 2 * LIMB_DARKENING * (1 - x * x)
        position = reach + x * width
        left = int(position)
        weights[left] += light * (left + 1 - position)
        weights[left + 1] += light * (position - left)
        slopes[left] -= light * x
        slopes[left + 1] += light * x
        total += light
    return weights / total, slopes / total


@compiled
def _convolve(source: FloatArray, weights: FloatArray, out: FloatArray) -> None:
    """For an even kernel. Two pairs of taps share each store."""
    reach = len(weights) // 2
    middle, length = uint64(reach), uint64(len(source) - len(weights) + 1)
    centre = float32(weights[reach])
    for i in range(length):
        out[middle + i] = centre * source[middle + i]
    for tap in range(0, reach, 2):
        a, b = float32(weights[tap]), float32(weights[tap + 1] if tap + 1 < reach else 0.0)
        left, right, one = uint64(tap), uint64(2 * reach - tap), uint64(1)
        for i in range(length):
            out[middle + i] += a * (source[left + i] + source[right + i]) + b * (
                source[left + one + i] + source[right - one + i]
            )


@compiled
def broaden(star: FloatArray, rows: int, width: float, pixel_velocity: float) -> None:
    """Broaden the first `rows` of `star` in place. Row 5 becomes the derivative by v sin i (km/s)."""
    weights, slopes = profile(width)
    for i in range(star.shape[1]):
        star[5, i] = 0
    _convolve(star[0], slopes / pixel_velocity, star[5])
    for row in range(rows):
        if row != 5:
            _convolve(star[row].copy(), weights, star[row])
