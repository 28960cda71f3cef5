"""Noticing that a worker's processes can do no task at all. Leases would send such jobs round for ever."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from billiard.exceptions import TimeLimitExceeded, WorkerLostError
from celery.worker import state
from celery.worker.request import Request

from ..db.connection import OUTAGES

# So many tasks may raise in a row. A process that dies may have met a bad target, so it gets more chances.
_MOST_ERRORS, _MOST_DEATHS = 3, 20
# In seconds: how long a message may wait while no process is at work.
_LONGEST_WAIT = 120.0


@dataclass
class PoolWatch:
    """It lives in the worker's first process. `give_up` is told why the worker must take no more jobs."""

    give_up: Callable[[str], None]
    _errors: int = 0
    _deaths: int = 0
    _proven: bool = False
    _waiting_since: float | None = None

    def ended(self, error: BaseException | None) -> None:
        """Call it as each task ends. An outage or a time limit says nothing of the worker."""
        if error is None:
            self._errors, self._proven = 0, True
        elif isinstance(error, WorkerLostError):
            self._deaths += 1
            if self._deaths == _MOST_DEATHS and not self._proven:
                self.give_up(f"its processes died in each of its first {_MOST_DEATHS} tasks ({error})")
        elif not isinstance(error, (TimeLimitExceeded, *OUTAGES)):
            self._errors += 1
            if self._errors == _MOST_ERRORS:
                reason = f"{type(error).__name__}: {error}".splitlines()[0]
                self.give_up(f"its last {_MOST_ERRORS} tasks all failed ({reason}); please report this")

    def look(self) -> None:
        """Call it every few seconds. Celery replaces a process that cannot start, without end."""
        if state.active_requests or not state.reserved_requests:
            self._waiting_since = None
        elif self._waiting_since is None:
            self._waiting_since = time.monotonic()
        elif time.monotonic() > self._waiting_since + _LONGEST_WAIT:
            self.give_up(f"none of its processes has started within {_LONGEST_WAIT:g} s")


class WatchedRequest(Request):  # type: ignore[misc]
    """Tells the app's `pool_watch` how its task ended. Celery acknowledges a message after any end."""

    _error: BaseException | None = None

    def on_failure(self, exc_info: Any, *arguments: Any, **options: Any) -> None:
        self._error = getattr(exc_info.exception, "exc", exc_info.exception)
        super().on_failure(exc_info, *arguments, **options)

    def on_timeout(self, soft: bool, timeout: float) -> None:
        self._error = TimeLimitExceeded(timeout)
        super().on_timeout(soft, timeout)

    def acknowledge(self) -> None:
        if not self.acknowledged:
            self.app.pool_watch.ended(self._error)
        super().acknowledge()
