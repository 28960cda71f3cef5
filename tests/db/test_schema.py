import pytest
from servers import fresh_database, rows

from apobin.db.connection import connect, require_schema, schema_revision
from apobin.db.glossary import GLOSSARY
from apobin.db.schema import READER, migrate, upgrade
from apobin.db.tables import metadata
from apobin.migrations import HEAD
from apobin.models.base.errors import ServiceError

COLUMNS = """
    SELECT table_name, column_name, column_default, col_description(CAST(table_name AS regclass), ordinal_position)
    FROM information_schema.columns WHERE table_schema = 'public' AND table_name <> 'apobin_version'
"""


@pytest.fixture
def empty(own_postgres):
    with fresh_database(own_postgres.url) as url:
        yield connect(url, pooled=False)


def test_every_migrated_column_has_its_declared_default_and_the_glossarys_comment(database):
    found = {
        (table, column): (default and default.removesuffix("::text"), comment)
        for table, column, default, comment in rows(database, COLUMNS)
        if column != "id"
    }
    assert found == {
        (table.name, column.name): (column.server_default and column.server_default.arg.text, GLOSSARY[name].comment)
        for table in metadata.tables.values()
        for name, column in table.columns.items()
        if name != "id"
    }


def test_an_old_schema_is_refused_until_it_is_migrated_and_keeps_its_identity(empty):
    with empty.begin() as connection:
        upgrade(connection, "0001")
    (identity,) = rows(empty, "TABLE installation")
    with pytest.raises(ServiceError, match="apobin migrate"):
        require_schema(empty)
    migrate(empty)
    assert (schema_revision(empty), rows(empty, "TABLE installation")) == (HEAD, [identity])


def test_a_newer_schema_is_left_alone(database):
    rows(database, "UPDATE apobin_version SET version_num = '9999'")
    with pytest.raises(ServiceError, match="upgrade apobin"):
        migrate(database)


def test_a_migration_that_meets_a_users_table_changes_nothing(empty):
    rows(empty, "CREATE TABLE injections (mine int)")
    with pytest.raises(ServiceError, match=r"nothing was changed.*injections"):
        migrate(empty)
    assert rows(empty, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == [("injections",)]


def test_the_reader_may_read_every_table_and_change_none(database):
    migrate(database, reader_password="it's 100% secret")
    try:
        allowed = "SELECT has_table_privilege(:role, :name, 'SELECT'), has_table_privilege(:role, :name, :changes)"
        values = {"role": READER, "changes": "INSERT, UPDATE, DELETE, TRUNCATE"}
        assert {rows(database, allowed, name=name, **values)[0] for name in metadata.tables} == {(True, False)}
    finally:
        # A role belongs to the whole server, which other tests share.
        rows(database, f"DROP OWNED BY {READER}; DROP ROLE {READER}")
