"""Retrying and cancelling jobs, and deleting runs."""

from collections.abc import Callable

from ...db import jobs
from ...db.runs import count_at_work, delete_run, find_run, latest_run, losses, unfinished_runs
from ...models.base.errors import UsageError
from ...models.base.words import plural
from ...survey.tables.matching import StarTable
from ..finding.stored_stars import stored_ids
from ..messages import note
from ..setup.database import connected, open_database
from ..setup.settings import Settings


def retry_jobs(settings: Settings, run_name: str | None, stars: StarTable | None, cause: str | None) -> int:
    with connected(settings) as connection:
        return jobs.retry(connection, find_run(connection, run_name), stored_ids(connection, stars), cause)


def cancel_jobs(settings: Settings, run_name: str | None, stars: StarTable | None) -> int:
    with connected(settings) as connection:
        return jobs.cancel(connection, find_run(connection, run_name), stored_ids(connection, stars))


def remove_run(settings: Settings, run_name: str, say: Callable[[str], None], agrees: Callable[[], bool]) -> None:
    """It says what would go, and then asks whether the user `agrees`."""
    with open_database(settings) as (database, _):
        with database.connect() as connection:
            run_id, _name = latest_run(connection, run_name)
            lost, unfinished = losses(connection, run_id), unfinished_runs(connection, run_id)
            at_work = count_at_work(connection, run_id)
        counts = ", ".join(plural(lost[f"{noun}s"], noun) for noun in ("result", "orbit", "job", "injection"))
        say(f"The run {run_name} holds {counts}.")
        say(f"{plural(lost['stars_with_no_other_result'], 'star')} with no other result would leave the catalogs.")
        if left := sum(run["jobs"] + run["injection_jobs"] + run["audit_jobs"] for run in unfinished):
            state = "is live: workers are fitting it now" if at_work else "is not finished"
            note(f"Warning: the run {run_name} {state}. Deleting it drops {plural(left, 'unfinished job')}.")
        if not agrees():
            raise UsageError("Nothing was deleted; pass --yes to go ahead.")
        with database.begin() as connection:
            delete_run(connection, run_id)
