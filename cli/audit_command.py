"""Checking a run against its own stars."""

from pathlib import Path
from typing import Annotated

import typer

from ..workflows.folders import output_folder
from ..workflows.messages import note
from ..workflows.setup.settings import Settings
from .options import Columns, Demo, Jobs, Json, OneRun
from .output import print_json, say


def audit(
    settings: Settings,
    run_name: OneRun = None,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(help="Write a page with figures to this folder.", metavar="DIR")] = None,
    known: Annotated[
        Path | None, typer.Option(help="A list of known binaries, perhaps with period and q.", metavar="TABLE")
    ] = None,
    halves: Annotated[bool, typer.Option("--halves", help="With --known, also fit halves of the visits.")] = False,
    calibrate: Annotated[
        Path | None, typer.Option(help="Write a copy of the model, with the errors that were measured.", metavar="OUT")
    ] = None,
    columns: Columns = None,
    jobs: Jobs = None,
    demo: Demo = False,
) -> None:
    """Check a run's purity, errors and completeness on its own stars.

    By default it checks the latest run.
    """
    from ..models.spectra.bundle import check_new_model
    from ..workflows.auditing.measuring import audit_run
    from ..workflows.setup.database import for_reading

    if calibrate:
        check_new_model(calibrate)
    folder = out and output_folder(out)
    found = audit_run(for_reading(settings, demo), run_name, known, columns, jobs, halves or bool(calibrate))
    if as_json:
        print_json(found.to_dict())
    else:
        say(str(found))
    if folder:
        note(f"Open {found.write(folder)}")
    if calibrate:
        changed = ", ".join(found.calibrate(calibrate)) or "nothing"
        note(f"Wrote the model to {calibrate}; its calibration changed in: {changed}.")
