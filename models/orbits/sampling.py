"""The posterior about one mode, sampled with emcee."""

import numpy as np

from ..arrays import FloatArray
from .kepler_kernel import log_posterior, normal_equations
from .search import LONGEST, Mode
from .series import Series

WALKERS = 32
# A chain has converged when it is this many autocorrelation times long.
AUTOCORRELATIONS = 30
MAX_STEPS = 12_000
_BURN_IN, _FIRST_STEPS = 200, 800


def sample(series: Series, mode: Mode, rng: np.random.Generator) -> tuple[FloatArray, bool]:
    """Samples with a column for each of ELEMENTS, and whether the chain converged.

    `series` is as the mode sees it: swaps undone and dropped velocities NaN.
    """
    # Imported here, since it takes a second and most targets have no orbit.
    import emcee

    data = (series.time - series.origin, series.velocity, np.nan_to_num(series.error) ** 2)
    largest = 20 * float(np.nanmax(series.velocity) - np.nanmin(series.velocity))
    limits = np.array([LONGEST * series.span, max(largest, 2 * mode.orbit[4:6].max()), mode.orbit[1]])
    start = _first_walkers(series, mode, data, limits, rng)
    sampler = emcee.EnsembleSampler(
        *start.shape, log_posterior, args=(*data, limits), moves=emcee.moves.DEMove(sigma=0.1), vectorize=True
    )
    state = emcee.State(start, random_state=np.random.MT19937(rng.integers(2**32)).state)
    state = sampler.run_mcmc(state, _BURN_IN, store=False, skip_initial_state_check=True)
    steps = _FIRST_STEPS
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        with np.errstate(all="ignore"):
            slowest = float(np.nan_to_num(sampler.get_autocorr_time(thin=4, tol=0).max(), nan=MAX_STEPS))
        converged = sampler.iteration >= AUTOCORRELATIONS * slowest
        if converged or sampler.iteration >= MAX_STEPS:
            break
        steps = min(int(1.15 * AUTOCORRELATIONS * slowest), MAX_STEPS) - sampler.iteration
    chain = sampler.get_chain(flat=True, thin=max(sampler.iteration // 200, 1))
    return _as_elements(chain, series.origin), converged


def _first_walkers(
    series: Series,
    mode: Mode,
    data: tuple[FloatArray, FloatArray, FloatArray],
    limits: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Draws from the Gaussian about the mode, pulled in until each is likely."""
    typical = float(np.sqrt(np.median(data[2][np.isfinite(series.velocity)]) + mode.jitter**2))
    products = normal_equations(mode.orbit, *data, np.zeros(len(series.time), np.int64), mode.jitter)[:7, :7]
    widths = np.array([mode.orbit[0], 1, 0.3, 0.3, *[mode.orbit[4:6].max() + typical] * 3])
    values, vectors = np.linalg.eigh(products * np.outer(widths, widths) + np.eye(7))
    offsets = rng.normal(size=(WALKERS, 7)) @ (vectors / np.sqrt(np.maximum(values, 1))).T * widths
    jitter = np.abs(mode.jitter + 0.25 * typical * rng.normal(size=WALKERS))

    def walkers(orbits: FloatArray) -> FloatArray:
        root = np.hypot(orbits[:, 2], orbits[:, 3]) ** 0.5 + 1e-12
        columns = [1 / orbits[:, 0], orbits[:, 1], orbits[:, 2] / root, orbits[:, 3] / root, orbits[:, 4]]
        return np.column_stack([*columns, orbits[:, 6], jitter, *([orbits[:, 5]] if series.double_lined else [])])

    floor = log_posterior(walkers(np.tile(mode.orbit, (WALKERS, 1))), *data, limits) - 15
    for attempt in range(40):
        unlikely = ~(log_posterior(walkers(mode.orbit + offsets), *data, limits) > floor)
        offsets[unlikely] *= -0.7 if attempt % 2 else 0.7
    return walkers(mode.orbit + offsets)


def _as_elements(chain: FloatArray, origin: float) -> FloatArray:
    """Omega is cut opposite its circular mean, and Tp follows it, so that neither is split by wrapping."""
    period, longitude, x, y = chain[:, :4].T
    angle = np.arctan2(y, x)
    middle = np.angle(np.exp(1j * angle).mean())
    omega = middle + (angle - middle + np.pi) % (2 * np.pi) - np.pi
    omega -= 2 * np.pi * np.floor(np.median(omega) / (2 * np.pi))
    cycles = (longitude - omega) / (2 * np.pi)
    tp = origin - (cycles - np.round(np.median(cycles))) * period
    k2 = chain[:, 7] if chain.shape[1] > 7 else np.full(len(chain), np.nan)
    return np.column_stack([period, tp, x * x + y * y, omega, chain[:, 4], k2, chain[:, 5], chain[:, 6]])
