"""Watching and steering the jobs."""

import sys
import time
from typing import Annotated, Any, Literal

import typer

from ..models.base.errors import UsageError
from ..models.base.words import plural
from ..workflows.running.unfinished import what_is_left
from ..workflows.setup.settings import Settings
from .options import Columns, Demo, Ids, Json, OneRun
from .output import print_json, print_table, say

Cause = Literal[
    "unreadable", "unfittable", "not_found", "download", "model", "timeout", "crashed", "internal", "cancelled"
]


def print_classes(classes: dict[str, int]) -> None:
    from ..db.tables import CATALOG_OF_CLASS

    tables = {name: table.name for name, table in CATALOG_OF_CLASS.items()} | {"unclassified": "results"}
    rows = [(name, classes.get(name, 0), table) for name, table in tables.items()]
    print_table(("class", "stars", "table"), [*rows, ("(solved orbit)", classes["orbits"], "orbits")])
    say("")


def status(
    settings: Settings,
    run_name: OneRun = None,
    watch: Annotated[bool, typer.Option("--watch", help="Print again every few seconds.")] = False,
    as_json: Json = False,
    demo: Demo = False,
) -> None:
    """Show a run's progress, its classes and its failures."""
    from ..db.progress import summary
    from ..db.runs import find_run
    from ..workflows.setup.database import for_reading, open_database

    with open_database(for_reading(settings, demo)) as (database, _):
        while True:
            with database.connect() as connection:
                state = summary(connection, find_run(connection, run_name))
            if watch and not as_json and sys.stdout.isatty():
                print("\033[H\033[2J", end="")
            (print_json if as_json else _print_status)(state)
            if not watch:
                return
            time.sleep(3)


def _print_status(state: dict[str, Any]) -> None:
    from ..workflows.running.progress_log import on_adapting, remarks, time_left, worker_warnings

    say(f"Runs:    {', '.join(state['runs']) or 'none'}")
    say("Jobs:    " + ", ".join(f"{count:,} {name}" for name, count in state["jobs"].items()))
    # While workers live, the counts above say enough of the stars' own jobs.
    unfinished = [run | {"jobs": 0} if state["workers"] else run for run in state["unfinished_runs"]]
    for sentence in what_is_left(unfinished):
        say(f"         {sentence}")
    say(f"Rate:    {state['jobs_per_second']:.2f} jobs a second; time left {time_left(state)}")
    processes = sum(worker["processes"] for worker in state["workers"])
    say(f"Workers: {len(state['workers'])} live, running up to {plural(processes, 'job')} at once")
    for warning in worker_warnings(state):
        say(f"         {warning}")
    for sentence in on_adapting(state["adaptations"]):
        say(sentence)
    say("")
    print_classes(state["classes"] | {"orbits": state["orbits"]})
    if state["failures"]:
        print_table(("cause", "failed", "example"), [list(failure.values()) for failure in state["failures"]])
    if kept := state["kept"]:
        say(f"{plural(len(kept), 'star')} kept a fuller result, such as {kept[0]}")
    for sentence in remarks(state):
        say(sentence)


def retry(
    settings: Settings,
    run_name: OneRun = None,
    ids: Ids = None,
    cause: Annotated[Cause | None, typer.Option(help="Only the jobs with this cause.")] = None,
    demo: Demo = False,
    columns: Columns = None,
) -> None:
    """Try failed jobs again."""
    from ..workflows.finding.inputs import read_chosen
    from ..workflows.running.steering import retry_jobs
    from ..workflows.setup.database import for_writing

    count = retry_jobs(for_writing(settings, demo), run_name, read_chosen(ids, columns), cause)
    say(f"{plural(count, 'job')} will run again.")


def cancel(
    settings: Settings,
    run_name: OneRun = None,
    ids: Ids = None,
    everything: Annotated[bool, typer.Option("--all", help="Every unfinished job.")] = False,
    demo: Demo = False,
    columns: Columns = None,
) -> None:
    """Cancel unfinished jobs. Results stay."""
    from ..workflows.finding.inputs import read_chosen
    from ..workflows.running.steering import cancel_jobs
    from ..workflows.setup.database import for_writing

    if not (run_name or ids or everything):
        raise UsageError("Say what to cancel: --run NAME, --ids FILE or --all.")
    count = cancel_jobs(for_writing(settings, demo), run_name, read_chosen(ids, columns))
    say(f"Cancelled {plural(count, 'job')}{'; `apobin retry --cause cancelled` undoes it' * bool(count)}.")
