"""The posterior about one mode, sampled with emcee."""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..base.arrays import BoolArray, FloatArray
from ..kernels.orbit_likelihood import log_posterior, normal_equations
from ..records.series import Series
from .search import Mode, band_of

WALKERS = 128
# A chain has converged when it is this many autocorrelation times long.
AUTOCORRELATIONS = 30
MAX_STEPS = 3000
_BURN_IN, _FIRST_STEPS = 40, 130
# The degrees of freedom of the proposals' Student distribution.
_TAILS = 6


class _FromTheOthers(emcee.moves.Move):  # type: ignore[misc]
    """Moves each half of the walkers at once: emcee's own moves loop over them, which takes longer than the likelihood.

    Most are proposed afresh from the shape of the other half, which forgets the past in a few steps. The rest take
    steps of differential evolution, which follow a posterior of any shape.
    """

    def __init__(self, log_probability: Callable[[FloatArray], FloatArray], rng: np.random.Generator) -> None:
        self.log_probability, self.rng = log_probability, rng

    def propose(self, _: Any, state: Any) -> tuple[Any, BoolArray]:
        walkers, accepted = state.coords, np.zeros(WALKERS, bool)
        halves = self.rng.permutation(WALKERS).reshape(2, -1)
        for own, others in (halves, halves[::-1]):
            proposed, odds = self._proposal(walkers[own], walkers[others])
            scores = self.log_probability(proposed)
            taken = odds + scores - state.log_prob[own] > -self.rng.standard_exponential(len(own))
            moved = own[taken]
            walkers[moved], state.log_prob[moved], accepted[moved] = proposed[taken], scores[taken], True
        return state, accepted

    def _proposal(self, walkers: FloatArray, others: FloatArray) -> tuple[FloatArray, FloatArray]:
        (count, size), rng = walkers.shape, self.rng
        middle = others.sum(0) / count
        spread = others - middle
        covariance = spread.T @ spread / count
        root = np.linalg.cholesky(covariance * (1 + 1e-12 * np.eye(size)))
        new = rng.standard_normal(walkers.shape) / np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        old = dtrtrs(root, (walkers - middle).T, lower=True)[0]
        odds = (_TAILS + size) / 2 * np.log((_TAILS + (new * new).sum(1)) / (_TAILS + (old * old).sum(0)))
        proposed, few = middle + new @ root.T, count * 3 // 10
        reach = 2.38 / (2 * size) ** 0.5 * rng.normal(1, 0.1, (few, 1))
        proposed[:few], odds[:few] = walkers[:few] + reach * (others[:few] - others[-few:]), 0.0
        return proposed, odds


def sample(series: Series, mode: Mode, rng: np.random.Generator) -> tuple[FloatArray, FloatArray, bool]:
    """Samples of ELEMENTS, those of each instrument's offset and jitter, and whether the chain converged.

    `series` is as the mode sees it: swaps undone and dropped velocities NaN.
    """
    data = (series.time - series.origin, series.velocity, np.nan_to_num(series.error) ** 2, series.source)
    largest = max(20 * float(np.nanmax(series.velocity) - np.nanmin(series.velocity)), 2 * mode.orbit[4:6].max())
    # So few epochs cannot bound the jitter by themselves.
    few = np.bincount(series.source).min() < 7
    knee = 3 * max(float(np.nanmedian(series.error)), mode.jitter) if few else np.inf
    arguments = (*data, band_of(series), np.array([largest, mode.orbit[1], knee]))
    free = np.ones(8 + 2 * series.offsets, bool)
    free[[0, 2, 3, 5]] = not series.known.period_is_exact, *[not series.known.circular] * 2, series.double_lined
    start = _first_walkers(series, mode, free, arguments, rng)

    def whole(walkers: FloatArray) -> FloatArray:
        full = np.empty((len(walkers), len(free)))
        full[:], full[:, free] = start[0], walkers
        return full

    move = _FromTheOthers(lambda walkers: log_posterior(whole(walkers), *arguments), rng)
    sampler = emcee.EnsembleSampler(WALKERS, free.sum(), move.log_probability, moves=move, vectorize=True)
    state = emcee.State(start[:, free])
    state = sampler.run_mcmc(state, _BURN_IN, store=False, skip_initial_state_check=True)
    steps = _FIRST_STEPS
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        slowest = _autocorrelation_time(sampler.get_chain())
        converged = sampler.iteration >= AUTOCORRELATIONS * slowest
        if converged or sampler.iteration >= MAX_STEPS:
            break
        steps = min(int(1.1 * AUTOCORRELATIONS * slowest), MAX_STEPS) - sampler.iteration
    chain = whole(sampler.get_chain(flat=True, discard=sampler.iteration // 10, thin=max(sampler.iteration // 50, 1)))
    return _as_elements(chain, series), chain[:, 7:], converged


def _autocorrelation_time(chain: FloatArray) -> float:
    """Of the slowest parameter, from how much the walkers' own means differ."""
    ratio = len(chain) * chain.mean(0).var(0) / chain.var(axis=(0, 1))
    return float(np.nan_to_num(ratio, nan=MAX_STEPS).max())


def _first_walkers(
    series: Series, mode: Mode, free: Any, arguments: tuple[Any, ...], rng: np.random.Generator
) -> FloatArray:
    """Draws from the Gaussian about the mode, pulled in until each is likely."""
    size, variance = len(mode.orbit), arguments[2]
    typical = float(np.sqrt(np.median(variance[np.isfinite(series.velocity)]) + mode.jitter**2))
    states = np.zeros(len(series.time), np.int64)
    products = normal_equations(mode.orbit, arguments[0], series.velocity, variance, series.source, states, mode.jitter)
    widths = np.array([mode.orbit[0], 1, 0.3, 0.3, *[mode.orbit[4:6].max() + typical] * (size - 4)]) * free[:size]
    widths[0] = min(widths[0], arguments[4][1] - arguments[4][0])
    values, vectors = np.linalg.eigh(products[:size, :size] * np.outer(widths, widths) + np.eye(size))
    offsets = rng.normal(size=(WALKERS, size)) @ (vectors / np.sqrt(np.maximum(values, 1))).T * widths
    jitters = np.abs(mode.jitter + 0.25 * typical * rng.normal(size=(WALKERS, series.offsets + 1)))

    def walkers(orbits: FloatArray) -> FloatArray:
        root = np.hypot(orbits[:, 2:3], orbits[:, 3:4]) ** 0.5 + 1e-12
        return np.hstack([1 / orbits[:, :1], orbits[:, 1:2], orbits[:, 2:4] / root, orbits[:, 4:], jitters])

    floor = log_posterior(walkers(np.tile(mode.orbit, (WALKERS, 1))), *arguments) - 15
    for attempt in range(40):
        if not (unlikely := ~(log_posterior(walkers(mode.orbit + offsets), *arguments) > floor)).any():
            break
        offsets[unlikely] *= -0.7 if attempt % 2 else 0.7
    return walkers(mode.orbit + offsets)


def _as_elements(chain: FloatArray, series: Series) -> FloatArray:
    """Omega is cut opposite its circular mean, and Tp follows it, so that neither is split by wrapping."""
    period, longitude, x, y, k1, k2, gamma = chain[:, :7].T
    angle = np.arctan2(y, x) if not series.known.circular else np.zeros(len(chain))
    middle = np.angle(np.exp(1j * angle).mean())
    omega = middle + (angle - middle + np.pi) % (2 * np.pi) - np.pi
    omega -= 2 * np.pi * np.floor(np.median(omega) / (2 * np.pi))
    cycles = (longitude - omega) / (2 * np.pi)
    tp = series.origin - (cycles - np.round(np.median(cycles))) * period
    k2 = k2 if series.double_lined else np.full(len(chain), np.nan)
    return np.column_stack([period, tp, x * x + y * y, omega, k1, k2, gamma, chain[:, 7 + series.offsets]])
