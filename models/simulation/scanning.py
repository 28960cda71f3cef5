"""Gaia's transits of invented systems."""

import numpy as np

from ..astrometry.geometry import along_scan, path_of
from ..astrometry.joint import AU_A_DAY, YEAR
from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..layout.orbits import Elements
from ..measurement.gaia_light import light_in_g
from ..orbits.elements import projected_sizes
from ..records.astrometry import Transits
from .systems import Truth

# The BMJDs between which DR4's data lie.
_MISSION = 56863.0, 58868.0
# In days: the spin, the lag of the second field of view, and the precession of the spin axis about the Sun.
_SPIN, _LAG, _PRECESSION = 0.25, 0.074, 63.12
# In radians: the axis's angle from the Sun, and half the width of a field across the scan.
_FROM_SUN, _HALF_FIELD = np.radians(45), np.radians(0.35)
_LOST = 0.15
# In mas: a bright star's transit, and the most that an error which is not stated adds.
ERROR, _MOST_JITTER = 0.04, 0.05
# This share of the transits are off by so many mas.
_OUTLIERS, _OUTLYING = 0.005, 0.5


def scan_pattern(rng: np.random.Generator) -> Transits:
    """For a random place on the sky, by a model of the scanning law. The positions are zero."""
    turns = np.arange(*_MISSION, _SPIN) + rng.uniform(0, _SPIN)
    time = np.sort(np.concatenate([turns, turns + _LAG]))
    longitude, phase = (2 * np.pi * (time / period + rng.random()) for period in (YEAR, _PRECESSION))
    sun, ahead = (
        np.column_stack([np.cos(each), np.sin(each), 0 * each]) for each in (longitude, longitude + np.pi / 2)
    )
    around = np.cos(phase)[:, None] * ahead + np.outer(np.sin(phase), [0, 0, 1])
    axis, star = np.cos(_FROM_SUN) * sun + np.sin(_FROM_SUN) * around, rng.normal(size=3)
    star /= np.linalg.norm(star)
    seen = (np.abs(axis @ star) < _HALF_FIELD) & (rng.random(len(time)) > _LOST)
    along, east = np.cross(axis[seen], star), np.cross([0, 0, 1], star)
    angles = np.arctan2(along @ east, along @ np.cross(star, east))
    return Transits(time[seen], 0 * angles, ERROR + 0 * angles, angles, (along * sun[seen]).sum(1))


def photocentre(orbit: Elements, mass: float, light: float, pattern: Transits, rng: np.random.Generator) -> FloatArray:
    """In au along the scan. The first star's `mass` gives the inclination, and `light` is the ratio in G."""
    sine = min(float(projected_sizes(orbit)["m1_sin3i"] / mass) ** (1 / 3), 1.0)
    cosine, node = rng.choice([-1, 1]) * np.sqrt(1 - sine**2), rng.uniform(0, 2 * np.pi)
    axis = (orbit.k1 + orbit.k2) * orbit.period * np.sqrt(1 - orbit.e**2) / (2 * np.pi * AU_A_DAY * sine)
    size = axis * (orbit.k1 / (orbit.k1 + orbit.k2) - light / (1 + light))
    (z,) = path_of(np.array([1 / orbit.period]), np.array([orbit.e + 0j]), pattern.bmjds - orbit.tp).z * np.exp(
        1j * orbit.omega
    )
    return along_scan(size * (z.real + 1j * cosine * z.imag) * np.exp(1j * node), pattern.scan_angles)


def measured(pattern: Transits, parallax: float, wobble: FloatArray | float, rng: np.random.Generator) -> Transits:
    """With a proper motion, noise, a jitter and a few outliers. `wobble` is in au."""
    years, count = (pattern.bmjds - pattern.bmjds.mean()) / YEAR, len(pattern.bmjds)
    start, motion = rng.normal(size=(2, 2)) @ [1, 1j] * [5, 6 * parallax]
    noise = rng.normal(0, np.hypot(pattern.position_errs, rng.uniform(0, _MOST_JITTER)))
    noise += (rng.random(count) < _OUTLIERS) * rng.normal(0, _OUTLYING, count)
    steady = along_scan(start + motion * years, pattern.scan_angles)
    return pattern._replace(positions=steady + parallax * (pattern.parallax_factors + wobble) + noise)


def transits_of(
    engine: Engine,
    truth: Truth,
    parallax: float,
    pattern: Transits,
    rng: np.random.Generator,
    mass: float | None = None,
) -> Transits:
    """Only the closest pair moves. The first star's `mass` is by default that of its labels."""
    if truth.orbit is None:
        return measured(pattern, parallax, 0.0, rng)
    parameters = engine.to_parameters(truth.labels)
    (first, *others), lights = engine.describe(parameters), engine.luminosities(parameters)
    ratios = [
        float(light_in_g(light / lights[0], first.teff, star.teff))
        for star, light in zip(others, lights[1:], strict=True)
    ]
    # A triple's outer star is the last, and only dilutes the wobble.
    outer = ratios.pop() if truth.kind in ("triple", "steady_second") and ratios else 0.0
    wobble = photocentre(truth.orbit, mass or engine.mass(first), sum(ratios), pattern, rng)
    return measured(pattern, parallax, wobble * (1 + sum(ratios)) / (1 + sum(ratios) + outer), rng)
