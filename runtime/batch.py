"""Fitting many targets on this machine, with no services."""

import multiprocessing
import signal
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..embedded.processes import exit_on_termination
from ..models.base.cores import usable_cores
from ..models.base.errors import ApobinError, ServiceError, UsageError, unexpected
from .messages import complain, note, tracked
from .settings import Settings

if TYPE_CHECKING:
    from ..models.fitting.engine import Engine
    from ..models.records.constraints import Constraints
    from ..models.records.results import Result
    from ..models.records.target import Target
    from ..survey.tables.matching import StarTable
    from .releases import Release

Outcome = TypeVar("Outcome")
# A process takes seconds to start, so by default each gets at least this many tasks.
_TASKS_PER_PROCESS = 12


@dataclass(frozen=True)
class Options:
    plot: Path | None = None
    plot_format: str = "png"
    window: tuple[float, float] | None = None
    orbit: bool = True
    constraints: "Constraints | None" = None


@cache
def engine_for(model: Path) -> "Engine":
    from ..models.fitting.engine import Engine
    from ..models.spectra.published import read_model_folder

    return Engine(read_model_folder(model))


def fit_paths(
    settings: Settings,
    paths: list[Path],
    processes: int | None,
    options: Options | None = None,
    tables: Sequence["StarTable"] = (),
    release: "Release | None" = None,
) -> Iterator["Result | None"]:
    """Each target's result in order of id; None for each that failed, whose error has been printed."""
    from .inputs import facts_of, gather_stars, mention_releases, report_leftovers
    from .releases import Release

    groups, known = gather_stars(paths, release or Release(settings))
    report_leftovers(groups)
    model = settings.model_folder()
    yield from [None] * len(groups.unreadable)
    facts = facts_of(tables, groups, groups.identify, known)
    bundle, releases = settings.bundle(), Counter[int]()
    if bundle.settings.synthetic:
        note("This is the synthetic model, which fits only simulated spectra.")
    tasks = ((model, name, files, options or Options(), facts.get(name, {})) for name, files in groups.items())
    for outcome in tracked(in_parallel(fit_files, tasks, len(groups), processes), len(groups), "Fitting"):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        elif outcome.release:
            releases[outcome.release] += 1
        yield None if isinstance(outcome, ApobinError) else outcome
    mention_releases(bundle.provenance, releases)


def fit_files(
    model: "Path | Engine", apogee_id: str, source: "list[Path] | Target", options: Options, facts: dict[str, Any]
) -> "Result | ApobinError":
    from ..models.measurement.analysis import analyse
    from ..survey.spectra.reading import read_target

    engine = engine_for(model) if isinstance(model, Path) else model
    try:
        target = read_target(apogee_id, source, note) if isinstance(source, list) else source
        analysis = analyse(target.knowing(facts), engine, options.orbit, options.constraints)
        if options.plot:
            from ..reports.target_plots import draw_target

            draw_target(analysis, options.plot, options.plot_format, options.window)
    except (UsageError, OSError):
        raise
    except ApobinError as error:
        return error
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
