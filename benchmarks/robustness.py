"""Whether any real star's class hangs on one constant of the classifier, or on how its spectra were sampled.

python benchmarks/robustness.py DATA [--model MODEL] [--draws 5] [--only NAME...]
"""

import argparse
import ast
import inspect
import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import one_thread  # noqa: F401

# isort: split
import numpy as np

from apobin.models.base.grid import GRID_PIXELS, PIXEL_VELOCITY, resample
from apobin.models.classification.classify import classify
from apobin.models.fitting.engine import Engine
from apobin.models.fitting.line_shapes import BLOCK
from apobin.models.measurement.analysis import analyse
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.parallel import in_parallel
from apobin.workflows.setup.settings import Settings

FACTORS = (1.5, 1 / 1.5)
MODULES = "comparisons discs evidence faint_companion fits further_lines moves odd_visits preparation ranges vetoes"
OF_FITTING = {"velocity_search": ["BLENDED"], "line_shapes": ["_OF_PROFILE"], "visit_velocities": ["_LEAST_LINES"]}
# The others bear only on errors, probabilities and flags.
OF_CALIBRATION = (
    "continuum_error depth_error companion_discount alike_discount third_star_share model_snr least_resemblance"
)
OF_SETTINGS = "evidence_threshold visit_threshold"


@cache
def targets(data):
    return [read_target(*star) for star in group_by_star([data]).items()]


def constants():
    """Each number, and each table of priors, that one of the modules sets."""
    for name in MODULES.split():
        module = import_module(f"apobin.models.classification.{name}")
        assignments = (node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.Assign))
        for node in (each for assignment in assignments for each in ast.walk(assignment.targets[0])):
            if isinstance(node, ast.Name) and isinstance(getattr(module, node.id), int | float | list):
                yield module.__name__, node.id
    yield from ((f"apobin.models.fitting.{module}", name) for module, names in OF_FITTING.items() for name in names)
    yield from (("calibration", name) for name in OF_CALIBRATION.split())
    yield from (("settings", name) for name in OF_SETTINGS.split())


def scaled(value, factor):
    if isinstance(value, list | tuple):
        return type(value)(scaled(each, factor) for each in value)
    return round(value * factor) if isinstance(value, int) else value * factor


def with_constant(model, data, owner, name, factor):
    def changed(holder):
        return replace(holder, **{name: scaled(getattr(holder, name), factor)})

    engine = engine_for(model)
    with ExitStack() as stack:
        if owner in ("settings", "calibration"):
            settings = engine.settings
            if owner == "calibration":
                networks = tuple(replace(each, calibration=changed(each.calibration)) for each in settings.networks)
                settings = replace(settings, calibration=changed(settings.calibration), networks=networks)
            engine = Engine(replace(engine.bundle, settings=changed(settings) if owner == "settings" else settings))
        else:
            value = getattr(import_module(owner), name)
            for title, module in list(sys.modules.items()):
                if title.startswith("apobin.models") and getattr(module, name, None) is value:
                    stack.enter_context(patch.object(module, name, scaled(value, factor)))
        return [classify(engine, target).decision.star_class for target in targets(data)]


def resampled(model, data, draw):
    """On a grid that is shifted by part of a pixel; after the first draw, with a bootstrap of its stretches too."""
    rng = np.random.default_rng(draw)

    def again(spectrum):
        shift, counts = rng.uniform(0.2, 0.8), rng.poisson(size=GRID_PIXELS // BLOCK + 1) if draw else 1
        flux, error = resample(spectrum.flux, spectrum.error, np.arange(GRID_PIXELS) + shift)
        with np.errstate(divide="ignore"):
            error = error / np.sqrt(np.repeat(counts, BLOCK)[:GRID_PIXELS] if draw else 1)
        return replace(spectrum, flux=flux, error=error, frame=spectrum.frame + shift * PIXEL_VELOCITY)

    stars = (
        replace(star, combined=star.combined and again(star.combined), visits=tuple(map(again, star.visits)))
        for star in targets(data)
    )
    return [classify(engine_for(model), star).decision.star_class for star in stars]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of real spectra")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", nargs="+", help="the names of the constants to change")
    options = parser.parse_args()
    model = Settings.from_environment(options.model).model_folder()
    results = [analyse(target, engine_for(model), fit_orbit=False).result for target in targets(options.data)]
    chosen = [(owner, name) for owner, name in constants() if name in (options.only or [name])]
    changes = [(*constant, factor) for constant in chosen for factor in FACTORS]
    for function, variants in ((resampled, [(draw,) for draw in range(options.draws)]), (with_constant, changes)):
        tasks = [(model, options.data, *variant) for variant in variants]
        for variant, classes in zip(variants, in_parallel(function, tasks, len(tasks), options.jobs), strict=True):
            for result, found in zip(results, classes, strict=True):
                if found != result.star_class:
                    print(
                        f"{variant}: {result.apogee_id} {result.star_class} becomes {found}; secure: {result.secure}",
                        flush=True,
                    )
        print(f"{function.__name__}: {len(variants)} variants of {len(results)} stars", flush=True)


if __name__ == "__main__":
    main()
