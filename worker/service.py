"""A Celery worker that runs until it is stopped."""

import gc
import warnings
from contextlib import suppress
from importlib import import_module

from celery.exceptions import SecurityWarning
from sqlalchemy import Connection

from ..db import jobs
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
        jobs.announce_worker(connection, runner.name, processes, runner.bundle.checksum)

    with database.begin() as connection:
        announce(connection)
    # Imported before the fork, and frozen so that the collector leaves their pages shared. Nothing is computed
    # here: a parent that has used OpenMP has children that hang.
    for module in ("..models.analysis", "emcee"):
        import_module(module, __package__)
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
            jobs.forget_worker(connection, runner.name)
    return int(worker.exitcode or 0)
