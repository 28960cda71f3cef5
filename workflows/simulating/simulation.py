"""Simulating a survey with a known truth."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import ApobinError, InputError, UsageError
from ...models.base.seeds import seeded
from ...models.fitting.engine import Engine
from ...models.measurement.analysis import analyse
from ...models.records.astrometry import Transits
from ...models.simulation.observing import observe
from ...models.simulation.other_stars import OTHER_KINDS, draw_other_system
from ...models.simulation.parallaxes import measured_facts
from ...models.simulation.scanning import scan_pattern, transits_of
from ...models.simulation.semi_empirical import RealStar, blend, matching_pairs, real_star
from ...models.simulation.systems import Truth, draw_system
from ...models.simulation.validation import TRUTH_COLUMNS, describe_truth
from ...survey.spectra.apstar_writer import write_apstar
from ...survey.spectra.reading import read_target
from ...survey.tables.cadences import read_cadences
from ...survey.tables.gaia import write_transits
from ..finding.inputs import find_stars, read_gaia_files
from ..fitting.batch import engine_for
from ..folders import output_folder
from ..messages import complain, tracked
from ..parallel import in_parallel
from ..setup.settings import Settings

TRUTH, PARALLAXES, ASTROMETRY = "truth.csv", "parallaxes.csv", "astrometry"
Item = TypeVar("Item")
_MEASURED = ("parallax", "parallax_err", "h_mag", "h_mag_err", "a_k", "j_mag", "j_mag_err", "k_mag", "k_mag_err")


def simulate_survey(
    settings: Settings,
    folder: Path,
    count: int,
    seed: int = 1,
    kind: str | None = None,
    cadences: Path | None = None,
    singles: Path | None = None,
    jobs: int | None = None,
    astrometry: bool = False,
    scans: Path | None = None,
) -> None:
    """`scans` are real transits, whose times and angles the simulated ones then have."""
    if singles and (astrometry or scans):
        raise UsageError("Blends of real stars have no orbits, so they get no astrometry.")
    patterns = _scan_patterns(scans) if scans else [] if astrometry else None
    if any(output_folder(folder).iterdir()):
        raise UsageError(f"{folder}: the folder is not empty, and two sets must not be mixed.")
    model, names = settings.model_folder(), [f"SIM{seed}-{n:06}" for n in range(1, count + 1)]
    if singles:
        rows = _blend_real_stars(model, singles, folder, names, jobs)
    else:
        times = read_cadences(cadences) if cadences else []
        tasks = ((model, folder, name, kind, _pick(times, name), patterns) for name in names)
        rows = in_parallel(_simulate_one, tasks, count, jobs)
    values = np.array(list(tracked(rows, count, "Simulating")))
    for table, columns, part in zip(
        (TRUTH, PARALLAXES), (TRUTH_COLUMNS, _MEASURED), np.split(values, [len(TRUTH_COLUMNS)], axis=1), strict=True
    ):
        with (folder / table).open("w", newline="") as file:
            cells = (["" if math.isnan(value) else f"{value:.9g}" for value in row] for row in part)
            csv.writer(file).writerows(
                [["apogee_id", *columns], *([name, *row] for name, row in zip(names, cells, strict=True))]
            )


def _scan_patterns(path: Path) -> list[Transits]:
    if not (
        found := [
            each.astrometry.transits for each in read_gaia_files([path]).sources.values() if each.astrometry.transits
        ]
    ):
        raise InputError(f"{path}: it has no epoch astrometry, and so no scan pattern.")
    return found


def _pick(cadences: list[Item], name: str) -> Item | None:
    return cadences[int(seeded(f"{name} times").integers(len(cadences)))] if cadences else None


def _simulate_one(
    model: Path,
    folder: Path,
    name: str,
    kind: str | None,
    times: FloatArray | None,
    patterns: list[Transits] | None,
) -> list[float]:
    """With `patterns` it writes transits too: on one of them, or else on a model of the scanning law."""
    engine, rng = engine_for(model), seeded(name)
    truth = (
        draw_other_system(engine, rng, kind, times) if kind in OTHER_KINDS else draw_system(engine, rng, kind, times)
    )
    engine = engine.holding(truth.labels.primary)
    target, values = observe(name, engine.emulator, truth, rng), _described(engine, name, truth)
    if patterns is not None:
        gaia_id, parallax = int(rng.integers(2**60)), values[len(TRUTH_COLUMNS) + _MEASURED.index("parallax")]
        transits = transits_of(engine, truth, parallax, _pick(patterns, name) or scan_pattern(rng), rng)
        write_transits(output_folder(folder / ASTROMETRY) / f"{gaia_id}.csv", gaia_id, transits)
        target = target.knowing({"gaia_id": gaia_id})
    write_apstar(target, folder)
    return values


def _described(engine: Engine, name: str, truth: Truth) -> list[float]:
    facts = measured_facts(engine, truth, seeded(f"{name} parallax"))
    return [*describe_truth(engine, truth), *(getattr(facts, column) for column in _MEASURED)]


def _measure_single(model: Path, apogee_id: str, paths: list[Path]) -> RealStar | ApobinError | None:
    try:
        target = read_target(apogee_id, paths)
        analysis = analyse(target, engine_for(model), fit_orbit=False)
    except ApobinError as error:
        return error
    is_single = (
        analysis.result.star_class == analysis.result.paper_class == "single" and analysis.result.star_type == "dwarf"
    )
    return real_star(analysis, target.simulated) if is_single else None


def _blend_real_stars(
    model: Path, source: Path, folder: Path, names: list[str], jobs: int | None
) -> Iterator[list[float]]:
    groups, stars = find_stars([source]), []
    outcomes = in_parallel(_measure_single, ((model, *group) for group in groups.items()), len(groups), jobs)
    for outcome in tracked(outcomes, len(groups), "Fitting"):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        elif outcome:
            stars.append(outcome)
    engine = engine_for(model)
    if not (pairs := matching_pairs(engine, stars)):
        raise InputError(f"{source}: no two of its {len(stars)} single stars share abundances and an isochrone.")

    def make(name: str) -> list[float]:
        rng = seeded(name)
        first, second, q = pairs[int(rng.integers(len(pairs)))]
        target, truth = blend(name, engine, (stars[first], stars[second]), q, rng)
        write_apstar(target, folder)
        return _described(engine, name, truth)

    return map(make, names)
