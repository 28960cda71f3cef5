"""Masses, radii, inclinations and conjunctions of pairs that one model makes and another fits, from their spectra.

Each pair has 12 to 24 visits, a period of 2 to 100 days and a random orientation. Its true masses lie 5% off the
isochrone's, and its radii 4%, as real stars' do.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from trials import record_of

from apobin.models.base.seeds import seeded
from apobin.models.measurement.analysis import analyse
from apobin.models.orbits.elements import DAY, GM_SUN, SOLAR_RADIUS, velocities_at
from apobin.models.simulation import systems
from apobin.models.simulation.observing import observe
from apobin.workflows.fitting.batch import engine_for

from .figures import ONE_SIGMA, covered, share


def depth(orbit, time):
    """How far the first star lies behind the centre of mass, and how far along the line of nodes, in units of a1."""
    mean = 2 * np.pi * (time - orbit.tp) / orbit.period
    anomaly = brentq(lambda x: x - orbit.e * np.sin(x) - mean, mean - 1, mean + 1)
    place = (np.cos(anomaly) - orbit.e + 1j * np.sqrt(1 - orbit.e**2) * np.sin(anomaly)) * np.exp(1j * orbit.omega)
    return place.imag, place.real


def conjunction(orbit, near, behind):
    """Found from the star's path itself."""
    times = near + orbit.period * np.linspace(-0.5, 0.5, 401)
    far, along = np.array([depth(orbit, time) for time in times]).T
    place = np.flatnonzero((along[1:] * along[:-1] <= 0) & ((far[1:] > 0) == behind))[0]
    return brentq(lambda time: depth(orbit, time)[1], times[place], times[place + 1])


def trial(maker, fitter, name):
    engine, rng = engine_for(maker), seeded(name)
    star = systems.draw_system(engine, rng, "single", systems.draw_cadence(rng, rng.integers(12, 25)), 300)
    star = replace(star, labels=star.labels.with_primary(systems.draw_star(rng, rng.uniform(5200, 6500))))
    q = rng.uniform(max(engine.lightest(star.labels.primary), 0.55), 1)
    pair = systems.with_companion(engine, rng, star, q, 10 ** rng.uniform(0.3, 2))
    stars, orbit = engine.describe(engine.to_parameters(pair.labels)), pair.orbit.copy()
    masses = engine.mass(stars[0]) * rng.lognormal(0, 0.05) * np.array([1, q])
    radii = np.array([engine.radius(each) for each in stars]) * rng.lognormal(0, 0.04)
    inclination, turn = np.arccos(rng.random()), orbit.period * DAY / (2 * np.pi)
    axis = np.cbrt(GM_SUN * masses.sum() * turn**2)
    orbit.amplitudes = axis / turn * np.sin(inclination) / np.sqrt(1 - orbit.e**2) * np.array([q, 1]) / (1 + q)
    pair = replace(pair, orbit=orbit, velocities=velocities_at(pair.times, orbit))
    result = analyse(observe(name, engine.emulator, pair, rng), engine_for(fitter)).result
    record = record_of(result) | {"true_teff2": stars[1].teff}
    for k in (1, 2):
        record |= {f"true_mass{k}": masses[k - 1], f"true_radius{k}": radii[k - 1]}
    if not (found := result.orbit) or found.inclination is None:
        return record
    # Twins may be numbered the other way round.
    in_order = np.corrcoef([visit.v1 for visit in result.visits], pair.velocities[-len(result.visits) :, 0])[0, 1] > 0
    truths = {f"t_conj{k}": conjunction(orbit, found.values[f"t_conj{k}"].median, in_order == (k == 1)) for k in (1, 2)}
    gaps = [np.hypot(*depth(orbit, time)) * axis / SOLAR_RADIUS * np.cos(inclination) for time in truths.values()]
    for key, value in (truths | {"inclination": inclination}).items():
        median, minus, plus = found.values[key]
        record[f"holds_{key}"] = float(median - minus <= value <= median + plus)
    return record | {"p_eclipse": found.p_eclipse, "eclipses": float(min(gaps) < radii.sum())}


def figures(bench):
    pairs = bench.named("masses", trial, 100, bench.models.second, bench.models.wide)
    pairs = pairs[pairs.called("sb2")]
    for name in ("mass1", "mass2", "radius1", "radius2", "teff2"):
        yield covered("Pairs", pairs, name)
    solved = pairs[np.isfinite(pairs["holds_inclination"])]
    for name in ("inclination", "t_conj1"):
        yield share(f"Solved orbits: 68% intervals of `{name}` that hold", solved[f"holds_{name}"] == 1, ONE_SIGMA)
    judged = solved[np.isfinite(solved["p_eclipse"])]
    yield share("Solved orbits: eclipse", judged["eclipses"] == 1, None)
    yield share("Solved orbits: mean `p_eclipse`", judged["p_eclipse"], None)
