"""The whole service in one command: broker, workers and scheduler, until the jobs are done."""

import sys
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

from sqlalchemy import Engine

from ..db import jobs, progress
from ..embedded.broker import embedded_broker
from ..embedded.processes import child, exit_on_termination, tail, uninterrupted
from ..models.cores import usable_cores
from ..models.errors import ServiceError
from ..scheduler.feeder import TICK, feed
from ..worker.broker import Broker
from .messages import progress_bar
from .settings import Settings


def work_off(
    database: Engine, settings: Settings, run_id: int, processes: int | None, options: Sequence[str] = ()
) -> None:
    """The jobs go through a queue of their own, so that they meet workers with the run's model."""
    exit_on_termination()

    def unfinished() -> int:
        with database.connect() as connection:
            return progress.count_unfinished(connection, run_id)

    if not (total := unfinished()):
        return
    name = f"run-{uuid.uuid4().hex[:12]}"
    log = settings.home_folder / "logs" / f"{name}.log"
    with ExitStack() as stack:
        url = settings.broker_url or stack.enter_context(embedded_broker())
        broker = Broker(url, f"apobin-{name}")
        broker.length()
        stack.callback(_tidy_up, database, broker, name)
        command = [
            sys.executable,
            "-P",
            "-m",
            "apobin.cli",
            "worker",
            "--queue",
            broker.queue,
            "--name",
            name,
        ]
        command += ["--concurrency", str(processes or min(usable_cores(), total)), *options]
        environment = replace(settings, broker_url=url, model=settings.model_folder()).environment()
        worker = stack.enter_context(child(command, log, environment))
        bar = stack.enter_context(progress_bar())
        task, left, next_count = bar.add_task("Fitting", total=total), total, 0.0
        while left:
            if worker.poll() is not None:
                raise ServiceError(f"The worker stopped with status {worker.returncode}; {log} ends:\n{tail(log)}")
            feed(database, broker, run_id)
            time.sleep(TICK)
            if (now := time.monotonic()) > next_count:
                left = unfinished()
                # Counting a whole survey is slow, so it gets a small share of the time.
                next_count = now + 50 * (time.monotonic() - now)
                bar.update(task, completed=max(total - left, 0))
    if not log.read_bytes().strip():
        log.unlink()


def _tidy_up(database: Engine, broker: Broker, worker: str) -> None:
    with uninterrupted():
        with suppress(ServiceError):
            broker.remove_queue()
        with database.begin() as connection:
            jobs.release(connection, broker.queue)
            jobs.forget_worker(connection, worker)
