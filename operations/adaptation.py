"""Adapting the model to a run's own single stars."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..db.queries import latest_results, sources_of
from ..db.runs import code_version, find_run, require_model
from ..models.base.arrays import FloatArray
from ..models.base.errors import ApobinError, InputError, UsageError
from ..models.fitting.engine import Engine
from ..models.layout.stars import SHARED_LABELS, Star
from ..models.spectra.bundle import MANIFEST, save_bundle
from ..models.training.adaptation import adapt
from ..models.training.training_set import TrainingSet, at_rest
from ..runtime.database import open_database
from ..runtime.folders import output_folder
from ..runtime.messages import note, plural, tracked
from ..runtime.settings import Settings
from ..survey.spectra.reading import read_target
from .training import Report, inherited_calibration, torch_device

LEAST_STARS, MOST_STARS = 100, 2000
_LEAST_SNR = 70.0
_HARMLESS = {"southern", "simulated", "synthetic_model", "marginal", "model_error_explains", "model_uncertain"}


def adapt_model(
    settings: Settings, out: Path, run_name: str, survey_labels: bool = False, device: str = "cpu", say: Report = note
) -> int:
    """Writes the model to `out`, and returns how many stars could not be read."""
    if (out / MANIFEST).exists():
        raise UsageError(f"{out}: a model is already there, and runs may depend on it; choose another folder.")
    base, processor = settings.bundle(), torch_device(device)
    with open_database(settings) as (database, _), database.connect() as connection:
        run_id = find_run(connection, run_name)
        assert run_id is not None
        require_model(connection, run_id, base)
        rows = _best_singles(latest_results(connection, run_id), survey_labels, run_name)
        sources = [sources_of(connection, row["apogee_id"], run_id)[0] for row in rows]
    output_folder(out)
    engine, cache, spectra, kept, failed = Engine(base), settings.cache(), [], [], 0
    for row, files in tracked(zip(rows, sources, strict=True), len(rows), "Reading"):
        try:
            target = read_target(row["apogee_id"], [cache.local(source) for source in files])
            spectra.append(np.array(at_rest(target, engine, row["v1"]), np.float32))
            kept.append(row)
        except ApobinError as error:
            failed += error.cause != "unfittable"
            note(f"Left out {error}")
    _check_count(len(kept), run_name)
    labels = np.array([_labels(row, survey_labels) for row in kept])
    stars = TrainingSet([row["apogee_id"] for row in kept], labels, *np.stack(spectra, axis=2))
    provenance = {"based_on": f"{base.name} {base.checksum}", "credit": base.provenance, "apobin": code_version()}
    provenance |= {"run": run_name, "labels": "survey" if survey_labels else "own"}
    for key in ("release", "telescope"):
        provenance[key] = Counter(row[key] for row in kept).most_common(1)[0][0]
    bundle = adapt(replace(base, name=out.absolute().name, provenance=provenance), stars, processor, tracked)
    save_bundle(bundle, out)
    record = bundle.provenance["adapted"]
    say(
        f"Adapted to {plural(len(kept), 'single star')}. The median residual of those held out, noise included, "
        f"went from {record['median_miss_before']:.4f} to {record['median_miss_held_out']:.4f}."
    )
    say(inherited_calibration(base))
    return failed


def _labels(row: dict[str, Any], from_survey: bool) -> FloatArray:
    """The survey's broadening is not the model's, and early catalogs lack [Mg/Fe]."""
    values = {name: row[f"survey_{name}" if from_survey else name] for name in SHARED_LABELS}
    if values["mgfe"] is None:
        values["mgfe"] = row["mgfe"]
    return np.array(Star.from_record(values, row["vmacro1"]), float)


def _best_singles(rows: list[dict[str, Any]], from_survey: bool, run_name: str) -> list[dict[str, Any]]:
    """Those of highest S/N, with no sign of a companion or of rotation."""
    singles = [
        row
        for row in rows
        if (row["review"] or row["class"]) == row["class"] == "single"
        and set(row["flags"]) <= _HARMLESS
        and row["snr"] >= _LEAST_SNR
        and row["vsini1"] is None
    ]
    labelled = [row for row in singles if np.isfinite(_labels(row, from_survey)).all()]
    if len(labelled) < LEAST_STARS <= len(singles):
        raise InputError(f"The stars of the run {run_name} have no survey labels; enqueue them with --allstar.")
    _check_count(len(labelled), run_name)
    return sorted(labelled, key=lambda row: -row["snr"])[:MOST_STARS]


def _check_count(count: int, run_name: str) -> None:
    if count < LEAST_STARS:
        raise InputError(
            f"The run {run_name} has {plural(count, 'clean single star')} of S/N {_LEAST_SNR:g} or more; "
            f"it takes {LEAST_STARS}."
        )
