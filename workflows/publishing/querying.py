"""Reading the database: a user's query, a whole table, or the stars of the survey's figures."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sqlalchemy import Connection

from ...db import queries, tables
from ...db.runs import find_run, provenance
from ...db.user_sql import Answer, answering
from ...models.base.errors import UsageError
from ..finding.stored_stars import queried_ids
from ..setup.database import connected, open_database
from ..setup.settings import Settings


class Cut(NamedTuple):
    """Which stars the survey's figures show. `query` gives their `apogee_id`."""

    secure: bool = False
    query: str | None = None

    def test(self, connection: Connection, run_id: int | None) -> Callable[[dict[str, Any]], bool]:
        """Whether a result passes."""
        ids = None if self.query is None else set(queried_ids(connection, self.query, run_id))
        return lambda row: (ids is None or row["apogee_id"] in ids) and (not self.secure or bool(row["secure"]))

    def __str__(self) -> str:
        return " ".join(["secure"] * self.secure + ["stars"] + [f"from the query {self.query}"] * bool(self.query))


@contextmanager
def answered(
    settings: Settings, statement: str, run_name: str | None, write: bool = False
) -> Iterator[tuple[Connection, Answer]]:
    with (
        connected(settings) as connection,
        answering(connection, statement, write, find_run(connection, run_name)) as answer,
    ):
        yield connection, answer


def whole_table(settings: Settings, name: str, run_name: str | None) -> tuple[list[Sequence[Any]], dict[str, Any]]:
    """Its rows, and what made them."""
    if name not in tables.metadata.tables:
        raise UsageError(f"There is no table {name}. The tables are: {', '.join(tables.metadata.tables)}.")
    with connected(settings) as connection:
        run_id = find_run(connection, run_name)
        rows = [row for batch in queries.batches(connection, tables.metadata.tables[name], run_id) for row in batch]
        return rows, provenance(connection, run_id)


def stars_within(settings: Settings, run_name: str | None, cut: Cut) -> Iterator[dict[str, Any]]:
    """Each one's result, as the catalogs give it."""
    with open_database(settings) as (database, _), database.connect() as connection:
        passes = cut.test(connection, run_id := find_run(connection, run_name))
        yield from filter(passes, queries.each_latest_result(connection, run_id, reviewed=True))
