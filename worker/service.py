"""A Celery worker that runs until it is stopped."""

import gc
import logging
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

from celery.exceptions import SecurityWarning
from sqlalchemy import Connection, Engine

from ..db import jobs, workers
from ..db.connection import OUTAGES, connect
from .broker import TASK, make_app
from .task import JobRunner, repeating

# In seconds: after the soft limit, which compiled code cannot hear, the process is killed.
_KILL_AFTER = 5


def serve(runner: JobRunner, broker_url: str, queue: str, processes: int) -> int:
    """Returns the exit status."""
    # The warning is about pickled messages, and ours are JSON.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    app = make_app(broker_url, queue)
    limits = {"soft_time_limit": runner.time_limit, "time_limit": runner.time_limit + _KILL_AFTER}

    def fit_target(job_id: int) -> None:
        runner(job_id)

    app.task(name=TASK, **limits)(fit_target)
    database = connect(runner.database_url, pooled=False)

    def announce(connection: Connection) -> None:
        workers.announce(connection, runner.name, processes, runner.bundle.checksum)

    _wait_until_sound(runner, database, announce)
    # Imported before the fork, and frozen so that the collector leaves their pages shared. Nothing is computed
    # here: a parent that has used OpenMP has children that hang.
    import_module("..models.classification.analysis", __package__)
    gc.freeze()
    app.set_current()
    app.set_default()
    worker = app.Worker(
        hostname=f"apobin@{runner.name}",
        concurrency=processes,
        loglevel="WARNING",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        with repeating(jobs.WORKER_SILENCE / 4, database, announce):
            worker.start()
    finally:
        with suppress(*OUTAGES), database.begin() as connection:
            workers.forget(connection, runner.name)
    return int(worker.exitcode or 0)


def _wait_until_sound(runner: JobRunner, database: Engine, announce: Callable[[Connection], None]) -> None:
    """No job is taken with the wrong model, or with a cache that cannot be written. `status` shows why."""
    told = None
    while True:
        with suppress(*OUTAGES), database.begin() as connection:
            announce(connection)
            problem = None if runner.private else runner.wrong_model(connection) or runner.cache.problem()
            workers.report_problem(connection, runner.name, problem)
            if not problem:
                return
            if problem != told:
                logging.getLogger(__name__).warning("Worker %s is paused: %s", runner.name, told := problem)
        time.sleep(2)
