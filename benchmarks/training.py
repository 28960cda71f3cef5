"""Train on spectra simulated from a model, and measure time, memory, accuracy and cleaning.

python benchmarks/training.py MODEL WORK [--stars 2000] [--binaries 0.15] [--dwarfs FOLDER] [-- OPTIONS OF TRAIN]

The spectra are simulated. WORK receives the spectra and the new model, which is test output only.
"""

import argparse
import csv
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import torch

from apobin.models.layout.stars import Labels, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.simulation.observing import FLAWLESS, observe
from apobin.models.simulation.systems import Truth, draw_period, single_star, with_companion
from apobin.survey.spectra.apstar_writer import write_apstar
from apobin.workflows.fitting.batch import engine_for

APOBIN = [sys.executable, "-P", "-m", "apobin.cli"]


def draw_labels(rng):
    """Dwarfs over the model's whole range."""
    teff, feh = rng.uniform(4200, 7000), rng.triangular(-1, 0, 0.5)
    logg = np.clip(4.65 - 0.5 * ((teff - 4200) / 2800) ** 1.6 + rng.normal(0, 0.13), 4, 5)
    return Star(teff, logg, feh, np.clip(rng.normal(-0.15 * feh, 0.13), -0.3, 0.5), 45 * rng.random() ** 2)


def draw_target(engine, rng, name, binary):
    """A binary is detectable if the true model gives it delta chi2 > 1000; it is labelled as one star."""
    while True:
        truth = Truth("single", Labels.of(draw_labels(rng)), np.array([57000.0]), np.zeros((1, 1)), 100.0)
        if binary:
            star = single_star(rng, truth.labels.primary, truth.times, truth.snr)
            truth = with_companion(
                engine, rng, star, rng.uniform(engine.lightest(star.labels.primary), 1), draw_period(rng)
            )
        target = observe(name, engine.emulator, truth, rng, FLAWLESS)
        if not binary:
            return target, truth.labels.primary
        analysis = analyse(target, engine)
        if analysis.result.delta_chi2 > 1000:
            return target, analysis.classified.paper.single.system.primary


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--stars", type=int, default=2000)
    parser.add_argument("--binaries", type=float, default=0.15)
    parser.add_argument("--dwarfs", type=Path, help="real spectra to run through a worker with the new model")
    parser.add_argument("more", nargs="*", help="options for `apobin train`")
    options = parser.parse_intermixed_args()
    engine, rng, work = engine_for(options.model), np.random.default_rng(1), options.work
    names = [f"{'B' if n < options.binaries * options.stars else 'S'}{n:05}" for n in range(options.stars)]
    work.mkdir(parents=True)
    with (work / "labels.csv").open("w") as file:
        print("apogee_id,teff,logg,feh,mgfe,vmacro", file=file)
        for name in names:
            target, labels = draw_target(engine, rng, name, name[0] == "B")
            write_apstar(target, work / "spectra")
            print(name, *labels, sep=",", file=file)

    started, out = time.monotonic(), work / "model"
    train = ["train", work / "spectra", "--labels", work / "labels.csv", "--out", out, "--model", options.model]
    subprocess.run([*APOBIN, *train, *options.more], check=True)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"{(time.monotonic() - started) / 60:.1f} minutes, {memory:.2f} GB")

    labels = torch.from_numpy(np.array([draw_labels(rng) for _ in range(300)]))
    new = engine_for(out)
    misses = [(new.emulator(star, [0.0]) - engine.emulator(star, [0.0])).abs() for star in labels]
    raw = (new.emulator.normalized(labels) - engine.emulator.normalized(labels)).abs().median()
    print(f"median absolute error on 300 new noise-free spectra: {raw:.5f}")
    print(f"  after each model's own continuum fit: {torch.stack(misses).median():.5f}")
    with (out / "dropped.csv").open() as file:
        dropped = [(row["apogee_id"][0], int(row["round"])) for row in csv.DictReader(file)]
    for kind, word in (("B", "binaries"), ("S", "single stars")):
        rounds = [number for first, number in dropped if first == kind]
        total = sum(name[0] == kind for name in names)
        print(f"{word} dropped: {len(rounds)} of {total}; by round {np.bincount(rounds)[1:].tolist()}", flush=True)
    if options.dwarfs:
        settings = ["--model", out, "--home", work / "home"]
        subprocess.run([*APOBIN, "run", options.dwarfs, *settings], check=True)
        subprocess.run(
            [*APOBIN, "sql", "SELECT apogee_id, class, teff, q_spec, flags FROM results", *settings], check=True
        )


if __name__ == "__main__":
    main()
