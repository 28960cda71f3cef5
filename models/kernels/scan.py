"""Correlations of spectra with stars' lines, and the velocities at which their sum fits best."""

import numpy as np
from numpy import float32, uint64

from ..arrays import FloatArray, IntArray, compiled


@compiled
def line_templates(stars: FloatArray, count: int, smoothing: int) -> FloatArray:
    """Each star's flux about its running mean, as a fraction of the system's light."""
    width, half = stars.shape[2], smoothing // 2
    lines, light = np.zeros((count, width), float32), np.full(width, 1e-20, float32)
    for k in range(count):
        total = 0.0
        for i in range(smoothing - 1):
            total += stars[k, 0, i]
        for i in range(half, width - half):
            total += stars[k, 0, i + half]
            mean = total * (1.0 / smoothing)
            lines[k, i], light[i] = stars[k, 0, i] - mean, light[i] + mean
            total -= stars[k, 0, i - half]
    for k in range(count):
        for i in range(width):
            lines[k, i] /= light[i]
    return lines


@compiled
def correlate(
    templates: FloatArray, lines: FloatArray, weight: FloatArray, chips: IntArray, first: float, lags: int
) -> FloatArray:
    """(2, stars, lags): sums of w y t and w t t, with the template shifted by `first` + lag pixels."""
    sums, whole = np.zeros((2, len(templates), lags)), int(np.floor(-first))
    b = float32(-first - whole)
    shifted, weighted = np.zeros(templates.shape[1], float32), weight * lines
    for k in range(len(templates)):
        for i in range(uint64(len(shifted) - 1)):
            shifted[i] = (float32(1) - b) * templates[k, i] + b * templates[k, i + uint64(1)]
        for chip in range(len(chips)):
            pixel, length = uint64(chips[chip, 1]), chips[chip, 2]
            # Four lags at a time share their loads of the data.
            for lag in range(0, lags, 4):
                at = uint64(min(max(chips[chip, 0] + whole - lag - 3, 0), len(shifted) - length - 3))
                m0 = m1 = m2 = m3 = p0 = p1 = p2 = p3 = float32(0)
                for i in range(uint64(length)):
                    y, w, j = weighted[pixel + i], weight[pixel + i], at + i
                    t3, t2, t1, t0 = shifted[j], shifted[j + uint64(1)], shifted[j + uint64(2)], shifted[j + uint64(3)]
                    m0, m1, m2, m3 = m0 + y * t0, m1 + y * t1, m2 + y * t2, m3 + y * t3
                    p0, p1, p2, p3 = p0 + w * t0 * t0, p1 + w * t1 * t1, p2 + w * t2 * t2, p3 + w * t3 * t3
                for step in range(min(4, lags - lag)):
                    sums[0, k, lag + step] += (m0, m1, m2, m3)[step]
                    sums[1, k, lag + step] += (p0, p1, p2, p3)[step]
    return sums


@compiled
def overlaps(templates: FloatArray, lags: int) -> FloatArray:
    """[j, k, lags + d]: the correlation coefficient of templates j < k when k is shifted d pixels more."""
    count, length = len(templates), uint64(templates.shape[1] - 2 * lags)
    result, power = np.zeros((count, count, 2 * lags + 1)), np.empty(count)
    for k in range(count):
        for j in range(k, -1, -1):
            for d in range(0 if j < k else lags, 2 * lags + 1 if j < k else lags + 1):
                total, here, there = float32(0), uint64(lags), uint64(2 * lags - d)
                for i in range(length):
                    total += templates[j, here + i] * templates[k, there + i]
                if j == k:
                    power[k] = total + 1e-30
                else:
                    result[j, k, d] = total / np.sqrt(power[j] * power[k])
    return result


@compiled
def pair_gains(sums: FloatArray, overlap: FloatArray, primary: int) -> FloatArray:
    """The fall in chi2, at the best common line depth, over the lags of the last two stars.

    With three stars the first stays at lag `primary`.
    """
    lags, a, b = sums.shape[2], sums.shape[1] - 2, sums.shape[1] - 1
    match, power, root = sums[0].copy(), sums[1].copy(), np.sqrt(sums[1])
    if a == 1:
        for i in range(lags):
            match[a, i] += match[0, primary]
            power[a, i] += power[0, primary]
            for k in (a, b):
                power[k, i] += 2 * root[0, primary] * root[k, i] * overlap[0, k, lags + i - primary]
    gains = np.empty((lags, lags))
    for i in range(lags):
        offset = uint64(lags - i)
        for j in range(uint64(lags)):
            total = max(match[a, i] + match[b, j], 0.0)
            cross = 2 * root[a, i] * root[b, j] * overlap[a, b, offset + j]
            gains[i, j] = total * total / (power[a, i] + power[b, j] + cross + 1e-30)
    return gains


@compiled
def highest_peaks(gains: FloatArray, count: int) -> FloatArray:
    """(count, 3): row, column and height of the highest local maxima; the best repeats if they are few."""
    peaks = np.full((count, 3), -1.0)
    rows, columns = gains.shape
    for i in range(rows):
        for j in range(columns):
            height = gains[i, j]
            if height <= peaks[count - 1, 2]:
                continue
            highest = True
            for y in range(max(i - 1, 0), min(i + 2, rows)):
                for x in range(max(j - 1, 0), min(j + 2, columns)):
                    highest = highest and gains[y, x] <= height
            if highest:
                place = count - 1
                while place > 0 and peaks[place - 1, 2] < height:
                    for c in range(3):
                        peaks[place, c] = peaks[place - 1, c]
                    place -= 1
                peaks[place, 0], peaks[place, 1], peaks[place, 2] = i, j, height
    for place in range(count):
        if peaks[place, 2] < 0:
            for c in range(3):
                peaks[place, c] = max(peaks[0, c], 0.0)
    return peaks
