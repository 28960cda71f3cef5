"""Measuring the classifier, and calibrating its thresholds."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...db.queries import each_latest_result
from ...db.runs import find_run
from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError, UsageError
from ...models.records.results import Result
from ...models.simulation.validation import TRUTH_COLUMNS, calibrate, confusion, label_misses, measure
from ...models.spectra.bundle import save_bundle
from ...survey.tables.published_tables import COLUMNS, read_published
from ...survey.tables.star_facts import read_parallaxes
from ...survey.tables.star_lists import read_values
from ..fitting.batch import Options, fit_paths
from ..folders import output_folder
from ..setup.database import open_database
from ..setup.settings import Settings
from .simulation import PARALLAXES, TRUTH


def against_truth(
    settings: Settings, paths: list[Path], out: Path | None = None, jobs: int | None = None
) -> tuple[dict[str, Any], int]:
    """The report on simulated sets, and how many of their stars failed."""
    if out:
        output_folder(out)
    truth = _read_truth(paths)
    results, failed = _fit_all(settings, paths, jobs)
    return _measure(settings, truth, results, out), failed


def calibrate_model(
    settings: Settings, controls: list[Path], rate: float, out: Path, jobs: int | None = None
) -> tuple[dict[str, Any], int]:
    """Writes the model to `out`. Returns the record of its calibration, and how many stars failed."""
    output_folder(out)
    results, failed = _fit_all(settings, controls, jobs)
    bundle, _ = calibrate(settings.bundle(), results, rate)
    save_bundle(bundle, out)
    return bundle.provenance["calibration"], failed


def against_published(settings: Settings, folder: Path, run_name: str | None) -> dict[str, Any]:
    theirs = read_published(folder)
    with open_database(settings) as (database, _), database.connect() as connection:
        pairs = [
            (*theirs[row["apogee_id"]], {name: row[name] for name in ("class", "paper_class", *COLUMNS)})
            for row in each_latest_result(connection, find_run(connection, run_name))
            if row["apogee_id"] in theirs
        ]
    if not pairs:
        raise InputError(f"{folder}: none of its {len(theirs)} stars has a result in the database.")
    differences = {}
    for name in COLUMNS:
        gaps = np.array(
            [row[name] - labels[name] for kind, labels, row in pairs if kind == row["class"] and row[name] is not None]
        )
        if len(gaps := gaps[np.isfinite(gaps)]):
            differences[name] = {
                "stars": len(gaps),
                "median": float(np.median(gaps)),
                "median_size": float(np.median(np.abs(gaps))),
            }
    classes = {
        key: confusion([p[0] for p in pairs], [p[2][key] or "unclassified" for p in pairs])
        for key in ("class", "paper_class")
    }
    return {"in_common": len(pairs), "published": len(theirs), **classes, "differences": differences}


def _read_truth(paths: list[Path]) -> dict[str, FloatArray]:
    if missing := [path for path in paths if not (path / TRUTH).is_file()]:
        raise UsageError(f"{missing[0]}: no {TRUTH} here; make a set with `apobin simulate`.")
    columns = {name: (name,) for name in TRUTH_COLUMNS}
    return {name: row for path in paths for name, row in read_values(path / TRUTH, columns, TRUTH_COLUMNS).items()}


def _fit_all(settings: Settings, paths: list[Path], jobs: int | None) -> tuple[list[Result], int]:
    tables = [read_parallaxes(path / PARALLAXES) for path in paths if (path / PARALLAXES).is_file()]
    outcomes = list(fit_paths(settings, paths, jobs, Options(orbit=False), tables))
    return [result for result in outcomes if result], outcomes.count(None)


def _measure(
    settings: Settings, truth: dict[str, FloatArray], results: list[Result], out: Path | None
) -> dict[str, Any]:
    if not (results := [result for result in results if result.apogee_id in truth]):
        raise InputError(f"None of the stars in {TRUTH} could be fitted.")
    columns = dict(zip(TRUTH_COLUMNS, np.array([truth[result.apogee_id] for result in results]).T, strict=True))
    coolest = settings.bundle().settings.lower.teff
    report = measure(columns, results, coolest)
    if out:
        from ...reports.validation_plots import draw_validation

        draw_validation(report, label_misses(columns, results, coolest), out)
        (out / "validation.json").write_text(json.dumps(report, indent=1))
        (out / "results.jsonl").write_text("".join(json.dumps(result.to_dict()) + "\n" for result in results))
    return report
