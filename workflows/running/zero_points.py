"""Calibrating a run's brightness on its own single stars."""

from collections.abc import Iterator
from dataclasses import asdict, fields

from sqlalchemy import Connection, Engine

from ...db import brightness
from ...db.queries import widest_offsets
from ...db.runs import latest_run, run_of
from ...models.base.errors import InputError
from ...models.records.brightness import LEAST_SINGLES
from ...models.records.results import Result
from ..setup.database import open_database
from ..setup.run_models import model_of_run
from ..setup.settings import Settings

# A run is calibrated again once it has this many times as many single stars.
_GROWTH = 1.2


def set_zero_point(settings: Settings, run_name: str | None) -> str:
    """Returns a sentence on what was done."""
    with open_database(settings) as (database, _), database.begin() as connection:
        return _calibrate(connection, settings, latest_run(connection, run_name)[0])


def set_due_zero_points(database: Engine, settings: Settings, run_id: int | None = None) -> Iterator[str]:
    """The same for this run, or for each, if it has enough single stars and has grown since the last time."""
    with database.connect() as connection:
        due = brightness.runs_to_calibrate(connection, LEAST_SINGLES, _GROWTH, run_id)
    for each in due:
        with database.begin() as connection:
            sentence = _calibrate(connection, settings, each)
        yield sentence


def _calibrate(connection: Connection, settings: Settings, run_id: int) -> str:
    from ...models.audit.zero_point import ZeroPoint
    from ...models.fitting.engine import Engine as Model
    from ...models.measurement.photometry import APART

    brightness.lock_run(connection, run_id)
    name, singles = run_of(connection, run_id).name, brightness.single_dwarfs(connection, run_id)
    if (count := len(singles["raw"])) < LEAST_SINGLES:
        raise InputError(f"The run {name} has {count} single dwarfs with a delta_mag, and needs {LEAST_SINGLES}.")
    engine, zero_point = Model(model_of_run(connection, settings, run_id)), ZeroPoint.fitted(singles)
    offsets, names = widest_offsets(connection, run_id), {item.name for item in fields(Result)} - {"left_out_visits"}
    for batch in brightness.each_batch(connection, run_id):
        moved = []
        for row, basis in batch:
            result = Result(star_class=row["class"], **{key: row[key] for key in names & row.keys()})
            moved.append(zero_point.applied(engine, result, basis, offsets.get(result.apogee_id, 0) > APART))
        brightness.store_batch(connection, run_id, moved)
    brightness.store_zero_point(connection, run_id, asdict(zero_point))
    return (
        f"Calibrated delta_mag on the {count:,} single dwarfs of the run {name}: its zero point was "
        f"{zero_point.mean:+.3f} mag on average, and their scatter is {zero_point.error(singles).mean():.3f} mag."
    )
