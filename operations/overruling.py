"""Overruling one star's class."""

import getpass

from ..db.results import add_review
from ..runtime.database import open_database
from ..runtime.settings import Settings
from ..survey.identifiers import clean_id


def review_star(
    settings: Settings, apogee_id: str, star_class: str | None, note: str = "", reviewer: str | None = None
) -> str:
    """A class of None withdraws the earlier reviews. Returns the star's id as it is stored."""
    with open_database(settings) as (database, _), database.begin() as connection:
        add_review(connection, clean_id(apogee_id), star_class, note, reviewer or user_name())
    return clean_id(apogee_id)


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
