"""A star's new files are added to those that it already has."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from sqlalchemy import Connection

from ..db.intake import NewJob, known_sources
from ..survey.spectra.files import fingerprint

_BATCH = 5000


def with_known_files(connection: Connection, run_id: int, new: Iterable[NewJob], any_run: bool) -> Iterator[NewJob]:
    remaining = iter(new)
    while batch := list(islice(remaining, _BATCH)):
        known = known_sources(connection, run_id, [job.apogee_id for job in batch], any_run)
        yield from (_merged(job, known[job.apogee_id]) if job.apogee_id in known else job for job in batch)


def _merged(job: NewJob, known: list[str]) -> NewJob:
    """The known files keep their order and spelling, so that naming them again, by any path, changes nothing."""
    if list(job.sources) == known:
        return job
    given = {_identity(source): source for source in job.sources}
    names = {Path(source).name for source in job.sources}
    kept, lost = list[str](), list[str]()
    for source in known:
        is_local = source.startswith("/")
        if given.pop(_identity(source), None) or (is_local and Path(source).exists()):
            kept.append(source)
        # A file of the same name has been moved, or downloaded.
        elif Path(source).name not in names:
            (lost if is_local else kept).append(source)
    sources = [*kept, *given.values()]
    return replace(job, sources=sources, fingerprint=fingerprint(sources), lost_sources=lost)


def _identity(source: str) -> str:
    return str(Path(source).resolve()) if source.startswith("/") else source
