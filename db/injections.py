"""Injections: a run of their own, whose jobs each add companions to one single star of another run."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection, text

from ..models.records.visit import ROUGHEST_ERROR
from .intake import NewJob, add_jobs
from .jobs import Claim
from .queries import each_row
from .runs import side_run

# A pair that may be false is described by the one star that it may be.
_LABELS = ", ".join(
    f"CASE WHEN 'model_uncertain' = ANY(flags) THEN m.{name} ELSE r.{name} END AS {name}"
    for name in ("teff", "logg", "feh")
)
# A companion on the network for cool dwarfs is measured too roughly, so it counts as not seen.
_COOLEST = "(SELECT CAST(settings ->> 'coolest_companion' AS float8) - 1 FROM runs WHERE id = :run)"
# Raised when injections are made in another way, so that a run's older ones are made again.
_RECIPE = 2
# The paper's method also classes a subgiant that passes for a dwarf as part of a pair, but not one that is alone.
_CLASSIFIED = """
    run_id = :run AND 'unclassified' NOT IN (class, coalesce(review, class)) AND r.teff IS NOT NULL
    AND paper_class IS NOT NULL AND coalesce(star_type, 'dwarf') = 'dwarf'
"""
_STARS = f"""
    SELECT apogee_id, coalesce(review, class) AS class, flags, snr, n_visits, dv_max, delta_mag, delta_mag_err,
        CASE WHEN coalesce(teff2 > {_COOLEST}, true) THEN coalesce(r.q_spec, r.q2) END AS q_spec,
        coalesce(r.vsini1, r.vmacro1) AS broadening, coalesce(span, 0) AS span,
        greatest(widest, abs(r.v1 - r.v2)) AS offset, {_LABELS}
    FROM results r
    LEFT JOIN (SELECT * FROM model_fits WHERE (fitted_to, model) = ('combined', 'single')) m USING (apogee_id, run_id)
    LEFT JOIN (
        SELECT apogee_id, max(bmjd) - min(bmjd) AS span,
            max(abs(v1 - v2)) FILTER (WHERE coalesce(v2_err, 0) < {ROUGHEST_ERROR}) AS widest
        FROM visits WHERE run_id = :run GROUP BY 1
    ) v USING (apogee_id)
    WHERE {_CLASSIFIED} ORDER BY apogee_id
"""


def classified_stars(connection: Connection, run_id: int) -> Iterator[dict[str, Any]]:
    """Those of the paper's range, a batch at a time."""
    return each_row(connection, _STARS, run=run_id)


def count_classified(connection: Connection, run_id: int) -> int:
    return int(connection.scalar(text(f"SELECT count(*) FROM results r WHERE {_CLASSIFIED}"), {"run": run_id}) or 0)


def enqueue(connection: Connection, run_id: int, count: int, most_each: int) -> int:
    """Jobs for about `count` injections into the run's single stars. Returns the id of the run that holds them."""
    own = side_run(connection, run_id, "injections")
    query = """
        SELECT apogee_id, sources, fingerprint FROM results JOIN jobs USING (apogee_id, run_id)
        WHERE run_id = :run AND class = 'single' AND coalesce(review, class) = class AND NOT 'overluminous' = ANY(flags)
            AND paper_class IS NOT NULL
        ORDER BY md5(apogee_id) LIMIT :hosts
    """
    # Each host is read and fitted once, so it takes at least four companions.
    hosts = connection.execute(text(query), {"run": run_id, "hosts": -(-count // 4)}).all()
    each = min(-(-count // max(len(hosts), 1)), most_each)
    add_jobs(connection, own, (NewJob(name, sources, f"{each} {_RECIPE} {digest}") for name, sources, digest in hosts))
    return own


def host_of(connection: Connection, job: Claim) -> tuple[dict[str, Any], int]:
    """The star's result with its visits' times and S/N, and how many companions the job asks for."""
    values = {"id": job.apogee_id, "run": job.injects, "job": job.id}
    host = (
        connection.execute(text("SELECT * FROM results WHERE (apogee_id, run_id) = (:id, :run)"), values)
        .mappings()
        .one()
    )
    visits = connection.execute(
        text("SELECT bmjd, snr FROM visits WHERE (apogee_id, run_id) = (:id, :run) ORDER BY visit"), values
    )
    count = connection.execute(
        text("SELECT split_part(fingerprint, ' ', 1) FROM jobs WHERE id = :job"), values
    ).scalar_one()
    return dict(host, visits=visits.all()), int(count)


def outcomes(connection: Connection, own_run: int) -> list[dict[str, Any]]:
    query = 'SELECT *, widest_offset AS "offset" FROM injections WHERE run_id = :run ORDER BY apogee_id, injection'
    return [dict(row) for row in connection.execute(text(query), {"run": own_run}).mappings()]
