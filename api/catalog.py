"""The database's tables and figures, for a notebook."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..db import tables
from ..db.glossary import GLOSSARY, Term
from ..db.user_sql import describe
from ..workflows.checked_calls import checked
from ..workflows.publishing.querying import Cut, answered, stars_within, whole_table
from ..workflows.setup.database import for_reading
from ..workflows.setup.settings import Settings

if TYPE_CHECKING:
    import astropy.table
    from matplotlib.figure import Figure


@checked()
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
    rows, origin = whole_table(_settings(home, database_url), name, run)
    table = _as_table({column.name: GLOSSARY[column.name] for column in tables.metadata.tables[name].columns}, rows)
    table.meta.update(origin)
    return table


@checked()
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
        With masks for NULL. A column keeps its unit under any name, and one that the query computes has none. In a
        column of arrays, such as `periods`, each cell is a numpy array. Only the tables' own lists of names, such as
        `flags`, are text with commas, as in `read_catalog`.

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
    from .tables import array_column

    with answered(_settings(home, database_url), statement, run) as (connection, answer):
        terms, origins = describe(connection, answer)
        rows, arrays = list(answer.rows()), answer.arrays
    table = _as_table(terms, rows)
    for place, (name, term) in enumerate(terms.items()):
        # Flags and the like stay one text, which any file format can hold.
        if name in arrays and not (name in origins and arrays[name] is str):
            table[name] = array_column([row[place] for row in rows], arrays[name], term)
    return table


def _settings(home: str | Path | None, database_url: str | None) -> Settings:
    return for_reading(Settings.from_environment(None, home, database_url), False)


def _as_table(terms: dict[str, Term], rows: Sequence[Sequence[Any]]) -> "astropy.table.Table":
    from .tables import table_of

    return table_of([dict(zip(terms, row, strict=True)) for row in rows], list(terms), terms)


@checked()
def survey_figures(
    run: str | None = None,
    *,
    home: str | Path | None = None,
    database_url: str | None = None,
    secure: bool = False,
    query: str | None = None,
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
    secure : bool, default False
        Show only the stars whose class is `secure`.
    query : str, optional
        SQL that gives the `apogee_id` of the stars to show.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        Those for which there are data, of "evidence", "mass-ratios", "colour-magnitude", "triples",
        "period-eccentricity", "periods", "axes", "masses" and "binary-fraction".

    Raises
    ------
    ApobinError
        If there is no such run, or the database does not answer.

    Examples
    --------
    >>> apobin.survey_figures(secure=True)["evidence"].savefig("survey.pdf")
    """
    from ..reports import survey_plots

    stars = stars_within(_settings(home, database_url), run, Cut(bool(secure), query))
    return survey_plots.survey_figures(survey_plots.Points(stars))
