"""Which models a worker may fit with, and what stops it. `status` shows both through the table `workers`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy import Connection, Engine

from ..db import jobs, workers
from ..db.bundles import keep_model
from ..db.connection import schema_revision
from ..db.runs import run_of
from ..models.base.errors import ApobinError, OutageError, ServiceError
from ..models.spectra.bundle import Bundle
from .self_check import failure_of_kernels
from .task import JobRunner

log = logging.getLogger(__name__)


@dataclass
class Readiness:
    """It lives in the worker's first process, which fits nothing.

    `model_of_run` may find a model outside the database, which is then kept there for every worker.
    """

    runner: JobRunner
    processes: int
    model_of_run: Callable[[Connection, int], Bundle]
    checked: list[str] = field(default_factory=list)
    # What stops the worker for good, on every model.
    failure: str | None = None
    problem: str | None = None

    def announce(self, database: Engine) -> None:
        with database.begin() as connection:
            workers.announce(connection, self.runner.name, self.processes, [] if self.failure else list(self.checked))

    def fail(self, reason: str) -> str:
        """The next `update` reports it."""
        self.failure = f"{reason}. It takes no job until it is restarted."
        return self.failure

    def update(self, database: Engine, problem: str | None = None) -> None:
        """Check each model that the next jobs need, unless a `problem` is known already."""
        if newer := _newer_schema(database):
            self.failure = newer
        problem = self.failure or problem or self._check_next_models(database)
        if problem or self.problem:
            self.announce(database)
            with database.begin() as connection:
                workers.report_problem(connection, self.runner.name, problem)
        if problem and problem != self.problem:
            log.warning("Worker %s is paused: %s", self.runner.name, problem)
        self.problem = problem

    def _check_next_models(self, database: Engine) -> str | None:
        with database.connect() as connection:
            own = self.runner.own_run
            needed = {run_of(connection, own).model_checksum: own} if own else jobs.runs_next(connection)
        lacking = None
        for checksum, run_id in needed.items():
            if checksum in self.checked:
                continue
            try:
                with database.begin() as connection:
                    keep_model(connection, bundle := self.model_of_run(connection, run_id))
            except ApobinError as error:
                lacking = str(error)
                continue
            if failure := failure_of_kernels(bundle):
                return self.fail(failure)
            self.checked.append(checksum)
            self.announce(database)
        return lacking


def _newer_schema(database: Engine) -> str | None:
    """The database may be migrated while an older worker runs."""
    try:
        schema_revision(database)
    except OutageError:
        raise
    except ServiceError as error:
        return str(error)
    return None
