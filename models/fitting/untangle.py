"""Look-alike stars trade places between visits. What their motion conserves says which is which."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from .motion import OUTER_SPEED
from .optimiser import Fit, System
from .velocity_search import orderings, try_velocities
from .visit_velocities import VELOCITY_FLOOR, blending_errors

# The share of a star's broadening by which its velocity may be wrong, since broad lines blend with their neighbours.
_OF_WIDTH = 0.04
# In km/s: how much the outer orbit of a triple moves its stars.
_OUTER_MOTION = 1.0
# So many values of q_dyn are tried between the authors' limits, for a pair and in a triple.
_PAIR_RATIOS, _TRIPLE_RATIOS = 240, 50
# So many of the best visits each give first values of what is conserved, which are improved so many times.
_FIRST_VALUES, _ROUNDS = 4, 3
# In chi2: a visit that misses by this has half its weight.
_HALF_WEIGHT = 25.0


class Untangled(NamedTuple):
    """`misses` is each visit's chi2 about the motion, and `velocities` are still the free ones."""

    misses: FloatArray
    velocities: FloatArray
    conserved: FloatArray
    choice: int

    @property
    def loss(self) -> float:
        return float(np.log1p(self.misses / _HALF_WEIGHT).sum())


def on_a_line(free: Fit) -> tuple[System, FloatArray]:
    """The nearest system with a pair on a line of momentum, and each visit's chi2 about it. A third star is steady."""
    is_triple, motion, parameters = free.system.stars == 3, free.engine.momentum, free.system.parameters
    ratios, options = motion.trial_ratios(_TRIPLE_RATIOS if is_triple else _PAIR_RATIOS), []
    if is_triple and parameters.masses[0] < parameters.masses[1]:
        free = replace(free, system=free.system.with_companions_exchanged())
    ways = _Orderings(free)
    for each in map(motion.beside, range(3)) if is_triple else [motion]:
        sums = np.zeros((len(ratios), each.stars - 1, each.stars))
        sums[:, 0, each.first], sums[:, 0, each.second] = 1 / (1 + ratios), ratios / (1 + ratios)
        sums[:, 1:, each.steady or 0] = 1.0
        options.append((ways.conserving(sums, _OUTER_MOTION * is_triple), each))
    dealt, motion = min(options, key=lambda option: option[0].loss)
    gamma, *steady = dealt.conserved
    shared = np.array([ratios[dealt.choice], gamma, *np.clip(steady - gamma, -OUTER_SPEED, OUTER_SPEED)])
    return System(free.system.parameters, dealt.velocities, motion, shared), dealt.misses


def with_a_steady_star(free: Fit) -> System:
    """The free system, with its velocities dealt so that one star stays put wherever the spectrum allows."""
    dealt = _Orderings(free).conserving(np.eye(free.system.stars)[:, None], _OUTER_MOTION)
    return System(free.system.parameters, dealt.velocities)


class _Orderings:
    """Each way to deal a free fit's velocities to its stars at each visit, with its cost in chi2 and its errors."""

    def __init__(self, fit: Fit) -> None:
        engine, spectra, system = fit.engine, fit.spectra, fit.system
        self.fit = fit
        self.velocities, normals = try_velocities(engine, spectra, system, orderings(system.velocities))
        inflation = (fit.scale + spectra.weight.mean(1) / engine.calibration.model_snr**2)[:, None]
        self.cost = (normals.chi2 - normals.chi2.min(1, keepdims=True)) / inflation
        floors = VELOCITY_FLOOR**2 + (_OF_WIDTH * system.parameters.widths) ** 2 + blending_errors(fit) ** 2
        self.covariance = np.linalg.inv(normals.hessian / PIXEL_VELOCITY**2 + np.eye(system.stars) / 30.0**2)
        self.covariance *= inflation[..., None, None]
        self.covariance += floors[:, None, :, None] * np.eye(system.stars)

    def conserving(self, sums: FloatArray, slack: float) -> Untangled:
        """`sums` (choices, quantities, stars) are weighted sums of the velocities, of which one choice is constant."""
        # The axes are first values, quantities, orderings, visits and choices.
        values = np.einsum("nos,cks->konc", self.velocities, sums)
        variance = np.einsum("nost,ckst->konc", self.covariance, sums[..., None] * sums[..., None, :]) + slack**2
        best_visits = np.argsort(-self.fit.spectra.snr, kind="stable")[:_FIRST_VALUES]
        likely = [(o, n) for n in best_visits for o in np.argsort(self.cost[n])[:2]]
        level = np.array([values[:, o, n] for o, n in likely])[:, :, None, None]
        for _ in range(_ROUNDS):
            misses = self.cost.T[..., None] + ((values - level) ** 2 / variance).sum(1, keepdims=True)
            nearest = misses.min(2, keepdims=True)
            weight = (misses == nearest) / (1 + nearest / _HALF_WEIGHT) / variance
            level = (weight * values).sum((2, 3), keepdims=True) / weight.sum((2, 3), keepdims=True)
        # A triple's steady star keeps near its pair's centre of mass.
        nearest = nearest + np.maximum(np.ptp(level, axis=1, keepdims=True) - OUTER_SPEED, 0.0) ** 2
        losses = np.log1p(nearest[:, 0, 0] / _HALF_WEIGHT).sum(1)
        first, choice = np.unravel_index(losses.argmin(), losses.shape)
        velocities = self.velocities[self.fit.spectra.indices, misses[first, 0, :, :, choice].argmin(0)]
        return Untangled(nearest[first, 0, 0, :, choice], velocities, level[first, :, 0, 0, choice], int(choice))
