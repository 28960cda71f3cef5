"""How common companions are in a run, once what it could not have found is allowed for."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ...db import injections, progress
from ...db.runs import latest_run
from ...models.base.errors import InputError
from ...models.base.words import plural
from ...models.fitting.engine import Engine
from ...models.layout.stars import Star
from ...models.population.likelihood import Periods
from ...models.population.selection import Selection
from ...models.population.stars import Injections, Stars
from ...models.population.summary import check_request, infer
from ..messages import note
from ..running.launcher import new_name, work_off
from ..setup.database import open_database
from ..setup.run_models import model_of_run
from ..setup.settings import Settings
from .result import PopulationResult

# By default: so many injections, or one for every so many stars if that is more; and at most so many into one star.
_INJECTIONS, _STARS_EACH, _MOST_EACH = 4000, 12, 40
_LEAST_INJECTIONS = 200
_BATCH = 5000


def measure_population(
    settings: Settings, run_name: str | None, q_min: float, periods: Periods, count: int | None, jobs: int | None
) -> PopulationResult:
    with open_database(settings) as (database, opened):
        with database.begin() as connection:
            run_id, name = latest_run(connection, run_name)
            engine = Engine(model_of_run(connection, settings, run_id))
            check_request(size := injections.count_classified(connection, run_id), q_min, periods)
            if waiting := progress.count_unfinished(connection, run_id):
                note(f"The run {name} still has {plural(waiting, 'job')} to do; those stars are left out.")
            own = injections.enqueue(connection, run_id, count or default_injections(size), _MOST_EACH)
        work_off(database, opened, own, new_name(), jobs)
        with database.connect() as connection:
            outcomes, failures = injections.outcomes(connection, own), progress.failures(connection, own)
            sample = _read_sample(engine, injections.classified_stars(connection, run_id), outcomes)
    if failures:
        note(f"{plural(len(failures), 'star')} took no injections, such as {failures[0]}")
    if len(outcomes) < _LEAST_INJECTIONS:
        raise InputError(f"The run {name} gave {len(outcomes)} injections, and it takes {_LEAST_INJECTIONS}.")
    if invented := sum(not row["on_real_star"] for row in outcomes):
        note(f"{invented:,} injections are into stars made by the model, since their files are not at hand.")
    selection = Selection.fitted(Injections.of(on_their_hosts(sample.hosts, outcomes)), engine.settings.calibration)
    result = infer(engine, sample.stars, selection, q_min, periods)
    if not result.converged:
        note("The sampler stopped before it had converged, so the intervals are rough.")
    values = {"run": name, **result.to_dict(), "injections": len(outcomes)}
    values |= {"simulated": sample.simulated > 0, "simulated_stars": sample.simulated}
    return PopulationResult(values, sample.ids, result)


class _Sample(NamedTuple):
    """`hosts` are the whole rows of the stars that took injections, and `simulated` is a count."""

    ids: list[str]
    stars: Stars
    hosts: list[dict[str, Any]]
    simulated: int


def _read_sample(engine: Engine, rows: Iterator[dict[str, Any]], outcomes: Sequence[dict[str, Any]]) -> _Sample:
    """The rows become arrays a batch at a time, since those of a whole release would take gigabytes."""
    injected = {row["apogee_id"] for row in outcomes}
    ids, parts, hosts, simulated = list[str](), [Stars.of([])], list[dict[str, Any]](), 0
    while batch := with_floors(engine, list(islice(rows, _BATCH))):
        ids += [row["apogee_id"] for row in batch]
        parts.append(Stars.of(batch))
        hosts += [row for row in batch if row["apogee_id"] in injected]
        simulated += sum("simulated" in row["flags"] for row in batch)
    return _Sample(ids, Stars.joined(parts), hosts, simulated)


def default_injections(stars: int) -> int:
    return max(_INJECTIONS, stars // _STARS_EACH)


def with_floors(engine: Engine, rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row | {"lightest": engine.main_only.lightest(Star.from_record(row | {"mgfe": 0.0}, 0.0))} for row in rows]


def on_their_hosts(stars: Sequence[dict[str, Any]], outcomes: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    hosts = {row["apogee_id"]: row for row in stars}
    return [hosts[row["apogee_id"]] | row for row in outcomes if row["apogee_id"] in hosts]
