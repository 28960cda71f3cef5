"""Adding jobs, and running them here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..db import progress
from ..db.intake import NewJob, add_jobs
from ..db.runs import open_run
from ..models.errors import UsageError
from ..scheduler.selection import Selection
from .database import open_database
from .messages import listed, note
from .settings import TIME_LIMIT, Settings


@dataclass(frozen=True)
class Outcome:
    """The counts are those of the chosen targets, or of the `whole_run` if other jobs were waiting in it."""

    run_id: int
    run_name: str
    whole_run: bool
    classes: dict[str, int]
    failures: list[str]


def enqueue_targets(
    settings: Settings, selection: Selection, run_name: str | None = None, new_only: bool = False
) -> tuple[str, int, int]:
    """The run's name, how many targets were chosen, and how many of them now wait."""
    new, bundle = selection.jobs(), settings.bundle()
    with open_database(settings) as (database, _), database.begin() as connection:
        run_id, name = open_run(connection, run_name, bundle)
        return name, *add_jobs(connection, run_id, new, new_only)


def run_targets(
    settings: Settings,
    selection: Selection,
    run_name: str | None = None,
    jobs: int | None = None,
    time_limit: float = TIME_LIMIT,
) -> Outcome:
    """Fits the selection, and whatever else waits in the run."""
    from .launcher import work_off

    new, chosen = selection.jobs(), list[str]()
    bundle = settings.bundle()
    with open_database(settings, migrate=True) as (database, opened):
        with database.begin() as connection:
            run_id, name = open_run(connection, run_name, bundle)
            given, waiting = add_jobs(connection, run_id, _noting_ids(new, chosen))
            report_passed_over(selection)
            unfinished = progress.count_unfinished(connection, run_id)
            if not given and (selection.paths or selection.allstar or not unfinished):
                raise UsageError(f"Nothing to do: no target was chosen, and no job waits in the run {name}.")
        if given > waiting:
            note(f"{given - waiting:,} of the targets are already in this run; --run NAME fits them again.")
        if unfinished > waiting:
            note("Other jobs wait in this run, so they are fitted too, and the counts are the whole run's.")
            chosen.clear()
        work_off(database, opened, run_id, jobs, ["--time-limit", str(time_limit)])
        with database.connect() as connection:
            classes = progress.count_classes(connection, run_id, chosen or None)
            return Outcome(run_id, name, not chosen, classes, progress.failures(connection, run_id, chosen or None))


def report_passed_over(selection: Selection) -> None:
    for reason, count in (+selection.passed_over).items():
        note(f"Passed over {count:,} that {reason}.")
    if selection.unknown_ids:
        note(f"Not found: {listed(selection.unknown_ids)}.")


def _noting_ids(new: Iterable[NewJob], ids: list[str]) -> Iterator[NewJob]:
    for job in new:
        ids.append(job.apogee_id)
        yield job
