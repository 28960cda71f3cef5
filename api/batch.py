"""Fitting many targets on this machine, with no services."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..embedded.processes import exit_on_termination
from ..models.cores import usable_cores
from ..models.errors import ApobinError, ServiceError, unexpected
from .messages import complain, note, tracked
from .settings import Settings

if TYPE_CHECKING:
    from ..models.fitting.engine import Engine
    from ..models.results import Result

Outcome = TypeVar("Outcome")
# A process takes seconds to start, so by default each gets at least this many tasks.
_TASKS_PER_PROCESS = 12


@cache
def engine_for(model: Path) -> "Engine":
    from ..models.fitting.engine import Engine
    from ..models.spectra.published import read_model_folder

    return Engine(read_model_folder(model))


def fit_paths(
    settings: Settings, paths: list[Path], processes: int | None, plot: Path | None = None, orbit: bool = True
) -> Iterator["Result | None"]:
    """Each target's result in order of id; None for one that failed, whose error has been printed."""
    from ..survey.spectra.files import group_by_star

    groups, model = group_by_star(paths), settings.model_folder()
    if settings.bundle().settings.synthetic:
        note("This is the synthetic model, which fits only simulated spectra.")
    tasks = ((model, apogee_id, files, plot, orbit) for apogee_id, files in groups.items())
    for outcome in tracked(in_parallel(fit_files, tasks, len(groups), processes), len(groups), "Fitting"):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        yield None if isinstance(outcome, ApobinError) else outcome


def fit_files(
    model: Path, apogee_id: str, paths: list[Path], plot: Path | None, orbit: bool = True
) -> "Result | ApobinError":
    from ..models.analysis import analyse
    from ..survey.spectra.reading import read_target

    try:
        analysis = analyse(read_target(apogee_id, paths), engine_for(model), orbit)
        if plot:
            from ..reports.target_plots import draw_target

            draw_target(analysis, engine_for(model), plot)
    except ApobinError as error:
        return error
    except OSError:
        raise
    except Exception as error:
        return unexpected(apogee_id, error)
    return analysis.result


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
