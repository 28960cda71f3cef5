"""Rotational broadening beyond what the model's vmacro label can show."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..spectra.gray import light_across
from .compiling import compiled
from .lanes import WIDTH, filled, load, store
from .sliding import LONG, slide

_STRIPS, _MOST_PIXELS = 1000, 200
_ACROSS = (2 * np.arange(_STRIPS) + 1) / _STRIPS - 1
_LIGHT = light_across(_ACROSS)
# Running sums over the strips of the disc: their light, and its first moment.
_BELOW = np.pad(np.cumsum([_LIGHT, _LIGHT * _ACROSS], axis=1) / _LIGHT.sum(), ((0, 0), (1, 0)))


@compiled
def broaden(star: FloatArray, rows: int, vsini: float, scratch: FloatArray) -> None:
    """Broaden the first `rows` of `star` in place by Gray's profile. Row 5 becomes the derivative by v sin i (km/s).

    Each strip of the disc is shared between two pixels, which keeps the profile continuous in v sin i.
    `scratch` holds three of the star's rows.
    """
    (_, width), speed = star.shape, vsini / PIXEL_VELOCITY
    reach = int(speed) + 1 if speed < _MOST_PIXELS else _MOST_PIXELS
    taps, done, weight, slope = 2 * reach + 1, 0, 0.0, 0.0
    for tap in range(taps):
        edge = ((tap + 1 - reach) / speed + 1) * _STRIPS / 2 + 0.5
        strips = 0 if edge < 0 else int(edge) if edge < _STRIPS else _STRIPS
        light, moment, done = _BELOW[0, strips] - _BELOW[0, done], _BELOW[1, strips] - _BELOW[1, done], strips
        onward = (reach - tap) * light + speed * moment
        scratch[1, tap], scratch[2, tap] = weight + light - onward, (slope - moment) / PIXEL_VELOCITY
        weight, slope = onward, moment
    # Row 5 comes first, since it needs the flux as it was.
    for step in range(rows):
        row = 5 if step == 0 else step - 1 if step <= 5 else step
        for at in range(0, width, WIDTH):
            store(scratch, at, load(star, (row if step else 0) * width + at))
            if not step:
                store(star, 5 * width + at, filled(0.0))
        for at in range(0, width - taps + 1, LONG):
            start = at if at + LONG <= width - taps + 1 else width - taps + 1 - LONG
            slide(scratch, width if step else 2 * width, taps, scratch, start, star, row * width + reach + start)
