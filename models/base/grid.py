"""APOGEE's log-wavelength grid, on which a Doppler shift is an index offset."""

import math

import numpy as np

from .arrays import FloatArray, IntArray
from .errors import UsageError

LIGHT_SPEED = 299792.458
GRID_PIXELS = 8575
LOG_START = 4.179
LOG_STEP = 6e-6
PIXEL_VELOCITY = LIGHT_SPEED * LOG_STEP * math.log(10)
_WAVELENGTH: FloatArray = 10 ** (LOG_START + LOG_STEP * np.arange(GRID_PIXELS))

# Half-open pixel ranges of the blue, green and red chip in DR12, and in the published model.
DR12_CHIPS = ((322, 3242), (3648, 6048), (6412, 8306))
DR13_CHIPS = ((246, 3274), (3585, 6080), (6344, 8335))
# In pixels: each stretch of a visit's continuum has a level and a slope of its own.
STRETCH = 128
# The fits shift a model by a cubic B-spline, which leaves no ripple in chi2 but blurs the lines. So each pixel first
# gives up this share of each neighbour. 1/6 would undo the blur; real spectra fit better with a little more.
SHARPENING = 0.2


def chip_pixels(chips: tuple[tuple[int, int], ...]) -> IntArray:
    return np.concatenate([np.arange(start, stop) for start, stop in chips])


def grid_wavelength() -> FloatArray:
    """Vacuum wavelength of each pixel, in angstroms."""
    return _WAVELENGTH.copy()


def resample(flux: FloatArray, error: FloatArray, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Flux and error at fractional pixel `positions`; a masked pixel has infinite error.

    The flux is a cubic through four neighbours, since linear interpolation broadens lines.
    """
    good = np.isfinite(error) & np.isfinite(flux)
    if not good.any():
        return np.zeros(len(positions)), np.full(len(positions), np.inf)
    bridged, known, bad = flux.astype(np.float64), np.where(good, error, np.nan), np.flatnonzero(~good)
    if len(bad):
        bridged[bad] = np.interp(bad, np.flatnonzero(good), bridged[good])
    inside = (positions >= 1) & (positions < len(flux) - 2)
    positions = np.where(inside, positions, 1.0)
    left = positions.astype(np.intp)
    t, before = positions - left, left - 1
    a, b, c, d = (bridged[n:].take(before) for n in range(4))
    bend, twist = (a + c) * 0.5 - b, (d - a) * (1 / 6) + (b - c) * 0.5
    values = b + t * (c - b + (t - 1) * (bend + (t + 1) * twist))
    sigma = (low := known.take(left)) + t * (known[1:].take(left) - low)
    return values, np.where(inside & (sigma == sigma), sigma, np.inf)


def checked_window(window: tuple[float, float]) -> tuple[float, float]:
    """A range of wavelengths in angstroms, which must hold some of the chips' pixels."""
    (low, high), wavelength = window, grid_wavelength()[chip_pixels(DR12_CHIPS)]
    if np.count_nonzero((low <= wavelength) & (wavelength <= high)) < 10:
        chips = ", ".join(
            f"{grid_wavelength()[start]:.0f} to {grid_wavelength()[stop]:.0f}" for start, stop in DR12_CHIPS
        )
        raise UsageError(f"The window {low:g} to {high:g} holds too few pixels; the chips cover {chips} angstroms.")
    return low, high
