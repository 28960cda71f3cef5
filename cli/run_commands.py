"""Listing, comparing, deleting and calibrating runs."""

import sys
from typing import Annotated

import typer

from ..models.base.words import plural
from ..workflows.setup.settings import Settings
from .options import Demo, Json, OneRun
from .output import print_json, print_table, say

_LISTED = 50


def runs(settings: Settings, as_json: Json = False, demo: Demo = False) -> None:
    """List the runs."""
    from ..db.runs import describe_runs
    from ..workflows.setup.database import connected, for_reading

    with connected(for_reading(settings, demo)) as connection:
        rows = describe_runs(connection)
    names = ("name", "model_name", "code_version", "jobs", "results")
    for row in rows if as_json else ():
        print_json(row)
    if not as_json:
        print_table(names, [[row[name] for name in names] for row in rows])


def compare(
    settings: Settings,
    first: Annotated[str, typer.Argument(metavar="RUN", help="The earlier run.")],
    second: Annotated[str, typer.Argument(metavar="RUN", help="The later run.")],
    as_json: Json = False,
    demo: Demo = False,
) -> None:
    """Compare two runs: changes of class, and shifts of the labels."""
    from ..workflows.running.history import compare_runs
    from ..workflows.setup.database import for_reading

    report = compare_runs(for_reading(settings, demo), first, second)
    if as_json:
        print_json(report)
        return
    changed = report["changed"]
    say(f"{plural(report['in_common'], 'star')} in both runs, of which {len(changed):,} changed class.\n")
    if changed:
        print_table(("apogee_id", first, second), [list(change.values()) for change in changed[:_LISTED]])
        say("--json lists them all.\n" if len(changed) > _LISTED else "")
    rows = [(label, *shift.values()) for label, shift in report["labels"].items()]
    print_table(("second minus first", "stars", "median", "median absolute", "largest"), rows)


def delete(
    settings: Settings,
    run_name: Annotated[str, typer.Option("--run", help="The run to delete.", metavar="NAME")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    demo: Demo = False,
) -> None:
    """Delete a run, after saying what will go. Reviews stay."""
    from ..workflows.running.steering import remove_run
    from ..workflows.setup.database import for_writing

    def agrees() -> bool:
        return yes or (sys.stdin.isatty() and input("Delete it? [y/N] ").strip().lower() in ("y", "yes"))

    remove_run(for_writing(settings, demo), run_name, say, agrees)
    say("Deleted.")


def zeropoint(settings: Settings, run_name: OneRun = None) -> None:
    """Calibrate the excess brightness on a run's single stars.

    This sets the zero point and the errors of delta_mag. `run` does it by itself for a large enough run.
    """
    from ..workflows.running.zero_points import set_zero_point

    say(set_zero_point(settings, run_name))
