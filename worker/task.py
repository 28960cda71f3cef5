"""The one task: claim a job, read its files, fit them and store the result."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from celery.exceptions import SoftTimeLimitExceeded
from sqlalchemy import Connection, Engine

from ..db import jobs
from ..db.connection import OUTAGES, connect
from ..db.results import store_result
from ..models.errors import ApobinError, DownloadError, InputError, ModelError, unexpected
from ..models.spectra.bundle import Bundle
from ..survey.archive.downloads import Cache
from ..survey.spectra.reading import read_target

if TYPE_CHECKING:
    from ..models.fitting.engine import Engine as FittingEngine
    from ..models.results import Result

log = logging.getLogger(__name__)
# In seconds: how long a job waits after its downloads have failed.
_DOWNLOAD_PAUSE = 60.0


@dataclass
class JobRunner:
    """Made before the worker forks. Each process connects and loads the emulator on its first job."""

    name: str
    database_url: str
    bundle: Bundle
    cache: Cache
    lease: float
    time_limit: float

    @cached_property
    def database(self) -> Engine:
        return connect(self.database_url)

    @cached_property
    def engine(self) -> "FittingEngine":
        from ..models.fitting.engine import Engine as FittingEngine

        return FittingEngine(self.bundle)

    def __call__(self, job_id: int) -> None:
        job = self._transact(lambda db: jobs.claim(db, job_id, self.name, self.lease, self.time_limit))
        if job is None:
            return
        started = time.process_time()
        try:
            with repeating(self.lease / 4, self.database, lambda db: jobs.renew(db, job, self.lease)):
                result = self.fit(job)
            self._transact(lambda db: store_result(db, job, result, time.process_time() - started))
        except OUTAGES:
            raise
        except Exception as error:
            cause, message = _explain(job, error)
            pause = _DOWNLOAD_PAUSE if isinstance(error, DownloadError) else None
            self._transact(lambda db: jobs.fail(db, job, cause, message, pause))

    def fit(self, job: jobs.Claim) -> "Result":
        from ..models.analysis import analyse

        if job.model_checksum != self.bundle.checksum:
            raise ModelError(
                f"{job.apogee_id}: its run needs the model {job.model_checksum[:8]}, but the worker {self.name} "
                f"has {self.bundle.name} ({self.bundle.checksum[:8]}); restart it with that model, and retry."
            )
        paths = [self.cache.local(source) for source in job.sources]
        try:
            target = read_target(job.apogee_id, paths)
        except InputError:
            for path in paths:
                self.cache.forget(path)
            raise
        return analyse(replace(target, telluric=target.telluric or job.telluric), self.engine).result

    def _transact(self, action: Callable[[Connection], Any]) -> Any:
        """Waits out a restart of the database for as long as a lease; after that the job is another's."""
        give_up = time.monotonic() + self.lease
        while True:
            try:
                with self.database.begin() as connection:
                    return action(connection)
            except OUTAGES:
                if time.monotonic() > give_up:
                    raise
                time.sleep(1)


def _explain(job: jobs.Claim, error: Exception) -> tuple[str, str]:
    if SoftTimeLimitExceeded in (type(error), type(error.__cause__)):
        return "timeout", f"{job.apogee_id}: {jobs.TIMED_OUT}"
    explained = error if isinstance(error, ApobinError) else unexpected(job.apogee_id, error)
    log.warning("%s", explained, exc_info=None if explained is error else error)
    return explained.cause, str(explained)


@contextmanager
def repeating(seconds: float, database: Engine, action: Callable[[Connection], None]) -> Iterator[None]:
    """Run a transaction every so often, in a thread, for as long as the block lasts."""
    stop = threading.Event()

    def loop() -> None:
        while not stop.wait(seconds):
            try:
                with database.begin() as connection:
                    action(connection)
            except OUTAGES:
                log.warning("The database does not answer; trying again in %g s.", seconds)

    threading.Thread(target=loop, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
