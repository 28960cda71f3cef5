"""Rotational broadening beyond what the model's vmacro label can show."""

import math

import numpy as np
from numpy import float32, uint64

from ..arrays import FloatArray, compiled

LIMB_DARKENING = 0.3
_STRIPS = 400


@compiled
def _profile(width: float) -> tuple[FloatArray, FloatArray]:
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
    reach, length = uint64(len(weights) // 2), uint64(len(source) - len(weights) + 1)
    for i in range(length):
        out[reach + i] = 0
    for tap in range(uint64(len(weights))):
        weight = float32(weights[tap])
        for i in range(length):
            out[reach + i] += weight * source[tap + i]


@compiled
def broaden(star: FloatArray, width: float, pixel_velocity: float) -> None:
    """Broaden rows 0-5 of `star` in place, and put the derivative by v sin i (km/s) in row 6."""
    weights, slopes = _profile(width)
    for i in range(star.shape[1]):
        star[6, i] = 0
    _convolve(star[0], slopes / pixel_velocity, star[6])
    for row in range(6):
        _convolve(star[row].copy(), weights, star[row])
