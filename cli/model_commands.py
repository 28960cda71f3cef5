"""Fetching and inspecting spectral models."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..runtime.folders import output_folder
from ..runtime.settings import Settings
from .options import Json
from .output import print_json, say


def model(
    settings: Settings,
    action: Annotated[Literal["show", "fetch", "verify", "synthetic"], typer.Argument()] = "show",
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default the current model.")] = None,
    as_json: Json = False,
) -> None:
    """Show or verify a model, fetch the published one, or write the toy one."""
    from dataclasses import asdict, replace

    from ..models.layout.stars import LABELS
    from ..models.spectra.bundle import save_bundle
    from ..models.spectra.published import fetch_published, read_model_folder
    from ..models.spectra.synthetic import synthetic_bundle

    if action == "fetch":
        folder = fetch_published(folder or settings.published_folder, settings.offline)
    elif action == "synthetic":
        folder = output_folder(folder or settings.home_folder / "models" / "synthetic")
        save_bundle(synthetic_bundle(), folder)
    folder = replace(settings, model=folder or settings.model).model_folder()
    bundle = read_model_folder(folder)
    facts = {
        "name": bundle.name,
        "folder": str(folder),
        "checksum": bundle.checksum,
        "pixels": len(bundle.arrays["continuum_pixels"]),
        "continuum_pixels": int(bundle.arrays["continuum_pixels"].sum()),
        "neurons": bundle.arrays["normalized.b0"].shape[1],
    }
    if as_json:
        print_json(facts | {"settings": asdict(bundle.settings), "provenance": bundle.provenance})
    elif action == "verify":
        say(f"{folder}: the model {bundle.name} is intact ({bundle.checksum}).")
    else:
        limits = zip(LABELS, bundle.settings.lower, bundle.settings.upper, strict=True)
        for key, value in (
            facts | {name: f"{low:g} to {high:g}" for name, low, high in limits} | bundle.provenance
        ).items():
            say(f"{key:<18}{value}")


def compile_kernels(settings: Settings) -> None:
    """Compile and cache the kernels now, so that the first job need not."""
    from ..models.simulation.warm_up import warm_up

    warm_up()
    say("The kernels are compiled.")
