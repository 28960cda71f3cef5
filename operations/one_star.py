"""One star by any of its names: from the database if it has a result there, and else from its files or the archive."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..db.runs import find_run
from ..embedded.postgres import data_folder
from ..models.base.errors import UsageError
from ..models.measurement.analysis import Analysis, analyse
from ..runtime.batch import engine_for
from ..runtime.database import open_database
from ..runtime.inputs import gather_stars
from ..runtime.messages import listed, note
from ..runtime.releases import Release
from ..runtime.settings import Settings
from ..runtime.stored_stars import stored_id
from ..survey.spectra.reading import read_target
from .pictures import StoredStar, refitted, stored_star


@contextmanager
def _stored(settings: Settings, text: str, run_name: str | None) -> Iterator[tuple[StoredStar, Settings] | None]:
    """With the settings that name the database, which stays open meanwhile."""
    if Path(text).exists() or not (run_name or settings.database_url or data_folder(settings.home_folder).exists()):
        yield None
        return
    with open_database(settings) as (database, opened):
        with database.connect() as connection:
            run_id = find_run(connection, run_name)
            apogee_id = stored_id(connection, text, run_id, settings.offline)
            star = stored_star(connection, apogee_id, run_id) if apogee_id else None
        if star is None and run_name:
            raise UsageError(f"{text}: the run {run_name} has no result for this star.")
        yield star and (star, opened)


def record_for(settings: Settings, text: str, run_name: str | None, release: Release) -> dict[str, Any]:
    """The star's result, as `fit --json` prints it."""
    with _stored(settings, text, run_name) as stored:
        return stored[0].record if stored else _fitted_now(release, text, True).result.to_dict()


def analysis_for(settings: Settings, text: str, run_name: str | None, release: Release) -> Analysis:
    """The star's fit, without its orbit."""
    with _stored(settings, text, run_name) as stored:
        return refitted(stored[1], stored[0], False) if stored else _fitted_now(release, text, False)


def _fitted_now(release: Release, text: str, orbit: bool) -> Analysis:
    found, facts = gather_stars([text], release)
    if found.unreadable:
        raise found.unreadable[0]
    if len(found) != 1:
        raise UsageError(f"{text}: expected one star, but found {listed(list(found)) or 'none'}.")
    apogee_id, files = found.popitem()
    note(f"Fitting {apogee_id} now. `apobin run` would keep the result.")
    target = read_target(apogee_id, files, note).knowing(facts.get(apogee_id, {}))
    return analyse(target, engine_for(release.settings.model_folder()), orbit)
