"""The paper's likelihood of an orbit, and its normal equations.

An orbit is frequency (1/d), mean longitude at time 0, e cos(omega), e sin(omega), K1, K2 and gamma:
coordinates that stay regular at e = 0. The coefficients of the terms in `design` follow (see `Series.design`), and
`source` numbers each epoch's instrument. A `band` is as `layout.orbits.Band` has it.
"""

import math

import numpy as np

from ..base.arrays import FloatArray, IntArray
from .compiling import compiled, helper, inlined
from .lanes import item
from .orbit_curve import fill_curve

MAX_ECCENTRICITY = 0.99
# In days: the least P (1 - e)^1.5. Closer than this at periastron, even two M dwarfs would touch.
MIN_PERIASTRON = MIN_PERIOD = 0.1
# What an epoch's velocities are taken for: bits for a swap, and for each of the two measurements dropped.
SWAPPED, DROP_FIRST, DROP_SECOND = 1, 2, 4
LEAST_VARIANCE = 1e-10


@compiled
def allowed(orbit: FloatArray, band: FloatArray) -> bool:
    gap = 1 - math.sqrt(orbit[2] * orbit[2] + orbit[3] * orbit[3])
    if 1 - gap > band[2] + 1e-15 or not band[0] * (1 - 1e-12) <= orbit[0] <= band[1] * (1 + 1e-12):
        return False
    # A period that is known may be a compact pair's, however short.
    apart = gap * math.sqrt(gap) >= (MIN_PERIASTRON * orbit[0] if orbit[0] * MIN_PERIOD <= 1 else 0.5)
    return apart and orbit[4] >= 0 and orbit[5] >= 0


@inlined
def level_of(orbit: FloatArray, design: FloatArray, row: int) -> float:
    """Gamma with the linear terms: the velocity about which a star moves. `row` is twice the epoch, plus the star."""
    _, _, terms = design.shape
    level: float = item(orbit, 6)
    for term in range(terms):
        level += item(orbit, 7 + term) * item(design, row * terms + term)
    return level


def log_posterior(
    walkers: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    source: IntArray,
    band: FloatArray,
    limits: FloatArray,
) -> FloatArray:
    """The paper's likelihood with jitter (Section 3.4), under flat priors on P, Tp, e, omega, K, gamma and s.

    A walker is an orbit with the period for the frequency and sqrt(e) for e, followed by each instrument's s.
    `limits` is the largest K or s, the middle of the longitude's range, and the s beyond which its prior falls.
    """
    result, scratch = np.empty(len(walkers)), (np.empty(7), np.empty((2, len(time))))
    _fill_posteriors(
        np.ascontiguousarray(walkers), time, velocity, variance, design, source, band, limits, *scratch, result
    )
    return result


@compiled
def _fill_posteriors(
    walkers: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    source: IntArray,
    band: FloatArray,
    limits: FloatArray,
    orbit: FloatArray,
    shape: FloatArray,
    result: FloatArray,
) -> None:
    _, _, terms = design.shape
    size = 7 + terms
    for w in range(len(walkers)):
        x, result[w] = walkers[w], -np.inf
        root = math.sqrt(x[2] * x[2] + x[3] * x[3])
        orbit[0], orbit[1], orbit[2], orbit[3] = 1 / x[0], x[1], x[2] * root, x[3] * root
        orbit[4], orbit[5], orbit[6] = x[4], x[5], x[6]
        inside, total, product = x[4] < limits[0] and x[5] < limits[0] and abs(x[1] - limits[1]) <= math.pi, 0.0, 1.0
        for i in range(size, len(x)):
            inside = inside and 0 <= x[i] < limits[0]
            total += 2 * math.log1p(x[i] * x[i] / (limits[2] * limits[2]))
        if not (inside and allowed(orbit, band)):
            continue
        fill_curve(orbit, time, shape)
        for n in range(len(time)):
            jitter = x[size + source[n]]
            for star in range(2):
                if not math.isnan(velocity[n, star]):
                    miss = (
                        velocity[n, star] - level_of(x, design, 2 * n + star) - shape[0, n] * (-x[5] if star else x[4])
                    )
                    spread = variance[n, star] + jitter * jitter + LEAST_VARIANCE
                    total, product = total + miss * miss / spread, product * spread
            # One logarithm serves many epochs.
            if not 1e-150 < product < 1e150:
                total, product = total + math.log(product), 1.0
        result[w] = -0.5 * (total + math.log(product))


@compiled
def fill_products(
    orbit: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    states: IntArray,
    jitter: float,
    shape: FloatArray,
    products: FloatArray,
) -> None:
    """The last row of `products` is scratch."""
    size = len(orbit)
    row = products[size + 1]
    fill_curve(orbit, time, shape)
    for i in range(size + 1):
        for j in range(size + 1):
            products[i, j] = 0.0
    for n in range(len(time)):
        for column in range(2):
            if math.isnan(velocity[n, column]) or states[n] & (DROP_FIRST << column):
                continue
            star = column ^ (states[n] & SWAPPED)
            amplitude = -orbit[5] if star else orbit[4]
            for j in range(4):
                row[j] = amplitude * shape[1 + j, n]
            row[4], row[5], row[6] = 0.0 if star else shape[0, n], -shape[0, n] if star else 0.0, 1.0
            for j in range(7, size):
                row[j] = design[n, star, j - 7]
            row[size] = velocity[n, column] - level_of(orbit, design, 2 * n + star) - amplitude * shape[0, n]
            weight = 1 / (variance[n, column] + jitter * jitter + LEAST_VARIANCE)
            for i in range(size + 1):
                weighted = weight * row[i]
                for j in range(i + 1):
                    products[i, j] += weighted * row[j]
    for i in range(size + 1):
        for j in range(i):
            products[j, i] = products[i, j]


@helper
def _from_conjunction(longitude: float, e_cos: float, e_sin: float) -> float:
    """The mean anomaly since the nearer conjunction, at this mean longitude."""
    e, omega, least = math.sqrt(e_cos * e_cos + e_sin * e_sin), math.atan2(e_sin, e_cos), math.tau
    for star in range(2):
        half = ((0.5 - star) * math.pi - omega) / 2
        eccentric = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
        miss = longitude - omega - eccentric + e * math.sin(eccentric)
        miss -= math.tau * np.floor(miss / math.tau + 0.5)
        least = miss if abs(miss) < abs(least) else least
    return least


@compiled
def add_priors(orbit: FloatArray, band: FloatArray, products: FloatArray) -> float:
    """Add the band's priors to `products`, as two more measurements. Returns their chi2."""
    size, chi2 = len(orbit), 0.0
    row = products[size + 1]
    for prior in range(2):
        weight = band[4 + 2 * prior]
        if not weight:
            continue
        for j in range(size):
            row[j] = 0.0
        row[0], row[size] = 1.0, band[3] - orbit[0]
        if prior:
            longitude = orbit[1] + math.tau * orbit[0] * band[5]
            miss = _from_conjunction(longitude, orbit[2], orbit[3])
            row[0], row[1], row[size] = math.tau * band[5], 1.0, -miss
            row[2] = (_from_conjunction(longitude, orbit[2] + 1e-7, orbit[3]) - miss) / 1e-7
            row[3] = (_from_conjunction(longitude, orbit[2], orbit[3] + 1e-7) - miss) / 1e-7
        for i in range(size + 1):
            for j in range(size + 1):
                products[i, j] += weight * row[i] * row[j]
        chi2 += weight * row[size] * row[size]
    return chi2


def normal_equations(
    orbit: FloatArray,
    time: FloatArray,
    velocity: FloatArray,
    variance: FloatArray,
    design: FloatArray,
    band: FloatArray,
    jitter: float,
) -> FloatArray:
    """The products of the weighted derivatives and the residual; the last entry is chi2."""
    products, states = np.empty((len(orbit) + 2, len(orbit) + 1)), np.zeros(len(time), np.int64)
    fill_products(orbit, time, velocity, variance, design, states, jitter, np.empty((5, len(time))), products)
    add_priors(orbit, band, products)
    return products[:-1]
