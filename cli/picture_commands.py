"""Pictures of stored results. Spectra are not in the database, so a target is read and fitted again."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models.errors import ApobinError, ModelError, UsageError
from .options import CACHE_GB, Demo, Jobs, OneRun, listed_ids, output_folder
from .output import complain, say, tracked
from .settings import Settings

if TYPE_CHECKING:
    from sqlalchemy import Connection

Stored = tuple[dict[str, Any], list[str], str]


def plot(
    settings: Settings,
    apogee_ids: Annotated[list[str], typer.Argument(metavar="ID...")],
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path(),
    run_name: OneRun = None,
    demo: Demo = False,
) -> None:
    """Draw targets from the database."""
    from ..db.runs import find_run
    from ..survey.identifiers import clean_id
    from .database import for_reading, open_database

    settings = for_reading(settings, demo)
    with open_database(settings) as (database, _), database.connect() as connection:
        stored = [_stored(connection, clean_id(name), find_run(connection, run_name)) for name in apogee_ids]
    drawn = _draw_all(settings, stored, output_folder(out), None, False)
    say("\n".join(str(path) for paths in drawn.values() for path in paths))
    if len(drawn) < len({row["apogee_id"] for row, _, _ in stored}):
        raise typer.Exit(1)


def report(
    settings: Settings,
    folder: Annotated[Path, typer.Argument(help="Where to write.", metavar="DIR")],
    run_name: OneRun = None,
    ids: Annotated[Path | None, typer.Option(help="The stars that get a page.", metavar="FILE")] = None,
    pages: Annotated[int, typer.Option(min=0, help="Without --ids: pages for this many of the clearest.")] = 12,
    parallaxes: Annotated[
        Path | None, typer.Option(help="apogee_id and parallax [mas]; perhaps j_mag and k_mag.", metavar="TABLE")
    ] = None,
    jobs: Jobs = None,
    demo: Demo = False,
) -> None:
    """Write a static site with a run's counts, candidates and figures."""
    from ..db.progress import summary
    from ..db.queries import latest_results
    from ..db.runs import find_run
    from ..reports.site import TARGETS, write_index
    from ..survey.star_lists import PARALLAX_COLUMNS, read_star_table
    from .database import for_reading, open_database

    settings, chosen = for_reading(settings, demo), listed_ids(ids)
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
    say(f"Open {write_index(folder, state, rows, list(drawn))}")
    if len(drawn) < len(stored):
        raise typer.Exit(1)


def _stored(connection: "Connection", apogee_id: str, run_id: int | None) -> Stored:
    """The result, its files, and its model's checksum."""
    from ..db.queries import sources_of
    from ..db.results import current_result

    if (row := current_result(connection, apogee_id, run_id)) is None:
        raise UsageError(f"{apogee_id}: the database has no result for this star; the demo's need --demo.")
    return row, *sources_of(connection, apogee_id, row["run_id"])


def _draw_all(
    settings: Settings, stored: list[Stored], folder: Path, jobs: int | None, page: bool
) -> dict[str, list[Path]]:
    from .batch import in_parallel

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
    from dataclasses import replace

    from ..models.analysis import analyse
    from ..reports.site import write_target_page
    from ..reports.target_plots import draw_target
    from ..survey.reading import read_target
    from .batch import engine_for

    name = row["apogee_id"]
    try:
        engine = engine_for(settings.model_folder())
        if engine.bundle.checksum != checksum:
            raise ModelError(f"{name}: it was fitted with another model ({checksum[:8]}); pass that with --model.")
        target = read_target(name, [settings.cache(CACHE_GB).local(source) for source in sources])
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
