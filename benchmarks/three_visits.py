"""Real multiples taken three visits at a time, against what all their visits give.

python benchmarks/three_visits.py DATA [--model MODEL] [--subsets 60] [--seed 1]
"""

import argparse
import math
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
from trials import Trials, record_of, share

from apobin.models.classification.analysis import analyse
from apobin.runtime.batch import engine_for, in_parallel
from apobin.runtime.settings import Settings
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target

LEAST_VISITS = 6
cached_target = cache(read_target)


def trial(model, name, paths, subset):
    """The survey's coadd holds every visit, so a subset makes its own."""
    target = cached_target(name, paths)
    if subset:
        target = replace(target, combined=None, vscatter=None, visits=tuple(target.visits[n] for n in subset))
    analysis = analyse(target, engine_for(model), fit_orbit=False)
    tests = {name: test.value / test.threshold for name, test in analysis.verdict.tests.items()}
    return record_of(analysis.result) | {"subset": subset, "tests": tests}


def pulls(subsets, whole, name):
    """A pair of twins may be numbered either way round."""
    if whole[name] is None:
        return np.empty(0)
    misses = np.abs(subsets[name] - whole[name])
    if name == "q_dyn":
        misses = np.minimum(misses, np.abs(subsets[name] - 1 / whole[name]))
    misses = misses / subsets[f"{name}_err"]
    return misses[np.isfinite(misses)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of real spectra")
    parser.add_argument("--model", type=Path)
    for name, default in (("subsets", 60), ("seed", 1), ("jobs", None)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--save", type=Path, help="a folder for every subset's record")
    options = parser.parse_args()
    model, rng = Settings.from_environment(options.model).model_folder(), np.random.default_rng(options.seed)
    kept, trusted, misses = [], [], {"q_dyn": [], "gamma": []}
    for name, paths in group_by_star([options.data]).items():
        count = len(cached_target(name, paths := tuple(paths)).visits)
        if count < LEAST_VISITS or (whole := trial(model, name, paths, None))["class"] in ("single", "unclassified"):
            continue
        every = list(combinations(range(count), 3))
        chosen = rng.choice(len(every), min(options.subsets, math.comb(count, 3)), replace=False)
        tasks = [(model, name, paths, every[n]) for n in chosen]
        subsets = Trials(in_parallel(trial, tasks, len(tasks), options.jobs))
        if options.save:
            subsets.save(options.save / f"{name}.json")
        same, secure = subsets.called(whole["class"]), subsets.secure
        kept, trusted = [*kept, *same], [*trusted, *same[secure]]
        print(f"{name}: {whole['class']} from {count} visits; subsets {dict(Counter(subsets['class'].tolist()))}")
        print(f"  secure: {share(secure)}; secure with another class: {share(secure & ~same)}")
        for value, found in misses.items():
            if len(own := pulls(subsets, whole, value)):
                found.extend(own)
                print(f"  {value} within 1 sigma: {share(own < 1)}; beyond 3: {share(own > 3)}")
    print(f"subsets that keep their class: {share(kept)}; of the secure ones: {share(trusted)}")
    for value, found in misses.items():
        print(f"{value} within 1 sigma: {share(np.array(found) < 1)}; beyond 3: {share(np.array(found) > 3)}")


if __name__ == "__main__":
    main()
