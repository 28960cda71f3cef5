"""One star by any of its names: from the database if it has a result there, and else from its files or the archive."""

from pathlib import Path
from typing import Any

from ..embedded.postgres import data_folder
from ..models.base.errors import UsageError
from ..models.measurement.analysis import Analysis, analyse
from ..runtime.batch import engine_for
from ..runtime.inputs import gather_stars
from ..runtime.messages import listed, note
from ..runtime.releases import Release
from ..runtime.settings import Settings
from ..survey.spectra.reading import read_target


def _may_be_stored(settings: Settings, text: str, run_name: str | None) -> bool:
    """If not, the database's libraries need not be imported, which takes longer than a fit."""
    return not Path(text).exists() and bool(
        run_name or settings.database_url or data_folder(settings.home_folder).exists()
    )


def record_for(settings: Settings, text: str, run_name: str | None, release: Release) -> dict[str, Any]:
    """The star's result, as `fit --json` prints it."""
    if _may_be_stored(settings, text, run_name):
        from .stored_star import looked_up

        with looked_up(settings, text, run_name) as stored:
            if stored:
                return stored[0].record
    return _fitted_now(release, text, True).result.to_dict()


def analysis_for(settings: Settings, text: str, run_name: str | None, release: Release) -> Analysis:
    """The star's fit, without its orbit."""
    if _may_be_stored(settings, text, run_name):
        from .stored_star import looked_up, refitted

        with looked_up(settings, text, run_name) as stored:
            if stored:
                return refitted(stored[1], stored[0], False)
    return _fitted_now(release, text, False)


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
