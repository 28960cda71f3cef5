"""How a star's lines may differ from its model's: in depth, shift, width, skew and the weight of the wings."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY

# Where the first three stand among the modes.
DEPTH, SHIFT, WIDTH = range(3)
# Pixels whose errors are taken to go together.
BLOCK = 40
# The share of a rotator's v sin i over which its profile is differenced.
_OF_PROFILE = 0.5


def shifted(values: FloatArray, shift: float) -> FloatArray:
    """The values `shift` pixels further on, by a cubic."""
    if not shift:
        return values
    whole = int(np.floor(shift))
    t, rolled = float(shift - whole), np.roll(values, -whole, axis=-1)
    a, b, c, d = rolled[..., :-3], rolled[..., 1:-2], rolled[..., 2:-1], rolled[..., 3:]
    rolled[..., 1:-2] = (
        (t - 1) * (t - 2) * (t + 1) / 2 * b
        - t * (t + 1) * (t - 2) / 2 * c
        + t * (t * t - 1) / 6 * d
        - t * (t - 1) * (t - 2) / 6 * a
    )
    return rolled


def profile_step(vsini: float) -> int:
    """In pixels: the scale on which spots and tides change the profile of a star that rotates so fast."""
    return max(round(_OF_PROFILE * vsini / PIXEL_VELOCITY), 1)


def line_modes(lines: FloatArray, step: int = 1, orders: int = 5) -> FloatArray:
    """The lines, and their first two or four differences over `step` pixels: three or five `orders` in all."""
    modes, inner = np.zeros((orders, len(lines)), np.float32), slice(step, -step)
    modes[DEPTH] = lines
    for order in range(SHIFT, orders, 2):
        row = modes[order - 1]
        after, before = row[2 * step :], row[: -2 * step]
        modes[order, inner], modes[order + 1, inner] = (after - before) / 2, after + before - 2 * row[inner]
    return modes
