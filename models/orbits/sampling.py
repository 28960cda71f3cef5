"""The posterior about one mode, sampled with emcee."""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np
from scipy.linalg.lapack import dtrtrs

from ..base.arrays import BoolArray, FloatArray
from ..kernels.orbit_likelihood import log_posterior, normal_equations
from ..layout.orbits import Band, Coordinates, Elements, Points, WalkerLimits, Walkers
from ..records.series import Series
from .ephemeris import longitude_for, nearest_conjunction
from .search import Mode, band_of

WALKERS = 128
# A chain has converged when it is this many autocorrelation times long.
AUTOCORRELATIONS = 30
MAX_STEPS = 800
_BURN_IN, _FIRST_STEPS = 15, 55
# The fresh points that a walker is offered at each step.
_OFFERS = 3
# The degrees of freedom of the proposals' Student distribution.
_TAILS = 6
# Fewer epochs than this cannot bound an instrument's jitter by themselves.
_EPOCHS_FOR_JITTER = 7
# In ln(posterior): how far below the mode a first walker may lie.
_FIRST_DEPTH = 15
Leap = Callable[[FloatArray, np.random.Generator], tuple[FloatArray, FloatArray]]


class _FromTheOthers(emcee.moves.Move):  # type: ignore[misc]
    """Moves each half of the walkers at once: emcee's own moves loop over them, which takes longer than the likelihood.

    Each walker first takes a step of differential evolution, which follows a posterior of any shape. It is then offered
    several points drawn afresh from the shape of the other half, which forget the past. Those do not depend on where
    the walker is, so one call scores them all. A `leap` is one more proposal, to cross between modes.
    """

    def __init__(
        self, log_probability: Callable[[FloatArray], FloatArray], rng: np.random.Generator, leap: Leap | None = None
    ) -> None:
        self.log_probability, self.rng, self.leap = log_probability, rng, leap

    def propose(self, _: Any, state: Any) -> tuple[Any, BoolArray]:
        walkers, accepted = state.coords, np.zeros(WALKERS, bool)
        halves = self.rng.permutation(WALKERS).reshape(2, -1)
        for own, others in (halves, halves[::-1]):
            moved = self._moved(walkers[own], state.log_prob[own], walkers[others])
            walkers[own], state.log_prob[own], accepted[own] = moved
        if self.leap:
            trial, ratio = self.leap(walkers, self.rng)
            scores = self.log_probability(trial)
            taken = scores + ratio + self.rng.standard_exponential(WALKERS) > state.log_prob
            walkers[taken], state.log_prob[taken], accepted[taken] = trial[taken], scores[taken], True
        return state, accepted

    def _moved(
        self, walkers: FloatArray, scores: FloatArray, others: FloatArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The walkers, their ln(posterior), and whether each has moved."""
        (count, size), rng = walkers.shape, self.rng
        middle = others.sum(0) / count
        spread = others - middle
        root = np.linalg.cholesky(spread.T @ spread / count * (1 + 1e-12 * np.eye(size)))
        reach = 2.38 / (2 * size) ** 0.5 * rng.normal(1, 0.1, (count, 1))
        stepped = walkers + reach * (others - others[::-1])
        fresh = rng.standard_normal((_OFFERS * count, size)) / np.sqrt(
            rng.chisquare(_TAILS, (_OFFERS * count, 1)) / _TAILS
        )
        points = np.concatenate([walkers, stepped, middle + fresh @ root.T])
        scores = np.concatenate([scores, self.log_probability(points[count:])])
        # For an offer that does not depend on the walker, Metropolis compares ln(posterior / the offers' density).
        whitened = np.concatenate([dtrtrs(root, (points[: 2 * count] - middle).T, lower=True)[0].T, fresh])
        weights = scores + (_TAILS + size) / 2 * np.log(_TAILS + np.vecdot(whitened, whitened))
        start, *offers = np.arange(len(points)).reshape(-1, count)
        place = start
        for offer, slack in zip(offers, rng.standard_exponential((len(offers), count)), strict=True):
            measure = scores if offer is offers[0] else weights
            place = np.where(measure[offer] + slack > measure[place], offer, place)
        return points[place], scores[place], place != start


class _Sampler(emcee.EnsembleSampler):  # type: ignore[misc]
    # The move has a generator of its own, so emcee need not copy the state of its generator at every step.
    random_state = None


def sample(series: Series, mode: Mode, rng: np.random.Generator) -> tuple[Elements, Walkers, bool]:
    """The samples, the same as walkers for the linear terms and the jitters, and whether the chain converged.

    `series` is as the mode sees it: swaps undone and dropped velocities NaN.
    """
    log_probability = _posterior_about(series, mode)
    is_free = _free_parameters(series)
    start = _first_walkers(series, mode, is_free, log_probability, rng).values
    free = is_free.values.astype(bool)

    def whole(walkers: FloatArray) -> Walkers:
        full = np.empty((len(walkers), len(free)))
        # Every walker has the same values of the parameters that are held.
        full[:] = start[0]
        full[:, free] = walkers
        return Walkers(full)

    rows, converged = converged_chain(
        lambda walkers: log_probability(whole(walkers)), start[:, free], rng, free.sum() - series.offsets - 1
    )
    chain = whole(rows)
    return _as_elements(_with_longitudes(chain, series, mode), series), chain, converged


def converged_chain(
    log_probability: Callable[[FloatArray], FloatArray],
    start: FloatArray,
    rng: np.random.Generator,
    watched: int,
    leap: Leap | None = None,
) -> tuple[FloatArray, bool]:
    """Samples from WALKERS walkers, and whether the first `watched` parameters converged.

    The rest are jitters and the like, whose long tails take long to cross and matter only through those.
    """
    move = _FromTheOthers(log_probability, rng, leap)
    sampler = _Sampler(WALKERS, start.shape[1], log_probability, moves=move, vectorize=True)
    state = sampler.run_mcmc(emcee.State(start), _BURN_IN, store=False, skip_initial_state_check=True)
    steps = _FIRST_STEPS
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        slowest = _autocorrelation_time(sampler.get_chain()[..., :watched])
        converged = sampler.iteration >= AUTOCORRELATIONS * slowest
        if converged or sampler.iteration >= MAX_STEPS:
            break
        steps = min(int(1.1 * AUTOCORRELATIONS * slowest), MAX_STEPS) - sampler.iteration
    return sampler.get_chain(
        flat=True, discard=sampler.iteration // 10, thin=max(sampler.iteration // 50, 1)
    ), converged


def _posterior_about(series: Series, mode: Mode) -> Callable[[Walkers], FloatArray]:
    """ln(posterior), with the priors' limits set by the data and the mode."""
    extent = float(np.nanmax(series.velocity) - np.nanmin(series.velocity))
    few = np.bincount(series.source).min() < _EPOCHS_FOR_JITTER
    limits = WalkerLimits.of(
        greatest_speed=max(20 * extent, 2 * mode.coordinates.amplitudes.max()),
        middle_longitude=mode.coordinates.longitude,
        jitter_knee=max(float(np.nanmedian(series.error)), 3 * mode.jitter) if few else np.inf,
    )
    time, variance = series.time - series.origin, np.nan_to_num(series.error) ** 2
    data = (time, series.velocity, variance, series.design, series.source, band_of(series), limits.values)
    period, t0 = series.known.period, series.known.t0

    def log_probability(walkers: Walkers) -> FloatArray:
        values = log_posterior(_with_longitudes(walkers, series, mode).values, *data)
        if period and period.error:
            values -= ((walkers.period - period.value) / period.error) ** 2 / 2
        if t0 and t0.error:
            values -= (walkers.longitude / t0.error) ** 2 / 2
        return values

    return log_probability


def _with_longitudes(walkers: Walkers, series: Series, mode: Mode) -> Walkers:
    """With a known eclipse, what is sampled in place of the longitude is by how many days the conjunction is later."""
    if not series.known.t0:
        return walkers
    x, y, time = walkers.root_e_cos_omega, walkers.root_e_sin_omega, series.known.t0.value - series.origin
    points = Points.of(
        frequency=1 / walkers.period, longitude=0, e=np.minimum(x * x + y * y, 1), omega=np.arctan2(y, x)
    )
    behind, _ = nearest_conjunction(mode.coordinates.points, time)
    change = longitude_for(points, time + walkers.longitude, int(behind)) - mode.coordinates.longitude
    plain = walkers.copy()
    plain.longitude = mode.coordinates.longitude + (change + np.pi) % (2 * np.pi) - np.pi
    return plain


def _free_parameters(series: Series) -> Walkers:
    """1 for each parameter that is sampled, and 0 for each that is held."""
    return Walkers.of(
        period=not series.known.period_is_exact,
        longitude=not series.known.t0 or series.known.t0.error > 0,
        root_e_cos_omega=not series.known.circular,
        root_e_sin_omega=not series.known.circular,
        k1=True,
        k2=series.double_lined,
        gamma=True,
        terms=np.ones(series.terms),
        jitters=np.ones(series.offsets + 1),
    )


def _autocorrelation_time(chain: FloatArray) -> float:
    """Of the slowest parameter, from how much the walkers' own means differ."""
    ratio = len(chain) * chain.mean(0).var(0) / chain.var(axis=(0, 1))
    return float(np.nan_to_num(ratio, nan=MAX_STEPS).max())


def _first_walkers(
    series: Series,
    mode: Mode,
    is_free: Walkers,
    log_probability: Callable[[Walkers], FloatArray],
    rng: np.random.Generator,
) -> Walkers:
    """Draws from the Gaussian about the mode, pulled in until each is likely."""
    size = len(mode.orbit)
    time, variance = series.time - series.origin, np.nan_to_num(series.error) ** 2
    noise = float(np.sqrt(np.median(variance[np.isfinite(series.velocity)]) + mode.jitter**2))
    data = (time, series.velocity, variance, series.design, band_of(series))
    products = normal_equations(mode.orbit, *data, mode.jitter)
    widths = _widest_steps(series, mode.coordinates, is_free, noise).values
    values, vectors = np.linalg.eigh(products[:size, :size] * np.outer(widths, widths) + np.eye(size))
    steps = rng.normal(size=(WALKERS, size)) @ (vectors / np.sqrt(np.maximum(values, 1))).T * widths
    jitters = np.abs(mode.jitter + 0.25 * noise * rng.normal(size=(WALKERS, series.offsets + 1)))

    def walkers(steps: FloatArray) -> Walkers:
        return _as_walkers(Coordinates(mode.orbit + steps), jitters, series)

    floor = log_probability(walkers(0 * steps)) - _FIRST_DEPTH
    for attempt in range(40):
        unlikely = ~(log_probability(walkers(steps)) > floor)
        if not unlikely.any():
            break
        steps[unlikely] *= -0.7 if attempt % 2 else 0.7
    return walkers(steps)


def _widest_steps(series: Series, orbit: Coordinates, is_free: Walkers, noise: float) -> Coordinates:
    """The spread of the first walkers in directions that the data leave open. `noise` is in km/s."""
    band = Band(band_of(series))
    speed = orbit.amplitudes.max() + noise
    return Coordinates.of(
        frequency=min(orbit.frequency * is_free.period, band.greatest_frequency - band.least_frequency),
        longitude=1.0,
        e_cos_omega=0.3 * is_free.root_e_cos_omega,
        e_sin_omega=0.3 * is_free.root_e_sin_omega,
        k1=speed,
        k2=speed * is_free.k2,
        gamma=speed,
        terms=np.full(series.terms, speed),
    )


def _as_walkers(orbits: Coordinates, jitters: FloatArray, series: Series) -> Walkers:
    root_e, longitude = orbits.e**0.5 + 1e-12, orbits.longitude
    if t0 := series.known.t0:
        band, points = Band(band_of(series)), orbits.points
        points.e = np.minimum(points.e, 1)
        # The search took the eclipse to be less sharp than it may be.
        searched = band.eclipse_weight**-0.5 / (2 * np.pi * orbits.frequency)
        longitude = nearest_conjunction(points, band.eclipse_time)[1] * np.minimum(t0.error / searched, 1)
    return Walkers.of(
        period=1 / orbits.frequency,
        longitude=longitude,
        root_e_cos_omega=orbits.e_cos_omega / root_e,
        root_e_sin_omega=orbits.e_sin_omega / root_e,
        k1=orbits.k1,
        k2=orbits.k2,
        gamma=orbits.gamma,
        terms=orbits.terms,
        jitters=jitters,
    )


def _as_elements(chain: Walkers, series: Series) -> Elements:
    """Omega is cut opposite its circular mean, and Tp follows it, so that neither is split by wrapping."""
    x, y = chain.root_e_cos_omega, chain.root_e_sin_omega
    angle = np.zeros(chain.count) if series.known.circular else np.arctan2(y, x)
    middle = np.angle(np.exp(1j * angle).mean())
    omega = middle + (angle - middle + np.pi) % (2 * np.pi) - np.pi
    omega -= 2 * np.pi * np.floor(np.median(omega) / (2 * np.pi))
    cycles = (chain.longitude - omega) / (2 * np.pi)
    return Elements.of(
        period=chain.period,
        tp=series.origin - (cycles - np.round(np.median(cycles))) * chain.period,
        e=x * x + y * y,
        omega=omega,
        k1=chain.k1,
        k2=chain.k2 if series.double_lined else np.nan,
        gamma=chain.gamma,
        jitter=chain.terms_and_jitters(series.terms)[1][:, 0],
    )
