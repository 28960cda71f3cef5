"""The one task: claim a message's jobs, read and fit each one's files, and store the results."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from celery.exceptions import SoftTimeLimitExceeded
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from ..db import injections, jobs, tables, workers
from ..db.bundles import stored_model
from ..db.connection import OUTAGES, connect, describe_outage, is_disk_full
from ..db.results import Fitted, Outcome, SideRows, mark_stale, store_outcomes
from ..models.base.errors import (
    AccessError,
    ApobinError,
    DownloadError,
    HostError,
    InputError,
    MissingError,
    unexpected,
)
from ..models.records.brightness import Brightness
from ..models.records.target import Target
from ..survey.archive.downloads import Cache, Files, gather, is_url
from ..survey.archive.prefetch import Prefetcher
from ..survey.spectra.reading import read_target
from .batch import Batch, Termination, time_limit

if TYPE_CHECKING:
    from ..models.fitting.engine import Engine as FittingEngine
    from ..models.measurement.analysis import Analysis
    from ..models.records.results import Result

log = logging.getLogger(__name__)
# In seconds: how long a job waits after its downloads have failed.
_DOWNLOAD_PAUSE = 60.0
# In seconds: how long a worker rests after a fault of its own, and after a job that is for another.
PAUSE, _YIELD = 15.0, 0.3
# How many models a process keeps loaded.
_MOST_ENGINES = 3
# In seconds: no message begins a job later than this.
_LONGEST_SPAN = 10.0
# A process pauses once apobin itself has failed on so many jobs in a row.
_MOST_FAULTS = 20


@dataclass
class JobRunner:
    """Each process gets a copy. It connects on its first job, and loads each model when it meets it."""

    name: str
    database_url: str
    cache: Cache
    lease: float
    time_limit: float
    # The one run that it serves for `apobin run`, on the host that found the files.
    own_run: int | None = None
    _proven: bool = False
    # The last file on a disk that it read, and how many jobs apobin itself has failed on since the last fit.
    _last_file: str | None = None
    _faults: int = 0
    # In seconds: how long the job waited for its files.
    _fetching: float = 0.0
    # In seconds: how long to sleep after this message.
    _rest: float = 0.0
    _engines: dict[str, "FittingEngine"] = field(default_factory=dict)

    @cached_property
    def database(self) -> Engine:
        return connect(self.database_url)

    def engine_of(self, job: jobs.Claim) -> "FittingEngine | None":
        """None unless the worker has checked the job's model."""
        from ..models.fitting.engine import Engine as FittingEngine

        checksum = job.model_checksum
        if (
            job.checked
            and checksum not in self._engines
            and (bundle := self._transact(lambda db: stored_model(db, checksum)))
        ):
            self._engines = dict(list(self._engines.items())[1 - _MOST_ENGINES :]) | {checksum: FittingEngine(bundle)}
        return self._engines.get(checksum) if job.checked else None

    @cached_property
    def files(self) -> Prefetcher:
        return Prefetcher(self.cache)

    @property
    def span(self) -> float:
        """In seconds: how long a message goes on beginning jobs, and how often a lease is renewed."""
        return min(self.lease / 4, _LONGEST_SPAN)

    def __call__(self, job_ids: int | Sequence[int]) -> None:
        """A message of one job is a bare id, as it was up to version 0.4."""
        ids, self._rest = [job_ids] if isinstance(job_ids, int) else job_ids, 0.0
        with Termination() as termination:
            claims = list[jobs.Claim]()
            try:
                claims = self._transact(lambda db: jobs.claim_all(db, ids, self.name, self.lease, self.time_limit))
                self._work_off(claims, termination)
            except HostError as error:
                self._pause(str(error), *claims)
        # A process takes no other job while it sleeps, which leaves the queue to the sound workers.
        time.sleep(min(self._rest, self.time_limit / 2))

    def _work_off(self, claims: Sequence[jobs.Claim], termination: Termination) -> None:
        engines = {job.model_checksum: self.engine_of(job) for job in claims}
        batch = Batch(claims, self.span)
        sources = [source for job in claims if engines[job.model_checksum] for source in job.sources]
        with self.files.fetching(sources), repeating(self.span, lambda: self._tend(batch)):
            for job in batch:
                if engine := engines[job.model_checksum]:
                    self._attempt(job, engine, batch, termination)
                else:
                    self._leave_to_another(job)
                if self._rest > _YIELD or termination.received:
                    break
        self._settle(batch)

    def _attempt(self, job: jobs.Claim, engine: "FittingEngine", batch: Batch, termination: Termination) -> None:
        started, self._fetching = time.thread_time(), 0.0
        try:
            with time_limit(self.time_limit), termination.interrupting():
                product = self.fit(job, engine)
        except OUTAGES:
            raise
        except (Exception, SystemExit) as error:
            # Compiled code turns the signal's exception into another, so the error does not tell.
            if termination.received or isinstance(error, SystemExit):
                self._transact(lambda db: jobs.hand_back(db, job))
            else:
                self._give_up(job, error)
        else:
            batch.add(Outcome(job, product, time.thread_time() - started))
            if not self._proven:
                self._transact(lambda db: workers.report_problem(db, self.name, None))
            self._proven, self._faults = True, 0

    def fit(self, job: jobs.Claim, engine: "FittingEngine") -> Fitted | SideRows:
        from ..models.measurement.analysis import analyse

        if job.injects:
            return self._side_task(job, engine)
        notes = list[str]()
        target, files = self._read(job, notes.append)
        lost = [*(job.lost_sources or ()), *files.missing]
        analysis = analyse(replace(target, missing_file=bool(lost)).knowing(job.facts), engine)
        result, brightness = _calibrated(job, engine, analysis)
        notes += [f"{job.apogee_id}: fitted without {source}, which is missing." for source in lost]
        return Fitted(result, vars(target.facts), brightness, lost, notes)

    def _side_task(self, job: jobs.Claim, engine: "FittingEngine") -> SideRows:
        from ..models.audit.errors import fit_halves
        from . import adapting

        match job.task:
            case "halves":
                return SideRows(tables.halves, fit_halves(engine, self._read(job)[0].knowing(job.facts)))
            case "pilot" | "trial":
                return adapting.fit_star(job, engine, self._read(job)[0].knowing(job.facts))
            case "training":
                return adapting.train(job, engine, self._transact)
            case "verdict":
                return adapting.judge(job, engine, self._transact)
        return self._inject(job, engine)

    def _inject(self, job: jobs.Claim, engine: "FittingEngine") -> SideRows:
        from ..models.population.injection import inject

        host, count = self._transact(lambda db: injections.host_of(db, job))
        try:
            target, _ = self._read(job)
        except (InputError, MissingError):
            target = None
        return SideRows(tables.injections, inject(engine, host, target, count))

    def _read(self, job: jobs.Claim, say: Callable[[str], None] = lambda _: None) -> tuple[Target, Files]:
        started = time.monotonic()
        try:
            files = gather(job.sources, self.files.local)
        finally:
            self._fetching = time.monotonic() - started
        self._last_file = next((source for source in job.sources if not is_url(source)), self._last_file)
        try:
            return read_target(job.apogee_id, files.paths, say), files
        except InputError:
            for path in files.paths:
                self.cache.forget(path)
            raise

    def _tend(self, batch: Batch) -> None:
        """For a message that has run long. Only the job in hand stays, as if it had come alone."""
        if current := batch.current:
            job, begun = current
            with self.database.begin() as connection:
                jobs.renew(connection, job, self.lease, begun + self.time_limit - time.monotonic())
        self._settle(batch)

    def _settle(self, batch: Batch) -> None:
        """Store what is finished, and hand back what has not been begun."""
        with batch.settling:
            finished, untouched = batch.take()
            if finished:
                self._store(finished)
            if untouched:
                self._transact(lambda db: jobs.hand_back(db, *untouched))

    def _store(self, outcomes: list[Outcome]) -> None:
        """In one transaction. If that fails, then one by one, so that an outcome which cannot be stored fails alone."""
        if len(outcomes) > 1:
            try:
                with self.database.begin() as connection:
                    store_outcomes(connection, outcomes)
            except Exception as error:
                log.info("Storing %d outcomes one by one, after: %s", len(outcomes), error)
            else:
                return
        for outcome in outcomes:
            try:
                self._transact(partial(store_outcomes, outcomes=[outcome]))
            except HostError as error:
                self._pause(str(error), outcome.job)
            except OUTAGES:
                raise
            except Exception as error:
                self._fail(outcome.job, error)

    def _give_up(self, job: jobs.Claim, error: Exception) -> None:
        """A file is the job's fault only once every worker has tried, and one of them is known to be sound."""
        if _is_late(error) and self._fetching > self.time_limit / 2 and any(map(is_url, job.sources)):
            spent = f"{self._fetching:.0f} s of the job's {self.time_limit:g}"
            error = DownloadError(f"{job.apogee_id}: the download was too slow, and took {spent}.")
        self._faults += not isinstance(error, ApobinError) and not _is_late(error)
        if isinstance(error, HostError):
            return self._pause(str(error), job)
        if isinstance(error, AccessError | DownloadError):
            untried = self._transact(lambda db: jobs.refuse(db, job, self.name))
            if isinstance(error, AccessError) and error.nothing_there and self._may_lack_the_disk():
                return self._pause(f"it cannot reach the jobs' files. {error}", job)
            if untried:
                return self._leave_to_another(job)
        self._fail(job, error)
        if self._faults >= _MOST_FAULTS:
            self._faults = 0
            self._pause(f"{_MOST_FAULTS} jobs in a row have failed, such as {unexpected(job.apogee_id, error)}")

    def _may_lack_the_disk(self) -> bool:
        """Its last file has gone too, as when a mount is lost; or else it has fitted nothing. `run` found its files."""
        if self._proven and self._last_file:
            return not os.access(self._last_file, os.R_OK)
        return not self._proven and not self.own_run

    def _fail(self, job: jobs.Claim, error: Exception) -> None:
        cause, message = _explain(job, error)
        pause = max(_DOWNLOAD_PAUSE, error.wait) if isinstance(error, DownloadError) else None

        def fail(connection: Connection) -> None:
            jobs.fail(connection, job, cause, message, pause)
            mark_stale(connection, [job.id])

        self._transact(fail)

    def _leave_to_another(self, job: jobs.Claim) -> None:
        self._transact(lambda db: jobs.hand_back(db, job))
        self._rest = max(self._rest, _YIELD)

    def _pause(self, problem: str, *claims: jobs.Claim) -> None:
        """Hand these jobs back, say why, and rest. A database with a full disk may take neither."""
        log.warning("Worker %s is paused: %s", self.name, problem)
        self._proven, self._rest = False, PAUSE
        with suppress(HostError):
            self._transact(lambda db: workers.report_problem(db, self.name, problem))
        if claims:
            with suppress(HostError):
                self._transact(lambda db: jobs.hand_back(db, *claims))

    def _transact(self, action: Callable[[Connection], Any]) -> Any:
        """Waits out a restart of the database for as long as a lease; after that the job is another's."""
        give_up = time.monotonic() + self.lease
        while True:
            try:
                with self.database.begin() as connection:
                    return action(connection)
            except (DBAPIError, *OUTAGES) as error:
                if isinstance(error, DBAPIError) and is_disk_full(error):
                    raise HostError(describe_outage(self.database, error)) from error
                if not isinstance(error, OUTAGES) or time.monotonic() > give_up:
                    raise
                time.sleep(1)


def _calibrated(job: jobs.Claim, engine: "FittingEngine", analysis: "Analysis") -> tuple["Result", Brightness | None]:
    """With the run's zero point of delta_mag, which up to version 0.3 was one number."""
    from ..models.audit.zero_point import ZeroPoint
    from ..models.measurement.photometry import lines_were_apart, with_photometry

    result, basis = analysis.result, analysis.brightness
    if basis and job.zero_point_fit:
        return ZeroPoint(**job.zero_point_fit).applied(engine, result, basis, lines_were_apart(result))
    if basis and job.zero_point and result.delta_mag is not None:
        result = with_photometry(engine, result, result.delta_mag - job.zero_point, lines_were_apart(result))
        return result, basis._replace(delta_mag_shift=job.zero_point)
    return result, basis


def _is_late(error: Exception) -> bool:
    return SoftTimeLimitExceeded in (type(error), type(error.__cause__))


def _explain(job: jobs.Claim, error: Exception) -> tuple[str, str]:
    if _is_late(error):
        return "timeout", f"{job.apogee_id}: {jobs.TIMED_OUT}"
    explained = error if isinstance(error, ApobinError) else unexpected(job.apogee_id, error)
    log.warning("%s", explained, exc_info=None if explained is error else error)
    return explained.cause, str(explained)


@contextmanager
def repeating(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    """Use the database every so often, in a thread, for as long as the block lasts."""
    stop = threading.Event()

    def loop() -> None:
        while not stop.wait(seconds):
            try:
                action()
            except (HostError, *OUTAGES) as error:
                reason = str(getattr(error, "orig", error)).strip().partition("\n")[0]
                log.warning("The database failed (%s); trying again in %g s.", reason, seconds)

    threading.Thread(target=loop, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
