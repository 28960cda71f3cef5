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
        odd, even = modes[order, inner], modes[order + 1, inner]
        np.subtract(after, before, out=odd)
        odd *= 0.5
        np.add(after, before, out=even)
        even -= 2 * row[inner]
    return modes


def shape_modes(lines: FloatArray, vsini: float) -> FloatArray:
    """All five modes; and four more on the scale of a rotating star's profile, which need not be Gray's."""
    modes, step = line_modes(lines), profile_step(vsini)
    return np.concatenate([modes, line_modes(lines, step)[1:]]) if step > 1 else modes
