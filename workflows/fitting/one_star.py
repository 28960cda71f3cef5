"""One star by any of its names: from the database if it has a result there, and else from its files or the archive."""

from pathlib import Path
from typing import Any, NamedTuple

from ...embedded.postgres import data_folder
from ...models.measurement.analysis import Analysis, analyse
from ...models.records.target import Target
from ...models.spectra.bundle import Bundle
from ..finding.inputs import read_one_star
from ..finding.releases import Release
from ..messages import note
from ..setup.settings import Settings
from .batch import engine_for

# How the demo's stars are named.
DEMO_PREFIX = "DEMO"


class Wanted(NamedTuple):
    """A star as a user asks for it. `text` is one of its names, or the path of its files."""

    text: str
    release: Release
    run_name: str | None = None
    demo: bool = False

    @property
    def catalog(self) -> Settings | None:
        """Of the database that may hold it. With none, the database's libraries need not be imported, which is slow."""
        settings = self.release.settings
        if Path(self.text).exists():
            return None
        # A real star is never sought in the demo's catalog, even if there is no other.
        if self.demo or self.text.upper().startswith(DEMO_PREFIX):
            from ..setup.database import for_reading

            settings = for_reading(settings, self.demo)
        return (
            settings if self.run_name or settings.database_url or data_folder(settings.home_folder).exists() else None
        )


class Described(NamedTuple):
    """`record` is the result as `fit --json` prints it, and `facts` are columns of `targets`.

    `made_by` is the model, and whether the run has calibrated its brightness.
    """

    record: dict[str, Any]
    facts: dict[str, Any]
    made_by: tuple[Bundle, bool] | None


def describe_star(star: Wanted, with_model: bool = False) -> Described:
    """A stored star's model is read only if it is asked for."""
    if settings := star.catalog:
        from .stored_star import looked_up, made_by

        with looked_up(settings, star.text, star.run_name) as found:
            if found:
                stored, opened = found
                return Described(stored.record, stored.facts, made_by(opened, stored) if with_model else None)
    target, engine = _read_now(star), engine_for(star.release.settings.model_folder())
    return Described(analyse(target, engine).result.to_dict(), vars(target.facts), (engine.bundle, False))


def analysis_for(star: Wanted) -> Analysis:
    """The star's fit, without its orbit."""
    if settings := star.catalog:
        from .stored_star import looked_up, refitted

        with looked_up(settings, star.text, star.run_name) as found:
            if found:
                return refitted(found[1], found[0], False)
    return analyse(_read_now(star), engine_for(star.release.settings.model_folder()), False)


def _read_now(star: Wanted) -> Target:
    target = read_one_star([star.text], star.release)
    note(f"Fitting {target.apogee_id} now. `apobin run` would keep the result.")
    return target
