"""Making a model bundle."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..models.base.errors import UsageError
from ..workflows.setup.settings import Settings
from .options import Columns, OptionalPaths
from .output import say


def train(
    settings: Settings,
    out: Annotated[Path, typer.Option(help="The new model's folder.", metavar="DIR")],
    paths: OptionalPaths = None,
    labels: Annotated[
        Path | None, typer.Option(help="A table of stars with teff, logg, feh, mgfe and vmacro.", metavar="TABLE")
    ] = None,
    isochrones: Annotated[
        list[Path] | None, typer.Option(help="MIST files, their folder, or a table of pairs.", metavar="PATH")
    ] = None,
    surface_grid: Annotated[Path | None, typer.Option(help="Synthetic surface fluxes.", metavar="NPZ")] = None,
    blackbody: Annotated[bool, typer.Option("--blackbody", help="Take surface fluxes from blackbodies.")] = False,
    pixels: Annotated[
        Literal["7214", "7514"] | None, typer.Option(help="The model's pixels; by default the current one's.")
    ] = None,
    neurons: Annotated[int, typer.Option(min=1, max=32, help="Neurons in each pixel's network.")] = 5,
    steps: Annotated[int, typer.Option(min=2, help="Steps in the first round of training.")] = 40,
    rounds: Annotated[int, typer.Option(min=0, help="Most rounds of dropping binaries; 0 for none.")] = 10,
    refit_labels: Annotated[
        bool, typer.Option("--refit-labels", help="Train again on the first model's labels.")
    ] = False,
    keep_continuum: Annotated[
        bool, typer.Option("--keep-continuum", help="Keep the current continuum pixels.")
    ] = False,
    device: Annotated[str, typer.Option(help="A torch device, such as cuda.")] = "cpu",
    from_run: Annotated[
        str | None, typer.Option(help="Adapt the model to this run's single stars.", metavar="NAME")
    ] = None,
    survey_labels: Annotated[
        bool, typer.Option("--survey-labels", help="With --from-run: take the catalog's labels, and not the fits'.")
    ] = False,
    columns: Columns = None,
) -> None:
    """Train a spectral model, or adapt one to a run.

    The parts that are not trained come from the current model. An interrupted training resumes when the same command
    is run again.
    """
    if from_run or survey_labels:
        if not from_run or paths or labels or isochrones or surface_grid or blackbody or pixels or refit_labels:
            raise UsageError("--from-run NAME takes its stars from the run, and goes only with --survey-labels.")
        from ..workflows.training.adaptation import adapt_model

        _finish(out, adapt_model(settings, out, from_run, survey_labels, device, say))
        return
    if bool(paths) != bool(labels) or not (paths or isochrones or surface_grid or blackbody):
        raise UsageError(
            "Give PATH... with --labels TABLE, or --from-run, --isochrones, --surface-grid or --blackbody."
        )
    if (pixels and not paths) or (surface_grid and blackbody) or (refit_labels and not rounds):
        raise UsageError(
            "--pixels needs spectra, --refit-labels needs a round, and --blackbody excludes --surface-grid."
        )
    from ..models.training.spectral_training import Recipe
    from ..workflows.finding.inputs import read_labels
    from ..workflows.training.training import Sources, train_model

    sources = Sources(
        paths or (), read_labels(labels, columns) if labels else None, isochrones or (), surface_grid, blackbody
    )
    recipe = Recipe(neurons, steps, rounds, refit_labels, keep_continuum)
    _finish(out, train_model(settings, out, sources, recipe, int(pixels) if pixels else None, device, say))


def _finish(out: Path, failed: int) -> None:
    say(f"Use the new model with --model {out}. Its thresholds are the old one's: see `apobin validate --calibrate`.")
    if failed:
        raise typer.Exit(1)
