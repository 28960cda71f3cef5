"""Pictures of stored results. Spectra are not in the database, so a target is read and fitted again."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...db.progress import summary
from ...db.queries import clearest_multiples, each_latest_result
from ...db.runs import find_run
from ...models.base.errors import ApobinError
from ...models.records.target import merged_facts
from ...reports.site import write_index, write_target_page
from ...reports.site_table import TARGETS
from ...reports.target_plots import Window, draw_target
from ...survey.identifiers import clean_id
from ...survey.tables.matching import StarTable
from ..finding.stored_stars import stored_facts, stored_id, stored_ids
from ..fitting.stored_star import StoredStar, refitted, stored_star
from ..folders import output_folder
from ..messages import complain, tracked
from ..parallel import in_parallel
from ..setup.database import open_database
from ..setup.settings import Settings
from .querying import Cut


def draw_stars(
    settings: Settings,
    apogee_ids: Sequence[str],
    folder: Path,
    run_name: str | None = None,
    jobs: int | None = None,
    layout: str = "png",
    window: Window = None,
) -> tuple[list[Path], int]:
    """The figures' paths, and how many stars could not be drawn."""
    with open_database(settings) as (database, opened):
        with database.connect() as connection:
            run_id = find_run(connection, run_name)
            ids = (stored_id(connection, text, run_id, settings.offline) or clean_id(text) for text in apogee_ids)
            stored = [stored_star(connection, name, run_id) for name in dict.fromkeys(ids)]
        drawn = _draw_all(opened, stored, output_folder(folder), jobs, layout, window)
    return [path for paths in drawn.values() for path in paths], len(stored) - len(drawn)


def write_report(
    settings: Settings,
    folder: Path,
    run_name: str | None,
    ids: StarTable | None,
    pages: int,
    cut: Cut,
    parallaxes: Sequence[StarTable] = (),
    jobs: int | None = None,
    window: Window = None,
) -> tuple[Path, int]:
    """The site's first page, and how many stars could not be drawn. With no `ids`, the clearest get pages."""

    def as_shown(row: dict[str, Any]) -> dict[str, Any]:
        return merged_facts(row, measured[row["apogee_id"]]) if row["apogee_id"] in measured else row

    with open_database(settings) as (database, opened):
        with database.connect() as connection:
            run_id = find_run(connection, run_name)
            measured, chosen = stored_facts(connection, parallaxes), stored_ids(connection, ids)
            chosen = clearest_multiples(connection, run_id, pages) if chosen is None else chosen
            stored = [stored_star(connection, apogee_id, run_id) for apogee_id in chosen]
            is_drawn = cut.test(connection, run_id)
            state, rows = (
                summary(connection, run_id),
                map(as_shown, each_latest_result(connection, run_id, reviewed=True)),
            )
            index = write_index(output_folder(folder), state, rows, chosen, is_drawn, str(cut))
        drawn = _draw_all(opened, stored, output_folder(folder / TARGETS), jobs, "png", window)
    for star in stored:
        write_target_page(folder / TARGETS, star.record, drawn.get(star.record["apogee_id"], []))
    return index, len(stored) - len(drawn)


def _draw_all(
    settings: Settings, stored: list[StoredStar], folder: Path, jobs: int | None, layout: str, window: Window
) -> dict[str, list[Path]]:
    drawn, tasks = {}, [(settings, star, folder, layout, window) for star in stored]
    outcomes = tracked(in_parallel(_draw, tasks, len(tasks), jobs), len(tasks), "Drawing")
    for star, outcome in zip(stored, outcomes, strict=True):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        else:
            drawn[star.record["apogee_id"]] = outcome
    return drawn


def _draw(settings: Settings, star: StoredStar, folder: Path, layout: str, window: Window) -> list[Path] | ApobinError:
    try:
        return draw_target(refitted(settings, star), folder, layout, window)
    except ApobinError as error:
        return error
