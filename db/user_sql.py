"""Users' own SQL. It goes as typed: % and : mean nothing special."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from psycopg2.extensions import QueryCanceledError, set_wait_callback
from psycopg2.extras import wait_select
from sqlalchemy import Boolean, Connection, Double, Integer, Text, text
from sqlalchemy.exc import DBAPIError

from ..models.base.errors import UsageError
from . import tables
from .connection import is_disk_full
from .glossary import GLOSSARY, Term
from .queries import rows_query

Rows = Sequence[Sequence[Any]]
# The driver's description of each column, and the rows.
_Described = tuple[Sequence[Any], Rows]
# PostgreSQL's numbers for its types. Any other is taken as text.
_TYPES = {16: Boolean, 20: Integer, 21: Integer, 23: Integer, 700: Double, 701: Double, 1700: Double}
_ARRAYS = {
    1000: bool,
    **dict.fromkeys((1005, 1007, 1016), int),
    **dict.fromkeys((1021, 1022, 1231), float),
    1009: str,
    1015: str,
}
_ORIGIN = text("""
    SELECT relname, attname FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
    WHERE attrelid = :table AND attnum = :column
""")
_COMMENT = r"--[^\n]*|/\*.*?\*/"
_TOKEN = re.compile(rf"""{_COMMENT}|\b[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(\$\w*\$).*?\1|;""", re.DOTALL)
_TRANSACTION = re.compile(r"(?i)\s*(begin|start|commit|end|rollback|abort)(\s+(work|transaction|read\s+only))*\s*")
# A plain query goes through a cursor even where it may write, so that its rows need not fit in memory.
_ONLY_ASKS = re.compile(r"(?is)\s*(select|table)\b(?!.*\binto\b)")
_NO_ROWS = "42P11"
# Inside a procedure the server allows no end to the transaction, and no change of its mode.
_OPEN = "DO $$ DECLARE c refcursor := 'answer'; BEGIN OPEN c FOR EXECUTE current_setting('apobin.query'); END $$"
_EXECUTE = "DO $$ BEGIN EXECUTE current_setting('apobin.query'); END $$"
_BATCH = 2000
_FETCH = f"FETCH {_BATCH} FROM answer"


class Answer(NamedTuple):
    """The last statement's rows, in batches that can be read once. `columns` are the driver's descriptions."""

    columns: Sequence[Any]
    batches: Iterator[Rows]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def arrays(self) -> dict[str, type]:
        """The columns that hold arrays, with the type of their items."""
        return {column.name: _ARRAYS[column.type_code] for column in self.columns if column.type_code in _ARRAYS}

    def rows(self) -> Iterator[Sequence[Any]]:
        return (row for batch in self.batches for row in batch)

    def check_names(self) -> None:
        if len(set(self.names)) < len(self.names):
            raise UsageError("Two columns of the query have the same name; rename one with AS.")


@contextmanager
def answering(
    connection: Connection, statements: str, write: bool = False, run_id: int | None = None
) -> Iterator[Answer]:
    """Read the answer within the block. With `run_id`, the tables look as if that run were the only one.

    Unless it may `write`, the transaction is rolled back. Splitting only serves scripts: safety rests on the server,
    which gets each piece as a value.
    """
    pieces = _split(statements)
    with _explained(write):
        if run_id is not None:
            _confine_to(connection, run_id)
        connection.execute(text("SET TRANSACTION READ ONLY;" * (not write) + "SET LOCAL cursor_tuple_fraction = 1"))
        if write and not (len(pieces) == 1 and _ONLY_ASKS.match(statements)):
            columns, rows = _rows(connection, statements)
            yield Answer(columns, iter([rows]))
            return
        answer = Answer([], iter(()))
        for statement in pieces:
            for _ in answer.batches:
                pass
            answer = _begin(connection, statement)
        yield answer
        if not write:
            connection.rollback()


def run_sql(connection: Connection, statements: str, write: bool) -> tuple[list[str], Rows]:
    """Column names and rows of the last statement."""
    with answering(connection, statements, write) as answer:
        return answer.names, list(answer.rows())


def describe(connection: Connection, answer: Answer) -> tuple[dict[str, Term], dict[str, str]]:
    """Each column's term; and for each that comes unchanged from one of apobin's tables, its name there.

    A computed column has no unit, whatever it is called.
    """
    answer.check_names()
    terms, origins = {}, {}
    for column in answer.columns:
        source = connection.execute(_ORIGIN, {"table": column.table_oid, "column": column.table_column}).first()
        if source and source.relname in tables.metadata.tables and source.attname in GLOSSARY:
            terms[column.name], origins[column.name] = GLOSSARY[source.attname], source.attname
        else:
            terms[column.name] = Term(_TYPES.get(column.type_code, Text)(), "Computed by the query")
    return terms, origins


def _confine_to(connection: Connection, run_id: int) -> None:
    """Temporary views hide the tables of the same names. `runs` comes last, since other views read all of it."""
    of_runs = [table for table in tables.metadata.tables.values() if "run_id" in table.columns]
    for table in (*of_runs, tables.runs):
        connection.execute(text(f"CREATE TEMP VIEW {table.name} AS {rows_query(table, run_id)}"))


@contextmanager
def _explained(write: bool) -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:
        if isinstance(error.orig, QueryCanceledError) and "user request" in str(error.orig):
            raise KeyboardInterrupt from None
        if error.connection_invalidated or is_disk_full(error):
            raise
        reason = re.split(r"\n(?:QUERY|CONTEXT):", str(error.orig).strip())[0]
        hint = (
            "\nOnly `apobin sql --write` may change the database."
            if re.search("read-|transaction", reason) and not write
            else ""
        )
        raise UsageError(f"PostgreSQL refused the query: {reason}{hint}") from error


def _rows(connection: Connection, statement: str) -> _Described:
    # Waiting in Python lets Ctrl-C cancel the query on the server.
    set_wait_callback(wait_select)
    try:
        result = connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
    finally:
        set_wait_callback(None)
    return (list(result.cursor.description or ()), result.all()) if result.returns_rows else ([], [])


def _begin(connection: Connection, statement: str) -> Answer:
    def batches(rows: Rows) -> Iterator[Rows]:
        while rows:
            yield rows
            rows = _rows(connection, _FETCH)[1] if len(rows) == _BATCH else []
        _rows(connection, "CLOSE answer")

    connection.execute(text("SELECT set_config('apobin.query', :query, true)"), {"query": statement})
    try:
        with connection.begin_nested():
            columns, first = _rows(connection, f"{_OPEN}; {_FETCH}")
    except DBAPIError as error:
        if getattr(error.orig, "pgcode", None) != _NO_ROWS:
            raise
        _rows(connection, _EXECUTE)
        return Answer([], iter(()))
    return Answer(columns, batches(first))


def _split(statements: str) -> list[str]:
    ends = [match.start() for match in _TOKEN.finditer(statements) if match[0] == ";"]
    pieces = [statements[start + 1 : end] for start, end in zip([-1, *ends], [*ends, len(statements)], strict=True)]
    bare = [re.sub(_COMMENT, " ", piece, flags=re.DOTALL) for piece in pieces]
    return [
        piece for piece, code in zip(pieces, bare, strict=True) if code.strip() and not _TRANSACTION.fullmatch(code)
    ]
