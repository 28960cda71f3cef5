"""What an audit reads of a run, and the run of its own whose jobs fit halves of the visits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, text

from ..models.base.arrays import FloatArray
from ..models.layout.stars import SHARED_LABELS
from .brightness import BASIS, DWARF, WITH_BRIGHTNESS, columns_from, single_dwarfs
from .intake import NewJob, add_jobs
from .runs import side_run

if TYPE_CHECKING:
    from ..models.audit.findings import Sample
    from ..models.spectra.calibration import Calibration

Columns = dict[str, FloatArray]
# In km/s: a star whose velocities span more is taken to move.
_STEADY = 2.0
_MOST_STEPS = 200_000


def steady_pairs(connection: Connection, run_id: int, widest: float) -> Columns:
    """The `sb2` dwarfs that stand still, under `widest` km/s apart, and have a delta_mag. Reviews are ignored."""
    primary = ", ".join(f"r.{name} AS primary_{name}" for name in SHARED_LABELS)
    query = f"""
        SELECT {BASIS}, {primary}, delta_mag_fit + coalesce(delta_mag_fit_shift, 0) AS raw_fit,
            secure, 'model_uncertain' = ANY(flags) AS uncertain, p_spectrum, p_multiple
        FROM {WITH_BRIGHTNESS} AND class = 'sb2' AND {DWARF} AND abs(v1 - v2) < :widest AND delta_mag_fit IS NOT NULL
        ORDER BY apogee_id
    """
    return columns_from(connection, query, run=run_id, widest=widest)


def moving_pairs(connection: Connection, run_id: int) -> Columns:
    """The pairs of dwarfs with both mass ratios. Twins may be numbered either way, so q_dyn is folded at 1."""
    query = f"""
        SELECT q_spec, q_spec_err, least(q_dyn, 1 / q_dyn) AS q_dyn, q_dyn_err FROM results
        WHERE run_id = :run AND class = 'sb2' AND {DWARF} AND q_dyn > 0 AND q_spec_err IS NOT NULL
    """
    return columns_from(connection, query, run=run_id)


def k_dwarfs(connection: Connection, run_id: int, warmest: float) -> Columns:
    """Some of the single dwarfs under this Teff."""
    query = f"""
        SELECT teff, logg, feh, logg_err FROM results
        WHERE run_id = :run AND class = 'single' AND {DWARF} AND teff < :warmest ORDER BY md5(apogee_id) LIMIT 5000
    """
    return columns_from(connection, query, run=run_id, warmest=warmest)


def velocity_steps(connection: Connection, run_id: int) -> Columns:
    """The `change` of a sharp-lined, steady dwarf's velocity from each good visit to the next, and its `error`."""
    query = f"""
        SELECT * FROM (
            SELECT v.v1 - lag(v.v1) OVER star AS change, sqrt(v.v1_err ^ 2 + lag(v.v1_err) OVER star ^ 2) AS error
            FROM visits v JOIN results r USING (apogee_id, run_id)
            WHERE run_id = :run AND class IN ('single', 'sb1') AND {DWARF} AND vsini1 IS NULL AND dv_max < {_STEADY}
                AND v.snr >= 30
            WINDOW star AS (PARTITION BY apogee_id ORDER BY visit)
        ) steps WHERE change IS NOT NULL LIMIT {_MOST_STEPS}
    """
    return columns_from(connection, query, run=run_id)


def count_results(connection: Connection, run_id: int) -> tuple[int, int]:
    """All of them, and those of simulated stars."""
    query = "SELECT count(*), count(*) FILTER (WHERE simulated) FROM results WHERE run_id = :run"
    count, simulated = connection.execute(text(query), {"run": run_id}).one()
    return count, simulated


def enqueue_halves(connection: Connection, run_id: int, count: int, least: int) -> int | None:
    """Jobs for so many of the dwarfs with two good visits. Returns their run; None if there are not even `least`."""
    query = f"""
        SELECT apogee_id, sources, fingerprint FROM results JOIN jobs USING (apogee_id, run_id)
        WHERE run_id = :run AND class <> 'unclassified' AND {DWARF} AND n_visits > 1
        ORDER BY md5(apogee_id) LIMIT :count
    """
    if len(stars := connection.execute(text(query), {"run": run_id, "count": count}).all()) < least:
        return None
    add_jobs(connection, own := side_run(connection, run_id, "halves"), (NewJob(*star) for star in stars))
    return own


def halves(connection: Connection, own_run: int | None) -> Columns:
    """For each star: each value's difference between its halves with that difference's error, and their classes."""
    values = (
        f"a.{n} - b.{n} AS {n}, sqrt(a.{n}_err ^ 2 + b.{n}_err ^ 2) AS {n}_err" for n in (*SHARED_LABELS, "q_spec")
    )
    # One visit cannot show motion, so classes are compared by the number of stars that they see.
    seen = "CASE {0}.class WHEN 'sb1' THEN 'single' WHEN 'sb2_hidden_third' THEN 'sb2' ELSE {0}.class END"
    query = f"""
        SELECT {", ".join(values)}, {seen.format("a")} = {seen.format("b")} AS same_class,
            a.secure AND b.secure AS both_secure
        FROM halves a JOIN halves b USING (apogee_id, run_id) WHERE run_id = :run AND (a.half, b.half) = (1, 2)
    """
    return columns_from(connection, query, run=own_run)


def classes_of(connection: Connection, run_id: int, ids: Sequence[str]) -> list[dict[str, Any]]:
    """With the mass ratio, by preference from the velocities, and the period if it was not known beforehand."""
    query = """
        SELECT apogee_id, class, secure, coalesce(q_dyn, q_spec) AS q, coalesce(q_dyn_err, q_spec_err) AS q_err,
            CASE WHEN known_period IS NULL THEN period END AS period, (period_minus + period_plus) / 2 AS period_err,
            CASE WHEN known_period IS NULL THEN period_low END AS period_low, period_high,
            q_dyn IS NULL AND q_spec_limit AS q_is_limit
        FROM results LEFT JOIN orbit_fits USING (apogee_id, run_id) LEFT JOIN targets USING (apogee_id)
        WHERE run_id = :run AND apogee_id = ANY(:ids) ORDER BY 1
    """
    return [dict(row) for row in connection.execute(text(query), {"run": run_id, "ids": list(ids)}).mappings()]


def sample_of(connection: Connection, run_id: int, run_of_halves: int | None, calibration: "Calibration") -> "Sample":
    from ..models.audit.findings import Sample
    from ..models.measurement.gravity import TEFFS

    return Sample(
        singles=single_dwarfs(connection, run_id),
        steady_pairs=steady_pairs(connection, run_id, calibration.uncertain_offset),
        moving_pairs=moving_pairs(connection, run_id),
        halves=halves(connection, run_of_halves),
        k_dwarfs=k_dwarfs(connection, run_id, TEFFS[0]),
        steps=velocity_steps(connection, run_id),
    )
