"""The model with which a run is fitted: the database's copy, or for a run that has none there, a folder."""

from functools import lru_cache
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from ...db.bundles import stored_model
from ...db.runs import run_of
from ...models.base.errors import ModelError
from .database import open_database
from .settings import Settings

if TYPE_CHECKING:
    from ...models.fitting.engine import Engine
    from ...models.spectra.bundle import Bundle


def model_of_run(connection: Connection, settings: Settings, run_id: int) -> "Bundle":
    run = run_of(connection, run_id)
    bundle = stored_model(connection, run.model_checksum) or settings.bundle().matching(run.model_checksum)
    if bundle is None:
        raise ModelError(
            f"The run {run.name} was made with the model {run.model_name} ({run.model_checksum[:8]}), "
            "which the database does not hold; pass its folder with --model."
        )
    return bundle


@lru_cache(4)
def engine_of_run(settings: Settings, run_id: int) -> "Engine":
    """For a process that has no connection. The settings must name the database."""
    from ...models.fitting.engine import Engine

    with open_database(settings) as (database, _), database.connect() as connection:
        return Engine(model_of_run(connection, settings, run_id))
