"""A star's new files are added to those that it already has."""

from collections import Counter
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
    if [*job.sources, *job.lost_sources] == known:
        return job
    given = {_identity(source): source for source in job.sources}
    at_hand = {
        source
        for source in known
        if given.pop(_identity(source), None) or (_is_local(source) and Path(source).exists())
    }
    # A new file of the same name is one that has been moved, or downloaded. But a star's files in two fields share a
    # name, so one new file cannot stand for both.
    unmatched = Counter(Path(source).name for source in known if source not in at_hand)
    replaced = Counter(Path(source).name for source in given.values())
    kept, lost = list[str](), list(job.lost_sources)
    for source in known:
        if source in at_hand:
            kept.append(source)
        elif unmatched[Path(source).name] > replaced[Path(source).name] and source not in lost:
            (lost if _is_local(source) else kept).append(source)
    sources = [*kept, *given.values()]
    return replace(job, sources=sources, fingerprint=fingerprint(sources), lost_sources=lost)


def _is_local(source: str) -> bool:
    return source.startswith("/")


def _identity(source: str) -> str:
    return str(Path(source).resolve()) if _is_local(source) else source
