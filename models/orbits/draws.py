"""Draws from a posterior of many modes, for a star whose epochs allow many orbits.

As in The Joker (Price-Whelan et al. 2017), orbits are drawn from the prior, with K and gamma marginalised. Precise
velocities would let hardly any pass, so the errors start wide and shrink in stages. At each the orbits are resampled,
and take a few Metropolis steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_curve import shapes_at
from ..kernels.orbit_draws import marginal_likelihoods
from ..records.series import Series
from .prior import GAMMA_SPREAD, SPEEDS, Prior, prior_of

DRAWS = 256
# The particles for three, four and more epochs: more epochs make more modes, and narrower ones.
_PARTICLES, _FIRST_FOR_EACH, _MOVES = (600, 2000, 7000), 30, 3
# The share of the particles that a stage leaves effective.
_KEPT = 0.45
_MOST_STAGES, _LAST_MOVES = 40, 15
# Draws that miss by this many errors are made again with a jitter; by this share of the amplitude, there are none.
_UNDERSTATED, _NO_FIT = 2.0, 0.2


@dataclass(frozen=True, eq=False)
class Curve:
    """One velocity at each epoch: a lone star's about their mean, or a pair's difference, which has no gamma.

    If `unsigned`, the two stars cannot be told apart.
    """

    time: FloatArray
    value: FloatArray
    variance: FloatArray
    gamma_spread: float
    unsigned: bool = False

    def shapes(self, points: FloatArray) -> FloatArray:
        shapes = shapes_at(points, self.time)
        return np.abs(shapes) if self.unsigned else shapes

    def likelihoods(self, prior: Prior, shapes: FloatArray, unit: FloatArray, blur: float) -> FloatArray:
        """(points, 6): ln L; K and its error; gamma at K = 0, its change with K, and its error."""
        weight = 1 / (self.variance + blur**2)
        value = np.abs(self.value) if self.unsigned else self.value
        return marginal_likelihoods(shapes, unit, value, weight, self.gamma_spread, prior.speeds, SPEEDS[1])


def draw_orbits(series: Series, rng: np.random.Generator, known_modes: Sequence[FloatArray] = ()) -> FloatArray | None:
    """(DRAWS, 7): period, tp, e, omega, K1, K2 and gamma. `known_modes` are orbits from the search, by their odds."""
    velocity, both = series.velocity, np.isfinite(series.velocity).all(1)
    paired = both.sum() >= 3
    rows = both if paired else np.isfinite(velocity[:, 0])
    if rows.sum() < 3:
        return None
    variance, time = series.error[rows] ** 2, series.time[rows] - series.origin
    # Unknown errors, and unknown offsets between instruments, blur the curve.
    variance = variance + (0.0 if variance.any() else 0.03 * np.nanstd(velocity)) ** 2 + 1e-8 + bool(series.offsets)
    if paired:
        q, gamma = _line_of_momentum(velocity[rows], variance, series.known.q or 0.8)
        curve = Curve(time, velocity[rows] @ [1, -1], variance.sum(1), 0.0, series.known.twins)
    else:
        q, gamma = None, float(velocity[rows, 0].mean())
        curve = Curve(time, velocity[rows, 0] - gamma, variance[:, 0], GAMMA_SPREAD)
    prior = prior_of(series, q)
    draws = posterior(curve, prior, rng, known_modes)
    if (scatter := _scatter(curve, draws)) > _UNDERSTATED * np.sqrt(curve.variance.mean()):
        if scatter > _NO_FIT * np.ptp(curve.value) / 2:
            return None
        draws = posterior(replace(curve, variance=curve.variance + scatter**2), prior, rng, known_modes)
    period, tp, e, omega, k, level = draws.T
    amplitudes = (k, k * np.nan) if q is None else (k * q / (1 + q), k / (1 + q))
    return np.column_stack([period, tp + series.origin, e, omega, *amplitudes, gamma + level])


def _scatter(curve: Curve, draws: FloatArray) -> float:
    """The data's rms about a typical draw."""
    period, tp, e, omega, k, level = draws.T
    shapes = curve.shapes(np.column_stack([1 / period, omega - 2 * np.pi * tp / period, e, omega]))
    misses = k[:, None] * shapes + level[:, None] - (np.abs(curve.value) if curve.unsigned else curve.value)
    return float(np.sqrt(np.median((misses**2).mean(1))))


def _line_of_momentum(velocity: FloatArray, variance: FloatArray, guess: float) -> tuple[float, float]:
    """q and gamma. The guess holds where the stars move too little to say."""
    first, second = (velocity - velocity.mean(0)).T
    firmness = variance.sum(1).mean() / 0.1**2
    q = float(np.clip((firmness * guess - first @ second) / (firmness + second @ second), 0.1, 10))
    return q, float(velocity.mean(0) @ [1, q] / (1 + q))


def posterior(
    curve: Curve, prior: Prior, rng: np.random.Generator, known_modes: Sequence[FloatArray] = ()
) -> FloatArray:
    """(DRAWS, 6): period, tp, e, omega, K and gamma."""
    cube, blur = _annealed(curve, prior, rng)
    if len(known_modes):
        # Many epochs make modes too narrow for draws from the prior to find.
        seeded = _cube_of(prior, np.array(known_modes))[rng.integers(len(known_modes), size=DRAWS)]
        seeded, scores = _moved(curve, prior, seeded, _scored(curve, prior, seeded, blur)[:, 0], blur, rng, 30)
        cube = seeded if np.median(scores) > np.median(_scored(curve, prior, cube, blur)[:, 0]) + 5 else cube
    # Evenly by period, which keeps each mode's share; then apart, since many particles are copies.
    places = (rng.permutation(DRAWS) + rng.random()) / DRAWS * len(cube)
    cube = cube[np.argsort(cube[:, 0])[places.astype(int)]]
    cube, _ = _moved(curve, prior, cube, _scored(curve, prior, cube, blur)[:, 0], blur, rng, _LAST_MOVES)
    (frequency, longitude, e, omega), linear = prior.points(cube).T, _scored(curve, prior, cube, blur).T
    k = linear[1] + linear[2] * rng.normal(size=DRAWS)
    gamma = linear[3] + linear[4] * k + linear[5] * rng.normal(size=DRAWS)
    tp = -((longitude - omega + np.pi) % (2 * np.pi) - np.pi) / (2 * np.pi * frequency)
    return np.column_stack([1 / frequency, tp, e, (omega + np.pi * (k < 0)) % (2 * np.pi), np.abs(k), gamma])


def _scored(curve: Curve, prior: Prior, cube: FloatArray, blur: float) -> FloatArray:
    points = prior.points(cube)
    return curve.likelihoods(prior, curve.shapes(points), prior.unit(points), blur)


def _annealed(curve: Curve, prior: Prior, rng: np.random.Generator) -> tuple[FloatArray, float]:
    """The particles, and the blur that is left if no orbit fits within the errors."""
    count = _PARTICLES[min(len(curve.time) - 3, 2)] if len(curve.time) < 12 else _PARTICLES[1]
    cube: FloatArray = rng.random((count * _FIRST_FOR_EACH, 4))
    blur = float(np.abs(curve.value).max())
    least = 0.2 * float(np.sqrt(curve.variance.min()))
    before: FloatArray = np.zeros(len(cube))
    for stage in range(_MOST_STAGES):
        points = prior.points(cube)
        shapes, unit = curve.shapes(points), prior.unit(points)
        wanted, after = _KEPT * count if stage else count, None
        for factor in (0.25, 0.12, 0.06, 0.03, 0.0) if not stage else (0.85, 0.7, 0.55, 0.4, 0.25, 0.0):
            trial = blur * factor * (blur * factor > least)
            scores = curve.likelihoods(prior, shapes, unit, trial)[:, 0]
            weights = np.exp(scores - before - (scores - before).max())
            if after is not None and weights.sum() ** 2 < wanted * (weights @ weights):
                break
            after = trial, weights, scores
        assert after is not None
        blur, weights, kept = after
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count * weights.sum())
        chosen = np.minimum(chosen, len(cube) - 1)
        cube, before = _moved(curve, prior, cube[chosen], kept[chosen], blur, rng, _MOVES)
        if not blur:
            break
    return cube, blur


def _moved(
    curve: Curve, prior: Prior, cube: FloatArray, scores: FloatArray, blur: float, rng: np.random.Generator, moves: int
) -> tuple[FloatArray, FloatArray]:
    """Steps of many sizes, since each mode has its own width. Returns the new cube and its ln L."""
    span = max(float(np.ptp(curve.time)), 1e-3)
    noise = min(np.sqrt(np.median(curve.variance) + blur**2) / max(float(np.std(curve.value)), 1e-9), 1.0)
    decades, stretch = np.log(prior.periods[1] / prior.periods[0]), np.ones(len(cube))
    for _ in range(moves):
        steps = noise * 10 ** rng.uniform(-1.3, 0, (len(cube), 1)) * rng.normal(size=cube.shape) * [0.5, 0.3, 1.5, 0.8]
        trial = cube + steps
        if decades:
            # Even steps in ln P + cycles over the span suit long periods and short ones alike.
            cycles = span * np.exp(-decades * cube[:, 0]) / prior.periods[0]
            change = steps[:, 0] / (1 + cycles)
            for _ in range(2):
                change -= (change + cycles * np.expm1(change) - steps[:, 0]) / (1 + cycles * np.exp(change))
            trial[:, 0], stretch = cube[:, 0] - change / decades, (1 + cycles) / (1 + cycles * np.exp(change))
        trial[:, 1::2] %= 1
        inside = ((trial >= 0) & (trial <= 1)).all(1)
        trial[~inside] = cube[~inside]
        proposed = _scored(curve, prior, trial, blur)[:, 0]
        taken = np.log(rng.random(len(cube)) / stretch) < proposed - scores
        cube, scores = np.where(taken[:, None], trial, cube), np.where(taken, proposed, scores)
    return cube, scores


def _cube_of(prior: Prior, orbits: FloatArray) -> FloatArray:
    """The inverse of `Prior.points`, for orbits as `kernels.orbit_likelihood` has them."""
    e = np.hypot(orbits[:, 2], orbits[:, 3]) * np.maximum(prior.tidal * orbits[:, 0], 1.0)
    return np.column_stack(
        [
            np.clip(np.log(orbits[:, 0] * prior.periods[0]) / (np.log(np.divide(*prior.periods)) or 1.0), 0, 1),
            orbits[:, 1] / (2 * np.pi) % 1,
            np.interp(e, prior.eccentricities, np.linspace(0, 1, len(prior.eccentricities))),
            np.arctan2(orbits[:, 3], orbits[:, 2]) / (2 * np.pi) % 1,
        ]
    )
