"""Making a model's folder without training, and describing one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...models.base.errors import UsageError
from ...models.layout.stars import LABELS
from ...models.spectra.bundle import Bundle, check_new_model, save_bundle
from ...models.spectra.settings import ModelSettings
from ...models.spectra.synthetic import synthetic_bundle
from ..folders import output_folder
from .settings import Settings
from .wide_model import build_into, fetch_published


def folder_after(
    settings: Settings, action: str, folder: Path | None, sources: Sequence[Path], run_name: str | None = None
) -> Path:
    """The model's folder, once it has been built, fetched or written. Any other action makes nothing."""
    if action == "build":
        folder = build_into(folder, sources, settings.models_folder, settings.offline)
    elif action == "fetch":
        in_home, folder = folder is None, fetch_published(folder or settings.published_folder, settings.offline)
        if in_home:
            # So that machines which share the home and have no network find the default model too.
            replace(settings, model=None).model_folder()
    elif action == "synthetic":
        folder = output_folder(folder or settings.models_folder / "synthetic")
        save_bundle(synthetic_bundle(), folder)
    elif action == "save":
        if folder is None:
            raise UsageError("Name the folder to write: `apobin model save DIR`.")
        check_new_model(folder)
        save_bundle(_finished_model(settings, run_name), output_folder(folder))
    return replace(settings, model=folder or settings.model).model_folder()


def _finished_model(settings: Settings, run_name: str | None) -> Bundle:
    from ...db.runs import latest_run, run_of
    from .database import connected
    from .run_models import model_of_run

    with connected(settings) as connection:
        run_id, name = latest_run(connection, run_name)
        if run_of(connection, run_id).stage:
            raise UsageError(f"The run {name} is still adapting its model; `apobin status` shows the stage.")
        return model_of_run(connection, settings, run_id)


def facts_of_model(bundle: Bundle, folder: Path) -> dict[str, Any]:
    return {
        "name": bundle.name,
        "folder": str(folder),
        "checksum": bundle.checksum,
        "pixels": len(bundle.arrays["continuum_pixels"]),
        "continuum_pixels": int(bundle.arrays["continuum_pixels"].sum()),
        "neurons": bundle.arrays["normalized.b0"].shape[1],
    }


def ranges_in_words(settings: ModelSettings) -> dict[str, str]:
    """The main network's, label by label, and then each further network's on one line."""
    main, *others = (
        {label: f"{low:g} to {high:g}" for label, low, high in zip(LABELS, network.lower, network.upper, strict=True)}
        for network in settings.all_networks
    )
    lines = (", ".join(f"{label} {reach}" for label, reach in ranges.items()) for ranges in others)
    main = {f"main {label}": reach for label, reach in main.items()} if others else main
    return main | {f"{network.name} range": line for network, line in zip(settings.networks, lines, strict=True)}
