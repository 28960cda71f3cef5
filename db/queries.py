"""Reading results, and whole tables in batches."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Double, Row, Table, select, text

from ..models.records.flags import DOUBTS
from ..models.records.visit import ROUGHEST_ERROR
from . import catalogs, tables
from .intake import facts_in_sql

_BATCH = 5000


def rows_query(table: Table, run_id: int | None, papers_range: bool = False) -> str:
    """All of the table, or what belongs to one run. With `papers_range`, only stars that the paper's method classes."""
    if papers_range:
        judged = "SELECT apogee_id, run_id FROM results WHERE paper_class IS NOT NULL"
        return f"SELECT * FROM ({rows_query(table, run_id)}) every WHERE (apogee_id, run_id) IN ({judged})"
    if run_id is not None and table.name in tables.CATALOGS:
        return catalogs.rows_of(table, catalogs.of_run(run_id))
    columns = ", ".join(f'"{column.name}"' for column in table.columns)
    return f"SELECT {columns} FROM {table.name} WHERE {'true' if run_id is None else _in_run(table, run_id)}"


def _in_run(table: Table, run_id: int) -> str:
    if table is tables.runs:
        return f"id = {run_id}"
    if table in tables.OF_SIDE_RUNS:
        return f"run_id IN (SELECT id FROM runs WHERE {run_id} IN (id, injects))"
    return f"run_id = {run_id}" if "run_id" in table.columns else "true"


def measure_table(
    connection: Connection, table: Table, run_id: int | None, papers_range: bool = False
) -> tuple[int, dict[str, int]]:
    """The number of rows, and for each column a width in bytes that holds every value as text."""
    widths = (
        "24" if isinstance(column.type, Double) else f'coalesce(max(octet_length(CAST("{column.name}" AS text))), 1)'
        for column in table.columns
    )
    query = f"SELECT count(*), {', '.join(widths)} FROM ({rows_query(table, run_id, papers_range)}) t"
    count, *longest = connection.execute(text(query)).one()
    return count, dict(zip(table.columns.keys(), longest, strict=True))


def batches(
    connection: Connection, table: Table, run_id: int | None, papers_range: bool = False
) -> Iterator[Sequence[Sequence[Any]]]:
    order = ", ".join(column.name for column in table.primary_key)
    columns = ", ".join(_as_measured(table, column.name) for column in table.columns)
    query = text(f"SELECT {columns} FROM ({rows_query(table, run_id, papers_range)}) t ORDER BY {order}")
    yield from connection.execute(query.execution_options(yield_per=_BATCH)).partitions(_BATCH)


def _as_measured(table: Table, name: str) -> str:
    """Up to version 0.3, a star with a v sin i was stored with the vmacro at which its fit was held."""
    if not name.startswith("vmacro"):
        return f'"{name}"'
    spins = ("vsini1", "vsini") if name in ("vmacro", "vmacro1") else (name.replace("vmacro", "vsini"),)
    return f"CASE WHEN coalesce({', '.join(filter(table.columns.__contains__, spins))}) IS NULL THEN {name} END"


def facts_of(connection: Connection, apogee_id: str) -> dict[str, Any]:
    return dict(connection.execute(text(f"SELECT {facts_in_sql(':id')}"), {"id": apogee_id}).scalar_one())


def known_stars(connection: Connection) -> Iterator[Sequence[Any]]:
    """The id, Gaia id and position of each star that has a job."""
    query = """
        SELECT apogee_id, gaia_id, ra, dec
        FROM (SELECT DISTINCT apogee_id FROM jobs) j LEFT JOIN targets USING (apogee_id)
    """
    return iter(connection.execute(text(query).execution_options(yield_per=_BATCH)))


def stars_called(
    connection: Connection,
    run_id: int | None,
    apogee_id: str | None = None,
    gaia_id: int | None = None,
    dec: float | None = None,
    reach: float = 0.0,
) -> Sequence[Row[Any]]:
    """The id and position of the stars with a result that have either id, or lie within `reach` degrees of `dec`."""
    query = """
        SELECT DISTINCT apogee_id, ra, dec FROM results WHERE coalesce(run_id = :run, true)
            AND (apogee_id = :id OR gaia_id = :gaia OR abs(dec - :dec) < :reach)
    """
    values = {"run": run_id, "id": apogee_id, "gaia": gaia_id, "dec": dec, "reach": reach}
    return connection.execute(text(query), values).all()


def sources_of(connection: Connection, apogee_id: str, run_id: int) -> list[str]:
    """The files of a star's job."""
    query = select(tables.jobs.c.sources).filter_by(apogee_id=apogee_id, run_id=run_id)
    return list(connection.execute(query).scalar_one())


def each_latest_result(connection: Connection, run_id: int | None, reviewed: bool = False) -> Iterator[dict[str, Any]]:
    """Each star's latest result with its orbit and what the survey says of it. Only a batch is in memory at a time.

    If `reviewed`, a star whose class a review has changed has that class's values and no orbit, as in the catalogs.
    """
    results = catalogs.as_reviewed(catalogs.of_run(run_id)) if reviewed else catalogs.of_run(run_id)
    query = f"""
        SELECT r.*, j_mag, k_mag, targets.parallax, parallax_err, survey_teff, survey_logg, survey_feh, survey_mgfe,
            a0, gaia_period, mass_basis,
            known_period, known_t0, known_inclination, instrument_names, period, period_low, e,
            a_sini, m1_sin3i, m2_sin3i, o.gamma AS pair_gamma, steady_velocity, status AS orbit_status
        FROM ({results}) r LEFT JOIN targets USING (apogee_id)
            LEFT JOIN orbit_fits o ON (o.apogee_id, o.run_id) = (r.apogee_id, r.run_id) {"AND NOT overruled" * reviewed}
        ORDER BY r.apogee_id
    """
    return each_row(connection, query)


def each_row(connection: Connection, query: str, batch: int = _BATCH, **values: Any) -> Iterator[dict[str, Any]]:
    """So many at a time."""
    result = connection.execute(text(query).execution_options(yield_per=batch), values)
    names = list(result.keys())
    return (dict(zip(names, row, strict=True)) for row in result)


def clearest_multiples(connection: Connection, run_id: int | None, count: int) -> list[str]:
    """Those with a solved orbit first, then by delta chi2."""
    query = f"""
        SELECT apogee_id FROM ({catalogs.of_run(run_id)}) r LEFT JOIN orbit_fits USING (apogee_id, run_id)
        WHERE coalesce(review, class) NOT IN ('single', 'unclassified')
        ORDER BY period IS NULL OR coalesce(review, class) <> class, coalesce(delta_chi2, 0) DESC, apogee_id
        LIMIT :count
    """
    return list(connection.scalars(text(query), {"count": count}))


def fitted_abundances(connection: Connection, run_id: int) -> dict[str, dict[str, float]]:
    """A cool dwarf's result has no [Fe/H] or [Mg/Fe]. These are the values at which its network fitted each."""
    query = """
        SELECT apogee_id, m.feh, m.mgfe FROM model_fits m JOIN results r USING (apogee_id, run_id, fitted_to)
        WHERE run_id = :run AND model = 'single' AND star_type = 'cool_dwarf'
    """
    return {row.pop("apogee_id"): row for row in each_row(connection, query, run=run_id)}


def widest_offsets(connection: Connection, run_id: int) -> dict[str, float]:
    """For each star with two velocities, their largest difference."""
    query = """
        SELECT apogee_id, max(abs(v1 - v2)) FROM (
            SELECT apogee_id, run_id, v1, v2 FROM results
            UNION ALL SELECT apogee_id, run_id, v1, v2 FROM visits WHERE coalesce(v2_err, 0) < :error
        ) pairs WHERE run_id = :run AND v2 IS NOT NULL GROUP BY 1
    """
    return dict(connection.execute(text(query), {"run": run_id, "error": ROUGHEST_ERROR}).all())


def record_of(connection: Connection, row: dict[str, Any]) -> dict[str, Any]:
    """A row of `results` with its visits, models, comparisons and orbit, as `fit --json` has them.

    If a review has changed its class, `reviewed_values` are those that the catalogs give it instead.
    """
    key = {"apogee_id": row["apogee_id"], "run_id": row["run_id"]}

    def rows(table: Table) -> list[dict[str, Any]]:
        found = connection.execute(select(table).filter_by(**key).order_by(*table.primary_key)).mappings()
        return [{name: value for name, value in each.items() if name not in key} for each in found]

    orbit = next(iter(rows(tables.orbit_fits)), None)
    latest = select(tables.reviews.c.note).filter_by(apogee_id=key["apogee_id"]).order_by(tables.reviews.c.id.desc())
    note = connection.scalar(latest.limit(1)) if row["review"] else None
    if row["review"] not in (None, row["class"]):
        own = catalogs.as_reviewed("SELECT * FROM results WHERE (apogee_id, run_id) = (:apogee_id, :run_id)")
        values = connection.execute(text(own), key).mappings().one()
        row = row | {"reviewed_values": {name: values[name] for name in catalogs.OF_THE_CLASS}}
    parts = {"visits": tables.visits, "models": tables.model_fits, "comparisons": tables.comparisons}
    return row | {name: rows(table) for name, table in parts.items()} | {"orbit": orbit, "note": note}


def reviews_of(connection: Connection, apogee_id: str) -> list[dict[str, Any]]:
    """The latest first."""
    query = select(tables.reviews).filter_by(apogee_id=apogee_id).order_by(tables.reviews.c.id.desc())
    return [dict(row) for row in connection.execute(query).mappings()]


def most_doubtful(connection: Connection, run_id: int | None, ids: Sequence[str] | None) -> list[str]:
    """The stars nearest a threshold first. With no `ids`: every candidate that has not been reviewed."""
    chosen = "review IS NULL AND (class <> 'single' OR paper_class <> 'single' OR p_multiple > 0.5)"
    query = f"""
        SELECT apogee_id FROM ({catalogs.of_run(run_id)}) r WHERE {chosen if ids is None else "apogee_id = ANY(:ids)"}
        ORDER BY coalesce(abs(ln(greatest(evidence / evidence_threshold, 0.001))), 3)
            - CAST(coalesce(class <> paper_class, false) AS int)
            - CAST(NOT coalesce(secure, NOT flags && CAST(:doubts AS text[])) AS int), apogee_id
    """
    return list(connection.scalars(text(query), {"ids": ids and list(ids), "doubts": list(DOUBTS)}))
