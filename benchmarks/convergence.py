"""How often a fit reaches the chi2 of the true labels, on spectra that the model can fit but for noise.

python benchmarks/convergence.py MODEL [--binaries 1000] [--pairs 300] [--triples 200] [--seed 1]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np

from apobin.models.fitting.optimiser import System, evaluate
from apobin.models.fitting.preparation import prepare
from apobin.models.fitting.stages import complete_visits, fit_combined, one_star_on_visits, with_pairs
from apobin.models.simulation import systems as population
from apobin.models.simulation.observing import FLAWLESS, observe
from apobin.runtime.batch import engine_for, in_parallel

KINDS = {
    "binaries": "one spectrum, the paper's periods, binary model",
    "pairs": "2 to 8 visits, periods under 1000 d, SB2 model",
    "triples": "2 to 8 visits, inner periods under 100 d, SB3 model",
}


def draw(engine, rng, kind):
    """A system whose stars are all above the model's lowest Teff."""
    visits = 1 if kind == "binaries" else int(rng.integers(2, 9))
    longest = {"binaries": np.inf, "pairs": 1000, "triples": 100}[kind]
    snr = rng.uniform(50, 250) if visits == 1 else rng.uniform(60, 130) * visits**0.5
    star = population.single_star(rng, population.draw_star(rng), population.draw_cadence(rng, visits), snr)
    ratios = rng.uniform(engine.with_companions_above(engine.lower.teff).lightest(star.labels.primary), 1, 2)
    truth = population.with_companion(engine, rng, star, ratios[0], population.draw_period(rng, longest))
    return population.with_outer_star(rng, truth, ratios[1]) if kind == "triples" else truth


def excess(model, kind, seed):
    """The fit's chi2 less the truth's."""
    engine, rng = engine_for(model), np.random.default_rng(seed)
    truth = draw(engine, rng, kind)
    target = observe("star", engine.emulator, truth, rng, FLAWLESS)
    prepared = prepare(engine, replace(target, visits=tuple(replace(visit, snr=99) for visit in target.visits)))
    stage, name = fit_combined(engine, prepared.combined), "binary"
    if kind != "binaries":
        stage = complete_visits(
            engine, with_pairs(engine, one_star_on_visits(engine, prepared.visits, prepared.sb1), stage)
        )
        name = "sb2" if kind == "pairs" else "sb3"
    return (
        stage.best(name)
        - evaluate(engine, stage.spectra, System(engine.to_parameters(truth.labels), truth.velocities)).chi2
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    for kind, count in zip(KINDS, (1000, 300, 200), strict=True):
        parser.add_argument(f"--{kind}", type=int, default=count)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for kind, meaning in KINDS.items():
        tasks = [(options.model, kind, options.seed * 1_000_000 + n) for n in range(getattr(options, kind))]
        excesses = np.array(list(in_parallel(excess, tasks, len(tasks), options.jobs)))
        misses = {tasks[n][2]: round(excesses[n]) for n in np.flatnonzero(excesses > 0)}
        print(f"{kind} ({meaning}): {len(tasks) - len(misses)} of {len(tasks)}; misses by seed: {misses}", flush=True)


if __name__ == "__main__":
    main()
