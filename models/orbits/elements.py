"""What follows from an orbit's elements: velocities, coverage, sizes and masses."""

import math

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_curve import curve
from ..layout.orbits import Coordinates, Elements, Shape, UnitCurve
from ..records.orbit import Interval
from ..records.series import Series

# IAU 2015 nominal values in km and s.
GM_SUN, SOLAR_RADIUS, DAY = 1.3271244e11, 695_700.0, 86_400.0
# The median, and the ends of the middle 68%.
PERCENTILES = (15.865, 50.0, 84.135)


def unit_curve(shape: Shape, time: FloatArray) -> FloatArray:
    """(epochs,): cos(nu + omega) + e cos(omega), the first star's velocity about gamma in units of K1."""
    return np.asarray(UnitCurve(curve(shape.values, time, False)).velocity)


def velocities_at(time: FloatArray, elements: Elements | FloatArray) -> FloatArray:
    """(epochs, 2): both stars' km/s in one orbit. A plain array is in the order of ELEMENTS."""
    orbit = elements if isinstance(elements, Elements) else Elements(np.asarray(elements))
    motion = unit_curve(Shape.from_periastron(orbit), time - orbit.tp)
    return np.asarray(orbit.gamma + motion[:, None] * np.array([orbit.k1, -orbit.k2]))


def residuals(series: Series, orbit: Coordinates) -> FloatArray:
    """(epochs, 2) in km/s."""
    levels = orbit.gamma + series.design @ orbit.terms
    motion = unit_curve(orbit.shape, series.time - series.origin)
    return np.asarray(series.velocity - levels - motion[:, None] * np.array([orbit.k1, -orbit.k2]))


def _uniformity(gaps: FloatArray) -> float:
    return float(np.clip(len(gaps) / (len(gaps) - 1) * (1 - np.sum(gaps**2)), 0, 1))


def coverage(time: FloatArray, shape: Shape) -> float:
    """U_N V_N (Troup et al. 2016): how evenly the epochs fill the phases, and the orbit's range of velocity.

    `time` is counted from the moment to which the shape's longitude refers.
    """
    phase = np.sort(time * shape.frequency % 1)
    height = np.sort((unit_curve(shape, time) - shape.e_cos_omega + 1) / 2)
    return _uniformity(np.diff(phase, append=phase[0] + 1)) * _uniformity(np.diff(height, append=height[0] + 1))


def projected_sizes(samples: Elements) -> dict[str, FloatArray]:
    """Sizes in solar radii and masses in solar masses. Those that need an unseen star are NaN."""
    k1, k2 = samples.k1, samples.k2
    axis_ratio = np.sqrt(1 - samples.e**2)
    seconds_per_radian = samples.period * DAY / (2 * np.pi)
    size = seconds_per_radian * axis_ratio / SOLAR_RADIUS
    mass = seconds_per_radian * axis_ratio**3 / GM_SUN
    return {
        "a1_sini": size * k1,
        "a_sini": size * (k1 + k2),
        "mass_function": mass * k1**3,
        "m1_sin3i": mass * (k1 + k2) ** 2 * k2,
        "m2_sin3i": mass * (k1 + k2) ** 2 * k1,
    }


def conjunction_anomaly(e: FloatArray, omega: FloatArray, behind: int) -> FloatArray:
    """The mean anomaly at which the star `behind`, 1 or 2, passes behind the other."""
    return mean_anomaly_at((1.5 - behind) * np.pi, e, omega)


def mean_anomaly_at(angle: float, e: FloatArray, omega: FloatArray) -> FloatArray:
    """Where the true anomaly plus omega is this angle."""
    half = (angle - omega) / 2
    eccentric = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(half), np.sqrt(1 + e) * np.cos(half))
    return np.asarray(eccentric - e * np.sin(eccentric))


def conjunctions(samples: Elements, near: float) -> dict[str, FloatArray]:
    """When the first star is behind the second, and the second behind the first, in the cycle nearest this time."""
    times = {}
    for name, behind in (("t_conj1", 1), ("t_conj2", 2)):
        phase = (samples.tp - near) / samples.period + conjunction_anomaly(samples.e, samples.omega, behind) / math.tau
        # All the samples must take the same cycle.
        middle = np.angle(np.exp(2j * np.pi * phase).mean()) / (2 * np.pi)
        times[name] = near + samples.period * (phase - np.round(phase - middle))
    return times


def summarise(samples: Elements, middle: float) -> dict[str, Interval]:
    """Each element and derived quantity that applies. `middle` is that of the data's times."""
    columns = samples.to_dict() | projected_sizes(samples) | conjunctions(samples, middle)
    return {name: interval_of(values) for name, values in columns.items() if np.isfinite(values).all()}


def least_companion(orbits: Elements, mass: float, mass_spread: float | None = None) -> float:
    """The companion's mass if the orbit is seen edge on, which 95% of these orbits exceed.

    With a `mass_spread`, each orbit has its own primary, from a log-normal about `mass`.
    """
    mass_functions = orbits.period * DAY / (2 * np.pi) * (1 - orbits.e * orbits.e) ** 1.5 * orbits.k1**3 / GM_SUN
    if mass_spread is None:
        return companion_mass(float(np.percentile(mass_functions, 5)), mass)
    masses = np.random.default_rng(0).lognormal(np.log(mass), mass_spread, len(mass_functions))
    return float(np.percentile([companion_mass(*pair) for pair in zip(mass_functions, masses, strict=True)], 5))


def companion_mass(function: float, mass: float) -> float:
    """m2^3 = f (m1 + m2)^2, as a cubic in m2. `function` is the mass function over sin^3 i."""
    return float(np.roots([1, -function, -2 * function * mass, -function * mass**2]).real.max())


def interval_of(values: FloatArray) -> Interval:
    low, median, high = np.percentile(values, PERCENTILES).tolist()
    return Interval(median, median - low, high - median)
