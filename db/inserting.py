"""Many rows in one statement. They travel as JSON, since SQLAlchemy takes longer over a row than PostgreSQL does."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, Table, TextClause, text


def insert_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]], otherwise: str = "") -> None:
    """A key that is no column is ignored, and a column with no key is null. `otherwise` is an ON CONFLICT clause."""
    if not rows:
        return
    names = _column_names(table)
    own = [{name: value for name, value in row.items() if value is not None and name in names} for row in rows]
    try:
        encoded = json.dumps(own, allow_nan=False)
    except ValueError:
        encoded = json.dumps([{name: _finite(value) for name, value in row.items()} for row in own])
    connection.execute(_statement(table, otherwise), {"rows": encoded})


def _finite(value: Any) -> Any:
    """In PostgreSQL NaN is greater than every number, so it would pass users' cuts."""
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    if isinstance(value, dict):
        return {name: _finite(each) for name, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


@cache
def _column_names(table: Table) -> frozenset[str]:
    """The time of a row's creation is the database's to give."""
    return frozenset(table.columns.keys()) - {"created_at"}


@cache
def _statement(table: Table, otherwise: str) -> TextClause:
    columns = ", ".join(f'"{name}"' for name in sorted(_column_names(table)))
    rows = f"json_populate_recordset(CAST(NULL AS {table.name}), :rows)"
    return text(f"INSERT INTO {table.name} ({columns}) SELECT {columns} FROM {rows} {otherwise}")
