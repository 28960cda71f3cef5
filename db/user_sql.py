"""Users' own SQL. It goes as typed: % and : mean nothing special."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from psycopg2.extensions import QueryCanceledError, set_wait_callback
from psycopg2.extras import wait_select
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from ..models.base.errors import UsageError

Rows = tuple[list[str], Sequence[Sequence[Any]]]
_COMMENT = r"--[^\n]*|/\*.*?\*/"
_TOKEN = re.compile(rf"""{_COMMENT}|\b[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(\$\w*\$).*?\1|;""", re.DOTALL)
_TRANSACTION = re.compile(r"(?i)\s*(begin|start|commit|end|rollback|abort)(\s+(work|transaction|read\s+only))*\s*")
_NO_ROWS = "42P11"
# Inside a procedure the server allows no end to the transaction, and no change of its mode.
_OPEN = "DO $$ DECLARE c refcursor := 'answer'; BEGIN OPEN c FOR EXECUTE current_setting('apobin.query'); END $$"
_EXECUTE = "DO $$ BEGIN EXECUTE current_setting('apobin.query'); END $$"


def run_sql(connection: Connection, statement: str, write: bool) -> Rows:
    """Column names and rows of the last statement."""
    try:
        with _interruptible():
            return _rows(connection, statement) if write else _read_only(connection, statement)
    except DBAPIError as error:
        if isinstance(error.orig, QueryCanceledError) and "user request" in str(error.orig):
            raise KeyboardInterrupt from None
        reason = re.split(r"\n(?:QUERY|CONTEXT):", str(error.orig).strip())[0]
        hint = "\nPass --write to change the database." if re.search("read-|transaction", reason) and not write else ""
        raise UsageError(f"PostgreSQL refused the query: {reason}{hint}") from error


@contextmanager
def _interruptible() -> Iterator[None]:
    """Waiting in Python lets Ctrl-C cancel the query on the server."""
    set_wait_callback(wait_select)
    try:
        yield
    finally:
        set_wait_callback(None)


def _rows(connection: Connection, statement: str) -> Rows:
    result = connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
    return (list(result.keys()), result.all()) if result.returns_rows else ([], [])


def _read_only(connection: Connection, statements: str) -> Rows:
    """Splitting only serves scripts. Safety rests on the server, which gets each piece as a value."""
    connection.execute(text("SET TRANSACTION READ ONLY; SET LOCAL cursor_tuple_fraction = 1"))
    rows: Rows = [], []
    for statement in _split(statements):
        connection.execute(text("SELECT set_config('apobin.query', :query, true)"), {"query": statement})
        try:
            with connection.begin_nested():
                rows = _rows(connection, f"{_OPEN}; FETCH ALL FROM answer")
                _rows(connection, "CLOSE answer")
        except DBAPIError as error:
            if getattr(error.orig, "pgcode", None) != _NO_ROWS:
                raise
            rows = _rows(connection, _EXECUTE)
    connection.rollback()
    return rows


def _split(statements: str) -> list[str]:
    ends = [match.start() for match in _TOKEN.finditer(statements) if match[0] == ";"]
    pieces = [statements[start + 1 : end] for start, end in zip([-1, *ends], [*ends, len(statements)], strict=True)]
    bare = [re.sub(_COMMENT, " ", piece, flags=re.DOTALL) for piece in pieces]
    return [
        piece for piece, code in zip(pieces, bare, strict=True) if code.strip() and not _TRANSACTION.fullmatch(code)
    ]
