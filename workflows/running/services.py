"""The scheduler and the worker as lasting services, and whether they are well."""

import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple

from sqlalchemy import Engine

from ...db import workers
from ...db.jobs import queue_name
from ...db.runs import code_version
from ...models.base.errors import OutageError, ServiceError, UsageError
from ...models.base.words import plural
from ...worker.broker import Broker
from ..messages import note
from ..setup.database import connected, open_database
from ..setup.settings import Settings

# In seconds: how long a service waits for a database that is still starting.
_PATIENCE = 20


class _Servers(NamedTuple):
    """`queue` is the name of the database's own."""

    database: Engine
    database_url: str
    broker_url: str
    queue: str


class OwnWorker(NamedTuple):
    """What sets the worker of one `apobin run` apart from a shared one."""

    queue: str | None = None
    name: str | None = None
    run_id: int | None = None


@contextmanager
def _servers(settings: Settings) -> Iterator[_Servers]:
    if not settings.broker_url:
        raise UsageError("Set APOBIN_BROKER_URL (or --broker-url), or use `apobin run`, which starts a broker.")
    give_up = time.monotonic() + _PATIENCE
    with ExitStack() as stack:
        while True:
            try:
                database, opened = stack.enter_context(open_database(settings))
                break
            except OutageError:
                if time.monotonic() > give_up:
                    raise
                time.sleep(1)
        with database.connect() as connection:
            queue = queue_name(connection)
        yield _Servers(database, str(opened.database_url), settings.broker_url, queue)


def check_health(settings: Settings, of_worker: bool) -> None:
    """Raises ServiceError unless both servers answer; and `of_worker`, unless one on this host is at work."""
    if settings.broker_url:
        Broker(settings.broker_url, "health").length()
    with connected(settings) as connection:
        ours = [row for row in workers.live(connection) if row["name"].startswith(f"{socket.gethostname()}-")]
    if of_worker and all(row["problem"] for row in ours):
        raise ServiceError(
            f"The worker is paused: {ours[0]['problem']}" if ours else "No worker on this host is alive."
        )


def schedule(settings: Settings) -> None:
    """Until a signal stops it. It also moves runs from stage to stage, and calibrates their brightness."""
    from ...scheduler.feeder import feed_until
    from .adapting import advance_all
    from .progress_log import ProgressLog
    from .zero_points import set_due_zero_points

    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("apobin").setLevel(logging.INFO)
    with _servers(settings) as (database, _, broker_url, queue):
        broker, stop = Broker(broker_url, queue), threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        note(f"Scheduling into {queue}, with apobin {code_version()}.")
        duties = (partial(duty, database, settings) for duty in (set_due_zero_points, advance_all))
        feed_until(stop, database, broker, ProgressLog(database, *duties))


def work(settings: Settings, processes: int, time_limit: float, lease: float, cache_gb: float, own: OwnWorker) -> int:
    """Until a signal stops it. Returns the exit status."""
    from ...worker.readiness import Readiness
    from ...worker.service import serve
    from ...worker.task import JobRunner
    from ..setup.run_models import model_of_run

    with _servers(settings) as (database, database_url, broker_url, shared_queue):
        database.dispose()
        name = own.name or f"{socket.gethostname()}-{os.getpid()}"
        runner = JobRunner(name, database_url, settings.cache(cache_gb), lease, time_limit, own.run_id)
        if not own.name:
            note(f"Worker {runner.name} of apobin {code_version()}: {plural(processes, 'job')} at a time.")
        readiness = Readiness(runner, processes, lambda connection, run: model_of_run(connection, settings, run))
        return serve(readiness, broker_url, own.queue or shared_queue)
