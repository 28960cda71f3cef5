"""Adapting the model to a run's own single stars."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np

from ...db.queries import each_latest_result, fitted_abundances, sources_of
from ...db.runs import code_version, find_run
from ...models.adaptation.assembly import adapted_from
from ...models.adaptation.singles import LEAST_SNR, LEAST_STARS, harmless_flags, is_as_bright_as_one
from ...models.base.arrays import FloatArray
from ...models.base.errors import ApobinError, InputError
from ...models.base.words import plural
from ...models.fitting.engine import Engine
from ...models.layout.stars import SHARED_LABELS, Star
from ...models.records.target import SOUTH
from ...models.spectra.bundle import Arrays, check_new_model, save_bundle
from ...models.spectra.settings import MAIN, ModelSettings, Network
from ...models.training.adaptation import adapt, without_interpolation
from ...models.training.training_set import TrainingSet, at_rest
from ...survey.archive.downloads import gather
from ...survey.spectra.reading import read_target
from ..folders import output_folder
from ..messages import note, tracked
from ..setup.database import open_database
from ..setup.run_models import model_of_run
from ..setup.settings import Settings
from .training import Report, inherited_calibration, torch_device

Row = dict[str, Any]
MOST_STARS = 2000


def adapt_model(
    settings: Settings, out: Path, run_name: str, survey_labels: bool = False, device: str = "cpu", say: Report = note
) -> int:
    """Adapts each network for which the run has enough stars, and writes the model to `out`.

    Returns how many stars could not be read.
    """
    check_new_model(out)
    processor = torch_device(device)
    with open_database(settings) as (database, _), database.connect() as connection:
        run_id = find_run(connection, run_name)
        assert run_id is not None
        base = model_of_run(connection, settings, run_id)
        abundances = fitted_abundances(connection, run_id)
        rows = (row | abundances.get(row["apogee_id"], {}) for row in each_latest_result(connection, run_id))
        # A southern model stays as it is, and its stars must not bend the other.
        rows = (row for row in rows if not (base.south and row["telescope"] == SOUTH))
        chosen = _best_singles(base.settings, rows, survey_labels, run_name)
        ids = [row["apogee_id"] for rows in chosen.values() for row in rows]
        sources = {apogee_id: sources_of(connection, apogee_id, run_id) for apogee_id in ids}
    output_folder(out)
    engine, failed, used, most = Engine(base), 0, list[Row](), 0
    arrays, records, ranges = Arrays(), dict[str, Row](), base.settings
    for network in base.settings.all_networks:
        kept, spectra, unread = _read(settings, engine, chosen.get(network, []), sources)
        failed, most = failed + unread, max(most, len(kept))
        words = f"the {'main' if network.name == MAIN else network.name} network" if base.settings.networks else ""
        if len(kept) < LEAST_STARS:
            if words:
                say(f"Left {words} as it is: it takes {LEAST_STARS} clean single stars of S/N {LEAST_SNR:g} or more.")
            continue
        labels = np.array([_labels(row, survey_labels) for row in kept])
        stars = TrainingSet([row["apogee_id"] for row in kept], labels, *np.stack(spectra, axis=2))
        own, record = adapt(base, network, stars, processor, tracked)
        arrays, records[network.name], used = arrays | own, record, used or kept
        ranges = without_interpolation(ranges, network, stars)
        say(
            f"Adapted {words + ' ' if words else ''}to {plural(len(kept), 'single star')}. The median residual of "
            f"those held out, noise included, went from {record['median_miss_before']:.4f} "
            f"to {record['median_miss_held_out']:.4f}."
        )
    _check_count(most, run_name)
    provenance = {"apobin": code_version(), "run": run_name, "labels": "survey" if survey_labels else "own"}
    provenance |= {key: mode(row[key] for row in used) for key in ("release", "telescope")}
    save_bundle(replace(adapted_from(base, out.absolute().name, arrays, records, provenance), settings=ranges), out)
    say(inherited_calibration(base))
    return failed


def _read(
    settings: Settings, engine: Engine, rows: list[Row], sources: dict[str, list[str]]
) -> tuple[list[Row], list[FloatArray], int]:
    """The rows of the stars that can be used, their flux and inverse error at rest, and how many were unreadable."""
    cache, kept, spectra, failed = settings.cache(), [], [], 0
    for row in tracked(rows, len(rows), "Reading") if rows else ():
        try:
            target = read_target(row["apogee_id"], gather(sources[row["apogee_id"]], cache.local).paths)
            spectra.append(np.array(at_rest(target, engine, row["v1"]), np.float32))
            kept.append(row)
        except ApobinError as error:
            failed += error.cause != "unfittable"
            note(f"Left out {error}")
    return kept, spectra, failed


def _labels(row: Row, from_survey: bool) -> FloatArray:
    """The survey's broadening is not the model's, and early catalogs lack [Mg/Fe]."""
    values = {name: row[f"survey_{name}" if from_survey else name] for name in SHARED_LABELS}
    if values["mgfe"] is None:
        values["mgfe"] = row["mgfe"]
    return np.array(Star.from_record(values, row["vmacro1"]), float)


def _best_singles(
    settings: ModelSettings, rows: Iterable[Row], from_survey: bool, run_name: str
) -> dict[Network, list[Row]]:
    """For each network that has enough: its stars with no sign of a companion or of rotation.

    Those that their brightness shows to be single come first, and then those of highest S/N.
    """
    best: dict[Network, list[Row]] = {network: [] for network in settings.all_networks}
    singles = Counter[Network]()
    for row in rows:
        if (row["review"] or row["class"]) == row["class"] == "single" and row["snr"] >= LEAST_SNR:
            network = _network_of(settings, row)
            if set(row["flags"]) <= harmless_flags(network.name) and row["vsini1"] is None:
                singles[network] += 1
                if np.isfinite(_labels(row, from_survey)).all():
                    best[network].append(row)
                # A release has too many to hold them all.
                if len(best[network]) == 2 * MOST_STARS:
                    best[network] = _foremost(best[network])
    most = max(map(len, best.values()))
    if most < LEAST_STARS <= max(singles.values(), default=0):
        raise InputError(f"The stars of the run {run_name} have no survey labels; enqueue them with --allstar.")
    _check_count(most, run_name)
    return {network: _foremost(own) for network, own in best.items() if len(own) >= LEAST_STARS}


def _foremost(rows: list[Row]) -> list[Row]:
    excess, scatter, snr = (
        np.array([row[key] for row in rows], float) for key in ("delta_mag", "delta_mag_err", "snr")
    )
    return [rows[n] for n in np.lexsort((-snr, ~is_as_bright_as_one(excess, scatter)))[:MOST_STARS]]


def _network_of(settings: ModelSettings, row: Row) -> Network:
    if row["star_type"] == "cool_dwarf":
        return settings.sequence[-1]
    return settings.network_for(Star.from_record(row, row["vmacro1"] or 0.0))


def _check_count(count: int, run_name: str) -> None:
    if count < LEAST_STARS:
        raise InputError(
            f"The run {run_name} has {plural(count, 'clean single star')} of S/N {LEAST_SNR:g} or more; "
            f"it takes {LEAST_STARS}."
        )
