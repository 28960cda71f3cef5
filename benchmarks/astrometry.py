"""Orbits with Gaia: masses from three visits, false orbits of single stars, and the search beside a peer's.

python benchmarks/astrometry.py SECOND WIDE DATA [--pairs 200] [--singles 2000] [--seed 1] [--peers FOLDER]

SECOND makes the spectra and WIDE fits them. Half of the stars have the real scan patterns in DATA/gaia. FOLDER holds
the packages orblet and nsstools, which are not among apobin's dependencies.
"""

import argparse
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from trials import share

from apobin.models.astrometry import grid
from apobin.models.astrometry.catalog import CatalogOrbit
from apobin.models.astrometry.wobble import Scans, find_wobble
from apobin.models.measurement.analysis import analyse
from apobin.models.measurement.gaia_light import dwarfs_beside
from apobin.models.orbits.elements import DAY, GM_SUN, velocities_at
from apobin.models.records.astrometry import Astrometry
from apobin.models.simulation import scanning, systems
from apobin.models.simulation.observing import observe
from apobin.survey.tables.gaia import read_astrometry
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.parallel import in_parallel
from apobin.workflows.setup.settings import Settings

PARALLAX = 1000 / 300


@cache
def real_transits(data):
    return [each.astrometry.transits for each in read_astrometry(data.glob("gaia/GAIA_DR4*")).sources.values()]


def pattern_for(seed, data, rng):
    if seed % 2:
        return scanning.scan_pattern(rng)
    real = real_transits(data)[rng.integers(len(real_transits(data)))]
    return real._replace(position_errs=np.full(len(real.bmjds), scanning.ERROR))


def pair(seed, maker, fitter, data):
    """At 300 pc. One in five is of twins. The true masses lie 5% off the isochrone, and the true light in G 10%."""
    engine, rng = engine_for(maker), np.random.default_rng(seed)
    star = systems.draw_system(engine, rng, "single", systems.draw_cadence(rng, 3))
    star = replace(star, labels=star.labels.with_primary(systems.draw_star(rng, rng.uniform(5200, 6500))))
    q = rng.uniform(0.95, 1) if seed % 5 == 0 else rng.uniform(0.2, 0.95)
    system = systems.with_companion(engine, rng, star, q, np.exp(rng.uniform(np.log(100), np.log(1500))))
    masses, orbit = engine.mass(star.labels.primary) * rng.lognormal(0, 0.05) * np.array([1, q]), system.orbit.copy()
    speed = np.cbrt(2 * np.pi * GM_SUN * masses.sum() / (orbit.period * DAY)) / np.sqrt(1 - orbit.e**2)
    orbit.amplitudes = speed * np.sqrt(1 - rng.random() ** 2) * np.array([q, 1]) / (1 + q)
    velocities = velocities_at(system.times, orbit)
    system = replace(system, orbit=orbit, velocities=velocities[:, : system.velocities.shape[1]])
    target, pattern = observe(str(seed), engine.emulator, system, rng), pattern_for(seed, data, rng)
    # The maker shows no cool companion's lines, but Gaia sees its light.
    dwarfs = dwarfs_beside(wide := engine_for(fitter), star.labels.primary)
    light = np.exp(np.interp(q, dwarfs.q, np.log(dwarfs.in_g)) + rng.normal(0, 0.1 * min(5 * (1 - q), 1)))
    transits = scanning.measured(pattern, PARALLAX, scanning.photocentre(orbit, masses[0], light, pattern, rng), rng)
    started = time.process_time()
    found = analyse(target.knowing(Astrometry(transits).facts()), wide).result.orbit
    is_solved, kind = bool(found and found.a0), "twins" if q > 0.95 else "q under 0.9" if q < 0.9 else "q over 0.9"
    is_right = is_solved and abs(found.period / orbit.period - 1) < 0.1
    record = {f"{kind}: period found": is_right, "all: seconds": time.process_time() - started}
    record["all: said to disagree"] = bool(found) and "gaia_disagrees" in found.flags
    if not is_solved:
        return record
    record["all: solved with a wrong period"] = not is_right
    for name, (median, minus, plus), mass in zip(
        ("m1", "m2"), sorted(found.values[each] for each in ("m1", "m2"))[::-1], masses, strict=True
    ):
        miss = abs(mass - median) / (plus if mass > median else minus)
        for group in ("all", kind, found.mass_basis):
            record[f"{group}: 68% intervals of {name} that hold"] = miss < 1
        record[f"all: {name} beyond three errors"] = miss > 3
        record[f"{found.mass_basis}: stated error of {name}"] = (minus + plus) / 2 / median
        record[f"{found.mass_basis}: true error of {name}"] = abs(median / mass - 1)
    return record


def single(seed, data):
    rng = np.random.default_rng(seed)
    transits = scanning.measured(pattern_for(seed, data, rng), PARALLAX, 0.0, rng)
    started = time.process_time()
    found = find_wobble(transits)
    seconds, (parallax, error) = time.process_time() - started, found.parallax
    record = {f"single stars: {kind}": found.kind == kind for kind in ("orbit", "acceleration")}
    return record | {
        "single stars: seconds": seconds,
        "single stars: parallaxes that hold": abs(parallax - PARALLAX) < error,
    }


def beside_orblet(data):
    """Both scan the same frequencies and as many shapes, at one eccentricity so that their grids of phase agree."""
    from orblet.search import scan_ti_frequency

    scans = Scans(max(real_transits(data), key=lambda each: len(each.bmjds) * (each.position_errs.mean() < 0.1)), 0.05)
    (bmjds, positions, _, angles, factors), phases = scans.transits, 12
    frequencies = np.arange(1 / 5000, 1 / 20, 1 / (grid.OVERSAMPLING * np.ptp(bmjds)))
    # This loads the kernels.
    find_wobble(scans.transits)
    started = time.process_time()
    basis = np.linalg.qr((scans.terms() * scans.weight).T)[0].T
    misses = positions * scans.weight - basis @ (positions * scans.weight) @ basis
    gains, _ = grid.scan(scans.time, scans.directions * scans.weight, basis, misses, frequencies, ((0.5, phases),))
    middle = time.process_time()
    limits = {"f_min_per_day": frequencies[0], "f_max_per_day": frequencies[-1], "oversample": grid.OVERSAMPLING}
    shapes = {"ecc_grid": [0.5], "tau_grid": np.arange(phases) / phases, "epoch_ref_mjd": scans.origin}
    scan_ti_frequency(bmjds, angles, factors, positions, 1 / scans.weight, top_k=1, **limits, **shapes)
    ours, theirs = middle - started, time.process_time() - middle
    print(
        f"{phases * len(gains)} points: {ours:.3f} s, and orblet {theirs:.2f} s, or {theirs / ours:.0f} times as long"
    )


def beside_nsstools(data):
    import pandas
    from nsstools import NssSource

    misses = []
    for path in sorted(data.glob("gaia/nss_*.csv")):
        rows, sources = pandas.read_csv(path, dtype={"source_id": str}), read_astrometry([path]).sources
        for n, row in rows.iterrows():
            own = sources.get(int(row["source_id"]) if row["source_id"].isdigit() else None)
            for solution in own.astrometry.solutions if own else ():
                if solution.is_astrometric and solution.solution_type == row["nss_solution_type"]:
                    rows["corr_vec"] = rows["corr_vec"].str.replace("{", "(").str.replace("}", ")")
                    theirs, mode = NssSource(rows, n).campbell().iloc[0], CatalogOrbit.of(solution).mode
                    u, v, rng = mode.orbit.u, mode.orbit.v, np.random.default_rng(0)
                    near = type(mode.orbit)(rng.multivariate_normal(mode.orbit.values, 1e-6 * mode.covariance, 40_000))
                    node = np.degrees(np.angle(u * v)) / 2
                    misses.append(
                        [
                            (abs(u) + abs(v)) / theirs["a0"] - 1,
                            np.degrees(2 * np.arctan(np.sqrt(abs(v / u)))) - theirs["inclination"],
                            (node - theirs["nodeangle"] + 90) % 180 - 90,
                            1e3 * np.std(abs(near.u) + abs(near.v)) / theirs["a0_error"] - 1,
                        ]
                    )
    names, sizes = ("a0", "inclination [deg]", "node [deg]", "error of a0"), np.abs(misses).T
    for name, each in zip(names, sizes, strict=True):
        print(f"{len(misses)} orbits of nsstools, {name}: median {np.nanmedian(each):.2g}, most {np.nanmax(each):.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("second", "wide", "data"):
        parser.add_argument(name, type=Path)
    for name, default in (("pairs", 200), ("singles", 2000), ("seed", 1), ("jobs", None)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--peers", type=Path)
    options = parser.parse_args()
    first, maker, records = options.seed * 1_000_000, Settings(model=options.second).model_folder(), []
    for trial, count, more in ((pair, options.pairs, (maker, options.wide)), (single, options.singles, ())):
        records += in_parallel(trial, [(first + n, *more, options.data) for n in range(count)], count, options.jobs)
    for name in sorted({name for record in records for name in record}):
        values = np.array([record[name] for record in records if name in record])
        print(f"{name}: {share(values) if values.dtype == bool else f'median {np.median(values):.3f}'}")
    if options.peers:
        sys.path.append(str(options.peers))
        beside_orblet(options.data)
        beside_nsstools(options.data)


if __name__ == "__main__":
    main()
