"""Adding jobs, and running them here."""

import dataclasses
import shlex
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.base.errors import InputError, UsageError
from ..models.base.words import listed, plural
from ..workflows.messages import complain, note, under_compose
from ..workflows.setup.settings import TIME_LIMIT, Settings
from .options import Jobs, TimeLimit
from .output import say
from .status_commands import print_classes
from .targets import Targets

if TYPE_CHECKING:
    from ..workflows.running.runs import Outcome

_LISTED = 20
# The first of these catalogs that has stars gives the example of a query.
_EXAMPLES = {
    "sb2": "SELECT apogee_id, teff, q_spec, q_dyn FROM sb2 WHERE secure",
    "single": "SELECT apogee_id, teff, p_multiple FROM single_stars WHERE secure",
}
_ANY_CLASS = "SELECT apogee_id, class, secure, flags FROM results"


def enqueue(
    settings: Settings,
    targets: Targets,
    new_only: Annotated[bool, typer.Option("--new-only", help="Do not retry failed and cancelled jobs.")] = False,
    if_any: Annotated[bool, typer.Option("--if-any", help="A folder with no spectra is no error.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the targets and store nothing.")] = False,
) -> None:
    """Add stars to a run for the workers to fit, and return."""
    if not targets.names_stars:
        raise UsageError("Give a PATH, a star, --allstar FILE or --release NAME; --ids only chooses among their stars.")
    from ..survey.spectra.files import holds_spectra
    from ..workflows.running.runs import enqueue_targets, report_passed_over

    if if_any and targets.paths and not any(map(holds_spectra, targets.paths)):
        say(f"There are no spectra in {listed(list(map(str, targets.paths)))} yet, so nothing was enqueued.")
        return
    selection = targets.selection(settings)
    if dry_run:
        given = 0
        for job in selection.jobs():
            say(" ".join([job.apogee_id, *job.sources]))
            given += 1
        note(f"{plural(given, 'target')} would be enqueued.")
    else:
        name, given, waiting = enqueue_targets(settings, selection, targets.run_name, new_only, targets.adapt)
        others = f"; {given - waiting:,} more were there already" if given > waiting else ""
        say(f"Enqueued {plural(waiting, 'target')} in the run {name}{others}.")
        if selection.archive.login and not under_compose():
            note("The archive's login is not stored. Each worker needs it, in ~/.netrc or in APOBIN_ARCHIVE_URL.")
    report_passed_over(selection)
    if not given:
        raise InputError("No target passed the cuts and choices.")
    if selection.found.unreadable and not new_only:
        raise typer.Exit(1)


def run(settings: Settings, targets: Targets, jobs: Jobs = None, time_limit: TimeLimit = TIME_LIMIT) -> None:
    """Fit many stars, and keep the results in the database.

    It starts whatever servers it needs. With no star or catalog, it finishes the jobs that wait: those of --run, or
    else those of every run.
    """
    from ..workflows.running.runs import finish_runs, run_targets

    if (
        targets.ids or targets.parallaxes or targets.periods or targets.velocities or targets.astrometry
    ) and not targets.names_stars:
        raise UsageError("--ids, --parallaxes and the other tables apply to the stars of a PATH or of --allstar FILE.")
    selection = targets.selection(settings)
    # The worker gets the archive's login from here, since the jobs do not hold it.
    settings = dataclasses.replace(settings, archive_url=targets.archive_url)
    if targets.names_stars or targets.run_name is not None:
        outcomes = iter([run_targets(settings, selection, targets.run_name, jobs, time_limit, adapt=targets.adapt)])
    else:
        outcomes = finish_runs(settings, jobs, time_limit)
    unfitted, hidden, classes = 0, "", set[str]()
    for outcome in outcomes:
        _print_outcome(outcome)
        unfitted += len(outcome.failures) + outcome.cancelled
        hidden = f"--run {shlex.quote(outcome.run_name)} " if outcome.hidden else hidden
        classes |= {name for name, count in outcome.classes.items() if count}
    if classes:
        example = next((query for name, query in _EXAMPLES.items() if name in classes), _ANY_CLASS)
        say(f'Query the catalogs, for example:\n  apobin sql {hidden}"{example}"')
    if unfitted or selection.found.unreadable:
        raise typer.Exit(1)


def _print_outcome(outcome: "Outcome") -> None:
    from ..workflows.running.progress_log import on_adapting

    failures, classes = outcome.failures, outcome.classes
    for failure in failures[:_LISTED]:
        complain(failure)
    for text in outcome.notes[:_LISTED]:
        note(text)
    if len(outcome.notes) > _LISTED:
        note(f"The table jobs has {len(outcome.notes) - _LISTED:,} more such notes, in file_notes and error.")
    scope = "The run" if outcome.whole_run else "These targets in the run"
    done = sum(classes.values()) - classes["orbits"]
    cancelled = f", {outcome.cancelled:,} cancelled" * bool(outcome.cancelled)
    say(f"{scope} {outcome.run_name}: {done:,} done, {len(failures):,} failed{cancelled}.\n")
    print_classes(classes)
    for sentence in on_adapting(outcome.adaptations):
        say(sentence)
    if len(failures) > _LISTED:
        say("`apobin status` groups all the failures by cause.")
