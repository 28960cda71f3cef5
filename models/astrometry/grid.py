"""A grid over period, eccentricity and phase, with the nine linear parameters solved at each point."""

from functools import cache

import numpy as np

from ..base.arrays import FloatArray
from .geometry import ComplexArray, path_of

# In days: the longest period that is searched.
LONGEST = 10_000.0
# Frequencies for each cycle over the time span.
OVERSAMPLING = 4
# Each eccentricity, with its number of phases.
ROUNDER = (0.0, 1), (0.25, 6), (0.5, 12)
ALL_SHAPES = (*ROUNDER, (0.7, 20), (0.85, 32))
# Down to each period in days, the shapes that are searched. Tides make short orbits round.
USUAL = (40.0, ALL_SHAPES), (5.0, ROUNDER)
WITH_SHORT = (*USUAL, (0.5, ROUNDER[:1]))
_BINS = 512
# So many points of the grid at once stay in the processor's cache.
_BATCH = 1024

# For each entry of the normal matrix of A, B, F and G: which of XX, XY and YY it is, and which product of directions.
_BLOCKS, _PRODUCTS = (np.add.outer(each, each) for each in ([0, 0, 1, 1], [0, 1, 0, 1]))
Shapes = tuple[tuple[float, int], ...]
Bands = tuple[tuple[float, Shapes], ...]


@cache
def _table(shapes: Shapes) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Each shape's e exp(i phi), and the two parts of z: (bins of phase, shapes)."""
    eccentricity = np.array([e * np.exp(2j * np.pi * n / count) for e, count in shapes for n in range(count)])
    z = path_of(np.ones(len(eccentricity)), eccentricity, (np.arange(_BINS) + 0.5) / _BINS).z.T
    return eccentricity, np.ascontiguousarray(z.real), np.ascontiguousarray(z.imag)


def scan(
    time: FloatArray,
    directions: FloatArray,
    basis: FloatArray,
    misses: FloatArray,
    frequencies: FloatArray,
    shapes: Shapes,
) -> tuple[FloatArray, ComplexArray]:
    """For each frequency, the greatest fall in chi2, and the e exp(i phi) that gives it.

    All is weighted: `directions` are the cosine and sine of the scan angle (2, transits), `basis` has orthonormal rows
    for the single star's five terms, and `misses` are the residuals of that fit.
    """
    eccentricity, across, along = _table(shapes)
    cosine, sine = directions
    products = np.array([cosine * cosine, cosine * sine, sine * sine])
    against = (directions[:, None] * np.vstack([basis, misses])).reshape(-1, len(time))
    gains = np.empty((len(frequencies), len(eccentricity)))
    for start in range(0, len(frequencies), step := _BATCH // len(eccentricity)):
        bins = (time[:, None] * frequencies[start : start + step] % 1 * _BINS).astype(np.intp) % _BINS
        x, y = (table[bins].reshape(len(time), -1) for table in (across, along))
        xx, xy, yy = products @ (x * x), products @ (x * y), products @ (y * y)
        sums = np.concatenate([against @ x, against @ y]).reshape(4, len(basis) + 1, -1)
        normal = np.array([xx, xy, yy])[_BLOCKS, _PRODUCTS]
        normal -= np.einsum("ikn,jkn->ijn", sums[:, :-1], sums[:, :-1])
        gains[start : start + step] = _gain(normal, sums[:, -1], 1e-10 * products[::2].sum()).reshape(
            -1, len(eccentricity)
        )
    return gains.max(1), eccentricity[gains.argmax(1)]


def _gain(normal: FloatArray, pull: FloatArray, ridge: float) -> FloatArray:
    """pull^T normal^-1 pull for each last index, by elimination. Both are overwritten."""
    total = np.zeros(pull.shape[1])
    for k in range(len(pull)):
        pivot = np.abs(normal[k, k]) + ridge
        total += pull[k] ** 2 / pivot
        factors = normal[k + 1 :, k] / pivot
        pull[k + 1 :] -= factors * pull[k]
        normal[k + 1 :, k + 1 :] -= factors[:, None] * normal[k, k + 1 :]
    return total


def peaks(
    time: FloatArray, directions: FloatArray, basis: FloatArray, misses: FloatArray, bands: Bands, count: int
) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """The whole grid's highest peaks: their gains, frequencies and e exp(i phi). The arguments are as for `scan`."""
    frequencies = np.arange(1 / LONGEST, 1 / bands[-1][0], 1 / (OVERSAMPLING * np.ptp(time)))
    edges = frequencies.searchsorted([1 / period for period, _ in bands[:-1]])
    parts = zip(np.split(frequencies, edges), (shapes for _, shapes in bands), strict=True)
    gains, shapes = map(
        np.concatenate, zip(*(scan(time, directions, basis, misses, *part) for part in parts), strict=True)
    )
    padded = np.pad(gains, 1)
    tops = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
    tops = tops[np.argsort(-gains[tops], kind="stable")[:count]]
    return gains[tops], frequencies[tops], shapes[tops]
