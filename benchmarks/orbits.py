"""Blind orbits of simulated SB2s on real visit times: success, false periods, coverage and speed.

python benchmarks/orbits.py DATA [--count 600] [--seed 1] [--plot FILE] [--annealing 30] [--hard 500] [--spoilt 1000]

DATA is a folder with catalogs/allVisit*.fits and spectra/.
"""

import argparse
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import one_thread  # noqa: F401

# isort: split
import numpy as np
from scipy.optimize import dual_annealing

from apobin.models.layout.orbits import Elements, Shape
from apobin.models.orbits.elements import coverage, velocities_at
from apobin.models.orbits.search import LONGEST, find_modes
from apobin.models.orbits.solve import MIN_COVERAGE, solve_orbit
from apobin.models.records.series import Series
from apobin.models.simulation.systems import draw_orbit, draw_period
from apobin.reports.style import new_figure
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target
from apobin.survey.tables.cadences import read_cadences
from apobin.workflows.parallel import in_parallel

ERROR = 0.2
EPOCHS = (6, 7, 8, 9, 10, 11, 12, 15, 20)
COVERAGES = (0.0, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
CHECKED = ("period", "e", "k1", "k2", "gamma")


class Trial(NamedTuple):
    """`inside` says, for each of CHECKED, whether the 68% interval holds the truth."""

    epochs: int
    coverage: float
    status: str
    right: bool
    seconds: float
    inside: dict[str, bool]
    not_converged: bool


class Annealed(NamedTuple):
    """What the annealing varies. `phase` is that of periastron."""

    log_period: float
    phase: float
    e: float
    omega: float


def real_times(data):
    cadences = [times for path in sorted(data.glob("catalogs/allVisit*")) for times in read_cadences(path)]
    for apogee_id, paths in group_by_star([data / "spectra"]).items():
        cadences.append(np.array([visit.bmjd for visit in read_target(apogee_id, paths).visits]))
    return cadences


def simulate(seed, cadences, epochs):
    """The paper's periods, from 1 d to the time span, for pairs whose lines part by 20 km/s or more."""
    rng = np.random.default_rng(seed)
    long_enough = [times for times in cadences if len(times) >= epochs]
    times = np.sort(rng.choice(long_enough[rng.integers(len(long_enough))], epochs, replace=False))
    while True:
        period = draw_period(rng, np.ptp(times))
        truth = draw_orbit(rng, rng.uniform(4500, 6700), rng.uniform(0.5, 1), period, rng.normal(0, 30))
        if truth.k1 + truth.k2 >= 20:
            break
    velocity = velocities_at(times, truth) + rng.normal(0, ERROR, (epochs, 2))
    return Series(times, velocity, np.full((epochs, 2), ERROR)), truth


def simulate_hard(seed, cadences, epochs):
    """Periods flat in their logarithm from 0.15 d, one curve or two, and half the time two instruments."""
    rng = np.random.default_rng(seed)
    long_enough = [times for times in cadences if len(times) >= epochs]
    times = np.sort(rng.choice(long_enough[rng.integers(len(long_enough))], epochs, replace=False))
    period = np.exp(rng.uniform(np.log(0.15), np.log(max(np.ptp(times), 1))))
    truth = draw_orbit(rng, rng.uniform(4500, 6700), rng.uniform(0.3, 1), period, rng.normal(0, 30))
    error = ERROR if period > 1 else 1.5
    velocity = (velocities_at(times, truth) + rng.normal(0, error, (epochs, 2))) * [1, rng.choice([1, np.nan])]
    series = Series(times, velocity, np.full((epochs, 2), error))
    if rng.random() < 0.5:
        source = (np.arange(epochs) >= rng.integers(3, epochs - 2)).astype(np.int64)
        shifted = velocity + source[:, None] * rng.normal(0, rng.choice([2, 20]))
        series = replace(series, velocity=shifted, instruments=("a", "b"), instrument=source)
    return series, truth


def simulate_spoilt(seed, cadences, epochs):
    """One epoch is bad: a blend, or a wild value of one star or of both. The errors are 0.2 km/s, or up to 8% of K."""
    series, truth = simulate(seed, cadences, epochs)
    rng, bad = np.random.default_rng([seed, 1]), seed % epochs
    error = np.full((epochs, 2), ERROR if rng.random() < 0.5 else truth.k1 * 10 ** rng.uniform(-2, -1.1))
    velocity = velocities_at(series.time, truth) + rng.normal(0, error)
    wild = truth.gamma + rng.uniform(-1.2, 1.2, 2) * [truth.k1, truth.k2]
    kinds = (
        velocity[bad] + rng.uniform(0.5, 1) * (truth.gamma - velocity[bad]),
        np.where(rng.permutation(2), wild, velocity[bad]),
        wild,
        # At a wrong phase, as with a mistyped date: the hardest kind, since momentum still balances.
        velocities_at(truth.tp + truth.period * rng.random(1), truth)[0],
    )
    velocity[bad] = kinds[rng.integers(len(kinds))]
    return Series(series.time, velocity, error), truth


def hard_trial(maker, seed, cadences, epochs):
    series, truth = maker(seed, cadences, epochs)
    orbit = solve_orbit(series, np.random.default_rng(seed))
    solved = bool(orbit.values)
    return solved, solved and is_right(orbit.values["period"].median, truth, series)


def is_right(period, truth, series):
    """Within a quarter of a cycle over the span, and within 10%."""
    return abs(1 / period - 1 / truth.period) * series.span < 0.25 and abs(period / truth.period - 1) < 0.1


def trial(seed, cadences, epochs):
    series, truth = simulate(seed, cadences, epochs)
    started = time.process_time()
    orbit = solve_orbit(series, np.random.default_rng(seed))
    seconds = time.process_time() - started
    true_coverage = coverage(series.time - truth.tp, Shape.from_periastron(truth))
    inside = {
        name: -orbit.values[name].minus <= getattr(truth, name) - orbit.values[name].median <= orbit.values[name].plus
        for name in CHECKED
        # No interval of a positive quantity can hold an eccentricity of exactly zero.
        if orbit.values and (name != "e" or truth.e > 0)
    }
    right = bool(orbit.values) and is_right(orbit.values["period"].median, truth, series)
    return Trial(epochs, true_coverage, orbit.status, right, seconds, inside, "not_converged" in orbit.flags)


def anneal(seed, cadences):
    """scipy's annealing over frequency, phase, e and omega, with K1, K2 and gamma solved at each point."""
    series, truth = simulate(seed, cadences, 12)
    find_modes(series)
    started = time.process_time()
    ours = find_modes(series)[0].period
    middle = time.process_time()

    def chi2(x):
        point = Annealed(*x)
        period = np.exp(point.log_period)
        tp = series.origin + point.phase * period
        shape = velocities_at(
            series.time, Elements.of(period=period, tp=tp, e=point.e, omega=point.omega, k1=1, k2=1, gamma=0)
        )
        design = np.column_stack([(shape * [1, 0]).ravel(), (shape * [0, 1]).ravel(), np.ones(shape.size)])
        return np.sum((design @ np.linalg.lstsq(design, series.velocity.ravel())[0] - series.velocity.ravel()) ** 2)

    bounds = Annealed(log_period=np.log([0.3, LONGEST * series.span]), phase=(0, 1), e=(0, 0.95), omega=(0, 2 * np.pi))
    theirs = np.exp(Annealed(*dual_annealing(chi2, bounds, seed=seed).x).log_period)
    return (
        is_right(ours, truth, series),
        middle - started,
        is_right(theirs, truth, series),
        time.process_time() - middle,
    )


def report(trials, plot):
    epochs, covered, status, right, seconds = (
        np.array([getattr(row, name) for row in trials])
        for name in ("epochs", "coverage", "status", "right", "seconds")
    )
    solved = status == "solved"
    for name, chosen in (("all", epochs >= 9), ("U_N V_N >= 0.5", (epochs >= 9) & (covered >= MIN_COVERAGE))):
        counts = dict(zip(*(x.tolist() for x in np.unique(status[chosen], return_counts=True)), strict=True))
        print(f"9 or more epochs, {name}: {solved[chosen].mean():.1%} of {chosen.sum()} solved {counts}")
    print(f"any number of epochs: {solved.mean():.1%} of {len(solved)} solved")
    print(f"wrong period: {(solved & ~right).sum()} of {solved.sum()} solved")
    print(f"not converged: {sum(row.not_converged for row in trials)}")
    held = {name: [row.inside[name] for row in trials if name in row.inside] for name in CHECKED}
    shares = ", ".join(f"{name} {np.mean(values):.1%}" for name, values in held.items())
    print(f"68% intervals that hold the truth: {np.mean(np.concatenate(list(held.values()))):.1%} ({shares})")
    print(f"median CPU time at 20 epochs: {np.median(seconds[(epochs == 20) & solved]):.2f} s")

    cells = [[(epochs == n) & (low < covered) & (covered <= high) for n in EPOCHS] for low, high in pairwise(COVERAGES)]
    print("\nsolved with the right period\n| U_N V_N | " + " | ".join(map(str, EPOCHS)) + " |")
    for (low, high), row in zip(pairwise(COVERAGES), cells, strict=True):
        print(f"| {low}-{high} | " + " | ".join(f"{right[c].sum()}/{c.sum()}" if c.any() else "" for c in row) + " |")
    if plot:
        figure = new_figure(7, 4, "Simulated SB2s solved with the right period")
        axes = figure.subplots()
        rates = [[right[cell].mean() if cell.any() else np.nan for cell in row] for row in cells]
        figure.colorbar(axes.imshow(rates, origin="lower", vmin=0, vmax=1), label="share")
        axes.set_xticks(range(len(EPOCHS)), EPOCHS)
        axes.set_yticks(range(len(cells)), [f"{low}-{high}" for low, high in pairwise(COVERAGES)])
        axes.set(xlabel="epochs", ylabel="$U_N V_N$ of the true orbit")
        figure.savefig(plot, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--count", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--annealing", type=int, default=0)
    parser.add_argument("--hard", type=int, default=0, help="this many with short periods and offsets, too")
    parser.add_argument("--spoilt", type=int, default=0, help="this many with one bad epoch, too")
    options = parser.parse_args()
    cadences, first = real_times(options.data), options.seed * 1_000_000
    tasks = [(first + n, cadences, EPOCHS[n % len(EPOCHS)]) for n in range(options.count)]
    if tasks:
        report(list(in_parallel(trial, tasks, len(tasks), options.jobs)), options.plot)
    for title, maker, count, epochs in (
        ("from 0.15 d, with offsets", simulate_hard, options.hard, (8, 10, 12, 15, 20)),
        ("with one bad epoch", simulate_spoilt, options.spoilt, range(7, 13)),
    ):
        if tasks := [(maker, first + n, cadences, epochs[n % len(epochs)]) for n in range(count)]:
            solved, right = np.array(list(in_parallel(hard_trial, tasks, count, options.jobs))).T
            wrong = [first + int(n) for n in np.flatnonzero(solved & ~right)]
            print(f"\n{title}: {solved.sum()} of {count} solved; seeds with a wrong period: {wrong}")
    if options.annealing:
        tasks = [(first + n, cadences) for n in range(options.annealing)]
        ours, our_time, theirs, their_time = np.array(list(in_parallel(anneal, tasks, len(tasks), options.jobs))).T
        print(f"\nbest period is right, 12 epochs: grid {ours.sum():.0f}/{len(ours)} in {np.median(our_time):.2f} s,")
        print(f"dual_annealing {theirs.sum():.0f}/{len(ours)} in {np.median(their_time):.2f} s")


if __name__ == "__main__":
    main()
