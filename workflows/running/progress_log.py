"""What the scheduler writes to its log: progress now and then, and a summary when no job is left."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import Engine

from ...db import progress
from ...models.base.words import plural
from ...models.records.results import CLASSES
from ...reports.adaptation import stage_in_words, verdicts_in_words
from ..messages import command, printable, under_compose
from .simulated import hidden_stars

log = logging.getLogger(__name__)
# In seconds. The pause between two lines of progress doubles from the first of these to the second.
_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 120.0
_LOOK_EVERY = 1.0
Sentences = Callable[[], Iterable[str]]


class ProgressLog:
    """Call it at each of the scheduler's ticks, with the number of jobs that were sent.

    It logs the sentences of `each_look`, about once a second, and those of `when_done` when no job is left.
    """

    def __init__(self, database: Engine, when_done: Sentences, each_look: Sentences = list) -> None:
        self.database, self.when_done, self.each_look, self.summary_due = database, when_done, each_look, True
        self.next_look, self.next_line, self.pause = 0.0, 0.0, _FIRST_PAUSE

    def __call__(self, sent: int) -> None:
        self.summary_due |= sent > 0
        if (now := time.monotonic()) < self.next_look:
            return
        self.next_look, lines = now + _LOOK_EVERY, list(self.each_look())
        with self.database.connect() as connection:
            if busy := progress.any_unfinished(connection):
                if now >= self.next_line:
                    lines += _progress(progress.summary(connection, None))
                    self.next_line, self.pause = now + self.pause, min(2 * self.pause, _LONGEST_PAUSE)
            elif self.summary_due:
                lines += self.when_done()
                lines += _summary(progress.summary(connection, None))
                self.next_line, self.pause = 0.0, _FIRST_PAUSE
        self.summary_due = busy
        for line in lines:
            log.info("%s", printable(line))


def time_left(state: dict[str, Any]) -> str:
    """`state` is that of `progress.summary`, here and below."""
    return "unknown" if state["seconds_left"] is None else str(timedelta(seconds=round(state["seconds_left"])))


def worker_warnings(state: dict[str, Any]) -> Iterator[str]:
    """Of each worker that is paused, or runs another version of apobin."""
    for worker in state["workers"]:
        if worker["problem"]:
            yield f"{worker['name']} is paused: {worker['problem']}"
        if (theirs := worker["code_version"]) != (ours := state["code_version"]):
            mend = (
                "`docker compose up -d --build` rebuilds and restarts both"
                if under_compose()
                else "upgrade the older one"
            )
            yield f"{worker['name']} runs apobin {theirs or 'older than 0.4'}, but this is {ours}; {mend}."


def remarks(state: dict[str, Any]) -> Iterator[str]:
    """On files that the fits did without, and on stars that the catalogs leave out."""
    if notes := state["file_notes"]:
        yield f"The table jobs has {plural(len(notes), 'note')} on files, such as {notes[0]}"
    yield from hidden_stars(state["hidden_simulated"])


def _stages(adaptations: Sequence[dict[str, Any]]) -> Iterator[str]:
    for each in (each for each in adaptations if each["stage"]):
        yield stage_in_words(each)
        if each["paused"]:
            again = command("retry", "--run", each["run"])
            yield "It is paused, since most jobs of that stage could not download or were cancelled."
            yield f"{again} resumes it; add --cause cancelled if they were cancelled."


def on_adapting(adaptations: Sequence[dict[str, Any]]) -> Iterator[str]:
    """The stage of each run that is adapting its model, and what the latest run that has done so gained."""
    yield from _stages(adaptations)
    if adaptations and (report := adaptations[-1]["report"]):
        yield from verdicts_in_words(report)
        if report["is_adapted"]:
            yield f"{command('model', 'save', 'DIR', '--run', adaptations[-1]['run'])} saves that model for others."


def _progress(state: dict[str, Any]) -> Iterator[str]:
    yield from _stages(state["adaptations"])
    jobs = state["jobs"]
    left = sum(jobs[name] for name in progress.UNFINISHED)
    injecting = sum(run["injection_jobs"] for run in state["unfinished_runs"])
    yield (
        f"Progress: {jobs['done']:,} done, {jobs['failed']:,} failed, {left:,} to go"
        + (f", and {plural(injecting, 'injection job')}" if injecting else "")
        + f"; {state['jobs_per_second']:.2f} jobs a second, time left {time_left(state)}, "
        + f"{plural(len(state['workers']), 'worker')}."
    )
    yield from worker_warnings(state)


def _summary(state: dict[str, Any]) -> Iterator[str]:
    jobs = state["jobs"]
    if not any(jobs.values()):
        yield f"There are no jobs yet. Add some with {command('enqueue', '/data' if under_compose() else 'PATH')}."
        return
    yield f"Finished: {jobs['done']:,} done, {jobs['failed']:,} failed, {jobs['cancelled']:,} cancelled."
    classes = ", ".join(f"{state['classes'].get(name, 0):,} {name}" for name in CLASSES)
    yield f"Stars: {classes}; {plural(state['orbits'], 'solved orbit')}."
    for failure in state["failures"]:
        yield f"{failure['count']:,} failed as {failure['cause']}, such as {failure['example']}"
    yield from on_adapting(state["adaptations"])
    yield from remarks(state)
    if jobs["failed"]:
        yield f"{command('retry')} tries the failed jobs again."
    yield f"Next: {command('export', 'catalogs')} writes the catalogs, and {command('report', 'site')} draws them."
    if under_compose():
        yield "The services now wait for more jobs. `docker compose down` stops them, and keeps the database."
