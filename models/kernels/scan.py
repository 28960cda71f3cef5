"""Correlations of spectra with stars' lines, and the velocities at which their sum fits best.

Rows of `stars` and of templates are a whole number of vectors long.
"""

import math

import numpy as np

from ..base.arrays import FloatArray, IntArray
from .compiling import compiled
from .lanes import WIDTH, at_least, filled, five, item, largest, load, store
from .sliding import LONG, slide

_BIN = 4


@compiled
def _fill_templates(stars: FloatArray, smoothing: int, lines: FloatArray, light: FloatArray) -> None:
    (_, _, width), half = stars.shape, smoothing // 2
    for k in range(len(lines)):
        row, box = 7 * k * width, filled(0.0)
        for i in range(smoothing):
            box += load(stars, row + i)
        for at in range(0, width - smoothing - 2 * WIDTH, WIDTH):
            mean, change = box * (1 / smoothing), filled(0.0)
            store(lines, k * width + at + half, load(stars, row + at + half) - mean)
            store(light, at + half, load(light, at + half) + mean)
            for i in range(row + at, row + at + WIDTH):
                change += load(stars, i + smoothing) - load(stars, i)
            box += change


def line_templates(stars: FloatArray, count: int, smoothing: int) -> FloatArray:
    """Each star's flux about its running mean, as a fraction of the system's light."""
    rows = np.zeros((count + 1, stars.shape[2]), np.float32)
    rows[count] = 1e-20
    _fill_templates(stars, smoothing, rows[:count], rows[count])
    return np.asarray(rows[:count] / rows[count])


@compiled
def _add_correlations(
    templates: FloatArray,
    lines: FloatArray,
    weight: FloatArray,
    chips: IntArray,
    first: float,
    scratch: FloatArray,
    sums: FloatArray,
) -> None:
    """`scratch` takes a chip's weighted lines and template, their bins, and the two sums by falling shift."""
    (_, width), (_, _, lags), (_, size) = templates.shape, sums.shape, scratch.shape
    whole = math.floor(1 - first - lags)
    b, bins = 1 - first - lags - whole, (lags - 1) // _BIN + 2
    for chip in range(len(chips)):
        pixel, length = chips[chip, 1], chips[chip, 2]
        for i in range(0, length, WIDTH):
            at = i if i + WIDTH <= length else length - WIDTH
            store(scratch, at, load(lines, pixel + at) * load(weight, pixel + at))
        for i in range(length // _BIN):
            at = pixel + _BIN * i
            scratch[2, i] = item(weight, at) + item(weight, at + 1) + item(weight, at + 2) + item(weight, at + 3)
        for k in range(len(templates)):
            for i in range(0, length + lags + 2 * _BIN, WIDTH):
                at = chips[chip, 0] + whole + i
                at = k * width + (0 if at < 0 else at if at < width - WIDTH else width - WIDTH - 1)
                store(scratch, size + i, (1 - b) * load(templates, at) + b * load(templates, at + 1))
            for i in range(length // _BIN + bins):
                t0, t1, t2, t3, _ = five(scratch, size + _BIN * i)
                scratch[3, i] = t0 * t0 + t1 * t1 + t2 * t2 + t3 * t3
            for kind in range(2):
                for lag in range(0, bins if kind else lags, LONG):
                    count, row = length // _BIN if kind else length, 2 * kind * size
                    slide(scratch, row, count, scratch, row + size + lag, scratch, (4 + kind) * size + lag)
            for lag in range(lags):
                left, part = scratch[5, lag // _BIN], lag % _BIN / _BIN
                sums[0, k, lags - 1 - lag] += scratch[4, lag]
                sums[1, k, lags - 1 - lag] += (left + part * (scratch[5, lag // _BIN + 1] - left)) / _BIN


def correlate(
    templates: FloatArray, lines: FloatArray, weight: FloatArray, chips: IntArray, first: float, lags: int
) -> FloatArray:
    """(2, stars, lags): sums of w y t and w t t, with the template shifted by `first` + lag pixels.

    The second changes little and slowly with the shift, so it is summed over bins of pixels.
    """
    sums = np.zeros((2, len(templates), lags), np.float32)
    scratch = np.zeros((6, int(chips[:, 2].max()) + lags + 2 * LONG), np.float32)
    _add_correlations(templates, lines, weight, chips, first, scratch, sums)
    return sums


@compiled
def _fill_overlaps(templates: FloatArray, lags: int, sums: FloatArray) -> None:
    (_, width), (_, _, size) = templates.shape, sums.shape
    for k in range(len(templates)):
        for j in range(k):
            for lag in range(0, size, LONG):
                at = (j * len(templates) + k) * size + lag
                slide(templates, j * width + lags, width - size, templates, k * width + lag, sums, at)


def overlaps(templates: FloatArray, lags: int) -> FloatArray:
    """[j, k, lags + d]: the correlation coefficient of templates j < k when k is shifted d pixels more."""
    sums = np.zeros((len(templates), len(templates), (2 * lags // LONG + 1) * LONG), np.float32)
    _fill_overlaps(templates, lags, sums)
    inner = templates[:, lags:-lags]
    norms = np.sqrt(np.vecdot(inner, inner)) + 1e-15
    return np.asarray(sums[..., 2 * lags :: -1] / (norms[:, None, None] * norms[:, None]))


@compiled
def _fill_gains(sums: FloatArray, root: FloatArray, overlap: FloatArray, gains: FloatArray) -> None:
    lags = len(gains)
    for i in range(lags):
        match, power, twice = sums[0, 0, i], sums[1, 0, i] + 1e-30, 2 * root[0, i]
        for column in range(0, lags, WIDTH):
            j = column if column + WIDTH <= lags else lags - WIDTH
            both = at_least(match + load(sums, lags + j), 0.0)
            cross = twice * load(root, lags + j) * load(overlap, lags - i + j)
            store(gains, i * lags + j, both * (both / (power + load(sums, 3 * lags + j) + cross)))


def pair_gains(sums: FloatArray, overlap: FloatArray, primary: int) -> FloatArray:
    """The fall in chi2, at the best common line depth, over the lags of the last two stars.

    With three stars the first stays at lag `primary`.
    """
    lags, root, pair = sums.shape[2], np.sqrt(sums[1]), sums
    if sums.shape[1] == 3:
        pair = sums[:, 1:].copy()
        pair[:, 0] += sums[:, 0, primary, None]
        pair[1] += 2 * root[0, primary] * root[1:] * overlap[0, 1:, lags - primary : 2 * lags - primary]
    gains = np.empty((lags, lags), np.float32)
    _fill_gains(pair, root[-2:], overlap[-2, -1], gains)
    return gains


@compiled
def _find_peaks(gains: FloatArray, peaks: FloatArray) -> None:
    (rows, columns), last = gains.shape, len(peaks) - 1
    for i in range(rows):
        row = i * columns
        above, below = row - columns if i else row, row + columns if i + 1 < rows else row
        j = 0
        while j < columns:
            if j % WIDTH == 0 and j + WIDTH <= columns:
                rivals = at_least(at_least(load(gains, above + j), load(gains, below + j)), peaks[last, 2])
                if largest(load(gains, row + j) - rivals) < 0:
                    j += WIDTH
                    continue
            height, left, right = item(gains, row + j), j - 1 if j else j, j + 1 if j + 1 < columns else j
            highest, line = height > peaks[last, 2], above
            while highest and line <= below:
                highest = item(gains, line + left) <= height >= item(gains, line + right)
                highest, line = highest and item(gains, line + j) <= height, line + columns
            if highest:
                place = last
                while place > 0 and peaks[place - 1, 2] < height:
                    for c in range(3):
                        peaks[place, c] = peaks[place - 1, c]
                    place -= 1
                peaks[place, 0], peaks[place, 1], peaks[place, 2] = i, j, height
            j += 1


def highest_peaks(gains: FloatArray, count: int) -> FloatArray:
    """(count, 3): row, column and height of the highest local maxima; the best repeats if they are few."""
    peaks = np.full((count, 3), -1.0)
    _find_peaks(gains, peaks)
    if peaks[-1, 2] < 0:
        peaks[peaks[:, 2] < 0] = np.maximum(peaks[0], 0.0)
    return peaks
