"""Draws from a posterior of many modes, for a star whose epochs allow many orbits.

As in The Joker (Price-Whelan et al. 2017), orbits are drawn from the prior, with K and gamma marginalised. Precise
velocities would let hardly any pass, so the errors start wide and shrink in stages. At each the orbits are resampled,
and take a few Metropolis steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..kernels.orbit_curve import shapes_at
from ..kernels.orbit_draws import marginal_likelihoods
from ..layout.orbits import Coordinates, Cube, Elements, Marginals, Points
from ..records.series import Series
from .prior import GAMMA_SPREAD, SPEED_STEP, Prior, prior_of

DRAWS = 256
# The particles for three, four and more epochs: more epochs make more modes, and narrower ones.
_PARTICLES, _FIRST_FOR_EACH, _MOVES = (600, 2000, 7000), 30, 3
# The share of the particles that a stage leaves effective.
_KEPT = 0.45
_MOST_STAGES, _LAST_MOVES = 40, 15
# The factors by which the first stage, and each later one, tries to shrink the blur.
_FIRST_SHRINKING, _LATER_SHRINKING = (0.25, 0.12, 0.06, 0.03, 0.0), (0.85, 0.7, 0.55, 0.4, 0.25, 0.0)
# The search's modes take this many steps, and replace the particles if their ln L is then higher by so much.
_SEEDED_MOVES, _SEEDED_GAIN = 30, 5
# The largest Metropolis steps, for data that are all noise.
_STEP_SIZES = {"period": 0.5, "longitude": 0.3, "e": 1.5, "omega": 0.8}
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

    def shapes(self, points: Points) -> FloatArray:
        shapes = shapes_at(points.values, self.time)
        return np.abs(shapes) if self.unsigned else shapes

    def likelihoods(self, prior: Prior, shapes: FloatArray, unit: FloatArray, blur: float) -> Marginals:
        """Of each of `shapes`, whose K is in `unit`, with `blur` km/s added to the errors."""
        weight = 1 / (self.variance + blur**2)
        value = np.abs(self.value) if self.unsigned else self.value
        return Marginals(
            marginal_likelihoods(shapes, unit, value, weight, self.gamma_spread, prior.mean_ratios, SPEED_STEP)
        )


def draw_orbits(series: Series, rng: np.random.Generator, known_modes: Sequence[Coordinates] = ()) -> Elements | None:
    """DRAWS orbits, without a jitter. `known_modes` are orbits from the search, by their odds."""
    velocity, both = series.velocity, np.isfinite(series.velocity).all(1)
    least = 2 if series.known.period else 3
    paired = both.sum() >= max(least, np.isfinite(velocity[:, 0]).sum() / 2)
    rows = both if paired else np.isfinite(velocity[:, 0])
    if rows.sum() < least:
        return None
    variance, time = series.error[rows] ** 2, series.time[rows] - series.origin
    # Unknown errors blur the curve. So do offsets between instruments, but not in the difference of a pair.
    assumed_error = 0.0 if variance.any() else 0.03 * np.nanstd(velocity)
    variance = variance + assumed_error**2 + 1e-8 + (bool(series.offsets) and not paired)
    if paired:
        q, gamma = _line_of_momentum(velocity[rows], variance, series.source[rows], series.known.q or 0.8)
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
    if q is not None:
        # The curve was v1 - v2, whose amplitude is K1 + K2.
        draws.k2 = draws.k1 / (1 + q)
        draws.k1 = draws.k1 * q / (1 + q)
    draws.tp += series.origin
    draws.gamma += gamma
    return draws


def _scatter(curve: Curve, draws: Elements) -> float:
    """The data's rms about a typical draw."""
    shapes = curve.shapes(draws.points())
    observed = np.abs(curve.value) if curve.unsigned else curve.value
    misses = draws.k1[:, None] * shapes + draws.gamma[:, None] - observed
    return float(np.sqrt(np.median((misses**2).mean(1))))


def _line_of_momentum(
    velocity: FloatArray, variance: FloatArray, source: IntArray, guess: float
) -> tuple[float, float]:
    """q, and gamma in the first of the instruments. The guess holds where the stars move too little to say."""
    means = {each: velocity[source == each].mean(0) for each in np.unique(source)}
    first, second = (velocity - [means[each] for each in source]).T
    firmness = variance.sum(1).mean() / 0.1**2
    q = float(np.clip((firmness * guess - first @ second) / (firmness + second @ second), 0.1, 10))
    return q, float(means[source.min()] @ [1, q] / (1 + q))


def posterior(
    curve: Curve, prior: Prior, rng: np.random.Generator, known_modes: Sequence[Coordinates] = ()
) -> Elements:
    """DRAWS single-lined orbits: `k1` is the curve's amplitude, and `tp` and `gamma` are in the curve's own frame."""
    cube, blur = _annealed(curve, prior, rng)

    def scores_of(cube: Cube) -> FloatArray:
        return np.asarray(_marginals(curve, prior, cube, blur).log_likelihood)

    if len(known_modes):
        # Many epochs make modes too narrow for draws from the prior to find.
        modes = prior.quantiles(Coordinates(np.array([mode.values for mode in known_modes])))
        seeded = modes.select(rng.integers(modes.count, size=DRAWS))
        seeded, scores = _moved(curve, prior, seeded, scores_of(seeded), blur, rng, _SEEDED_MOVES)
        if np.median(scores) > np.median(scores_of(cube)) + _SEEDED_GAIN:
            cube = seeded
    # Evenly by period, which keeps each mode's share; then apart, since many particles are copies.
    places = (rng.permutation(DRAWS) + rng.random()) / DRAWS * cube.count
    cube = cube.select(np.argsort(cube.period)[places.astype(int)])
    cube, _ = _moved(curve, prior, cube, scores_of(cube), blur, rng, _LAST_MOVES)
    points, linear = prior.points(cube), _marginals(curve, prior, cube, blur)
    k = prior.draw_amplitudes(linear, prior.unit(points), rng)
    gamma = linear.gamma_intercept + linear.gamma_slope * k + linear.gamma_error * rng.normal(size=DRAWS)
    mean_anomaly = (points.longitude - points.omega + np.pi) % (2 * np.pi) - np.pi
    return Elements.of(
        period=1 / points.frequency,
        tp=-mean_anomaly / (2 * np.pi * points.frequency),
        e=points.e,
        # A negative K is the same curve with omega turned by pi.
        omega=(points.omega + np.pi * (k < 0)) % (2 * np.pi),
        k1=np.abs(k),
        k2=np.nan,
        gamma=gamma,
    )


def _marginals(curve: Curve, prior: Prior, cube: Cube, blur: float) -> Marginals:
    points = prior.points(cube)
    return curve.likelihoods(prior, curve.shapes(points), prior.unit(points), blur)


def _annealed(curve: Curve, prior: Prior, rng: np.random.Generator) -> tuple[Cube, float]:
    """The particles, and the blur that is left if no orbit fits within the errors."""
    count = _PARTICLES[np.clip(len(curve.time) - 3, 0, 2)] if len(curve.time) < 12 else _PARTICLES[1]
    cube = Cube.uniform(rng, count * _FIRST_FOR_EACH)
    blur = float(np.abs(curve.value).max())
    least_blur = 0.2 * float(np.sqrt(curve.variance.min()))
    before: FloatArray = np.zeros(cube.count)
    for stage in range(_MOST_STAGES):
        points = prior.points(cube)
        shapes, unit = curve.shapes(points), prior.unit(points)
        least_effective = _KEPT * count if stage else count
        after = None
        for factor in _LATER_SHRINKING if stage else _FIRST_SHRINKING:
            trial = blur * factor if blur * factor > least_blur else 0.0
            scores = curve.likelihoods(prior, shapes, unit, trial).log_likelihood
            weights = np.exp(scores - before - (scores - before).max())
            if after is not None and weights.sum() ** 2 < least_effective * (weights @ weights):
                break
            after = trial, weights, scores
        assert after is not None
        blur, weights, kept = after
        # Systematic resampling.
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count * weights.sum())
        chosen = np.minimum(chosen, cube.count - 1)
        cube, before = _moved(curve, prior, cube.select(chosen), kept[chosen], blur, rng, _MOVES)
        if not blur:
            break
    return cube, blur


def _moved(
    curve: Curve, prior: Prior, cube: Cube, scores: FloatArray, blur: float, rng: np.random.Generator, moves: int
) -> tuple[Cube, FloatArray]:
    """Steps of many sizes, since each mode has its own width. Returns the new cube and its ln L."""
    span = max(float(np.ptp(curve.time)), 1e-3)
    noise = min(np.sqrt(np.median(curve.variance) + blur**2) / max(float(np.std(curve.value)), 1e-9), 1.0)
    shortest, longest = prior.periods
    log_range = np.log(longest / shortest)
    step_sizes = Cube.of(**_STEP_SIZES)
    # Nearly every step would leave a narrow range of periods.
    step_sizes.period *= min(log_range * (1 + span / shortest), 1.0)
    jacobian = np.ones(cube.count)
    for _ in range(moves):
        scales = noise * np.exp(np.log(10) * rng.uniform(-1.3, 0, (cube.count, 1)))
        steps = Cube(scales * rng.normal(size=cube.values.shape) * step_sizes.values)
        trial = Cube(cube.values + steps.values)
        if log_range:
            # Even steps in ln P + cycles over the span suit long periods and short ones alike.
            cycles = span * np.exp(-log_range * cube.period) / shortest
            change = steps.period / (1 + cycles)
            for _ in range(2):
                change -= (change + cycles * np.expm1(change) - steps.period) / (1 + cycles * np.exp(change))
            trial.period = cube.period - change / log_range
            jacobian = (1 + cycles) / (1 + cycles * np.exp(change))
        trial.longitude -= np.floor(trial.longitude)
        trial.omega -= np.floor(trial.omega)
        outside = np.flatnonzero(~((np.abs(trial.period - 0.5) <= 0.5) & (np.abs(trial.e - 0.5) <= 0.5)))
        trial.values[outside] = cube.values[outside]
        proposed = _marginals(curve, prior, trial, blur).log_likelihood
        taken = np.log(rng.random(cube.count) / jacobian) < proposed - scores
        cube = Cube(np.where(taken[:, None], trial.values, cube.values))
        scores = np.where(taken, proposed, scores)
    return cube, scores
