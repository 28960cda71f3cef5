"""From the orbits that Gaia allows to those that the velocities allow too.

Precise velocities from other years would let hardly any pass. So, as for an unsolved orbit's draws, their errors start
wide and shrink in stages, and at each the particles are resampled and take a few steps.
"""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..layout.sky import JointWalkers, SkyOrbit
from .joint import Joint
from .wobble import Mode

_PARTICLES, _FIRST_FOR_EACH = 384, 20
# The share of the particles that a stage leaves effective, and the steps that they then take.
_KEPT, _MOVES, _MOST_STAGES = 0.4, 8, 60
_SHRINKING = (0.9, 0.8, 0.65, 0.5, 0.3, 0.0)
# In chi2: a first particle may lie so far above the best, beyond what the Gaussian expects.
_FIRST_DEPTH = 10.0


def tempered(joint: Joint, modes: Sequence[Mode], rng: np.random.Generator) -> JointWalkers:
    many = _first_particles(joint, modes, rng)
    many.log_light = joint.stars.draw_lights(rng, many.count)
    log_density = joint.stars.log_of_draws(many.log_light)
    blur = float(np.nanmax(joint.series.velocity) - np.nanmin(joint.series.velocity) + 10) if joint.series else 0.0
    least_blur = 0.3 * joint.knees.min(initial=np.inf)
    particles = many.select(_resampled(joint.cases(many, blur).log_total - log_density, rng))
    for _ in range(_MOST_STAGES):
        particles = _moved(joint, particles, blur, rng)
        if not blur:
            break
        before, after = joint.cases(particles, blur).log_total, None
        for factor in _SHRINKING:
            trial = blur * factor * (blur * factor > least_blur)
            gains = joint.cases(particles, trial).log_total - before
            weights = np.exp(gains - gains.max())
            if after and weights.sum() ** 2 < _KEPT * len(weights) * (weights @ weights):
                break
            after = trial, gains
        assert after
        blur, particles = after[0], particles.select(_resampled(after[1], rng))
    return particles


def _first_particles(joint: Joint, modes: Sequence[Mode], rng: np.random.Generator) -> JointWalkers:
    """From each mode's Gaussian, as often as it is likely. One that the curved posterior rejects is pulled in."""
    odds, count = np.exp([(modes[0].cost - mode.cost) / 2 for mode in modes]), _PARTICLES * _FIRST_FOR_EACH
    which = np.sort(rng.choice(len(modes), count, p=odds / odds.sum()))
    centres = np.array([mode.orbit.values for mode in modes])[which]
    normal = rng.normal(size=centres.shape)
    steps = np.einsum("nij,nj->ni", np.linalg.cholesky([mode.covariance for mode in modes])[which], normal)
    mass = rng.normal(*joint.stars.log_mass, count)
    jitters = np.log(joint.knees * np.abs(rng.standard_cauchy((count, len(joint.knees))))).clip(-15, 10)
    highest = (
        joint.sky.chi2(SkyOrbit(np.array([m.orbit.values for m in modes])))[which] + (normal**2).sum(1) + _FIRST_DEPTH
    )
    doubted = np.ones(count, bool)
    for _ in range(12):
        walkers = JointWalkers.of(SkyOrbit(centres + steps), mass, 0 * mass, jitters)
        is_allowed = joint.allows(walkers)
        tried = doubted & is_allowed
        doubted[tried] = joint.sky.chi2(walkers.sky.select(tried)) > highest[tried]
        if not doubted.any():
            break
        steps[doubted] *= 0.6
    return walkers.select(is_allowed)


def _resampled(log_weights: FloatArray, rng: np.random.Generator) -> IntArray:
    shares = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.asarray(np.searchsorted(shares, (np.arange(_PARTICLES) + rng.random()) / _PARTICLES * shares[-1]))


def _moved(joint: Joint, particles: JointWalkers, blur: float, rng: np.random.Generator) -> JointWalkers:
    """Steps of differential evolution of many sizes, since each mode has its own width."""
    values, scores = particles.values, joint.log_posterior(particles, blur)
    for move in range(_MOVES):
        first, second = rng.integers(len(values), size=(2, len(values)))
        trial = values + 10 ** rng.uniform(-1.2, 0, (len(values), 1)) * (values[first] - values[second])
        trial, ratio = joint.leap(values, rng) if move % 4 == 3 else (trial, 0.0)
        proposed = joint.log_posterior(JointWalkers(trial), blur)
        taken = proposed + ratio + rng.standard_exponential(len(values)) > scores
        values, scores = np.where(taken[:, None], trial, values), np.where(taken, proposed, scores)
    return JointWalkers(values)
