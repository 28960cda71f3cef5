import pytest

from apobin.db.user_sql import answering, run_sql
from apobin.models.base.errors import UsageError


def read(database, statement):
    with database.connect() as connection:
        names, rows = run_sql(connection, statement, write=False)
    return names, [tuple(row) for row in rows]


def test_a_semicolon_ends_a_statement_only_outside_quotes_and_comments(database):
    script = r"""
        SELECT 'first'; -- a comment; with an apostrophe's end
        SELECT 'a;''b' AS "x;y", E'c\';' AS escaped, /* ; */ $tag$;$$;$tag$ AS dollars;
        -- nothing follows;
    """
    assert read(database, script) == (["x;y", "escaped", "dollars"], [("a;'b", "c';", ";$$;")])


def test_a_script_may_set_options_and_an_empty_answer_keeps_its_columns(database):
    script = "BEGIN; SET TIME ZONE 'UTC'; SELECT CAST(to_timestamp(0) AS text) AS start; COMMIT"
    assert read(database, script) == (["start"], [("1970-01-01 00:00:00+00",)])
    assert read(database, "SELECT apogee_id, teff FROM sb2") == (["apogee_id", "teff"], [])


def test_statements_that_write_without_saying_so_are_refused(db, database):
    db.rows("CREATE FUNCTION rename() RETURNS int LANGUAGE sql AS $$ UPDATE runs SET name = 'x' RETURNING 1 $$")
    for statement in (
        "SELECT rename()",
        "SELECT nextval('runs_id_seq')",
        "SELECT * INTO copied FROM runs",
        "EXPLAIN ANALYZE UPDATE runs SET name = 'x'",
    ):
        with pytest.raises(UsageError, match="PostgreSQL refused"):
            read(database, statement)
    assert db.rows("SELECT name, to_regclass('copied'), nextval('runs_id_seq') FROM runs") == [("first", None, 2)]


def test_a_query_leaves_its_connection_as_it_was(db):
    run_sql(db.connection, "SET search_path = nowhere; SELECT 1", write=False)
    assert db.enqueue("a") == 1


@pytest.mark.parametrize("write", [False, True])
def test_the_rows_are_fetched_only_as_they_are_read(db, write):
    with answering(db.connection, "SELECT 1 / (50000 - n) FROM generate_series(1, 50000) n", write) as answer:
        assert 0 < len(next(answer.batches)) < 10_000
    db.connection.rollback()
    with pytest.raises(UsageError, match="division by zero"):
        run_sql(db.connection, "SELECT 1 / (50000 - n) FROM generate_series(1, 50000) n; SELECT 1", write=False)


def test_an_answer_of_many_batches_is_printed_whole(database, apobin):
    query = "SELECT n, repeat('x', n / 4000) AS x FROM generate_series(1, 4000) n"
    table, lines = (apobin("sql", query, *option).out.splitlines() for option in ([], ["--csv"]))
    assert (len(table), table[1], table[-1], len(lines), lines[-1]) == (4002, "----  -", "4000  x", 4001, "4000,x")
