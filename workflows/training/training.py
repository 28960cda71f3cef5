"""Making a model bundle."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...db.runs import code_version
from ...models.base.arrays import FloatArray
from ...models.base.errors import ApobinError, InputError, UsageError
from ...models.base.grid import DR12_CHIPS, DR13_CHIPS, chip_pixels, grid_wavelength
from ...models.base.words import listed, plural
from ...models.fitting.engine import Engine
from ...models.layout.stars import LABELS, Star, StarColumns
from ...models.spectra.bundle import Bundle, check_new_model, save_bundle
from ...models.spectra.settings import COMPANION_REACH
from ...models.training.dense_trainer import Pairs, train_isochrone_networks
from ...models.training.spectral_training import Recipe, SpectralTraining
from ...models.training.surface import blackbody_grid, train_surface
from ...models.training.training_set import TrainingSet, at_rest, on_chips
from ...reports.cells import spreadsheet_safe
from ...survey.spectra.files import Found
from ...survey.spectra.reading import read_target
from ...survey.tables.matching import StarTable
from ...survey.tables.star_lists import LABEL_COLUMNS
from ...survey.tables.stellar_models import read_pairs, read_surface_grid
from ..finding.inputs import find_stars
from ..folders import output_folder
from ..messages import complain, note, tracked
from ..setup.settings import Settings

Report = Callable[[str], None]
# Labels outside these limits are taken for a mistake of unit or column.
_PLAUSIBLE = (Star(2000, 2.5, -4, -1.5, -10), Star(12000, 6, 1.5, 1.5, 300))


@dataclass(frozen=True)
class Sources:
    """What to train on. A network that has no source is taken from the current model."""

    spectra: Sequence[Path] = ()
    labels: StarTable | None = None
    isochrones: Sequence[Path] = ()
    surface_grid: Path | None = None
    blackbody: bool = False


def train_model(
    settings: Settings,
    out: Path,
    sources: Sources,
    recipe: Recipe,
    pixels: int | None = None,
    device: str = "cpu",
    say: Report = note,
) -> int:
    """Writes the model to `out`, and returns how many stars could not be read."""
    check_new_model(out)
    base, processor = settings.bundle(), torch_device(device)
    if base.related:
        note("The new model has no southern or unadapted one beside it, since those would not share its training.")
        base = replace(base, unadapted=None, south=None)
    if sources.labels and base.settings.networks:
        note("A model that is trained from labels has one network, for the range of those labels.")
        base = base.main_only
    provenance = {"based_on": f"{base.name} {base.checksum}", "credit": base.provenance, "apobin": code_version()}
    if not sources.labels:
        provenance |= {
            key: base.provenance[key] for key in ("release", "release_of_labels", "telescope") if key in base.provenance
        }
    bundle = replace(base, name=out.absolute().name, provenance=provenance)
    if pixels:
        bundle = on_chips(bundle, DR12_CHIPS if pixels == 7214 else DR13_CHIPS)
    output_folder(out)
    stars, failed = None, 0
    if sources.labels:
        stars, failed = _training_set(sources.spectra, sources.labels, bundle, recipe.least_stars)
        bundle = _within(bundle, stars.labels)
    if sources.isochrones:
        bundle = _train_isochrones(bundle, sources.isochrones, say)
    if sources.surface_grid or sources.blackbody:
        bundle = _train_surface(bundle, sources.surface_grid, processor, say)
    _warn_of_extrapolation(bundle)
    if stars:
        bundle = _train_spectra(bundle, stars, recipe, processor, out, say)
        say(inherited_calibration(base))
    save_bundle(bundle, out)
    (out / "checkpoint.npz").unlink(missing_ok=True)
    return failed


def inherited_calibration(base: Bundle) -> str:
    """What to tell someone who has changed a model's lines."""
    return (
        f"The new model keeps the calibration of {base.name}: its error floors, probabilities and uncertain corner "
        "were not measured for the new lines. They are listed in model.json, and `apobin validate` tests them."
    )


def torch_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise UsageError(f"--device {name} cannot be used: {str(error).splitlines()[0]}") from error
    return torch.device(name)


def _labels_of(groups: Found, table: StarTable) -> dict[str, FloatArray]:
    """A star whose labels are incomplete, or cannot be a dwarf's, is left out."""
    matches, labels, faults = table.match(groups, groups.identify), {}, list[str]()
    for apogee_id, values in matches.values.items():
        row = np.array([values.get(name, np.nan) for name in LABEL_COLUMNS])
        limits = zip(LABEL_COLUMNS, row, *_PLAUSIBLE, strict=True)
        if wrong := [
            f"{name} = {value:g}, not {low} to {high}" for name, value, low, high in limits if not low <= value <= high
        ]:
            faults.append(f"{apogee_id} ({wrong[0]})")
        else:
            labels[apogee_id] = row
    for text in matches.notes:
        note(text)
    unlabelled = sorted(groups.keys() - matches.values.keys())
    for ids, lack in (
        (unlabelled, "no labels"),
        (faults, "labels that no dwarf has"),
        (matches.unknown, "no spectrum"),
    ):
        if ids:
            note(f"Left out {plural(len(ids), 'star')} with {lack}: {listed(ids)}.")
    return labels


def _training_set(paths: Sequence[Path], table: StarTable, base: Bundle, least: int) -> tuple[TrainingSet, int]:
    """The stars, and how many could not be read."""
    labels = _labels_of(groups := find_stars(paths), table)

    def check_count(count: int, what: str) -> None:
        if count < least:
            raise InputError(f"Only {plural(count, 'star')} {what}; training takes {least}, and the paper used 2000.")

    check_count(len(ids := labels.keys()), f"of the spectra match an id in {table.path}")
    engine, kept, failed = Engine(base), list[str](), 0
    flux, inverse_error = np.zeros((2, len(engine.columns), len(ids)), np.float32)
    for apogee_id in tracked(sorted(ids), len(ids), "Reading"):
        try:
            flux[:, len(kept)], inverse_error[:, len(kept)] = at_rest(read_target(apogee_id, groups[apogee_id]), engine)
            kept.append(apogee_id)
        except ApobinError as error:
            failed += isinstance(error, InputError)
            complain(str(error)) if isinstance(error, InputError) else note(f"Left out {error}")
    check_count(len(kept), "can be used")
    values = np.array([labels[apogee_id] for apogee_id in kept])
    if fixed := [name for name, spread in zip(LABELS, np.ptp(values, axis=0), strict=True) if not spread]:
        raise InputError(f"{table}: {fixed[0]} is the same for every star, so its effect cannot be learnt.")
    return TrainingSet(kept, values, flux[:, : len(kept)], inverse_error[:, : len(kept)]), failed


def _within(bundle: Bundle, labels: FloatArray) -> Bundle:
    lower, upper = Star(*labels.min(0).tolist()), Star(*labels.max(0).tolist())
    settings = replace(bundle.settings, lower=lower, upper=upper, coolest_companion=lower.teff - COMPANION_REACH)
    return replace(bundle, settings=settings)


def _with_part(bundle: Bundle, arrays: dict[str, FloatArray], name: str, record: dict[str, Any]) -> Bundle:
    return replace(bundle, arrays=bundle.arrays | arrays, provenance=bundle.provenance | {name: record})


def _train_isochrones(bundle: Bundle, paths: Sequence[Path], say: Report) -> Bundle:
    files = [file for path in paths for file in (sorted(path.glob("[!.]*.*")) if path.is_dir() else [path])]
    if not files:
        raise UsageError(f"{paths[0]}: the folder holds no files.")
    pairs = Pairs(*map(np.concatenate, zip(*map(read_pairs, files), strict=True)))
    if not np.ptp(pairs.primaries.feh):
        note("The isochrones have one [Fe/H], so radii and companions will not depend on it.")
    arrays, errors = train_isochrone_networks(pairs, bundle)
    say(
        "Held-out median errors: {teff2:.1f} K and {logg2:.4f} dex in the companion, {radius:.2%} in radius.".format(
            **errors
        )
    )
    return _with_part(bundle, arrays, "isochrones", {"files": [file.name for file in files], "median_errors": errors})


def _train_surface(bundle: Bundle, grid: Path | None, device: torch.device, say: Report) -> Bundle:
    wavelength = grid_wavelength()[chip_pixels(bundle.settings.chips)]
    spectra = read_surface_grid(grid, wavelength) if grid else blackbody_grid(bundle.settings, wavelength)
    arrays, error = train_surface(*spectra, device)
    say(f"Median error of the surface flux: {error:.2%}.")
    return _with_part(bundle, arrays, "surface", {"from": grid.name if grid else "blackbodies", "median_error": error})


def _warn_of_extrapolation(bundle: Bundle) -> None:
    coolest = bundle.settings.lower.teff
    for network, remedy in (("surface", "--surface-grid or --blackbody"), ("radius", "--isochrones")):
        if (reach := StarColumns.of(bundle.arrays[f"{network}.x_min"]).teff.item()) > coolest + COMPANION_REACH:
            note(f"The {network} network stops at {reach:.0f} K, the stars at {coolest:.0f} K; train it with {remedy}.")


def _train_spectra(
    base: Bundle, stars: TrainingSet, recipe: Recipe, device: torch.device, out: Path, say: Report
) -> Bundle:
    training = SpectralTraining(stars, base, recipe, device, out / "checkpoint.npz")
    if training.resumed:
        note(f"Resuming at step {training.step} of round {training.round}.")
    bundle = training.run(tracked)
    with (out / "dropped.csv").open("w", newline="", encoding="utf-8") as file:
        rows = zip(map(spreadsheet_safe, stars.ids), training.dropped_in, training.delta_chi2.round(), strict=True)
        csv.writer(file).writerows([("apogee_id", "round", "delta_chi2"), *(row for row in rows if row[1])])
    record = bundle.provenance["normalized"]
    say(f"Dropped {record['dropped']} of {record['stars']} stars as binaries; see {out / 'dropped.csv'}.")
    misses = [f"{record[f'median_miss_{key}'] or 0:.4f} {key.replace('_', ' ')}" for key in ("trained", "held_out")]
    say(f"Median absolute residual, noise included: {', '.join(misses)}.")
    return bundle
