"""CPU time beside an earlier release, on the same files, and how many classes differ.

python benchmarks/against_release.py PYTHON MODEL WORK [--its-model MODEL] [--targets 400] [--repeats 3] [--compile]

PYTHON is an interpreter that has the earlier release, which is given --its-model if it cannot read MODEL. Each figure
is the median of the repeats.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.io import fits
from turns import in_turns

# Twenty epochs of each of several orbits, through the public interface. It prints the median time.
ORBITS = """
import sys, time, numpy as np
from apobin.cli.main import use_one_thread
use_one_thread()
from astropy.table import Table
from apobin.cli.api import fit_orbit
rng, seconds = np.random.default_rng(0), []
for period in np.geomspace(2, 60, int(sys.argv[1])):
    t = np.sort(rng.uniform(57000, 57400, 20))
    phase = 2 * np.pi * t / period
    v = np.outer(np.cos(phase) + 0.1 * np.cos(2 * phase), [30, -40]) + rng.normal(0, 0.2, (20, 2))
    table = Table({"time": t, "v1": v[:, 0], "v1_err": [0.2] * 20, "v2": v[:, 1], "v2_err": [0.2] * 20})
    started = time.process_time()
    assert fit_orbit(table).status == "solved"
    seconds.append(time.process_time() - started)
print(np.median(seconds))
"""

# For each line of files that it is given, it prints its CPU time and their classes.
FITS = """
import gc, json, sys, time
from apobin.cli.main import use_one_thread
use_one_thread()
gc.set_threshold(100_000)
from apobin.cli.api import fit, load_model, read_target
model = load_model(sys.argv[1])
for line in sys.stdin:
    started = time.process_time()
    classes = [fit(read_target(path), model).to_dict()["class"] for path in json.loads(line)]
    print(json.dumps([time.process_time() - started, classes]), flush=True)
"""
# A shared machine's speed wanders, so the two releases take turns: so many at the fits, and of so many seconds at
# whole commands.
TURNS, TURN = 50, 0.5
APOBIN = ("-P", "-m", "apobin.cli")


class Fitter(subprocess.Popen):
    """A release, in a process that waits for files to fit."""

    def __init__(self, python, model):
        super().__init__([python, "-P", "-c", FITS, model], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def fit(self, paths):
        print(json.dumps(list(map(str, paths))), file=self.stdin, flush=True)
        return json.loads(self.stdout.readline())


def report(name, times):
    (then, now), ratios = np.median(times, axis=0), np.array([now / then for then, now in times])
    print(f"{name}: {then:.3f} s then, {now:.3f} s now, a ratio of {np.median(ratios):.2f} (of {ratios.round(2)})")


def run(python, *arguments):
    return subprocess.check_output([python, *map(str, arguments)], text=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("python", "model", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--its-model", type=Path)
    parser.add_argument("--targets", type=int, default=400)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--compile", action="store_true")
    options = parser.parse_args()
    models = {options.python: options.its_model or options.model, sys.executable: options.model}

    def simulated(name, *more):
        if not (folder := options.work / f"{name}-{options.targets}").exists():
            command = ("simulate", folder, "--count", options.targets, "--seed", 19, "--model", options.model)
            run(sys.executable, *APOBIN, *command, *more)
        return sorted(folder.glob("*.fits"))

    def first_compile():
        with tempfile.TemporaryDirectory() as cache:
            prefixes = (("env", f"NUMBA_CACHE_DIR={cache}/{n}", python) for n, python in enumerate(models))
            return in_turns([(*prefix, *APOBIN, "compile") for prefix in prefixes], TURN)[1]

    def one_star():
        commands = [(python, *APOBIN, "show", mix[0], "--model", model) for python, model in models.items()]
        return in_turns(commands, TURN)[1]

    def one_orbit():
        return [float(run(python, "-P", "-c", ORBITS, min(8, 1 + options.targets // 10))) for python in models]

    if options.compile:
        return report("the first compile", [first_compile() for _ in range(options.repeats)])
    for python in models:
        run(python, *APOBIN, "compile")
    mix, giants = simulated("mix"), simulated("giants", "--kind", "giant")
    giants = [path for path in giants if fits.getval(path, "NVISITS") == 3]
    times = []
    for _ in range(options.repeats):
        with Fitter(options.python, models[options.python]) as then, Fitter(sys.executable, options.model) as now:
            turns = ((then, mix), (now, mix), (then, giants), (now, giants))
            # A first pass over a few pays for what is imported or tabulated once.
            for fitter, paths in turns:
                fitter.fit(paths[: len(paths) // 5])
            done = [[fitter.fit(paths[turn::TURNS]) for fitter, paths in turns] for turn in range(TURNS)]
        times.append(np.sum([[seconds for seconds, _ in turn] for turn in done], 0) / [len(p) for _, p in turns])
    report("a survey's mix, a target", np.array(times)[:, [0, 1]])
    report("a steady giant with 3 visits", np.array(times)[:, [2, 3]])
    report("show of one star", [one_star() for _ in range(options.repeats)])
    report("an orbit of 20 epochs", [one_orbit() for _ in range(options.repeats)])
    pairs = (pair for (_, before), (_, after), *_ in done for pair in zip(before, after, strict=True))
    print("classes that differ:", Counter(pair for pair in pairs if len(set(pair)) > 1))


if __name__ == "__main__":
    main()
