"""The descent from a trial orbit to the nearest mode."""

import math

import numpy as np

from ..base.arrays import FloatArray, IntArray
from .compiling import compiled, helper, inlined
from .orbit_curve import fill_curve
from .orbit_likelihood import DROP_FIRST, DROP_SECOND, LEAST_VARIANCE, add_priors, allowed, fill_products, level_of

# In km/s: closer than this, two stars' lines can blend and drag each other's velocities.
BLEND = 15.0
_OUTLIER_ODDS, _BLEND_COST = 0.01, 6.0
# The jitters tried: shares of the velocities' extent, and then multiples of the best so far.
_JITTERS = 0.5 * 0.45 ** np.arange(14), np.array([1.4, 1 / 1.4, 1.18, 1 / 1.18, 1.08, 1 / 1.08, 1.0])
_FEWER_JITTERS = 0.2 * 0.25 ** np.arange(6), np.array([1.6, 1 / 1.6, 1.0])


@helper
def _take_step(
    orbit: FloatArray, products: FloatArray, damping: float, band: FloatArray, system: FloatArray, trial: FloatArray
) -> None:
    """Put in `trial` the orbit after one damped step. What the band fixes, or pushes against, is held."""
    size = len(orbit)
    for i in range(size):
        for j in range(size + 1):
            system[i, j] = products[i, j]
    pinned = orbit[0] <= band[0] if system[0, size] < 0 else orbit[0] >= band[1]
    for i in range(size):
        system[i, i] = system[i, i] * (1 + damping) + 1e-12
        if (i == 0 and pinned) or (band[2] == 0 and (i == 2 or i == 3)):
            for j in range(size + 1):
                system[i, j] = 1.0 if i == j else 0.0
    for pivot in range(size):
        for i in range(size):
            if i != pivot:
                factor = system[i, pivot] / system[pivot, pivot]
                for j in range(pivot, size + 1):
                    system[i, j] -= factor * system[pivot, j]
    for i in range(size):
        trial[i] = orbit[i] + system[i, size] / system[i, i]
    trial[0] = band[0] if trial[0] < band[0] else band[1] if trial[0] > band[1] else trial[0]
    trial[4], trial[5] = 0.0 if trial[4] < 0 else trial[4], 0.0 if trial[5] < 0 else trial[5]


@inlined
def _greater(a: float, b: float) -> float:
    return b if b > a else a


@helper
def _judge_epochs(
    orbit: FloatArray,
    shape: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    swap_cost: FloatArray,
    jitter: float,
    outlier_cost: float,
    states: IntArray,
) -> float:
    """Give each epoch its likeliest state, and return -2 ln L with the states' priors."""
    total, blend = 0.0, -_greater(-BLEND, -0.25 * (orbit[4] + orbit[5]))
    blend_cost = _BLEND_COST + 4 * math.log(_greater(blend, 3.0) / math.sqrt(math.tau))
    for n in range(len(states)):
        level = level_of(orbit, design, 2 * n)
        first, second = level + orbit[4] * shape[0, n], level_of(orbit, design, 2 * n + 1) - orbit[5] * shape[0, n]
        spread1 = variance[n, 0] + jitter * jitter + LEAST_VARIANCE
        spread2 = variance[n, 1] + jitter * jitter + LEAST_VARIANCE
        log1, log2, best = math.log(spread1), math.log(spread2), np.inf
        spreads, logs = (spread1, spread2), (log1, log2)
        for swapped in range(2):
            cost, state = swap_cost[n] if swapped else 0.0, swapped
            for column in range(2):
                if not math.isnan(velocity[n, column]):
                    miss = velocity[n, column] - (second if column ^ swapped else first)
                    term = miss * miss / spreads[column] + logs[column]
                    # A velocity with a huge error is no outlier.
                    limit = _greater(outlier_cost, logs[column] + 9)
                    cost += limit if term > limit else term
                    state |= DROP_FIRST << column if term > limit else 0
            if cost < best:
                best, states[n] = cost, state
        near = abs(velocity[n, 0] - level) < blend and abs(velocity[n, 1] - level) < blend
        dropped = _greater(blend_cost, log1 + log2 + 12)
        if near and abs(first - second) < blend and dropped < best and outlier_cost < np.inf:
            best, states[n] = dropped, DROP_FIRST | DROP_SECOND
        total += best
    return total


def refine(
    orbits: FloatArray,
    doubted: IntArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    swap_cost: FloatArray,
    extent: float,
    band: FloatArray,
    rounds: int,
    rough: float = 0.0,
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Move each orbit, in place, to its nearest mode. Returns -2 ln L, the jitter and each epoch's state.

    Levenberg-Marquardt alternates with choosing the jitter and the states. `extent` is the range of
    the velocities, over which an outlier may fall. A `rough` round tries fewer jitters, and ends at a step
    that gains under that share of chi2. The first round leaves out what `doubted` drops, which holds a state for each
    epoch, or for each orbit and epoch.
    """
    size = orbits.shape[1]
    found = np.empty(len(orbits)), np.empty(len(orbits)), np.zeros((len(orbits), len(time)), np.int64)
    found[2][:] = doubted & (DROP_FIRST | DROP_SECOND)
    scratch = np.empty((5, len(time))), np.empty((3, size + 2, size + 1)), np.empty(size), np.empty(len(time), np.int64)
    coarse, fine = _FEWER_JITTERS if rough else _JITTERS
    _descend(
        orbits, time, velocity, variance, design, swap_cost, extent, band, rounds, rough, coarse, fine, *scratch, *found
    )
    return found


@compiled
def _descend(
    orbits: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    swap_cost: FloatArray,
    extent: float,
    band: FloatArray,
    rounds: int,
    rough: float,
    coarse: FloatArray,
    fine: FloatArray,
    shape: FloatArray,
    matrices: FloatArray,
    trial: FloatArray,
    first_states: IntArray,
    costs: FloatArray,
    jitters: FloatArray,
    all_states: IntArray,
) -> None:
    outlier_cost, size = 2 * math.log(extent / (_OUTLIER_ODDS * math.sqrt(math.tau))), len(trial)
    for k in range(len(orbits)):
        orbit, states, jitter, cost = orbits[k], all_states[k], 0.03 * extent, np.inf
        fill_curve(orbit, time, shape)
        _judge_epochs(orbit, shape, velocity, variance, design, swap_cost, jitter, np.inf, first_states)
        for n in range(len(states)):
            states[n] |= first_states[n]
        for _ in range(rounds):
            products, tried, damping = matrices[0], matrices[1], 1e-3
            fill_products(orbit, time, velocity, variance, design, states, jitter, shape, products)
            add_priors(orbit, band, products)
            for _ in range(15):
                _take_step(orbit, products, damping, band, matrices[2], trial)
                gain = -1.0
                if allowed(trial, band):
                    fill_products(trial, time, velocity, variance, design, states, jitter, shape, tried)
                    add_priors(trial, band, tried)
                    gain = products[size, size] - tried[size, size]
                if not gain > 0:
                    damping = _greater(damping, 1e-6) * 10
                    continue
                for i in range(size):
                    orbit[i] = trial[i]
                products, tried, damping = tried, products, damping / 10
                chi2 = products[size, size]
                if gain < rough * chi2 or (gain < 1e-3 and gain < 1e-3 * chi2 and damping < 1e-3):
                    break
            fill_curve(orbit, time, shape)
            previous, cost = cost, np.inf
            # The last pass leaves the states of the best jitter.
            for step in range(len(coarse) + len(fine)):
                level = extent * coarse[step] if step < len(coarse) else jitter * fine[step - len(coarse)]
                value = _judge_epochs(orbit, shape, velocity, variance, design, swap_cost, level, outlier_cost, states)
                if value < cost:
                    cost, jitter = value, level
            cost += add_priors(orbit, band, tried)
            if previous - cost < 0.01:
                break
        costs[k], jitters[k] = cost, jitter
