"""Waves in a visit's continuum: some tenths of a percent over a hundred pixels, and several percent in a faint visit.

Beside weak lines they would weigh more than a star. So each stretch of pixels has a level and a slope with a Gaussian
prior, and the likelihood is integrated over them: with B for their basis and r for the residuals, both in errors, chi2
is r.r - |L^-1 B^T r|^2, where L L^T = B^T B + 1 / size^2.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..base.grid import STRETCH
from ..kernels.visit import RAMP

# The prior's width, as a share of the continuum; and to add in quadrature, as a share of a pixel's noise. With a wider
# one the waves would take up hydrogen's broad lines, which say most of a warm star's Teff.
_SIZE, _OF_NOISE = 0.002, 0.2


@cache
def _stretches(chip_edges: tuple[int, ...]) -> tuple[IntArray, IntArray, FloatArray]:
    """Each stretch's first pixel and length, and each pixel's place from -1 to 1 within its stretch."""
    starts = np.concatenate([np.arange(start, stop, STRETCH) for start, stop in pairwise(chip_edges)])
    lengths = np.diff(starts, append=chip_edges[-1])
    return starts, lengths, np.concatenate([RAMP[:length] for length in lengths])


def whitening(weight: FloatArray, snr: FloatArray, chip_edges: tuple[int, ...]) -> FloatArray:
    """(spectra, stretches, 3): the lower triangle of L^-1, for pixels of this inverse variance."""
    starts, _, ramp = _stretches(chip_edges)
    prior = 1 / (_SIZE**2 + (_OF_NOISE / snr[:, None]) ** 2)
    level, cross, slope = (np.add.reduceat(each, starts, axis=1) for each in (weight, weight * ramp, weight * ramp**2))
    level = level + prior
    last = (slope + prior - cross**2 / level) ** -0.5
    return np.stack([level**-0.5, -cross / level * last, last], axis=2).astype(np.float32)


def most_probable(weighted: FloatArray, factors: FloatArray, chip_edges: tuple[int, ...]) -> FloatArray:
    """The waves in residuals that have been multiplied by their inverse variance. `factors` is the `whitening`."""
    (starts, lengths, ramp), (first, cross, last) = _stretches(chip_edges), factors.transpose(2, 0, 1)
    of_level, of_slope = (np.add.reduceat(each, starts, axis=1) for each in (weighted, weighted * ramp))
    tilt = cross * of_level + last * of_slope
    level, slope = first**2 * of_level + cross * tilt, last * tilt
    return np.asarray(level.repeat(lengths, axis=1) + slope.repeat(lengths, axis=1) * ramp)
