"""APOGEE's log-wavelength grid, on which a Doppler shift is an index offset."""

import math

import numpy as np

from .arrays import FloatArray, IntArray

LIGHT_SPEED = 299792.458
GRID_PIXELS = 8575
LOG_START = 4.179
LOG_STEP = 6e-6
PIXEL_VELOCITY = LIGHT_SPEED * LOG_STEP * math.log(10)

# Half-open pixel ranges of the blue, green and red chip in DR12, and in the published model.
DR12_CHIPS = ((322, 3242), (3648, 6048), (6412, 8306))
DR13_CHIPS = ((246, 3274), (3585, 6080), (6344, 8335))


def chip_pixels(chips: tuple[tuple[int, int], ...]) -> IntArray:
    return np.concatenate([np.arange(start, stop) for start, stop in chips])


def grid_wavelength() -> FloatArray:
    """Vacuum wavelength of each pixel, in angstroms."""
    return 10 ** (LOG_START + LOG_STEP * np.arange(GRID_PIXELS))


def resample(flux: FloatArray, error: FloatArray, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Flux and error at fractional pixel `positions`; a masked pixel has infinite error.

    The flux is a cubic through four neighbours, since linear interpolation broadens lines.
    """
    good = np.isfinite(error) & np.isfinite(flux)
    if not good.any():
        return np.zeros(len(positions)), np.full(len(positions), np.inf)
    pixels = np.arange(len(flux))
    bridged = np.interp(pixels, pixels[good], flux[good])
    inside = (positions >= 1) & (positions < len(flux) - 2)
    left = np.where(inside, positions, 1).astype(np.intp)
    t = np.where(inside, positions - left, 0.0)
    a, b, c, d = bridged[left - 1], bridged[left], bridged[left + 1], bridged[left + 2]
    values = b + t * (c - a / 3 - b / 2 - d / 6 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2)))
    known = np.where(good, error, 0.0)
    usable = inside & good[left] & good[left + 1]
    return values, np.where(usable, known[left] + t * (known[left + 1] - known[left]), np.inf)
