"""Adding jobs, and running them here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Engine, func, select

from ...db import progress, workers
from ...db.adaptation import adaptations
from ...db.intake import NewJob, add_jobs
from ...db.jobs import hold
from ...db.runs import open_run, run_named, run_of, unfinished_runs
from ...models.base.errors import InputError, UsageError
from ...models.base.words import listed, plural
from ...scheduler.known_files import with_known_files
from ...scheduler.selection import Selection
from ..finding.inputs import mention_releases, report_leftovers
from ..messages import note, under_compose
from ..setup.database import open_database
from ..setup.run_models import model_of_run
from ..setup.settings import TIME_LIMIT, Settings
from .adapting import advance, resume
from .progress_log import on_adapting
from .simulated import hidden_stars
from .unfinished import what_is_left
from .zero_points import set_due_zero_points

if TYPE_CHECKING:
    from ...models.spectra.bundle import Bundle


@dataclass(frozen=True)
class Outcome:
    """The counts are those of the chosen targets, or of the `whole_run` if other jobs were waiting in it."""

    run_id: int
    run_name: str
    whole_run: bool
    classes: dict[str, int]
    failures: list[str]
    # Of files that were missing or passed over, and of results that were kept for lack of a file.
    notes: list[str]
    # How many of the run's jobs someone cancelled meanwhile.
    cancelled: int
    # Whether the catalogs leave out some of the run's stars, as simulated.
    hidden: bool
    # Of a run with --adapt, as `db.adaptation.adaptations` gives it.
    adaptations: list[dict[str, Any]]


def enqueue_targets(
    settings: Settings, selection: Selection, run_name: str | None = None, new_only: bool = False, adapt: bool = False
) -> tuple[str, int, int]:
    """The run's name, how many targets were chosen, and how many of them now wait."""
    new, stated = selection.jobs(), _stated_model(settings, run_name)
    with open_database(settings) as (database, _):
        with database.begin() as connection:
            run_id, name = open_run(connection, run_name, stated or _model_named(connection, settings, run_name), adapt)
            given, waiting = add_jobs(
                connection, run_id, _completed(connection, run_id, run_name, selection, new), new_only
            )
            resume(connection, run_id, adapt)
        with database.begin() as connection:
            advance(connection, settings, run_id, note)
    return name, given, waiting


def run_targets(
    settings: Settings,
    selection: Selection,
    run_name: str | None = None,
    jobs: int | None = None,
    time_limit: float = TIME_LIMIT,
    own_model: bool = False,
    adapt: bool = False,
) -> Outcome:
    """Fits the selection, and whatever else waits in the run. With `own_model`, the settings' may be another."""
    from .launcher import hold_jobs, work_off

    new, chosen, options = selection.jobs(), list[str](), ["--time-limit", str(time_limit)]
    stated = None if own_model else _stated_model(settings, run_name)
    with open_database(settings, migrate=True) as (database, opened):
        with database.begin() as connection:
            bundle = stated or _model_named(connection, settings, run_name)
            run_id, name = open_run(connection, run_name, bundle, adapt)
            new = _completed(connection, run_id, run_name, selection, new)
            given, waiting = add_jobs(connection, run_id, _noting_ids(new, chosen))
            resume(connection, run_id, adapt)
            report_passed_over(selection)
            unfinished = progress.count_unfinished(connection, run_id)
            if not given and not (selection.is_empty and unfinished):
                kind = InputError if selection.found.unreadable else UsageError
                raise kind(f"Nothing to do: no target was chosen, and no job waits in the run {name}.")
            holder, began = hold_jobs(connection, run_id), connection.execute(select(func.now())).scalar_one()
            hidden_before = progress.hidden_simulated(connection)
        if given > waiting:
            note(f"{given - waiting:,} of the targets are already in this run; --run NAME fits them again.")
        if given and unfinished > waiting:
            note("Other jobs wait in this run, so they are fitted too, and the counts are the whole run's.")
            chosen.clear()
        while stage := _next_stage(database, settings, run_id, holder):
            work_off(database, opened, run_id, holder, jobs, options, stage)
        work_off(database, opened, run_id, holder, jobs, options)
        for sentence in set_due_zero_points(database, settings, run_id):
            note(sentence)
        with database.connect() as connection:
            classes = progress.count_classes(connection, run_id, chosen or None)
            if not (adapted := adaptations(connection, run_id)):
                mention_releases(bundle.provenance, progress.count_releases(connection, run_id))
            failures = progress.failures(connection, run_id, chosen or None)
            notes = [
                each
                for read in (progress.kept_results, progress.file_notes)
                for each in read(connection, run_id, chosen or None)
            ]
            hidden = progress.hidden_simulated(connection)
            for sentence in hidden_stars(
                {run: n for run, n in hidden.items() if run == name or run not in hidden_before}
            ):
                note(sentence)
            cancelled = progress.count_cancelled(connection, run_id, began)
            return Outcome(run_id, name, not chosen, classes, failures, notes, cancelled, name in hidden, adapted)


def _next_stage(database: Engine, settings: Settings, run_id: int, holder: str) -> int | None:
    """The side run that is next in adapting the model, if any. Its jobs are kept from the scheduler too."""
    with database.begin() as connection:
        if stage := advance(connection, settings, run_id, note):
            hold(connection, stage, holder, whole=True)
        elif progress.count_unfinished(connection, run_id) and run_of(connection, run_id).stage:
            raise InputError(" ".join(on_adapting(adaptations(connection, run_id))))
        workers.announce(connection, holder, 0)
        return stage


def finish_runs(settings: Settings, jobs: int | None = None, time_limit: float = TIME_LIMIT) -> Iterator[Outcome]:
    """Fits the jobs that wait, in every run and with each run's own model."""
    with open_database(settings, migrate=True) as (database, opened):
        with database.connect() as connection:
            unfinished = unfinished_runs(connection)
        if not (names := [run["name"] for run in unfinished if run["jobs"]]):
            raise UsageError(
                " ".join(["Nothing to do: no target was chosen, and no job waits.", *what_is_left(unfinished)])
            )
        for name in names:
            yield run_targets(opened, Selection(), name, jobs, time_limit, own_model=True)


def _stated_model(settings: Settings, run_name: str | None) -> "Bundle | None":
    """None for a named run with no --model, since that run may exist and have a model of its own."""
    return settings.bundle() if settings.model or run_name is None else None


def _model_named(connection: Connection, settings: Settings, run_name: str | None) -> "Bundle":
    run = run_named(connection, run_name)
    return model_of_run(connection, settings, run.id) if run else settings.bundle()


def _completed(
    connection: Connection, run_id: int, run_name: str | None, selection: Selection, new: Iterator[NewJob]
) -> Iterator[NewJob]:
    """A named run has files of its own. The default one changes with each version, so it goes on from any other."""
    return new if selection.replace else with_known_files(connection, run_id, new, run_name is None)


def report_passed_over(selection: Selection) -> None:
    report_leftovers(selection.found)
    for text in selection.notes:
        note(text)
    for reason, count in (+selection.passed_over).items():
        note(f"Passed over {count:,} that {reason}.")
    if selection.beyond_the_paper:
        note(
            f"The paper's cuts left out {plural(selection.beyond_the_paper, 'star')} in all. "
            f"{'ALL_STARS=1 in .env' if under_compose() else '--all-stars'} takes them too."
        )
    if selection.unknown_ids:
        note(f"Not found: {listed(selection.unknown_ids)}.")


def _noting_ids(new: Iterable[NewJob], ids: list[str]) -> Iterator[NewJob]:
    for job in new:
        ids.append(job.apogee_id)
        yield job
