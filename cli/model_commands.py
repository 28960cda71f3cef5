"""Building, fetching and inspecting spectral models."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..workflows.setup.settings import Settings
from .options import Json
from .output import print_json, say


def model(
    settings: Settings,
    action: Annotated[
        Literal["show", "build", "fetch", "verify", "synthetic", "save"], typer.Argument(help="What to do.")
    ] = "show",
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="By default the current model.")] = None,
    sources: Annotated[
        list[Path] | None, typer.Argument(metavar="SOURCE", help="For build: folders that hold source files.")
    ] = None,
    as_json: Json = False,
    run_name: Annotated[
        str | None, typer.Option("--run", help="For save: the run; by default the latest.", metavar="NAME")
    ] = None,
) -> None:
    """Show, verify, build, fetch or save a spectral model.

    `fetch` downloads the published model, and `synthetic` writes the demo's toy model. `save DIR` writes a run's
    model, such as one that it has adapted.

    `build DIR [SOURCE]...` writes the wide model to DIR. It finds its source files in the SOURCE folders by their
    checksums, and downloads those that are absent. With no DIR it builds the default model, in the home.
    """
    from dataclasses import asdict

    from ..models.spectra.published import read_model_folder
    from ..workflows.setup.model_folders import facts_of_model, folder_after, ranges_in_words

    if sources and action != "build":
        raise UsageError(f"Only `model build` takes folders of sources; {action} takes one folder.")
    if run_name is not None and action != "save":
        raise UsageError("Only `model save` takes --run.")
    bundle = read_model_folder(folder := folder_after(settings, action, folder, sources or (), run_name))
    facts = facts_of_model(bundle, folder)
    if as_json:
        print_json(facts | {"settings": asdict(bundle.settings), "provenance": bundle.provenance})
    elif action == "verify":
        say(f"{folder}: the model {bundle.name} is intact ({bundle.checksum}).")
    else:
        for key, value in (facts | ranges_in_words(bundle.settings) | bundle.provenance).items():
            say(f"{key:<18}{value}")


def compile_kernels(settings: Settings) -> None:
    """Compile the fitting code now, so that the first fit need not."""
    from ..models.simulation.warm_up import warm_up

    warm_up()
    say("The kernels are compiled.")
