"""When to observe next: the epochs that tell an unsolved orbit's draws apart, and a solved one's turning points."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..kernels.orbit_curve import shapes_at
from ..layout.orbits import Elements
from .elements import mean_anomaly_at

# In km/s: about the error of a new velocity. The choice hardly depends on it.
_ERROR = 0.3
# The pairs of draws that are compared, and the draws whose coverage is followed.
_PAIRS, _COVERED = 512, 32
# The bits that a gain of 1 in the coverage U_N V_N is worth. An orbit is not solved without it.
_COVERAGE_WORTH = 20.0
# The true anomaly plus omega at each event: the first star's greatest and least velocity, and each star behind.
QUADRATURES, ECLIPSES = (0.0, np.pi), (np.pi / 2, -np.pi / 2)


class Choice(NamedTuple):
    """`bits` is how much further apart the epoch puts two typical draws, as the log of their distance in errors."""

    place: int
    bits: float


def telling_epochs(
    draws: Elements, observed: FloatArray, times: FloatArray, nights: IntArray, count: int
) -> list[Choice]:
    """Up to `count` of the `times`, each on another night, and each the best if those before it are observed too."""
    # An orbit from Gaia alone has no epochs, and any one time will do.
    observed = observed if len(observed) else times[:1]
    origin = float(np.mean(observed))
    points = draws.points(origin)
    shapes = shapes_at(points.values, np.concatenate([observed, times]) - origin)
    curves = np.nansum(draws.amplitudes, axis=1)[:, None] * shapes[:, len(observed) :]
    # The difference of a pair's velocities has no gamma.
    curves += np.where(np.isnan(draws.k2), np.nan_to_num(draws.gamma), 0.0)[:, None]
    first, second = np.random.default_rng(0).integers(draws.count, size=(2, _PAIRS))
    squares = (((curves[first] - curves[second]) / _ERROR) ** 2 / 2).astype(np.float32)
    some = points.select(slice(_COVERED))
    phases = some.frequency[:, None] * (np.concatenate([observed, times]) - origin) % 1
    heights = (shapes[:_COVERED] - (some.e * np.cos(some.omega))[:, None] + 1) / 2
    taken, apart = list(range(len(observed))), np.ones((_PAIRS, 1), np.float32)
    choices, is_free = list[Choice](), np.ones(len(times), bool)
    while len(choices) < count and is_free.any():
        bits = np.log2(1 + squares / apart).mean(0) / 2
        coverage = (_uniformities(phases, taken) * _uniformities(heights, taken)).mean(0)[len(observed) :]
        place = int(np.where(is_free, bits + _COVERAGE_WORTH * coverage, -np.inf).argmax())
        choices.append(Choice(place, float(bits[place])))
        taken, apart = [*taken, len(observed) + place], apart + squares[:, [place]]
        is_free &= nights != nights[place]
    return choices


def _uniformities(places: FloatArray, taken: list[int]) -> FloatArray:
    """For each draw's row of places on a circle: how evenly the `taken` ones would fill it with each one more."""
    values = np.empty_like(places)
    for row, own in zip(values, places, strict=True):
        edges = np.sort(own[taken])
        edges = np.concatenate([edges[-1:] - 1, edges, edges[:1] + 1])
        after = edges.searchsorted(own).clip(1, len(edges) - 1)
        row[:] = 1 - (np.diff(edges[1:]) ** 2).sum() + 2 * (own - edges[after - 1]) * (edges[after] - own)
    return np.asarray(values * (len(taken) + 1) / len(taken))


def times_of(samples: Elements, angle: float, start: float, end: float) -> tuple[FloatArray, FloatArray]:
    """The times from `start` to `end` at which the true anomaly plus omega is this angle, and their errors."""
    period = float(np.median(samples.period))
    first = samples.tp + samples.period * mean_anomaly_at(angle, samples.e, samples.omega) / (2 * np.pi)
    # All the samples must count from the same cycle.
    first -= samples.period * np.round((first - first[0]) / period)
    cycles = np.arange(np.ceil((start - np.median(first)) / period), (end - np.median(first)) / period)
    covariance = np.cov(first, samples.period)
    variance = covariance[0, 0] + 2 * cycles * covariance[0, 1] + cycles**2 * covariance[1, 1]
    return np.median(first) + cycles * period, np.sqrt(variance.clip(0))
