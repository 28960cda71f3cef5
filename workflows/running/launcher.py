"""The whole service in one command: broker, workers and scheduler, until the jobs are done."""

import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from sqlalchemy import Connection, Engine

from ...db import jobs, progress, workers
from ...db.connection import OUTAGES, is_disk_full
from ...db.runs import run_exists, unfinished_runs
from ...embedded.broker import embedded_broker
from ...embedded.processes import child, exit_on_termination, tail, uninterrupted
from ...models.base.cores import usable_cores
from ...models.base.errors import HostError, ServiceError
from ...scheduler.feeder import TICK, feed
from ...worker.broker import Broker
from ..messages import note, progress_bar
from ..setup.database import require_room
from ..setup.settings import Settings
from .unfinished import what_is_left

# In seconds: how long a server may be away before the run stops.
_PATIENCE = 120.0
# With so many jobs left the messages are full, and last through a longer tick.
_MANY = 500


def new_name() -> str:
    return f"run-{uuid.uuid4().hex[:12]}"


def hold_jobs(connection: Connection, run_id: int) -> str:
    """Keep the jobs that this transaction has added from any scheduler. Returns the name to work them off under."""
    name = new_name()
    jobs.hold(connection, run_id, name)
    workers.announce(connection, name, 0)
    return name


def work_off(
    database: Engine,
    settings: Settings,
    run_id: int,
    name: str,
    processes: int | None,
    options: Sequence[str] = (),
    stage: int | None = None,
) -> None:
    """The jobs go through a queue of their own, to a worker on this host. If that cannot work, the jobs stay.

    They are the run's own, or those of the side run of one `stage` of its adapting.
    """
    exit_on_termination()
    owner = stage or run_id

    def unfinished() -> int:
        with database.connect() as connection:
            left = progress.count_unfinished(connection, owner)
            if not left and not run_exists(connection, run_id):
                raise HostError("The run was deleted while it was being fitted, so it has no results.")
            return left

    def tick() -> None:
        require_room(settings)
        with database.connect() as connection:
            if problem := workers.problem_of(connection, name):
                raise HostError(f"This host cannot fit the run: {problem}")
        feed(database, broker, owner)

    log, queue = settings.home_folder / "logs" / f"{name}.log", f"apobin-{name}"
    with ExitStack() as stack:
        stack.callback(_say_what_is_left, database, run_id, owner)
        stack.callback(_release, database, queue, name)
        if not (total := unfinished()):
            return
        url = settings.broker_url or stack.enter_context(embedded_broker())
        broker = Broker(url, queue)
        broker.length()
        stack.callback(_remove_queue, broker)
        command = [sys.executable, "-P", "-m", "apobin.cli", "worker", "--queue", queue, "--name", name]
        command += ["--concurrency", str(processes or min(usable_cores(), total)), "--own-run", str(owner), *options]
        environment = replace(settings, broker_url=url).environment()
        worker = stack.enter_context(child(command, log, environment))
        _follow(worker, log, "Adapting" if stage else "Fitting", total, tick, unfinished)
    if not log.read_bytes().strip():
        log.unlink()


def _follow(
    worker: "subprocess.Popen[bytes]",
    log: Path,
    activity: str,
    total: int,
    tick: Callable[[], None],
    unfinished: Callable[[], int],
) -> None:
    """Outlives a restart of either server."""
    with progress_bar() as bar:
        task, left, next_count, down_since = bar.add_task(activity, total=total), total, 0.0, None
        while left:
            if worker.poll() is not None:
                raise ServiceError(f"The worker stopped with status {worker.returncode}; {log} ends:\n{tail(log)}")
            try:
                tick()
                time.sleep(TICK if left < _MANY else 2 * TICK)
                if (now := time.monotonic()) > next_count:
                    left = unfinished()
                    # Counting a whole survey is slow, so it gets a small share of the time.
                    next_count = now + min(50 * (time.monotonic() - now), 1 + left / 100)
                    bar.update(task, completed=max(total - left, 0))
                down_since = None
            except (ServiceError, *OUTAGES) as error:
                if isinstance(error, HostError) or is_disk_full(error):
                    raise
                if down_since is None:
                    down_since = time.monotonic()
                    note(f"Waiting for a server: {str(error).splitlines()[0]}")
                if time.monotonic() > down_since + _PATIENCE:
                    raise
                time.sleep(1)


def _say_what_is_left(database: Engine, run_id: int, owner: int) -> None:
    """Nothing, unless the work on the jobs of the run `owner` was cut short."""
    with suppress(*OUTAGES), database.connect() as connection:
        if progress.count_unfinished(connection, owner):
            for sentence in what_is_left(unfinished_runs(connection, run_id)):
                note(sentence)


def _remove_queue(broker: Broker) -> None:
    with uninterrupted(), suppress(ServiceError):
        broker.remove_queue()


def _release(database: Engine, queue: str, worker: str) -> None:
    with uninterrupted(), suppress(*OUTAGES), database.begin() as connection:
        jobs.release(connection, queue)
        workers.forget(connection, worker)
