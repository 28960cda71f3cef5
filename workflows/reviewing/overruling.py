"""Overruling one star's class."""

import getpass

from sqlalchemy import Connection

from ...db.catalogs import lacks_labels
from ...db.results import add_review
from ...survey.identifiers import clean_id
from ..messages import note as tell
from ..setup.database import open_database
from ..setup.settings import Settings


def review_star(
    settings: Settings, apogee_id: str, star_class: str | None, note: str = "", reviewer: str | None = None
) -> str:
    """A class of None withdraws the earlier reviews. Returns the star's id as it is stored."""
    with open_database(settings) as (database, _), database.begin() as connection:
        add_review(connection, clean_id(apogee_id), star_class, note, reviewer or user_name())
        if warning := warning_for(connection, clean_id(apogee_id), star_class):
            tell(warning)
    return clean_id(apogee_id)


def warning_for(connection: Connection, apogee_id: str, star_class: str | None) -> str:
    """Empty unless the review leaves the star's catalog row with no values."""
    if star_class is None or not lacks_labels(connection, apogee_id):
        return ""
    return (
        f"Warning: no {star_class} model was fitted to {apogee_id}, so its catalog row has no values. "
        f"`apobin fit --force {star_class}` on its files gives them."
    )


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
