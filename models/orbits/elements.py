"""What follows from an orbit's elements: velocities, coverage, sizes and masses."""

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_curve import curve
from ..records.orbit import ELEMENTS, Interval

# IAU 2015 nominal values in km and s.
GM_SUN, SOLAR_RADIUS, DAY = 1.3271244e11, 695_700.0, 86_400.0


def velocities_at(time: FloatArray, elements: FloatArray) -> FloatArray:
    """(epochs, 2) for period, tp, e, omega, k1, k2 and gamma."""
    period, tp, e, omega, k1, k2, gamma = elements[:7]
    shape = curve(np.array([1 / period, omega, e * np.cos(omega), e * np.sin(omega)]), time - tp, False)[:, :1]
    return np.asarray(gamma + shape * np.array([k1, -k2]))


def _uniformity(gaps: FloatArray) -> float:
    return float(np.clip(len(gaps) / (len(gaps) - 1) * (1 - np.sum(gaps**2)), 0, 1))


def coverage(time: FloatArray, orbit: FloatArray) -> float:
    """U_N V_N (Troup et al. 2016): how evenly the epochs fill the phases, and the orbit's range of velocity.

    `orbit` is as in `kernels.orbit_likelihood`, with `time` counted from its origin.
    """
    phase = np.sort(time * orbit[0] % 1)
    height = np.sort((curve(orbit, time, False)[:, 0] - orbit[2] + 1) / 2)
    return _uniformity(np.diff(phase, append=phase[0] + 1)) * _uniformity(np.diff(height, append=height[0] + 1))


def summarise(samples: FloatArray) -> dict[str, Interval]:
    """Each element and derived quantity that applies: sizes in solar radii, masses in solar masses."""
    columns = dict(zip(ELEMENTS, samples.T, strict=True))
    k1, k2, root = columns["k1"], columns["k2"], np.sqrt(1 - columns["e"] ** 2)
    time = columns["period"] * DAY / (2 * np.pi)
    size, mass = time * root / SOLAR_RADIUS, time * root**3 / GM_SUN
    columns |= {"a1_sini": size * k1, "a_sini": size * (k1 + k2), "mass_function": mass * k1**3}
    columns |= {"m1_sin3i": mass * (k1 + k2) ** 2 * k2, "m2_sin3i": mass * (k1 + k2) ** 2 * k1}
    return {name: interval_of(values) for name, values in columns.items() if np.isfinite(values).all()}


def least_companion(elements: FloatArray, mass: float) -> float:
    """The companion's mass if the orbit is seen edge on, which 95% of these orbits exceed."""
    period, _, e, _, k1 = elements[:, :5].T
    function = np.percentile(period * DAY / (2 * np.pi) * (1 - e * e) ** 1.5 * k1**3 / GM_SUN, 5)
    return float(np.roots([1, -function, -2 * function * mass, -function * mass**2]).real.max())


def interval_of(values: FloatArray) -> Interval:
    low, median, high = np.percentile(values, [15.865, 50, 84.135]).tolist()
    return Interval(median, median - low, high - median)
