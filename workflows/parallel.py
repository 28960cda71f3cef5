"""A pool of processes on this machine."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ..embedded.processes import exit_on_termination
from ..models.base.cores import usable_cores
from ..models.base.errors import ServiceError

Outcome = TypeVar("Outcome")
# A process takes seconds to start, so by default each gets at least this many tasks.
_TASKS_PER_PROCESS = 12


def in_parallel(
    function: Callable[..., Outcome], tasks: Iterable[tuple[Any, ...]], count: int, processes: int | None
) -> Iterator[Outcome]:
    """The outcomes in the tasks' order."""
    processes = min(processes or min(usable_cores(), count // _TASKS_PER_PROCESS), count)
    if processes <= 1:
        yield from (function(*task) for task in tasks)
        return
    exit_on_termination()
    pool = ProcessPoolExecutor(
        processes, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    pending: deque[Future[Outcome]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(function, *task))
            if len(pending) > 64 * processes:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenProcessPool as error:
        raise ServiceError("A fitting process was killed, perhaps for lack of memory; try fewer --jobs.") from error
    finally:
        pool.shutdown(cancel_futures=True)
