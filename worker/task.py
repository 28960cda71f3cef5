"""The one task: claim a job, read its files, fit them and store the result."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from celery.exceptions import SoftTimeLimitExceeded
from sqlalchemy import Connection, Engine

from ..db import injections, jobs, workers
from ..db.connection import OUTAGES, connect
from ..db.results import mark_stale, store_result
from ..models.base.errors import AccessError, ApobinError, DownloadError, InputError, MissingError, unexpected
from ..models.records.target import Target
from ..models.spectra.bundle import Bundle
from ..survey.archive.downloads import Cache
from ..survey.spectra.reading import read_target

if TYPE_CHECKING:
    from ..models.fitting.engine import Engine as FittingEngine

log = logging.getLogger(__name__)
# In seconds: how long a job waits after its downloads have failed.
_DOWNLOAD_PAUSE = 60.0
# In seconds: how long a worker rests after a fault of its own, and after a job that is for another.
PAUSE, _YIELD = 15.0, 0.3


@dataclass
class JobRunner:
    """Made before the worker forks. Each process connects and loads the emulator on its first job."""

    name: str
    database_url: str
    bundle: Bundle
    cache: Cache
    lease: float
    time_limit: float
    # Whether it serves one `apobin run`, on the host that found the files.
    private: bool = False
    _proven: bool = False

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
        if self.bundle.matching(job.model_checksum) is None:
            self._hand_back(job, self._transact(self.wrong_model))
            return
        started = time.process_time()
        try:
            with repeating(self.lease / 4, self.database, lambda db: jobs.renew(db, job, self.lease)):
                store = self.fit(job)
            self._transact(lambda db: store(db, time.process_time() - started))
        except OUTAGES:
            raise
        except Exception as error:
            self._give_up(job, error)
        else:
            if not self._proven:
                self._transact(lambda db: workers.report_problem(db, self.name, None))
            self._proven = True

    def fit(self, job: jobs.Claim) -> Callable[[Connection, float], Any]:
        """Returns what stores the outcome, given the CPU time."""
        from ..models.classification.analysis import analyse
        from ..models.classification.photometry import lines_were_apart, with_photometry

        engine = self.engine.matching(job.model_checksum)
        assert engine is not None
        if job.injects:
            return self._inject(job, engine)
        target = self._read(job)
        result = analyse(target.knowing(job.facts), engine).result
        if job.zero_point and result.delta_mag is not None:
            result = with_photometry(engine, result, result.delta_mag - job.zero_point, lines_were_apart(result))
        return lambda db, seconds: store_result(db, job, result, seconds, vars(target.facts))

    def _inject(self, job: jobs.Claim, engine: "FittingEngine") -> Callable[[Connection, float], Any]:
        from ..models.population.injection import inject

        host, count = self._transact(lambda db: injections.host_of(db, job))
        try:
            target = self._read(job)
        except (InputError, MissingError):
            target = None
        outcomes = inject(engine, host, target, count)
        return lambda db, seconds: injections.store(db, job, outcomes, seconds)

    def _read(self, job: jobs.Claim) -> Target:
        paths = [self.cache.local(source) for source in job.sources]
        try:
            return read_target(job.apogee_id, paths)
        except InputError:
            for path in paths:
                self.cache.forget(path)
            raise

    def wrong_model(self, connection: Connection) -> str | None:
        """The problem, if jobs wait and none of them is for this worker's model."""
        needed = jobs.models_needed(connection)
        if not needed or any(map(self.bundle.matching, needed)):
            return None
        return (
            f"it has the model {self.bundle.name} ({self.bundle.checksum[:8]}), but the waiting jobs need "
            f"{', '.join(checksum[:8] for checksum in needed)}; restart it with --model."
        )

    def _give_up(self, job: jobs.Claim, error: Exception) -> None:
        """A file is the job's fault only once every worker has tried, and one of them is known to be sound."""
        if isinstance(error, AccessError | DownloadError):
            untried = self._transact(lambda db: jobs.refuse(db, job, self.name))
            suspect = isinstance(error, AccessError) and error.nothing_there and not self._proven and not self.private
            if untried or suspect:
                self._hand_back(job, f"it cannot reach the jobs' files. {error}" if suspect else None)
                return
        cause, message = _explain(job, error)
        pause = max(_DOWNLOAD_PAUSE, error.wait) if isinstance(error, DownloadError) else None

        def fail(connection: Connection) -> None:
            jobs.fail(connection, job, cause, message, pause)
            mark_stale(connection, [job.id])

        self._transact(fail)

    def _hand_back(self, job: jobs.Claim, problem: str | None) -> None:
        """A process takes no other job while it sleeps, which leaves the queue to the sound workers."""
        self._transact(lambda db: jobs.hand_back(db, job))
        if problem:
            log.warning("Worker %s is paused: %s", self.name, problem)
            self._transact(lambda db: workers.report_problem(db, self.name, problem))
            self._proven = False
        time.sleep(min(PAUSE if problem else _YIELD, self.time_limit / 2))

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
