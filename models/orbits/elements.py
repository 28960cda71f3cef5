"""What follows from an orbit's elements: velocities, coverage, sizes and masses."""

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_curve import curve
from ..layout.orbits import Elements, Shape, UnitCurve
from ..records.orbit import Interval

# IAU 2015 nominal values in km and s.
GM_SUN, SOLAR_RADIUS, DAY = 1.3271244e11, 695_700.0, 86_400.0


def unit_curve(shape: Shape, time: FloatArray) -> FloatArray:
    """(epochs,): cos(nu + omega) + e cos(omega), the first star's velocity about gamma in units of K1."""
    return np.asarray(UnitCurve(curve(shape.values, time, False)).velocity)


def velocities_at(time: FloatArray, elements: Elements | FloatArray) -> FloatArray:
    """(epochs, 2): both stars' km/s in one orbit. A plain array is in the order of ELEMENTS."""
    orbit = elements if isinstance(elements, Elements) else Elements(np.asarray(elements))
    motion = unit_curve(Shape.from_periastron(orbit), time - orbit.tp)
    return np.asarray(orbit.gamma + motion[:, None] * np.array([orbit.k1, -orbit.k2]))


def _uniformity(gaps: FloatArray) -> float:
    return float(np.clip(len(gaps) / (len(gaps) - 1) * (1 - np.sum(gaps**2)), 0, 1))


def coverage(time: FloatArray, shape: Shape) -> float:
    """U_N V_N (Troup et al. 2016): how evenly the epochs fill the phases, and the orbit's range of velocity.

    `time` is counted from the moment to which the shape's longitude refers.
    """
    phase = np.sort(time * shape.frequency % 1)
    height = np.sort((unit_curve(shape, time) - shape.e_cos_omega + 1) / 2)
    return _uniformity(np.diff(phase, append=phase[0] + 1)) * _uniformity(np.diff(height, append=height[0] + 1))


def summarise(samples: Elements) -> dict[str, Interval]:
    """Each element and derived quantity that applies: sizes in solar radii, masses in solar masses."""
    k1, k2 = samples.k1, samples.k2
    axis_ratio = np.sqrt(1 - samples.e**2)
    seconds_per_radian = samples.period * DAY / (2 * np.pi)
    size = seconds_per_radian * axis_ratio / SOLAR_RADIUS
    mass = seconds_per_radian * axis_ratio**3 / GM_SUN
    columns = samples.to_dict() | {
        "a1_sini": size * k1,
        "a_sini": size * (k1 + k2),
        "mass_function": mass * k1**3,
        "m1_sin3i": mass * (k1 + k2) ** 2 * k2,
        "m2_sin3i": mass * (k1 + k2) ** 2 * k1,
    }
    return {name: interval_of(values) for name, values in columns.items() if np.isfinite(values).all()}


def least_companion(orbits: Elements, mass: float, mass_spread: float | None = None) -> float:
    """The companion's mass if the orbit is seen edge on, which 95% of these orbits exceed.

    With a `mass_spread`, each orbit has its own primary, from a log-normal about `mass`.
    """
    mass_functions = orbits.period * DAY / (2 * np.pi) * (1 - orbits.e * orbits.e) ** 1.5 * orbits.k1**3 / GM_SUN
    if mass_spread is None:
        return _edge_on_mass(float(np.percentile(mass_functions, 5)), mass)
    masses = np.random.default_rng(0).lognormal(np.log(mass), mass_spread, len(mass_functions))
    return float(np.percentile([_edge_on_mass(*pair) for pair in zip(mass_functions, masses, strict=True)], 5))


def _edge_on_mass(function: float, mass: float) -> float:
    """m2^3 = f (m1 + m2)^2, as a cubic in m2."""
    return float(np.roots([1, -function, -2 * function * mass, -function * mass**2]).real.max())


def interval_of(values: FloatArray) -> Interval:
    low, median, high = np.percentile(values, [15.865, 50, 84.135]).tolist()
    return Interval(median, median - low, high - median)
