"""One binary from all that is known of it: far outliers, eclipsing pairs' masses, plans and predictions.

python benchmarks/one_binary.py SECOND WIDE [--count 100] [--seed 1] [--only outliers eclipses plan predict labels]

SECOND makes the spectra of the eclipsing pairs and of the stars whose labels are drawn, and WIDE fits them.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from scipy.stats import chi2
from trials import share, target_of

from apobin.models.layout.orbits import Elements
from apobin.models.measurement.analysis import analyse
from apobin.models.orbits.elements import DAY, GM_SUN, conjunctions, velocities_at
from apobin.models.orbits.planning import telling_epochs
from apobin.models.orbits.solve import solve_orbit
from apobin.models.records.series import Knowledge, Series
from apobin.models.simulation import systems
from apobin.models.simulation.observing import observe
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.parallel import in_parallel
from apobin.workflows.setup.settings import Settings

ERROR = 0.2
# Each further night is chosen among so many after the last, at one of these hours. No star gets more than the last.
WINDOW, HOURS, MOST_NIGHTS = 100, (0, 2, 4, 6), 20


def binary(rng, longest=1000):
    """Of the paper's periods. Half are single-lined, and the first star moves by 5 km/s or more."""
    while True:
        period = systems.draw_period(rng, longest)
        truth = systems.draw_orbit(rng, 5772, rng.uniform(0.3, 1), period, rng.normal(0, 30))
        if truth.k1 > 5:
            truth.k2 = truth.k2 if rng.random() < 0.5 else np.nan
            return truth


def series_of(rng, truth, times):
    velocity = velocities_at(times, truth) + rng.normal(0, ERROR, (len(times), 2))
    return Series(times, velocity, np.full(velocity.shape, ERROR), known=Knowledge(mass=1.0))


def is_right(orbit, truth, series):
    """The period within a quarter of a cycle over the span, and K1 within a fifth."""
    return abs(1 / orbit.period - 1 / truth.period) * series.span < 0.25 and abs(orbit.k1 / truth.k1 - 1) < 0.2


def outliers(seed, *_):
    """20 to 30 epochs, of which one or two are zero, or off by 1 to 30 times K, in one star or in both."""
    rng = np.random.default_rng(seed)
    truth, count = binary(rng, 100), rng.integers(20, 31)
    clean = series_of(rng, truth, np.sort(57000 + rng.choice(500, count, replace=False) + rng.uniform(0, 0.3, count)))
    velocity = clean.velocity.copy()
    for epoch in rng.choice(count, rng.integers(1, 3), replace=False):
        off = velocity[epoch] + rng.choice([-1, 1]) * truth.k1 * 30 ** rng.random()
        stars = [True, True] if rng.random() < 0.5 or not clean.double_lined else rng.permutation([True, False])
        velocity[epoch] = np.where(stars, off if rng.random() < 0.7 else 0 * off, velocity[epoch])
    orbit = solve_orbit(replace(clean, velocity=velocity), rng)
    solved = orbit.status == "solved"
    return {
        "solved": solved,
        "solved wrongly": solved and not is_right(orbit, truth, clean),
        "solved without the outliers": solved or solve_orbit(clean, rng).status == "solved",
    }


def eclipses(seed, maker, fitter):
    """From two to four visits' spectra, with a period of 1 to 10 d, a time of eclipse and an inclination."""
    engine, rng = engine_for(maker), np.random.default_rng(seed)
    star = systems.draw_system(engine, rng, "single", systems.draw_cadence(rng, 2 + seed % 3), 200)
    star = replace(star, labels=star.labels.with_primary(systems.draw_star(rng, rng.uniform(5200, 6500))))
    q = rng.uniform(max(engine.lightest(star.labels.primary), 0.6), 1)
    pair = systems.with_companion(engine, rng, star, q, 10 ** rng.uniform(0, 1))
    masses = engine.mass(pair.labels.primary) * rng.lognormal(0, 0.05) * np.array([1, q])
    orbit, inclination = pair.orbit.copy(), rng.uniform(82, 89)
    turn = orbit.period * DAY / (2 * np.pi)
    speed = np.cbrt(GM_SUN * masses.sum() / turn) * np.sin(np.radians(inclination))
    orbit.amplitudes = speed * np.array([q, 1]) / (1 + q)
    pair = systems.tidally_locked(engine, replace(pair, orbit=orbit, velocities=velocities_at(pair.times, orbit)))
    eclipse = conjunctions(Elements(orbit.values[None]), pair.times[0] - 500)[f"t_conj{rng.integers(1, 3)}"].item()
    facts = {"period": (orbit.period, 1e-7 * orbit.period), "t0": (eclipse, 1e-4), "inclination": (inclination, 0.3)}
    known = {f"known_{name}": rng.normal(*each) for name, each in facts.items()}
    known |= {f"known_{name}_err": error for name, (_, error) in facts.items()}
    found = analyse(observe(str(seed), engine.emulator, pair, rng).knowing(known), engine_for(fitter)).result.orbit
    visits, has_masses = f"{len(pair.times)} visits", bool(found and found.m1 and found.k2)
    record = {f"{visits}: get both masses": has_masses}
    # Twins may be numbered either way.
    for (median, minus, plus), mass in zip(
        sorted(found.values[name] for name in ("m1", "m2"))[::-1] if has_masses else (), masses, strict=False
    ):
        miss = (mass - median) / (plus if mass > median else minus)
        for label in (visits, "all"):
            record.setdefault(f"{label}: 68% intervals that hold", []).append(abs(miss) < 1)
        record.setdefault("all: beyond three errors", []).append(abs(miss) > 3)
        record.setdefault("all: known to 5%", []).append(minus + plus < 0.1 * median)
    return record


def plan(seed, *_):
    """The orbit is fitted again after each night. If it has no draws, that night is a random one."""
    rng, record = np.random.default_rng(seed), {}
    truth = binary(rng)
    first = series_of(rng, truth, systems.draw_cadence(rng, 3))
    for way in ("planned", "random"):
        series, orbit = first, None
        while len(series.time) < 3 + MOST_NIGHTS:
            if way == "planned" or len(series.time) >= 7:
                orbit = solve_orbit(series, rng)
            if orbit and orbit.status == "solved":
                break
            nights = np.repeat(np.floor(series.time.max()) + 1 + np.arange(WINDOW), len(HOURS))
            times = nights + 0.15 + np.tile(HOURS, WINDOW) / 24
            place = rng.integers(len(times))
            if way == "planned" and orbit.draws is not None:
                ((place, _),) = telling_epochs(Elements(orbit.draws), series.time, times, nights.astype(int), 1)
            series = series_of(np.random.default_rng([seed, 1]), truth, np.append(series.time, times[place]))
            series.velocity[:3] = first.velocity
        record[f"{way} nights"] = len(series.time) - 3
        record[f"{way}: solved wrongly"] = orbit.status == "solved" and not is_right(orbit, truth, series)
    return record


def predict(seed, *_):
    """Ten later times within a year."""
    rng = np.random.default_rng(seed)
    truth = binary(rng)
    series = series_of(rng, truth, systems.draw_cadence(rng, rng.choice([3, 4, 6, 12, 24])))
    if (orbit := solve_orbit(series, rng)).period_low is None:
        return {}
    times, record = series.time.max() + rng.uniform(1, 365, 10), {}
    for name, error in (("true", None), ("measured", ERROR)):
        later, table = velocities_at(times, truth)[:, 0] + rng.normal(0, error or 0, 10), orbit.predict(times, error)
        holds = ((table["v1_low"] < later) & (later < table["v1_high"])).tolist()
        kind = "solved" if orbit.status == "solved" else "unsolved"
        record |= {f"{each}: 90% intervals that hold the {name} velocity": holds for each in (kind, "all")}
    return record


def labels(seed, maker, fitter):
    """Whether the truth lies inside the ellipsoids that hold 68% and 99% of the draws of the four labels."""
    target, truth = target_of(maker, f"labels-{seed}", "single", None)
    names, result = ("teff", "logg", "feh", "mgfe"), analyse(target, engine_for(fitter), False).result
    if result.feh is None:
        return {}
    draws = np.array([result.samples(4000)[name] for name in names])
    miss = draws.mean(1) - [getattr(truth.labels.primary, name) for name in names]
    distance = miss @ np.linalg.solve(np.cov(draws), miss)
    return {f"inside the {level:.0%} ellipsoid": distance < chi2.ppf(level, 4) for level in (0.68, 0.99)}


def main():
    parts = {each.__name__: each for each in (outliers, eclipses, plan, predict, labels)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("second", type=Path)
    parser.add_argument("wide", type=Path)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    maker = Settings(model=options.second).model_folder()
    tasks = [(options.seed * 1_000_000 + n, maker, options.wide) for n in range(options.count)]
    for part in options.only:
        records = list(in_parallel(parts[part], tasks, len(tasks), options.jobs))
        for name in sorted({name for record in records for name in record}):
            values = np.hstack([record[name] for record in records if name in record])
            if values.dtype == bool:
                print(f"{part}, {name}: {share(values)}")
            else:
                median, most = np.quantile(values, [0.5, 0.9])
                print(f"{part}, {name}: median {median:g}, mean {values.mean():.2f}, 90th percentile {most:g}")


if __name__ == "__main__":
    main()
