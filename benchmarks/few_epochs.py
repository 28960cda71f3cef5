"""Posteriors from three to six epochs: their calibration, and their agreement with The Joker's.

python benchmarks/few_epochs.py [--count 500] [--seed 1] [--joker PYTHON]

PYTHON is an interpreter that has thejoker, which is not one of apobin's dependencies.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from scipy.special import betaincinv
from scipy.stats import ks_2samp

from apobin.models.kernels.orbit_curve import shapes_at
from apobin.models.layout.orbits import Cube
from apobin.models.orbits.draws import Curve, posterior
from apobin.models.orbits.elements import DAY, GM_SUN
from apobin.models.orbits.prior import LABEL_MASS_SPREAD, SPEEDS, Prior, draw_speeds
from apobin.models.orbits.solve import solve_orbit
from apobin.models.records.series import Knowledge, Series
from apobin.models.simulation.systems import draw_cadence
from apobin.workflows.parallel import in_parallel

ERROR = 0.15
# The Joker's usual prior: K has this spread at a period of a year, and periods lie between these.
JOKER_K, JOKER_PERIODS, JOKER_GAMMA = 30.0, (2.0, 1024.0), 100.0


def trial(seed):
    """Systems are drawn from the prior until one moves. Every other is double-lined."""
    rng = np.random.default_rng(seed)
    times, q = draw_cadence(rng, 3 + seed // 2 % 4), rng.uniform(0.6, 0.95) if seed % 2 else None
    while True:
        prior = Prior(np.ones(1))
        point = prior.points(Cube.uniform(rng, 1))
        shape = shapes_at(point.values, times - times.mean())[0]
        curve = shape * prior.unit(point) * draw_speeds(rng, 1, q, LABEL_MASS_SPREAD)
        shares = [1, np.nan] if q is None else [q / (1 + q), -1 / (1 + q)]
        velocity = np.outer(curve, shares) + rng.normal(0, 30) + rng.normal(0, ERROR, (len(times), 2))
        series = Series(times, velocity, np.full(velocity.shape, ERROR), known=Knowledge(mass=1.0, q=q))
        started = time.process_time()
        if (orbit := solve_orbit(series, rng)).period_low:
            held = orbit.period_low < 1 / point.frequency.item() < orbit.period_high
            return len(times), bool(q), held, time.process_time() - started


def beside_the_joker(python, seed):
    rng, cases = np.random.default_rng(seed), []
    mass = JOKER_K**3 * 365.25 * DAY / (2 * np.pi * GM_SUN)
    prior = Prior(
        np.exp(-(SPEEDS**2) / 2), mass, JOKER_PERIODS, 0.0, betaincinv(0.867, 3.03, np.linspace(0, 0.9999, 257))
    )
    for epochs in (3, 3, 4, 4, 5, 5, 6, 6):
        times, cube = draw_cadence(rng, epochs), Cube.uniform(rng, 1)
        cube.period *= 0.6
        point = prior.points(cube)
        # Errors of a tenth of the amplitude let The Joker keep enough samples to compare with.
        amplitude = prior.unit(point)[0] * rng.uniform(0.3, 1)
        velocity = amplitude * (shapes_at(point.values, times - times.mean())[0] + rng.normal(0, 0.1, epochs))
        cases.append(
            {"time": times.tolist(), "velocity": (velocity - velocity.mean()).tolist(), "error": amplitude / 10}
        )
    asked = json.dumps({"cases": cases, "k": JOKER_K, "periods": JOKER_PERIODS, "gamma": JOKER_GAMMA})
    script = Path(__file__).with_name("joker_side.py")
    answers = json.loads(subprocess.check_output([python, script], input=asked, text=True).splitlines()[-1])
    print("| epochs | 5%, 50%, 95% of P: The Joker | apobin | KS distance | its samples | CPU ratio |")
    for case, (theirs, their_time) in zip(cases, answers, strict=True):
        times = np.array(case["time"])
        curve = Curve(
            times - times.mean(), np.array(case["velocity"]), np.full(len(times), case["error"] ** 2), JOKER_GAMMA
        )
        posterior(curve, prior, rng)
        started = time.process_time()
        ours = posterior(curve, prior, rng).period
        ratio = (time.process_time() - started) / their_time
        ranges = [", ".join(f"{p:.3g}" for p in np.percentile(periods, [5, 50, 95])) for periods in (theirs, ours)]
        distance = ks_2samp(theirs, ours).statistic
        print(f"| {len(times)} | {ranges[0]} | {ranges[1]} | {distance:.2f} | {len(theirs)} | {ratio:.3f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--joker")
    options = parser.parse_args()
    if tasks := [(options.seed * 1_000_000 + n,) for n in range(options.count)]:
        epochs, double, held, seconds = map(
            np.array, zip(*in_parallel(trial, tasks, len(tasks), options.jobs), strict=True)
        )
        print(f"the 90% interval holds the period for {held.mean():.1%} of {len(held)}, in {np.median(seconds):.3f} s")
        print("by epochs:", {n: round(float(held[epochs == n].mean()), 2) for n in range(3, 7)})
        print(f"single-lined {held[~double].mean():.1%}, double-lined {held[double].mean():.1%}")
    if options.joker:
        beside_the_joker(options.joker, options.seed)


if __name__ == "__main__":
    main()
