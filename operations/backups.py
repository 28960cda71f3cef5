"""Saving a database, during a run too, and bringing it back."""

from pathlib import Path

from ..db.backups import read_backup, write_backup
from ..embedded.postgres import data_folder
from ..models.base.errors import UsageError
from ..runtime.database import open_database
from ..runtime.folders import output_folder
from ..runtime.messages import listed, note
from ..runtime.settings import Settings


def back_up(settings: Settings, path: Path) -> None:
    if path.exists():
        raise UsageError(f"{path}: it is already there; give the name of a new file.")
    if not settings.database_url and not data_folder(settings.home_folder).exists():
        raise UsageError(f"{settings.home_folder}: this home holds no database.")
    output_folder(path.parent)
    with open_database(settings) as (database, _), database.connect() as connection:
        if others := write_backup(connection, path):
            note(f"Your own tables are not in the backup: {listed(others)}.")


def restore(settings: Settings, path: Path) -> None:
    if not path.is_file():
        raise UsageError(f"{path}: no such file.")
    with open_database(settings, migrate=True) as (database, _), database.begin() as connection:
        read_backup(connection, path)
