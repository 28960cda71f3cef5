"""Pictures of stored results. Spectra are not in the database, so a target is read and fitted again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from ..db.progress import summary
from ..db.queries import latest_results, sources_of
from ..db.results import current_result
from ..db.runs import find_run
from ..models.analysis import analyse
from ..models.errors import ApobinError, ModelError
from ..reports.site import TARGETS, write_index, write_target_page
from ..reports.target_plots import draw_target
from ..survey.identifiers import clean_id
from ..survey.spectra.reading import read_target
from ..survey.tables.star_lists import PARALLAX_COLUMNS, read_star_table
from .batch import engine_for, in_parallel
from .database import open_database
from .folders import output_folder
from .messages import complain, tracked
from .settings import Settings

Stored = tuple[dict[str, Any], list[str], str]


def draw_stars(
    settings: Settings, apogee_ids: Sequence[str], folder: Path, run_name: str | None = None
) -> tuple[list[Path], int]:
    """The figures' paths, and how many stars could not be drawn."""
    with open_database(settings) as (database, _), database.connect() as connection:
        stored = [_stored(connection, clean_id(name), find_run(connection, run_name)) for name in apogee_ids]
    drawn = _draw_all(settings, stored, output_folder(folder), None, False)
    return [path for paths in drawn.values() for path in paths], len(
        {row["apogee_id"] for row, _, _ in stored} - drawn.keys()
    )


def write_report(
    settings: Settings,
    folder: Path,
    run_name: str | None,
    chosen: Sequence[str] | None,
    pages: int,
    parallaxes: Path | None = None,
    jobs: int | None = None,
) -> tuple[Path, int]:
    """The site's first page, and how many stars could not be drawn. With none `chosen`, the clearest get pages."""

    measured = read_star_table(parallaxes, PARALLAX_COLUMNS, ["parallax"]) if parallaxes else {}
    with open_database(settings) as (database, _), database.connect() as connection:
        run_id = find_run(connection, run_name)
        state, rows = summary(connection, run_id), latest_results(connection, run_id)
        if chosen is None:
            multiples = [row for row in rows if row["class"] not in ("single", "unclassified")]
            multiples.sort(key=lambda row: (row["period"] is None, -(row["delta_chi2"] or 0)))
            chosen = [row["apogee_id"] for row in multiples[:pages]]
        stored = [_stored(connection, apogee_id, run_id) for apogee_id in chosen]
    for row in rows:
        row["class"] = row["review"] or row["class"]
        if (values := measured.get(row["apogee_id"])) is not None:
            known = zip(PARALLAX_COLUMNS, values.tolist(), strict=True)
            row |= {"parallax_err": None} | {name: value for name, value in known if math.isfinite(value)}
    drawn = _draw_all(settings, stored, output_folder(folder / TARGETS), jobs, True)
    return write_index(folder, state, rows, list(drawn)), len(stored) - len(drawn)


def _stored(connection: Connection, apogee_id: str, run_id: int | None) -> Stored:
    """The result, its files, and its model's checksum."""

    row = current_result(connection, apogee_id, run_id)
    return row, *sources_of(connection, apogee_id, row["run_id"])


def _draw_all(
    settings: Settings, stored: list[Stored], folder: Path, jobs: int | None, page: bool
) -> dict[str, list[Path]]:
    drawn, tasks = {}, [(settings, *star, folder, page) for star in stored]
    outcomes = tracked(in_parallel(_draw, tasks, len(tasks), jobs), len(tasks), "Drawing")
    for (row, _, _), outcome in zip(stored, outcomes, strict=True):
        if isinstance(outcome, ApobinError):
            complain(str(outcome))
        else:
            drawn[row["apogee_id"]] = outcome
    return drawn


def _draw(
    settings: Settings, row: dict[str, Any], sources: list[str], checksum: str, folder: Path, page: bool
) -> list[Path] | ApobinError:
    name = row["apogee_id"]
    try:
        engine = engine_for(settings.model_folder())
        if engine.bundle.checksum != checksum:
            raise ModelError(f"{name}: it was fitted with another model ({checksum[:8]}); pass that with --model.")
        target = read_target(name, [settings.cache().local(source) for source in sources])
        analysis = analyse(replace(target, telluric="telluric" in row["flags"]), engine)
    except ApobinError as error:
        return error
    result = analysis.result
    if (result.star_class, result.n_visits) != (row["class"], row["n_visits"]):
        return ApobinError(f"{name}: its files no longer give the stored result; run it again.")
    figures = draw_target(analysis, engine, folder)
    if page:
        write_target_page(folder, result.to_dict(), figures)
    return figures
