"""Opening the database that the settings name, or else the embedded one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError, OperationalError, ProgrammingError

from ...db.connection import connect, describe_outage, is_disk_full, require_schema, schema_revision
from ...embedded.postgres import data_folder, embedded_postgres, lack_of_room
from ...embedded.processes import exit_on_termination
from ...migrations import HEAD
from ...models.base.errors import HostError, OutageError, ServiceError
from ..messages import note
from .settings import Settings


def demo_settings(settings: Settings) -> Settings:
    """The demo has a home of its own, so that invented stars never enter a real catalog."""
    home = settings.home_folder / "demo"
    return Settings(model=home / "model", home=home, offline=True)


def is_demo(settings: Settings) -> bool:
    return not settings.database_url and settings.home_folder.name == "demo"


def for_writing(settings: Settings, demo: bool) -> Settings:
    return demo_settings(settings) if demo else settings


def for_reading(settings: Settings, demo: bool) -> Settings:
    """The demo's settings if they are asked for, or if its catalog is the only one."""
    if demo:
        return demo_settings(settings)
    if settings.database_url or data_folder(settings.home_folder).exists():
        return settings
    if data_folder(demo_settings(settings).home_folder).exists():
        note("Reading the demo's simulated catalog, since there is no other yet.")
        return demo_settings(settings)
    return settings


@contextmanager
def open_database(settings: Settings, migrate: bool = False) -> Iterator[tuple[Engine, Settings]]:
    """The database, and the settings with its URL. An embedded one is always brought up to date."""
    with ExitStack() as stack:
        if not settings.database_url:
            exit_on_termination()
            url, migrate = stack.enter_context(embedded_postgres(settings.home_folder)), True
            settings = replace(settings, database_url=url, embedded=True)
        database = connect(str(settings.database_url))
        stack.callback(database.dispose)
        try:
            if migrate and schema_revision(database) != HEAD:
                from ...db import schema

                schema.migrate(database)
            require_schema(database)
            yield database, settings
        except OutageError:
            require_room(settings)
            raise
        except ProgrammingError as error:
            raise ServiceError(f"PostgreSQL refused: {str(error.orig).splitlines()[0]}.") from error
        except DBAPIError as error:
            if not isinstance(error, OperationalError) and not is_disk_full(error):
                raise
            require_room(settings)
            raise (HostError if is_disk_full(error) else OutageError)(describe_outage(database, error)) from error


def require_room(settings: Settings) -> None:
    """Raises HostError if the database is the embedded one, and its disk is all but full."""
    if settings.embedded and (reason := lack_of_room(settings.home_folder)):
        raise HostError(reason)


@contextmanager
def connected(settings: Settings) -> Iterator[Connection]:
    """One transaction on that database."""
    with open_database(settings) as (database, _), database.begin() as connection:
        yield connection
