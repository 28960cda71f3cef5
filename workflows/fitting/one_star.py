"""One star by any of its names: from the database if it has a result there, and else from its files or the archive."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...embedded.postgres import data_folder
from ...models.fitting.engine import Engine
from ...models.measurement.analysis import Analysis, analyse
from ...models.records.target import Target
from ...models.spectra.bundle import Bundle
from ..finding.inputs import knowing_tables, read_facts, read_one_star
from ..finding.releases import Release
from ..messages import note
from ..setup.settings import Settings
from .batch import engine_for

# How the demo's stars are named.
DEMO_PREFIX = "DEMO"


class Wanted(NamedTuple):
    """A star as a user asks for it. `text` is one of its names, or the path of its files.

    With `periods`, `velocities` or `astrometry` it is fitted anew, even if the database has a result.
    """

    text: str
    release: Release
    run_name: str | None = None
    demo: bool = False
    periods: Path | None = None
    velocities: Path | None = None
    astrometry: Sequence[Path] = ()

    @property
    def has_tables(self) -> bool:
        return bool(self.periods or self.velocities or self.astrometry)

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
    if (settings := star.catalog) and not star.has_tables:
        from .stored_star import looked_up, made_by

        with looked_up(settings, star.text, star.run_name) as found:
            if found:
                stored, opened = found
                return Described(stored.record, stored.facts, made_by(opened, stored) if with_model else None)
    target, engine = target_and_model(star)
    return Described(analyse(target, engine).result.to_dict(), vars(target.facts), (engine.bundle, False))


def analysis_for(star: Wanted) -> Analysis:
    """The star's fit, without its orbit."""
    if settings := star.catalog:
        from .stored_star import looked_up, refitted

        with looked_up(settings, star.text, star.run_name) as found:
            if found:
                return refitted(found[1], found[0], False)
    return analyse(*target_and_model(star), False)


def target_and_model(star: Wanted) -> tuple[Target, Engine]:
    """For a fit that is made now, with what the user's tables say. A stored star has the files and model of its run."""
    tables, stored = read_facts(None, star.periods, velocities=star.velocities, astrometry=star.astrometry), None
    if tables and (settings := star.catalog):
        from .stored_star import looked_up, target_of

        with looked_up(settings, star.text, star.run_name) as found:
            stored = found and target_of(found[1], found[0])
    target, engine = stored or (
        read_one_star([star.text], star.release),
        engine_for(star.release.settings.model_folder()),
    )
    note(f"Fitting {target.apogee_id} now. `apobin run` would keep the result.")
    return knowing_tables(target, tables), engine
