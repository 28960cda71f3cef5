"""Cost against the number of visits, the kernels' share of the core's peak, and a release's core-hours.

python benchmarks/scaling.py MODEL [--allstar FILE] [--targets 400] [--visits 3 30 100 200]

MODEL must reach giants.
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np

from apobin.models.classification.preparation import prepare
from apobin.models.layout.stars import Companion, Parameters, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.simulation import systems as population
from apobin.models.simulation.observing import observe
from apobin.models.simulation.other_stars import draw_other_system
from apobin.survey.spectra.apstar_writer import write_apstar
from apobin.survey.spectra.reading import read_target
from apobin.survey.tables.allstar import Catalog
from apobin.workflows.fitting.batch import engine_for

# DR17 has about 650,000 stars. How they divide is assumed, and so is the share of giants in a close pair.
RELEASE, MOVING_GIANTS = {"dwarfs": 240_000, "giants": 410_000}, 0.1


def seconds(action, repeats=5):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        action()
        times.append(time.process_time() - started)
    return min(times)


def close_pair(engine, visits):
    rng = np.random.default_rng(2)
    times = np.sort(rng.uniform(57000, 57400, visits))
    star = population.single_star(rng, Star(5700, 4.45, -0.1, 0.05, 4), times, 90 * visits**0.5)
    return observe("pair", engine.emulator, population.with_companion(engine, rng, star, 0.8, 12.3, 20), rng)


def by_visits(engine, counts):
    for visits in counts:
        target = close_pair(engine, visits)
        cost = seconds(lambda target=target: analyse(target, engine, fit_orbit=False), 3)
        tracemalloc.start()
        analyse(target, engine, fit_orbit=False)
        print(f"SB2 with {visits} visits: {cost:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


def flops_of_a_step(engine):
    """Counted from the loops, for two stars and one spectrum; a multiply-add is two."""
    pixels, anchors = len(engine.columns), len(engine.continuum.anchors)
    neurons, rows = engine.bundle.arrays["normalized.b0"].shape[1], 9
    network = neurons * (10 + 17 + 3 + 11)
    stars = 2 * (pixels * (network + 40 + 15) + anchors * (network + 50))
    return stars + pixels * (15 * 4 + 14 + rows * 13 + 6 * 18) + anchors * 14 * (rows + 1)


def kernels(engine):
    spectrum = prepare(engine, close_pair(engine, 1)).combined
    pair = Parameters.of(Star(5700, 4.45, 0, 0, 4), Companion(0.5, 4))

    def steps():
        for n in range(1000):
            engine.normals(
                spectrum, Parameters(pair.vector + n * 1e-6), np.array([[spectrum.centre, spectrum.centre + 30]])
            )

    step, square = seconds(steps) / 1000, np.ones((2000, 2000), np.float32)
    peak, flops = 2 * 2000**3 / seconds(lambda: square @ square), flops_of_a_step(engine)
    print(f"a binary step: {1000 * step:.2f} ms for {flops / 1e6:.1f} MFLOP, {flops / step / 1e9:.0f} GFLOP/s,")
    print(f"  {flops / step / peak:.0%} of the {peak / 1e9:.0f} GFLOP/s of a float32 matrix product")


def survey(engine, count, allstar, scratch):
    rng, hours = np.random.default_rng(3), 0.0
    visits = Catalog(allstar).values["n_visits"] if allstar else None
    for kind, stars in RELEASE.items():
        costs = []
        for _ in range(count):
            times = None if visits is None else population.draw_cadence(rng, int(rng.choice(visits)))
            if kind == "dwarfs":
                truth = population.draw_system(engine, rng, None, times)
            else:
                truth = draw_other_system(engine, rng, "giant_pair" if rng.random() < MOVING_GIANTS else "giant", times)
            path = write_apstar(observe("star", engine.holding(truth.labels.primary).emulator, truth, rng), scratch)
            costs.append((len(truth.times), seconds(lambda path=path: analyse(read_target("star", [path]), engine), 1)))
        mean_visits, mean_cost = np.mean(costs, axis=0)
        hours += mean_cost * stars / 3600
        print(f"{count} {kind} of {mean_visits:.1f} visits on average, orbits included: {mean_cost:.3f} s each")
    print(f"  {hours:.1f} core-hours for {RELEASE}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--allstar", type=Path, help="draw the numbers of visits from this catalog")
    parser.add_argument("--targets", type=int, default=400)
    parser.add_argument("--visits", type=int, nargs="+", default=(3, 30, 100, 200))
    options = parser.parse_args()
    engine = engine_for(options.model)
    by_visits(engine, options.visits)
    kernels(engine)
    with tempfile.TemporaryDirectory() as scratch:
        survey(engine, options.targets, options.allstar, Path(scratch))


if __name__ == "__main__":
    main()
