"""Matching users' tables and names with the stars of a database."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from ...db.queries import known_stars, stars_called
from ...db.user_sql import answering
from ...models.base.errors import UsageError
from ...models.base.words import listed
from ...survey.archive.star_names import WIDEST_SEARCH, is_star_name, looked_up, nearest_to, parse_name, trimmed
from ...survey.identifiers import clean_id
from ...survey.tables.matching import KnownStar, StarTable
from ..messages import note
from .inputs import StarFacts, facts_of


def stored_facts(connection: Connection, tables: Sequence[StarTable]) -> StarFacts:
    stars = _stars(connection) if tables else {}
    return facts_of(tables, stars, lambda ids: map(stars.__getitem__, ids))


def stored_ids(connection: Connection, table: StarTable | None) -> list[str] | None:
    """The stars that the table lists; None, for all, if there is no table."""
    return None if table is None else list(stored_values(connection, table))


def stored_values(connection: Connection, table: StarTable) -> StarFacts:
    """What the table says of each of the database's stars that it lists."""
    stars = _stars(connection)
    matches = table.match(stars, lambda ids: map(stars.__getitem__, ids))
    for text in (*matches.notes, *[f"Not found: {listed(matches.unknown)}."] * bool(matches.unknown)):
        note(text)
    return matches.values


def stored_id(connection: Connection, text: str, run_id: int | None, offline: bool) -> str | None:
    """The id under which the database has a result for the star of this name."""
    name = parse_name(text)
    for spelling in dict.fromkeys((clean_id(text), clean_id(trimmed(text)))):
        if rows := stars_called(connection, run_id, spelling, name.gaia_id):
            return str(rows[0].apogee_id)
    if name.needs_looking_up and is_star_name(text) and not offline:
        name = looked_up(name, offline)
    if name.position is None:
        return None
    rows = stars_called(connection, run_id, dec=name.position[1], reach=WIDEST_SEARCH / 3600)
    ra, dec = np.array([(row.ra, row.dec) for row in rows], float).reshape(-1, 2).T
    return None if (place := nearest_to(name, ra, dec)) is None else str(rows[place].apogee_id)


def queried_ids(connection: Connection, query: str, run_id: int | None) -> list[str]:
    with answering(connection, query, run_id=run_id) as answer:
        if "apogee_id" not in answer.names:
            raise UsageError("The query must give a column apogee_id, as in: SELECT apogee_id FROM sb2.")
        place = answer.names.index("apogee_id")
        return [str(row[place]) for row in answer.rows()]


def _stars(connection: Connection) -> dict[str, KnownStar]:
    return {name: KnownStar(name, gaia_id, None, ra, dec) for name, gaia_id, ra, dec in known_stars(connection)}
