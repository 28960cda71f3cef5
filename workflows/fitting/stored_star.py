"""A star as the database has it, and its fit made again from its files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import Connection

from ...db.queries import facts_of, record_of, sources_of
from ...db.results import current_result
from ...db.runs import find_run, run_of
from ...models.base.errors import ApobinError, UsageError
from ...models.fitting.engine import Engine
from ...models.measurement.analysis import Analysis, analyse
from ...models.records.target import Target
from ...models.spectra.bundle import Bundle
from ...survey.archive.downloads import gather
from ...survey.spectra.reading import read_target
from ..finding.stored_stars import stored_id
from ..setup.database import connected, open_database
from ..setup.run_models import engine_of_run, model_of_run
from ..setup.settings import Settings


class StoredStar(NamedTuple):
    record: dict[str, Any]
    facts: dict[str, Any]
    sources: list[str]


def stored_star(connection: Connection, apogee_id: str, run_id: int | None) -> StoredStar:
    row = current_result(connection, apogee_id, run_id)
    sources = sources_of(connection, apogee_id, row["run_id"])
    return StoredStar(record_of(connection, row), facts_of(connection, apogee_id), sources)


def target_of(settings: Settings, star: StoredStar) -> tuple[Target, Engine]:
    """And the model of its run. The settings must name the database, which has to be running."""
    engine = engine_of_run(settings, star.record["run_id"])
    target = read_target(star.record["apogee_id"], gather(star.sources, settings.cache().local).paths)
    return target.knowing(star.facts), engine


def refitted(settings: Settings, star: StoredStar, orbit: bool = True) -> Analysis:
    name, analysis = star.record["apogee_id"], analyse(*target_of(settings, star), orbit)
    if (analysis.result.star_class, analysis.result.n_visits) != (star.record["class"], star.record["n_visits"]):
        raise ApobinError(f"{name}: its files, or this apobin, no longer give the stored result; run it again.")
    if star.record["secure"] is None:
        return analysis
    # The run may have calibrated the brightness since, and the figures' titles must agree with the catalogs.
    stored = {name: star.record[name] for name in ("delta_mag", "delta_mag_err", "delta_mag_fit", "p_multiple")}
    return replace(analysis, result=replace(analysis.result, flags=tuple(star.record["flags"]), **stored))


def made_by(settings: Settings, star: StoredStar) -> tuple[Bundle, bool]:
    """The model of the star's run, and whether that run has calibrated its brightness."""
    with connected(settings) as connection:
        run = run_of(connection, star.record["run_id"])
        return model_of_run(connection, settings, run.id), run.zero_point is not None


@contextmanager
def looked_up(settings: Settings, text: str, run_name: str | None) -> Iterator[tuple[StoredStar, Settings] | None]:
    """The star of this name, with the settings that name the database, which stays open meanwhile."""
    with open_database(settings) as (database, opened):
        with database.connect() as connection:
            run_id = find_run(connection, run_name)
            apogee_id = stored_id(connection, text, run_id, settings.offline)
            star = stored_star(connection, apogee_id, run_id) if apogee_id else None
        if star is None and run_name:
            raise UsageError(f"{text}: the run {run_name} has no result for this star.")
        yield star and (star, opened)
