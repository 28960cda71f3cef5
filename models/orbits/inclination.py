"""An orbit's inclination, and what follows: true masses, and whether the stars eclipse."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ..base.arrays import FloatArray
from ..layout.orbits import Elements
from ..records.orbit import DYNAMICS, ISOCHRONES, Interval, Orbit
from ..records.series import Measured
from .elements import DAY, GM_SUN, PERCENTILES, SOLAR_RADIUS, companion_mass, interval_of, projected_sizes

# The grid of inclinations: its cells, and how many errors of the mass it spans either way.
_CELLS, _REACH = 400, 5.0
# Every so many of the orbit's samples are used.
_THINNING = 4
# Eclipses that are known narrow the inclination, unless the masses give them less chance than this.
_LEAST_CHANCE = 1e-6


def with_inclination(
    orbit: Orbit, mass: float | None, spread: float, radii: Measured | None = None, basis: str = ISOCHRONES
) -> Orbit:
    """From what is known of the inclination, or else from the first star's `mass`, whose log has this `spread`.

    `radii` is the sum of the two stars' radii, in solar radii, and `basis` says whence the mass is. An orbit that is
    unsolved, or has its inclination from Gaia, is left as it is.
    """
    if orbit.samples is None or orbit.sky:
        return orbit
    if given := orbit.series and orbit.series.known.inclination:
        orbit = _with_masses(orbit, given, mass, spread, radii)
        return replace(orbit, mass_basis=DYNAMICS if orbit.k2 else basis if orbit.m1 else None)
    return _from_mass(orbit, mass, spread, radii) if mass and "k2" in orbit.values else orbit


def _with_masses(orbit: Orbit, given: Measured, mass: float | None, spread: float, radii: Measured | None) -> Orbit:
    """A pair's masses follow from its motion alone. An unseen companion's needs the first star's."""
    assert orbit.samples is not None
    samples, rng = Elements(orbit.samples), np.random.default_rng(0)
    sizes, normal = projected_sizes(samples), ndtri((np.arange(samples.count) + 0.5) / samples.count)
    angles = given.value + given.error * rng.permutation(normal)
    found, cubed = {"inclination": angles}, np.abs(np.sin(angles)) ** 3
    if "k2" in orbit.values:
        found |= {"m1": sizes["m1_sin3i"] / cubed, "m2": sizes["m2_sin3i"] / cubed}
    elif mass:
        first, functions = mass * np.exp(spread * rng.permutation(normal)), sizes["mass_function"] / cubed
        found |= {"m1": first, "m2": np.array(list(map(companion_mass, functions, first)))}
        orbit = replace(orbit, flags=(*orbit.flags, "mass_assumed"))
    if "m1" in found:
        seconds_per_radian = samples.period * DAY / (2 * np.pi)
        found["a"] = np.cbrt(GM_SUN * (found["m1"] + found["m2"]) * seconds_per_radian**2) / SOLAR_RADIUS
        if radii and orbit.p_eclipse is None:
            chances = _chances_of_eclipse(samples, found["a"][:, None] * np.cos(angles)[:, None], radii)
            orbit = replace(orbit, p_eclipse=float(chances.mean()))
    values = orbit.values | {name: interval_of(each) for name, each in found.items()}
    return replace(orbit, values=values, extra_samples=orbit.extra_samples | found)


def _chances_of_eclipse(samples: Elements, a_cosi: FloatArray, radii: Measured) -> FloatArray:
    """`a_cosi` has a row for each sample. The stars pass closest at the conjunction nearer to periastron."""
    nearer = (1 - samples.e**2) / (1 + samples.e * np.abs(np.sin(samples.omega)))
    return np.asarray(ndtr((radii.value - nearer[:, None] * np.abs(a_cosi)) / radii.error))


def _from_mass(orbit: Orbit, mass: float, spread: float, radii: Measured | None) -> Orbit:
    """The orbit's axis is as likely to point one way as another. An orbit far too heavy for the mass gets nothing."""
    assert orbit.samples is not None
    samples = Elements(orbit.samples[::_THINNING])
    sizes = projected_sizes(samples)
    least = sizes["m1_sin3i"][:, None]
    if np.median(least) > mass * np.exp(_REACH * spread):
        return orbit
    extremes = np.array([least.min(), least.max()]) / mass * np.exp(_REACH * spread * np.array([-1, 1]))
    lowest, highest = np.arcsin(np.cbrt(np.minimum(extremes, 1.0)))
    edges = np.linspace(lowest, highest, _CELLS + 1)
    angles = (edges[1:] + edges[:-1]) / 2
    miss = np.log(least / np.sin(angles) ** 3 / mass) / spread
    weights = softmax(np.log(np.sin(angles) / least) - miss**2 / 2)
    if radii:
        eclipsing = weights * _chances_of_eclipse(samples, sizes["a_sini"][:, None] / np.tan(angles), radii)
        if orbit.p_eclipse is None:
            orbit = replace(orbit, p_eclipse=min(float(eclipsing.sum()), 1.0))
        elif eclipsing.sum() > _LEAST_CHANCE:
            weights = eclipsing / eclipsing.sum()
    low, median, high = np.interp(PERCENTILES, 100 * np.append(0.0, weights.sum(0).cumsum()), edges).tolist()
    return replace(orbit, values=orbit.values | {"inclination": Interval(median, median - low, high - median)})
