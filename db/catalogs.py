"""Each star's one catalog row, from its current result and its review."""

from collections.abc import Collection, Sequence
from functools import cache

from sqlalchemy import Connection, Table, TextClause, text

from . import tables

# Simulated stars stand in the catalogs only while the database holds no real one.
_NOT_PASSING_FOR_REAL = "(simulated IS NOT TRUE OR NOT EXISTS (SELECT FROM results WHERE simulated IS FALSE))"
_OVERRULED = "coalesce(r.review <> r.class, false)"
_HAS_LABELS = "star_type IS DISTINCT FROM 'other'"
# The server takes some 2 kB of memory for each id that a refresh names.
_BATCH = 20_000
# The models whose labels stand for a class, where they are not just the one of its name.
_MODELS = {"sb2": ("sb2", "binary", "cool_binary"), "single": ("single", "star"), "sb1": ("sb1", "star")}
_OF_ANY_CLASS = ("apogee_id", "run_id", "flags", "star_type", "p_companion", *tables.OF_THE_STAR.split())
# The columns of `results` that rest on the class.
OF_THE_CLASS = [
    name
    for name in tables.results.columns.keys()  # noqa: SIM118
    if name not in _OF_ANY_CLASS
    and (name in ("vsini", "reduced_chi2") or any(name in table.columns for table in tables.CATALOG_OF_CLASS.values()))
]


def current(condition: str = "true") -> str:
    """A query for each star's result among those that meet the condition: that of the job enqueued last."""
    return f"""
        SELECT DISTINCT ON (apogee_id) * FROM results WHERE {condition}
        ORDER BY apogee_id, enqueued_at DESC, run_id DESC
    """


def of_run(run_id: int | None) -> str:
    """A query for the results of one run, or else for those behind the catalogs."""
    return current(_NOT_PASSING_FOR_REAL) if run_id is None else f"SELECT * FROM results WHERE run_id = {int(run_id)}"


def rows_of(table: Table, results: str) -> str:
    """A query for the catalog's rows, given one for the results."""
    columns = ", ".join(f'{_value(table, name)} AS "{name}"' for name in table.columns.keys())  # noqa: SIM118
    if table is tables.orbits:
        return f"""
            SELECT {columns} FROM ({results}) r JOIN orbit_fits o USING (apogee_id, run_id)
            WHERE status = 'solved' AND NOT {_OVERRULED}
                AND (r.class NOT IN ('single', 'unclassified') OR r.flags && ARRAY['moves_elsewhere', 'wobble'])
        """
    (kind,) = (kind for kind, catalog in tables.CATALOG_OF_CLASS.items() if catalog is table)
    return f"SELECT {columns} FROM {_with_reviewed_model(results)} WHERE coalesce(r.review, r.class) = '{kind}'"


def as_reviewed(results: str) -> str:
    """A query for these results with the class and the values that the catalogs give them."""
    values = {name: f'r."{name}"' for name in tables.results.columns.keys()}  # noqa: SIM118
    values |= {name: _value(tables.results, name) for name in OF_THE_CLASS}
    values |= {"class": "coalesce(r.review, r.class)", "overruled": _OVERRULED}
    columns = ", ".join(f'{value} AS "{name}"' for name, value in values.items())
    return f"SELECT {columns} FROM {_with_reviewed_model(results)}"


def _with_reviewed_model(results: str) -> str:
    """The results as `r`. Where a review has changed the class, `m` is the best fit of that class's model."""
    pairs = ", ".join(
        f"('{kind}', '{prefix}{model}')"
        for kind in tables.CATALOG_OF_CLASS
        for model in _MODELS.get(kind, [kind])
        for prefix in ("", "rotating_")
    )
    return f"""
        ({results}) r LEFT JOIN LATERAL (
            SELECT * FROM model_fits m
            WHERE {_OVERRULED} AND (m.apogee_id, m.run_id) = (r.apogee_id, r.run_id) AND (r.review, model) IN ({pairs})
            ORDER BY m.fitted_to = r.fitted_to DESC, chi2 LIMIT 1
        ) m ON true
    """


def _value(table: Table, name: str) -> str:
    """A star whose class a review has changed gets the labels of that class's model, if it was fitted."""
    name = "vmacro1" if name == "vmacro" else name
    if name == "reviewed":
        return "r.review IS NOT NULL"
    if name == "secure":
        # The fit itself speaks against a class that a review has put in its place.
        return f"r.secure AND NOT {_OVERRULED}"
    if table is tables.orbits:
        return (
            "r.flags || o.flags" if name == "flags" else f'{"o" if name in tables.orbit_fits.columns else "r"}."{name}"'
        )
    if name in _OF_ANY_CLASS:
        return f'r."{name}"'
    if name not in tables.results.columns:
        of_the_result = f"(o.apogee_id, o.run_id) = (r.apogee_id, r.run_id) AND NOT {_OVERRULED}"
        return f'(SELECT o."{name}" FROM orbit_fits o WHERE {of_the_result})'
    return (
        f"CASE WHEN {_OVERRULED} THEN {f'm.{name}' if name in tables.model_fits.columns else 'NULL'} ELSE r.{name} END"
    )


def lacks_labels(connection: Connection, apogee_id: str) -> bool:
    """Whether a review has put the star in a class whose model was never fitted to it."""
    rows = (
        f"SELECT teff, star_type FROM {each.name} WHERE apogee_id = :id" for each in tables.CATALOG_OF_CLASS.values()
    )
    query = f"SELECT EXISTS (SELECT FROM ({' UNION ALL '.join(rows)}) c WHERE teff IS NULL AND {_HAS_LABELS})"
    return bool(connection.scalar(text(query), {"id": apogee_id}))


@cache
def _refreshing(catalogs: tuple[str, ...]) -> TextClause:
    results = current(f"apogee_id = ANY(:ids) AND {_NOT_PASSING_FOR_REAL}")
    statements = [f"DELETE FROM {name} WHERE apogee_id = ANY(:ids)" for name in tables.CATALOGS]
    for table in map(tables.CATALOGS.__getitem__, catalogs):
        columns = ", ".join(f'"{column.name}"' for column in table.columns)
        statements.append(f"INSERT INTO {table.name} ({columns}) {rows_of(table, results)}")
    return text(";".join(statements))


def refresh(connection: Connection, ids: Sequence[str], only: Collection[str] = tables.CATALOGS) -> None:
    """Bring these stars' rows up to date. It is quicker if they are known to belong `only` in some catalogs."""
    statements = _refreshing(tuple(name for name in tables.CATALOGS if name in only))
    for start in range(0, len(ids), _BATCH):
        connection.execute(statements, {"ids": list(ids[start : start + _BATCH])})


def refresh_simulated(connection: Connection) -> None:
    refresh(connection, connection.scalars(text("SELECT DISTINCT apogee_id FROM results WHERE simulated")).all())
