"""Building, fetching and inspecting spectral models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..runtime.folders import output_folder
from ..runtime.settings import Settings
from .options import Json
from .output import print_json, say

if TYPE_CHECKING:
    from ..models.spectra.settings import ModelSettings


def model(
    settings: Settings,
    action: Annotated[Literal["show", "build", "fetch", "verify", "synthetic"], typer.Argument()] = "show",
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default the current model.")] = None,
    sources: Annotated[
        list[Path] | None, typer.Argument(metavar="[SOURCE]...", help="For build: folders that hold source files.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show or verify a model, build the wide one, fetch the published one, or write the toy one.

    `build DIR [SOURCE]...` writes the wide model to DIR. It finds its source files in the SOURCE folders by their
    checksums, and downloads those that are absent. With no DIR it builds the default model, in the home.
    """
    from dataclasses import asdict, replace

    from ..models.spectra.bundle import save_bundle
    from ..models.spectra.published import fetch_published, read_model_folder
    from ..models.spectra.synthetic import synthetic_bundle
    from ..runtime.wide_model import build_into

    if sources and action != "build":
        raise UsageError(f"Only `model build` takes folders of sources; {action} takes one folder.")
    if action == "build":
        folder = build_into(folder, sources or (), settings.models_folder, settings.offline)
    elif action == "fetch":
        in_home, folder = folder is None, fetch_published(folder or settings.published_folder, settings.offline)
        if in_home:
            # So that machines which share the home and have no network find the default model too.
            replace(settings, model=None).model_folder()
    elif action == "synthetic":
        folder = output_folder(folder or settings.models_folder / "synthetic")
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
        for key, value in (facts | _ranges(bundle.settings) | bundle.provenance).items():
            say(f"{key:<18}{value}")


def _ranges(settings: "ModelSettings") -> dict[str, str]:
    """The main network's, label by label, and then each further network's on one line."""
    from ..models.layout.stars import LABELS

    main, *others = (
        {label: f"{low:g} to {high:g}" for label, low, high in zip(LABELS, network.lower, network.upper, strict=True)}
        for network in settings.all_networks
    )
    lines = (", ".join(f"{label} {reach}" for label, reach in ranges.items()) for ranges in others)
    main = {f"main {label}": reach for label, reach in main.items()} if others else main
    return main | {f"{network.name} range": line for network, line in zip(settings.networks, lines, strict=True)}


def compile_kernels(settings: Settings) -> None:
    """Compile and cache the kernels now, so that the first job need not."""
    from ..models.simulation.warm_up import warm_up

    warm_up()
    say("The kernels are compiled.")
