"""Keplerian velocities, the paper's likelihood, and the descent from a trial orbit to the nearest mode.

An orbit is frequency (1/d), mean longitude at time 0, e cos(omega), e sin(omega), K1, K2 and gamma:
coordinates that stay regular at e = 0. The zero point of each instrument after the first follows, and `source`
numbers each epoch's instrument. A `band` is the least and greatest frequency, and the greatest eccentricity.
"""

import math

import numpy as np

from ..arrays import FloatArray, IntArray, compiled

MAX_ECCENTRICITY = 0.99
# In days: the least P (1 - e)^1.5. Closer than this at periastron, even two M dwarfs would touch.
MIN_PERIASTRON = MIN_PERIOD = 0.1
# What an epoch's velocities are taken for: bits for a swap, and for each of the two measurements dropped.
SWAPPED, DROP_FIRST, DROP_SECOND = 1, 2, 4
# In km/s: closer than this, two stars' lines can blend and drag each other's velocities.
BLEND = 15.0
_OUTLIER_ODDS, _BLEND_COST = 0.01, 6.0
_TAU = 2 * math.pi
_LEAST_VARIANCE = 1e-10


@compiled
def true_anomaly(mean_anomaly: float, e: float) -> tuple[float, float]:
    """Its cosine and sine, by Danby's quartic iteration on Kepler's equation."""
    m = mean_anomaly - _TAU * np.floor(mean_anomaly / _TAU + 0.5)
    anomaly = m + (0.85 * e if m >= 0 else -0.85 * e)
    sine = cosine = 0.0
    for _ in range(30):
        sine, cosine = math.sin(anomaly), math.cos(anomaly)
        miss, slope = anomaly - e * sine - m, 1 - e * cosine
        step = -miss / slope
        step = -miss / (slope + step * e * sine / 2)
        step = -miss / (slope + step * e * sine / 2 + step * step * e * cosine / 6)
        anomaly += step
        if abs(step) < 1e-4:
            level = 1 - step * step / 2
            sine, cosine = sine * level + step * cosine, cosine * level - step * sine
            break
    return (cosine - e) / (1 - e * cosine), math.sqrt(1 - e * e) * sine / (1 - e * cosine)


@compiled
def curve(orbit: FloatArray, time: FloatArray, slopes: bool) -> FloatArray:
    """(epochs, 5): cos(nu + omega) + e cos(omega), then if asked its derivatives by the first four coordinates."""
    e, omega = max(math.hypot(orbit[2], orbit[3]), 1e-9), math.atan2(orbit[3], orbit[2])
    cos_w, sin_w, out = math.cos(omega), math.sin(omega), np.empty((len(time), 5))
    for n in range(len(time)):
        c, s = true_anomaly(_TAU * orbit[0] * time[n] + orbit[1] - omega, e)
        out[n, 0] = (c + e) * cos_w - s * sin_w
        if slopes:
            fall, rate = -(s * cos_w + c * sin_w), (1 + e * c) ** 2 / ((1 - e * e) * math.sqrt(1 - e * e))
            by_e = fall * s * (2 + e * c) / (1 - e * e) + cos_w
            by_omega = fall * (1 - rate) / e - sin_w
            out[n, 1], out[n, 2] = fall * rate * _TAU * time[n], fall * rate
            out[n, 3], out[n, 4] = cos_w * by_e - sin_w * by_omega, sin_w * by_e + cos_w * by_omega
    return out


@compiled
def allowed(orbit: FloatArray, band: FloatArray) -> bool:
    e = math.hypot(orbit[2], orbit[3])
    if e > band[2] or not band[0] * (1 - 1e-12) <= orbit[0] <= band[1] * (1 + 1e-12):
        return False
    # A period that is known may be a compact pair's, however short.
    apart = (1 - e) * math.sqrt(1 - e) >= min(MIN_PERIASTRON * orbit[0], 1.0 if orbit[0] * MIN_PERIOD <= 1 else 0.5)
    return bool(apart and orbit[4] >= 0 and orbit[5] >= 0)


@compiled
def log_posterior(
    walkers: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    source: IntArray,
    band: FloatArray,
    limits: FloatArray,
) -> FloatArray:
    """The paper's likelihood with jitter (Section 3.4), under flat priors on P, Tp, e, omega, K, gamma and s.

    A walker is an orbit with the period for the frequency and sqrt(e) for e, followed by each instrument's s.
    `limits` is the largest K or s, the middle of the longitude's range, and the s beyond which its prior falls.
    """
    size = (walkers.shape[1] + 6) // 2
    result, orbit = np.full(len(walkers), -np.inf), np.zeros(7)
    for w in range(len(walkers)):
        x = walkers[w]
        root = math.hypot(x[2], x[3])
        orbit[0], orbit[1], orbit[2], orbit[3] = 1 / x[0], x[1], x[2] * root, x[3] * root
        orbit[4], orbit[5], orbit[6] = x[4], x[5], x[6]
        inside, total = max(x[4], x[5]) < limits[0] and abs(x[1] - limits[1]) <= math.pi, 0.0
        for i in range(size, len(x)):
            inside = inside and 0 <= x[i] < limits[0]
            total += 2 * math.log1p((x[i] / limits[2]) ** 2)
        if not (inside and allowed(orbit, band)):
            continue
        shape = curve(orbit, time, False)
        for n in range(len(time)):
            level, product = x[6] + (x[6 + source[n]] if source[n] else 0.0), 1.0
            for star in range(2):
                if not math.isnan(velocity[n, star]):
                    miss = velocity[n, star] - level - shape[n, 0] * (-x[5] if star else x[4])
                    spread = variance[n, star] + x[size + source[n]] ** 2 + _LEAST_VARIANCE
                    total, product = total + miss * miss / spread, product * spread
            total += math.log(product)
        result[w] = -0.5 * total
    return result


@compiled
def normal_equations(
    orbit: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    source: IntArray,
    states: IntArray,
    jitter: float,
) -> FloatArray:
    """The products of the weighted derivatives and the residual; the last entry is chi2."""
    size = len(orbit)
    shape, products, row = curve(orbit, time, True), np.zeros((size + 1, size + 1)), np.zeros(size + 1)
    for n in range(len(time)):
        for j in range(7, size):
            row[j] = 1.0 if j == 6 + source[n] else 0.0
        level = orbit[6] + (orbit[6 + source[n]] if source[n] else 0.0)
        for column in range(2):
            if math.isnan(velocity[n, column]) or states[n] & (DROP_FIRST << column):
                continue
            star = column ^ (states[n] & SWAPPED)
            amplitude = -orbit[5] if star else orbit[4]
            for j in range(4):
                row[j] = amplitude * shape[n, 1 + j]
            row[4], row[5], row[6] = 0.0 if star else shape[n, 0], -shape[n, 0] if star else 0.0, 1.0
            row[size] = velocity[n, column] - level - amplitude * shape[n, 0]
            weight = 1 / (variance[n, column] + jitter * jitter + _LEAST_VARIANCE)
            for i in range(size + 1):
                for j in range(size + 1):
                    products[i, j] += weight * row[i] * row[j]
    return products


@compiled
def _stepped(orbit: FloatArray, products: FloatArray, damping: float, band: FloatArray) -> FloatArray:
    """The orbit after one damped step. What the band fixes, or pushes against, is held."""
    size = len(orbit)
    system, trial = products[:size].copy(), orbit.copy()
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
        trial[i] += system[i, size] / system[i, i]
    trial[0], trial[4], trial[5] = min(max(trial[0], band[0]), band[1]), max(trial[4], 0.0), max(trial[5], 0.0)
    return trial


@compiled
def _judge_epochs(
    orbit: FloatArray,
    shape: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    source: IntArray,
    swap_cost: FloatArray,
    jitter: float,
    outlier_cost: float,
    states: IntArray,
) -> float:
    """Give each epoch its likeliest state, and return -2 ln L with the states' priors."""
    total, blend = 0.0, min(BLEND, 0.25 * (orbit[4] + orbit[5]))
    blend_cost = _BLEND_COST + 4 * math.log(max(blend, 3.0) / math.sqrt(_TAU))
    for n in range(len(shape)):
        level = orbit[6] + (orbit[6 + source[n]] if source[n] else 0.0)
        first, second = level + orbit[4] * shape[n, 0], level - orbit[5] * shape[n, 0]
        spreads = (
            variance[n, 0] + jitter * jitter + _LEAST_VARIANCE,
            variance[n, 1] + jitter * jitter + _LEAST_VARIANCE,
        )
        logs, best = (math.log(spreads[0]), math.log(spreads[1])), np.inf
        for swapped in range(2):
            cost, state = swap_cost[n] if swapped else 0.0, swapped
            for column in range(2):
                if not math.isnan(velocity[n, column]):
                    miss = velocity[n, column] - (second if column ^ swapped else first)
                    term = miss * miss / spreads[column] + logs[column]
                    # A velocity with a huge error is no outlier.
                    limit = max(outlier_cost, logs[column] + 9)
                    cost, state = (
                        cost + min(term, limit),
                        state | (DROP_FIRST << column if term > limit else 0),
                    )
            if cost < best:
                best, states[n] = cost, state
        near = abs(velocity[n, 0] - level) < blend and abs(velocity[n, 1] - level) < blend
        dropped = max(blend_cost, logs[0] + logs[1] + 12)
        if near and abs(first - second) < blend and dropped < best and outlier_cost < np.inf:
            best, states[n] = dropped, DROP_FIRST | DROP_SECOND
        total += best
    return total


@compiled
def refine(
    orbits: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    source: IntArray,
    swap_cost: FloatArray,
    extent: float,
    band: FloatArray,
    rounds: int,
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Move each orbit, in place, to its nearest mode. Returns -2 ln L, the jitter and each epoch's state.

    Levenberg-Marquardt alternates with choosing the jitter and the states. `extent` is the range of
    the velocities, over which an outlier may fall.
    """
    costs, jitters = np.empty(len(orbits)), np.empty(len(orbits))
    all_states = np.zeros((len(orbits), len(time)), np.int64)
    outlier_cost = 2 * math.log(extent / (_OUTLIER_ODDS * math.sqrt(_TAU)))
    for k in range(len(orbits)):
        orbit, states, jitter, cost = orbits[k], all_states[k], 0.03 * extent, np.inf
        _judge_epochs(orbit, curve(orbit, time, False), velocity, variance, source, swap_cost, jitter, np.inf, states)
        for _ in range(rounds):
            products, damping = normal_equations(orbit, time, velocity, variance, source, states, jitter), 1e-3
            for _ in range(15):
                trial = _stepped(orbit, products, damping, band)
                gain, tried = -1.0, products
                if allowed(trial, band):
                    tried = normal_equations(trial, time, velocity, variance, source, states, jitter)
                    gain = products[-1, -1] - tried[-1, -1]
                if not gain > 0:
                    damping = max(damping, 1e-6) * 10
                    continue
                for i in range(len(orbit)):
                    orbit[i] = trial[i]
                products, damping = tried, damping / 10
                if gain < 1e-3 * min(products[-1, -1], 1.0) and damping < 1e-3:
                    break
            shape, previous, cost = curve(orbit, time, False), cost, np.inf
            # Coarse steps down from the whole extent, then fine ones about the best.
            for step in range(20):
                if step < 14:
                    level = 0.5 * extent * 0.45**step
                else:
                    level = jitter * (1.4, 1 / 1.4, 1.18, 1 / 1.18, 1.08, 1 / 1.08)[step - 14]
                value = _judge_epochs(orbit, shape, velocity, variance, source, swap_cost, level, outlier_cost, states)
                if value < cost:
                    cost, jitter = value, level
            _judge_epochs(orbit, shape, velocity, variance, source, swap_cost, jitter, outlier_cost, states)
            if previous - cost < 0.01:
                break
        costs[k], jitters[k] = cost, jitter
    return costs, jitters, all_states


@compiled
def shapes_at(points: FloatArray, time: FloatArray) -> FloatArray:
    """(points, epochs): the curve of each frequency, mean longitude, e and omega."""
    out = np.empty((len(points), len(time)))
    for k in range(len(points)):
        frequency, longitude, e, omega = points[k, 0], points[k, 1], points[k, 2], points[k, 3]
        cos_w, sin_w = math.cos(omega), math.sin(omega)
        for n in range(len(time)):
            c, s = true_anomaly(_TAU * frequency * time[n] + longitude - omega, e)
            out[k, n] = (c + e) * cos_w - s * sin_w
    return out
