"""Saving a database, during a run too, and bringing it back."""

from pathlib import Path

from ...db.backups import read_backup, write_backup
from ...db.runs import describe_runs, unfinished_runs
from ...embedded.postgres import data_folder
from ...models.base.errors import UsageError
from ...models.base.words import listed
from ..folders import output_folder
from ..messages import note, under_compose
from ..setup.database import open_database
from ..setup.settings import Settings
from .unfinished import what_is_left


def back_up(settings: Settings, path: Path) -> None:
    if path.exists():
        raise UsageError(f"{path}: it is already there; give the name of a new file.")
    if not settings.database_url and not data_folder(settings.home_folder).exists():
        raise UsageError(f"{settings.home_folder}: this home holds no database.")
    output_folder(path.parent)
    with open_database(settings) as (database, _), database.connect() as connection:
        if others := write_backup(connection, path):
            note(f"Your own tables are not in the backup: {listed(others)}.")


def restore(settings: Settings, path: Path) -> list[str]:
    """Returns what is left to do in the restored runs."""
    if not path.is_file():
        raise UsageError(f"{path}: no such file.")
    with open_database(settings, migrate=True) as (database, _), database.begin() as connection:
        if describe_runs(connection):
            way = (
                "`docker compose down --volumes` erases them for good; then `docker compose up --wait postgres`, "
                "and restore"
                if under_compose()
                else "restore into a new --home, or an empty database"
            )
            raise UsageError(f"This database already holds runs, so nothing was restored; {way}.")
        read_backup(connection, path)
        return list(what_is_left(unfinished_runs(connection)))
