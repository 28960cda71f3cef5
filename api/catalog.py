"""The database's tables and figures, for a notebook."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..db import queries, tables
from ..db.glossary import GLOSSARY, Term
from ..db.runs import find_run, provenance
from ..db.user_sql import answering, describe
from ..models.base.errors import UsageError
from ..runtime.database import for_reading, open_database
from ..runtime.settings import Settings

if TYPE_CHECKING:
    import astropy.table
    from matplotlib.figure import Figure


def read_catalog(
    name: str = "sb2", run: str | None = None, *, home: str | Path | None = None, database_url: str | None = None
) -> "astropy.table.Table":
    """Read a whole table of the database that `apobin run` fills.

    Parameters
    ----------
    name : str, default "sb2"
        A catalog (single_stars, sb1, sb2, sb2_hidden_third, sb3 or orbits), or another table, such as results or
        visits.
    run : str, optional
        The name of a run. A catalog is then as that run alone would make it, and other tables have only its rows.
    home : str or Path, optional
        The folder of the embedded database. By default APOBIN_HOME, or else your user data folder.
    database_url : str, optional
        A PostgreSQL server to use instead, as postgresql://user:password@host/name. By default APOBIN_DATABASE_URL.

    Returns
    -------
    astropy.table.Table
        With units and descriptions, and masks for NULL. Its `meta` names the runs and models that made it.

    Raises
    ------
    ApobinError
        If there is no such table or run, or the database does not answer.

    Examples
    --------
    >>> pairs = apobin.read_catalog("sb2")
    >>> twins = pairs[pairs["q_spec"] > 0.9]
    >>> twins["apogee_id"].tolist()
    ['2M19245882+4714573']
    """
    if name not in tables.metadata.tables:
        raise UsageError(f"There is no table {name}. The tables are: {', '.join(tables.metadata.tables)}.")
    settings, table = Settings.from_environment(None, home, database_url), tables.metadata.tables[name]
    with open_database(for_reading(settings, False)) as (database, _), database.connect() as connection:
        run_id = find_run(connection, run)
        rows = [row for batch in queries.batches(connection, table, run_id) for row in batch]
        return _as_table(
            {each.name: GLOSSARY[each.name] for each in table.columns}, rows, provenance(connection, run_id)
        )


def query(
    statement: str, *, home: str | Path | None = None, database_url: str | None = None, run: str | None = None
) -> "astropy.table.Table":
    """Run SQL on the database that `apobin run` fills.

    Parameters
    ----------
    statement : str
        PostgreSQL that only reads. Of several statements, the last gives the rows.
    home : str or Path, optional
        The folder of the embedded database. By default APOBIN_HOME, or else your user data folder.
    database_url : str, optional
        A PostgreSQL server to use instead, as postgresql://user:password@host/name. By default APOBIN_DATABASE_URL.
    run : str, optional
        The name of a run. The query then sees the tables as that run alone would make them.

    Returns
    -------
    astropy.table.Table
        With masks for NULL. A column keeps its unit under any name, and one that the query computes has none.

    Raises
    ------
    ApobinError
        If the query is wrong or would write, two of its columns share a name, or the database does not answer.

    Examples
    --------
    >>> twins = apobin.query("SELECT apogee_id, teff FROM sb2 WHERE q_spec > 0.9")
    >>> print(twins["apogee_id"][0], twins["teff"].unit)
    2M19245882+4714573 K
    """
    settings = Settings.from_environment(None, home, database_url)
    with (
        open_database(for_reading(settings, False)) as (database, _),
        database.connect() as connection,
        answering(connection, statement, run_id=find_run(connection, run)) as answer,
    ):
        terms, rows = describe(connection, answer)[0], list(answer.rows())
    return _as_table(terms, rows, {})


def _as_table(terms: dict[str, Term], rows: Sequence[Sequence[Any]], meta: dict[str, Any]) -> "astropy.table.Table":
    from .tables import table_of

    table = table_of([dict(zip(terms, row, strict=True)) for row in rows], list(terms), terms)
    table.meta.update(meta)
    return table


def survey_figures(
    run: str | None = None, *, home: str | Path | None = None, database_url: str | None = None
) -> "dict[str, Figure]":
    """Draw the figures of `apobin report`, which show many stars at once.

    Parameters
    ----------
    run : str, optional
        The name of a run. By default the figures show each star's latest result.
    home : str or Path, optional
        The folder of the embedded database. By default APOBIN_HOME, or else your user data folder.
    database_url : str, optional
        A PostgreSQL server to use instead, as postgresql://user:password@host/name. By default APOBIN_DATABASE_URL.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        Those for which there are data, of "evidence", "mass-ratios", "colour-magnitude", "triples",
        "period-eccentricity" and "binary-fraction".

    Raises
    ------
    ApobinError
        If there is no such run, or the database does not answer.

    Examples
    --------
    >>> apobin.survey_figures()["evidence"].savefig("survey.pdf")
    """
    from ..reports import survey_plots

    settings = Settings.from_environment(None, home, database_url)
    with open_database(for_reading(settings, False)) as (database, _), database.connect() as connection:
        stars = survey_plots.Points(queries.each_latest_result(connection, find_run(connection, run), reviewed=True))
    return survey_plots.survey_figures(stars)
