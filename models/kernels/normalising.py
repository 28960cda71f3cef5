"""A spectrum's continuum: a polynomial on each chip, fitted to that chip's continuum pixels, the anchors.

A row of `chips` is first pixel, last pixel, first anchor, last anchor; the lasts are not included.
"""

from ..base.arrays import BoolArray, FloatArray, IntArray
from .compiling import compiled, helper

TERMS = 5
LEAST_ANCHORS = 20
# The rough continuum is not trusted further than this, in pixels, beyond a chip's last good anchor.
_EXTRAPOLATION = 300
# An anchor is a spike if it misses by so many times the median miss, and by this share of the continuum.
_OF_MEDIAN, _OF_LEVEL, _ROUNDS = 10.0, 0.05, 3
# The most that stars' flux is, over their continuum; and how many errors a pixel may lie beyond that, or below zero.
_HIGHEST, _SIGMAS = 1.2, 5.0


@helper
def _fit(
    flux: FloatArray, x: FloatArray, anchors: IntArray, weight: FloatArray, first: int, last: int, work: FloatArray
) -> None:
    """work[:TERMS] becomes the normal equations' inverse, after TERMS columns; work[TERMS] becomes the coefficients."""
    for i in range(TERMS + 2):
        for j in range(2 * TERMS):
            work[i, j] = 0.0
    for n in range(first, last):
        power = weight[n]
        for j in range(2 * TERMS - 1):
            work[TERMS, j] += power
            work[TERMS + 1, j] += power * flux[anchors[n]]
            power *= x[anchors[n]]
    for i in range(TERMS):
        work[i, TERMS + i] = 1.0
        for j in range(TERMS):
            work[i, j] = work[TERMS, i + j]
    for pivot in range(TERMS):
        inverse = 1 / work[pivot, pivot]
        for j in range(2 * TERMS):
            work[pivot, j] *= inverse
        for i in range(TERMS):
            factor = work[i, pivot] if i != pivot else 0.0
            for j in range(2 * TERMS):
                work[i, j] -= factor * work[pivot, j]
    for i in range(TERMS):
        work[TERMS, i] = 0.0
        for j in range(TERMS):
            work[TERMS, i] += work[i, TERMS + j] * work[TERMS + 1, j]


@helper
def _fill_level(work: FloatArray, x: FloatArray, level: FloatArray) -> None:
    c0, c1, c2, c3, c4 = work[TERMS, 0], work[TERMS, 1], work[TERMS, 2], work[TERMS, 3], work[TERMS, 4]
    for i in range(len(x)):
        level[i] = c0 + x[i] * (c1 + x[i] * (c2 + x[i] * (c3 + x[i] * c4)))


@helper
def _drop_spikes(
    flux: FloatArray, level: FloatArray, anchors: IntArray, used: FloatArray, misses: FloatArray, first: int, last: int
) -> int:
    """Returns how many of the anchors are left."""
    count, mean, dropped = 0, 0.0, 0
    for n in range(first, last):
        misses[n] = abs(flux[anchors[n]] - level[anchors[n]]) if used[n] else 1e300
        count, mean = count + int(used[n]), mean + used[n] * flux[anchors[n]]
    for n in range(first, last):
        if used[n] and misses[n] * count > _OF_LEVEL * abs(mean):
            far_smaller = 0
            for other in range(first, last):
                far_smaller += _OF_MEDIAN * misses[other] < misses[n]
            if far_smaller > count // 2:
                used[n], dropped = 0.0, dropped + 1
    return count - dropped


@compiled
def weigh_pixels(
    flux: FloatArray,
    error: FloatArray,
    good: BoolArray,
    floor: float,
    chips: IntArray,
    anchors: IntArray,
    x: FloatArray,
    work: FloatArray,
    rows: FloatArray,
    inverse_error: FloatArray,
) -> None:
    """Fill in `inverse_error`, against an unweighted continuum that ignores spikes. `rows` is four rows of zeros."""
    level, used, misses, wild = rows[0], rows[1], rows[2], rows[3]
    for chip in range(len(chips)):
        start, stop, first, last = chips[chip, 0], chips[chip, 1], chips[chip, 2], chips[chip, 3]
        count, before = 0, -1
        for n in range(first, last):
            used[n], count = 1.0 if good[anchors[n]] else 0.0, count + good[anchors[n]]
        for _ in range(_ROUNDS):
            if count >= LEAST_ANCHORS and count != before:
                _fit(flux, x, anchors, used, first, last, work)
                _fill_level(work, x[start:stop], level[start:stop])
                before, count = count, _drop_spikes(flux, level, anchors, used, misses, first, last)
        low, high = stop, start
        for n in range(first, last if count >= LEAST_ANCHORS else first):
            if used[n]:
                low, high = low if high > start else anchors[n] - _EXTRAPOLATION, anchors[n] + _EXTRAPOLATION
        for i in range(start, stop):
            level[i] = level[i] if low <= i < high else 0.0
    for i in range(len(flux)):
        is_good, inverse = good[i] & (level[i] > 0), level[i] / error[i]
        inverse = inverse if inverse < 1 / floor else 1 / floor
        inverse_error[i] = inverse if is_good else 0.0
        wild[i] = (
            1.0 if is_good & ((abs(flux[i] / level[i] - _HIGHEST / 2) - _HIGHEST / 2) * inverse > _SIGMAS) else 0.0
        )
    for i in range(1, len(flux) - 1):
        # Resampling spreads a spike into its neighbours.
        if wild[i]:
            inverse_error[i - 1] = inverse_error[i] = inverse_error[i + 1] = 0.0


@compiled
def divide_by_continuum(
    flux: FloatArray,
    error: FloatArray,
    floor: float,
    chips: IntArray,
    anchors: IntArray,
    x: FloatArray,
    work: FloatArray,
    relative: FloatArray,
    inverse_error: FloatArray,
    projection: FloatArray,
) -> None:
    """`inverse_error` comes with the pixels' weights, and leaves as that of the `relative` flux.

    `projection` (TERMS, anchors) turns flux at a chip's anchors into its coefficients, under those weights.
    """
    weight = projection[TERMS - 1]
    for chip in range(len(chips)):
        start, stop, first, last, count = chips[chip, 0], chips[chip, 1], chips[chip, 2], chips[chip, 3], 0
        for n in range(first, last):
            weight[n], count = (
                inverse_error[anchors[n]] * inverse_error[anchors[n]],
                count + (inverse_error[anchors[n]] > 0),
            )
        for n in range(first, last if count < LEAST_ANCHORS else first):
            weight[n] = 1.0
        _fit(flux, x, anchors, weight, first, last, work)
        for n in range(first, last):
            own = weight[n]
            for i in range(TERMS):
                value = 0.0
                for j in range(TERMS):
                    value = value * x[anchors[n]] + work[i, 2 * TERMS - 1 - j]
                projection[i, n] = own * value
        work[TERMS, 0] = work[TERMS, 0] if count >= LEAST_ANCHORS else -1e300
        _fill_level(work, x[start:stop], relative[start:stop])
    for i in range(len(flux)):
        is_good, inverse = (inverse_error[i] > 0) & (relative[i] > 0), relative[i] / error[i]
        inverse_error[i] = (inverse if inverse < 1 / floor else 1 / floor) if is_good else 0.0
        relative[i] = flux[i] / relative[i] if is_good else 1.0
