"""The jobs of one message, each one's time limit, and being told to stop."""

import signal
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from celery.exceptions import SoftTimeLimitExceeded

from ..db.jobs import Claim
from ..db.results import Outcome


class Batch:
    """Jobs that were claimed together. One thread fits them in turn, while another may take away all the rest.

    No job is begun once `span` seconds have passed, so a slow one does not keep the others from an idle worker.
    """

    def __init__(self, claims: Iterable[Claim], span: float) -> None:
        self._waiting, self._finished, self._lock = deque(claims), list[Outcome](), threading.Lock()
        self._closes = time.monotonic() + span
        # Held while what was taken is stored.
        self.settling = threading.Lock()
        # The job that is being fitted, and when it was begun.
        self.current: tuple[Claim, float] | None = None

    def __iter__(self) -> Iterator[Claim]:
        while True:
            with self._lock:
                if not self._waiting or time.monotonic() > self._closes:
                    self.current = None
                    return
                self.current = (job := self._waiting.popleft()), time.monotonic()
            yield job

    def add(self, outcome: Outcome) -> None:
        with self._lock:
            self._finished.append(outcome)

    def take(self) -> tuple[list[Outcome], list[Claim]]:
        """The outcomes so far, and the jobs that have not been begun. The caller must store and return them."""
        with self._lock:
            taken = self._finished, list(self._waiting)
            self._finished, self._waiting = [], deque()
        return taken


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raises SoftTimeLimitExceeded in the block, which must be the main thread's. Celery's own limit is a message's."""

    def expire(*_: Any) -> None:
        raise SoftTimeLimitExceeded

    before = signal.signal(signal.SIGALRM, expire)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


class Termination:
    """Holds SIGTERM back until the block ends, so that a message's jobs are first stored or handed back.

    Slurm and systemd send it to every process of a worker. The block must be the main thread's.
    """

    def __enter__(self) -> Self:
        self.received = self._interrupts = False
        self._before = signal.signal(signal.SIGTERM, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        signal.signal(signal.SIGTERM, self._before)
        if self.received:
            signal.raise_signal(signal.SIGTERM)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """The signal raises SystemExit in this block, whose work may be dropped."""
        try:
            self._interrupts = True
            if self.received:
                raise SystemExit
            yield
        finally:
            self._interrupts = False

    def _receive(self, *_: Any) -> None:
        self.received = True
        if self._interrupts:
            self._interrupts = False
            raise SystemExit
