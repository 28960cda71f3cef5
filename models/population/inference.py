"""The posterior of the population's parameters, sampled with emcee."""

from dataclasses import dataclass
from functools import cached_property

import emcee
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from ..base.arrays import FloatArray
from .likelihood import Q_EDGES, Likelihoods, Periods

PARAMETERS = (
    "total",
    "q_slope",
    "twin_excess",
    "close_odds",
    "feh_slope",
    "wide_feh_slope",
    "false_alarms",
    "cool_light",
    "blend_gain",
)
# Twins lie above the first of these, and their excess is a share of the companions above the second.
TWINS, TWIN_BASE = 0.95, 0.3
TWIN_LIMITS, COOL_LIMITS = (-0.05, 0.6), (-0.5, 1.5)
# The widths of the Gaussian priors on the slopes and on ln(odds of a close orbit), and the mean false-alarm rate.
Q_SLOPE_PRIOR, FEH_SLOPE_PRIOR, CLOSE_PRIOR, FALSE_ALARMS = 1.5, 2.0, 0.3, 0.002
# How far the share of blended pairs that show may differ from the injections', whose companions the model made.
BLEND_PRIOR = 0.2
_WALKERS, _BURN_IN, _MOST_ROUNDS, _STEPS = 32, 100, 20, 600
_CHUNK = 20_000


def share_above(points: FloatArray, q: FloatArray) -> FloatArray:
    """(points, q): the share of all companions that lie above each q."""
    power, twins = points[:, 1:2] + 1 + 1e-7, points[:, 2:3]

    def above(q: FloatArray) -> FloatArray:
        smooth = (1 - q**power) / (1 - TWIN_BASE**power)
        return np.asarray((1 - twins) * smooth + twins * np.minimum((1 - q) / (1 - TWINS), 1))

    return above(q) / above(Q_EDGES[:1])


@dataclass(frozen=True, eq=False)
class Model:
    """`total` is the share of the sample's stars that have a companion, and `close_odds` shifts the periods' own.

    `cool_light` is 0 if companions too cool for the model are dark, and 1 if those near its floor all show. It may pass
    both, since the injections are least true to life at the floor.
    """

    stars: Likelihoods
    periods: Periods

    def close_share(self, points: FloatArray) -> FloatArray:
        return np.asarray(expit(logit(np.clip(self.periods.close_share, 1e-6, 1 - 1e-6)) + points[:, 3]))

    def rates(self, points: FloatArray, feh: FloatArray) -> FloatArray:
        """(close or wide, stars, points): the chance of a companion. Its mean over the sample is `total`."""
        close = self.close_share(points)
        shares, slopes = points[:, 0] * np.array([close, 1 - close]), points[:, 4:6].T[:, None]
        means = np.exp(slopes * self._typical_feh[:, None]).mean(1, keepdims=True)
        trends = np.exp(slopes.astype(np.float32) * feh[:, None].astype(np.float32))
        return np.asarray((shares[:, None] / means).astype(np.float32) * trends)

    @cached_property
    def _typical_feh(self) -> FloatArray:
        parts = np.array_split(np.sort(self.stars.feh), min(len(self.stars.feh), 100))
        return np.array([part.mean() for part in parts])

    def log_posterior(self, points: FloatArray) -> FloatArray:
        cells = -np.diff(share_above(points, Q_EDGES))
        inside = (points[:, 0] > 0) & (points[:, 0] < 1) & (points[:, 6] > 0) & (cells >= 0).all(1)
        inside &= (
            (points[:, 2] > TWIN_LIMITS[0]) & (points[:, 2] < TWIN_LIMITS[1]) & (np.abs(points[:, 1:6]) < 10).all(1)
        )
        inside &= (points[:, 7] > COOL_LIMITS[0]) & (points[:, 7] < COOL_LIMITS[1])
        result, points, cells = np.full(len(points), -np.inf), points[inside], cells[inside].T.astype(np.float32)
        widths = np.array([Q_SLOPE_PRIOR, np.inf, CLOSE_PRIOR, FEH_SLOPE_PRIOR, FEH_SLOPE_PRIOR])
        total = -0.5 * ((points[:, 1:6] / widths) ** 2).sum(1) - points[:, 6] / FALSE_ALARMS
        total -= 0.5 * (points[:, 8] / BLEND_PRIOR) ** 2
        light, gain = points[:, 7].astype(np.float32), points[:, 8].astype(np.float32)
        for start in range(0, len(self.stars.feh), _CHUNK):
            part = slice(start, start + _CHUNK)
            close, wide = self.rates(points, self.stars.feh[part])
            # No star has more than one companion.
            room = 1 / np.maximum(close + wide, 1)
            found = self.stars.paired[:, part] @ cells + self.stars.cool[:, part] @ (cells * light)
            in_close, in_wide = found + self.stars.blended[:, part] @ (cells * gain)
            paired = (close * in_close + wide * in_wide) * room
            alone = self.stars.alone[part, None] + self.stars.false[part, None] * points[:, 6]
            total += np.log(np.maximum(paired + (1 - (close + wide) * room) * alone, 1e-30)).sum(0, dtype=float)
        result[inside] = total
        return result

    def sample(self, rng: np.random.Generator) -> FloatArray:
        """(samples, PARAMETERS)."""
        first = np.array([0.45, 0.0, 0.1, 0.0, 0.0, 0.0, FALSE_ALARMS, 0.5, 0.0])
        units = np.array([0.05, 0.3, 0.03, 0.2, 0.3, 0.3, 5e-4, 0.1, 0.1]) * min(1000 / len(self.stars.feh), 1) ** 0.5
        simplex = {"initial_simplex": first / units + np.eye(len(first) + 1, len(first)), "xatol": 0.1, "fatol": 0.1}
        found = minimize(
            lambda x: -self.log_posterior(x[None] * units)[0], first / units, method="Nelder-Mead", options=simplex
        )
        best = found.x * units
        start = best + units * rng.normal(size=(20 * _WALKERS, len(best))) / 2
        start = start[np.isfinite(np.concatenate([self.log_posterior(part) for part in np.split(start, 20)]))][
            :_WALKERS
        ]
        sampler = emcee.EnsembleSampler(
            *start.shape, self.log_posterior, moves=emcee.moves.DEMove(sigma=0.1), vectorize=True
        )
        state = emcee.State(start, random_state=np.random.MT19937(rng.integers(2**32)).state)
        # The burn-in goes on while the walkers still climb.
        level = -np.inf
        for _ in range(_MOST_ROUNDS):
            state, before = sampler.run_mcmc(state, _BURN_IN, store=False, skip_initial_state_check=True), level
            if abs((level := state.log_prob.mean()) - before) < 1:
                break
        sampler.run_mcmc(state, _STEPS, skip_initial_state_check=True)
        return np.asarray(sampler.get_chain(flat=True, thin=6))

    def volume_weighted(self, points: FloatArray, q_min: float, light: FloatArray) -> FloatArray:
        """The share above `q_min` in a volume. A pair with `light` more is seen over (1 + light)^1.5 times as much."""
        weights = (1 + light) ** -1.5
        every, above = (
            -np.diff(share_above(points, edges)) @ weights for edges in (Q_EDGES, np.maximum(Q_EDGES, q_min))
        )
        return np.asarray(points[:, 0] * above / (points[:, 0] * every + 1 - points[:, 0]))
