"""A run that checks itself."""

from pathlib import Path

from ...db import audit as stored
from ...db import progress
from ...db.runs import existing_side_run, latest_run
from ...models.audit.errors import LEAST_COMPARED
from ...models.audit.findings import findings
from ...models.audit.known_binaries import compared
from ...models.base.words import plural
from ...models.fitting.engine import Engine
from ..finding.inputs import read_binaries
from ..finding.stored_stars import stored_values
from ..messages import note
from ..running.launcher import new_name, work_off
from ..setup.database import open_database
from ..setup.run_models import model_of_run
from ..setup.settings import Settings
from .result import AuditResult

# The halves are fitted for this share of the stars, and for no fewer and no more than these.
_SHARE, _LEAST_HALVES, _MOST_HALVES = 0.03, 200, 2000


def audit_run(
    settings: Settings, run_name: str | None, known: Path | None, columns: str | None, jobs: int | None, halves: bool
) -> AuditResult:
    """With a list of `known` binaries, no halves are fitted unless they are asked for."""
    table = known and read_binaries(known, columns)
    with open_database(settings) as (database, opened):
        with database.begin() as connection:
            run_id, name = latest_run(connection, run_name)
            model, (count, simulated) = (
                model_of_run(connection, settings, run_id),
                stored.count_results(connection, run_id),
            )
            if waiting := progress.count_unfinished(connection, run_id):
                note(f"The run {name} still has {plural(waiting, 'job')} to do; those stars are left out.")
            theirs = stored_values(connection, table) if table else None
            binaries = None if theirs is None else compared(stored.classes_of(connection, run_id, list(theirs)), theirs)
            wanted = min(max(round(_SHARE * count), _LEAST_HALVES), _MOST_HALVES)
            if refits := halves or known is None:
                own = stored.enqueue_halves(connection, run_id, wanted, LEAST_COMPARED)
            elif (own := existing_side_run(connection, run_id, "halves")) is None:
                note("With --known, no star is fitted again; --halves adds the test on halves of the visits.")
        if own and refits:
            work_off(database, opened, own, new_name(), jobs)
        with database.connect() as connection:
            if own and (failures := progress.failures(connection, own)):
                note(f"The halves of {plural(len(failures), 'star')} could not be fitted, such as {failures[0]}")
            sample = stored.sample_of(connection, run_id, own, model.settings.calibration)
    values, zero_point = findings(sample, Engine(model))
    heading = {"run": name, "stars": count, "simulated": simulated > 0, "simulated_stars": simulated}
    return AuditResult(heading | values | {"known": binaries}, sample, zero_point, model)
