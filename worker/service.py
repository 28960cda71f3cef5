"""A Celery worker that runs until it is stopped."""

import gc
import os
import time
import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any

from billiard import semaphore_tracker
from celery.exceptions import SecurityWarning
from sqlalchemy import Engine

from ..db import jobs, workers
from ..db.connection import OUTAGES, connect
from .broker import make_app
from .pool_watch import PoolWatch
from .readiness import Readiness
from .task import repeating

# In seconds: after a job's own limit, which compiled code cannot hear, the process is killed.
_KILL_AFTER = 5
# In seconds: how often the worker looks for jobs of a new model.
_LOOK_EVERY = 2.0
_TASK_MODULE = f"{__package__}.celery_task"


def serve(readiness: Readiness, broker_url: str, queue: str) -> int:
    """Returns the exit status."""
    runner = readiness.runner
    # The warning is about pickled messages, and ours are JSON.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    app = make_app(broker_url, queue)
    app.conf.update(
        imports=[_TASK_MODULE], apobin_runner=runner, task_time_limit=runner.span + runner.time_limit + _KILL_AFTER
    )
    database = connect(runner.database_url, pooled=False)
    try:
        with suppress(*OUTAGES):
            readiness.announce(database)
        with repeating(jobs.WORKER_SILENCE / 4, lambda: readiness.announce(database)):
            _wait_until_ready(readiness, database)
            with repeating(_LOOK_EVERY, lambda: readiness.update(database)):
                return _work(app, queue, readiness)
    finally:
        with suppress(*OUTAGES), database.begin() as connection:
            workers.forget(connection, runner.name)


def _work(app: Any, queue: str, readiness: Readiness) -> int:
    import_module(_TASK_MODULE)
    _relaunch_a_dead_tracker()
    # So that the collector leaves alone the pages that forked processes share.
    gc.freeze()
    app.set_current()
    app.set_default()
    worker = app.Worker(
        hostname=f"apobin@{readiness.runner.name}",
        concurrency=readiness.processes,
        loglevel="WARNING",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )

    def give_up(reason: str) -> None:
        """The queue is left to the sound workers."""
        if not readiness.failure:
            readiness.fail(reason)
            worker.consumer.call_soon(worker.consumer.cancel_task_queue, queue)

    app.pool_watch = PoolWatch(give_up)
    with repeating(_LOOK_EVERY, app.pool_watch.look):
        worker.start()
    return int(worker.exitcode or 0)


def _relaunch_a_dead_tracker() -> None:
    """Where processes are spawned, billiard has one more, which tracks semaphores. Its death would end the worker."""
    tracker = semaphore_tracker._semaphore_tracker
    send = tracker._send

    def send_to_a_live_one(command: str, name: str) -> None:
        try:
            send(command, name)
        except BrokenPipeError:
            os.close(tracker._fd)
            tracker._fd = None
            send(command, name)

    tracker._send = send_to_a_live_one


def _wait_until_ready(readiness: Readiness, database: Engine) -> None:
    """A worker that can do no job leaves the broker alone. `apobin run` may need no downloads, and finds out itself."""
    runner = readiness.runner
    while True:
        with suppress(*OUTAGES):
            readiness.update(database, None if runner.own_run else runner.cache.problem())
            if not readiness.problem or (readiness.checked and not readiness.failure):
                return
        time.sleep(_LOOK_EVERY)
