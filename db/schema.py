"""Bringing a database up to date: tables, comments and the read-only role."""

from pathlib import Path

from psycopg2 import sql
from sqlalchemy import Connection, Engine, text
from sqlalchemy.exc import ProgrammingError

from .. import migrations
from ..models.base.errors import ServiceError
from .connection import schema_revision
from .glossary import GLOSSARY
from .tables import metadata

READER = "apobin_reader"


def migrate(database: Engine, reader_password: str | None = None) -> None:
    """All in one transaction, and safe to run from several processes at once."""
    schema_revision(database)
    try:
        with database.begin() as connection:
            upgrade(connection)
            if reader_password:
                _make_reader(connection, reader_password)
            describe_and_grant(connection)
    except ProgrammingError as error:
        reason = str(error.orig).splitlines()[0]
        raise ServiceError(f"The tables cannot be made, and nothing was changed: {reason}.") from error


def upgrade(connection: Connection, revision: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(migrations.__file__).parent).replace("%", "%%"))
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('apobin migrate'))"))
    command.upgrade(config, revision)


def describe_and_grant(connection: Connection) -> None:
    _write_comments(connection)
    if _reader_exists(connection):
        tables = sql.SQL(", ").join(map(sql.Identifier, [*metadata.tables, "apobin_version"]))
        _execute(connection, [sql.SQL("GRANT SELECT ON {} TO {}").format(tables, sql.Identifier(READER))])


def _execute(connection: Connection, statements: list[sql.Composable]) -> None:
    connection.exec_driver_sql(
        sql.SQL(";").join(statements).as_string(connection.connection.driver_connection),
        execution_options={"no_parameters": True},
    )


def _write_comments(connection: Connection) -> None:
    statements = []
    for table in metadata.sorted_tables:
        on_table = sql.SQL("COMMENT ON TABLE {} IS {}")
        statements.append(on_table.format(sql.Identifier(table.name), sql.Literal(table.info["comment"])))
        statements += [
            sql.SQL("COMMENT ON COLUMN {} IS {}").format(
                sql.Identifier(table.name, column.name), sql.Literal(GLOSSARY[column.name].comment)
            )
            for column in table.columns
        ]
    _execute(connection, statements)


def _reader_exists(connection: Connection) -> bool:
    return bool(connection.scalar(text("SELECT 1 FROM pg_roles WHERE rolname = :name"), {"name": READER}))


def _make_reader(connection: Connection, password: str) -> None:
    verb = sql.SQL("ALTER" if _reader_exists(connection) else "CREATE")
    statement = sql.SQL("{} ROLE {} LOGIN PASSWORD {}").format(verb, sql.Identifier(READER), sql.Literal(password))
    _execute(connection, [statement])
