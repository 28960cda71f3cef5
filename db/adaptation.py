"""What a run keeps while it adapts its model. Each stage is a side run, whose jobs each leave one row."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, text, update

from ..models.base.arrays import FloatArray
from ..models.records.target import SOUTH
from . import tables
from .brightness import columns_from
from .intake import DEFERRED, NewJob, add_jobs
from .jobs import LIVE_WORKERS, STAGES
from .results import SideRows

Record = dict[str, Any]
_OF_STAGE = "run_id = (SELECT id FROM runs WHERE injects = :run AND task = :stage)"
_OF_NETWORK = "(record ->> 'model_for', record ->> 'network') = (:telescope, :network)"


class Step(NamedTuple):
    """`name` is the job's: a star's id, or a telescope and a network."""

    name: str
    record: Record
    arrays: bytes | None


def as_rows(record: Record, arrays: bytes | None = None, has_more_to_do: bool = False) -> SideRows:
    return SideRows(
        tables.adaptation_steps, [{"record": record, "arrays": arrays and rf"\x{arrays.hex()}"}], has_more_to_do
    )


def steps(
    connection: Connection,
    run_id: int,
    stage: str,
    *,
    of: tuple[str, str] | None = None,
    named: str | None = None,
    with_arrays: bool = True,
) -> Iterator[Step]:
    """Of a stage of this run; or only those of the stars `of` one telescope and network, or the one job `named`."""
    query = f"""
        SELECT apogee_id, record, {"arrays" if with_arrays else "NULL"} FROM adaptation_steps
        WHERE {_OF_STAGE} AND {_OF_NETWORK if of else "true"} AND coalesce(apogee_id = :name, true)
        ORDER BY md5(apogee_id)
    """
    telescope, network = of or (None, None)
    values = {"run": run_id, "stage": stage, "name": named, "telescope": telescope, "network": network}
    rows = connection.execute(text(query).execution_options(yield_per=100), values)
    return (Step(name, record, arrays and bytes(arrays)) for name, record, arrays in rows)


def errors(connection: Connection, run_id: int, stages: Sequence[str]) -> dict[str, str]:
    """What went wrong with each job of these stages that failed, by its name."""
    query = """
        SELECT apogee_id, error FROM jobs WHERE state = 'failed'
        AND run_id IN (SELECT id FROM runs WHERE injects = :run AND task = ANY(:stages)) ORDER BY 1
    """
    return dict(connection.execute(text(query), {"run": run_id, "stages": list(stages)}).all())


def adapting_runs(connection: Connection) -> list[int]:
    """Those that no live `apobin run` is seeing to."""
    query = f"""
        SELECT id FROM runs host WHERE stage IS NOT NULL AND NOT EXISTS (
            SELECT FROM jobs WHERE held_by IN ({LIVE_WORKERS})
                AND run_id = (SELECT id FROM runs WHERE injects = host.id AND task = host.stage)
        ) ORDER BY id
    """
    return list(connection.scalars(text(query)))


def locked_stage(connection: Connection, run_id: int, wait: bool) -> str | None:
    """Until the transaction ends, no other changes it or adds jobs. None also if all the run's jobs are cancelled."""
    query = f"""
        SELECT stage FROM runs WHERE id = :run AND stage IS NOT NULL
            AND EXISTS (SELECT FROM jobs WHERE run_id = :run AND state = 'waiting')
        FOR UPDATE {"" if wait else "SKIP LOCKED"}
    """
    stage: str | None = connection.scalar(text(query), {"run": run_id})
    return stage


def set_stage(connection: Connection, run_id: int, stage: str) -> None:
    connection.execute(update(tables.runs).filter_by(id=run_id).values(stage=stage))


def candidates(connection: Connection, run_id: int) -> dict[str, FloatArray]:
    """Each job's `id`, with the catalog's labels. Those with a good parallax come first, but otherwise at random."""
    query = """
        SELECT jobs.id, survey_teff AS teff, survey_logg AS logg, survey_feh AS feh,
            array_to_string(sources, ' ') ~ :south AS south
        FROM jobs LEFT JOIN targets USING (apogee_id) WHERE run_id = :run AND state = 'waiting' AND telluric IS NOT TRUE
        ORDER BY (parallax > 20 * parallax_err) IS NOT TRUE, md5(apogee_id)
    """
    return columns_from(connection, query, run=run_id, south=f"{SOUTH}|asStar|asVisit")


def enqueue_pilot(connection: Connection, own: int, job_ids: Sequence[int]) -> None:
    query = "SELECT apogee_id, sources, fingerprint FROM jobs WHERE id = ANY(:ids)"
    add_jobs(connection, own, [NewJob(*job) for job in connection.execute(text(query), {"ids": list(job_ids)})])


def enqueue_training(connection: Connection, run_id: int, own: int) -> None:
    """A job for each telescope and network that has stars."""
    query = f"""
        SELECT DISTINCT (record ->> 'model_for') || ' ' || (record ->> 'network') FROM adaptation_steps
        WHERE {_OF_STAGE} AND record ->> 'model_for' IS NOT NULL AND record ->> 'lone_chi2' IS NOT NULL
    """
    names = connection.scalars(text(query), {"run": run_id, "stage": "pilot"}).all()
    add_jobs(connection, own, [NewJob(name, (), "training") for name in names])


def enqueue_trial(connection: Connection, run_id: int, own: int, networks: Sequence[str]) -> None:
    """The stars that were kept for it. `networks` are named as their jobs of training are."""
    query = f"""
        SELECT apogee_id, sources, fingerprint FROM adaptation_steps JOIN jobs USING (apogee_id, run_id)
        WHERE {_OF_STAGE} AND CAST(record ->> 'on_trial' AS boolean)
            AND (record ->> 'model_for') || ' ' || (record ->> 'network') = ANY(:networks)
    """
    values = {"run": run_id, "stage": "pilot", "networks": list(networks)}
    add_jobs(connection, own, [NewJob(*job) for job in connection.execute(text(query), values)])


def revive_cancelled(connection: Connection, run_id: int, own: int) -> None:
    """A stage's jobs come back with the run's own, so that a cancelled stage is not taken for a finished one."""
    statement = """
        UPDATE jobs SET state = 'waiting', attempts = 0, finished_at = NULL WHERE run_id = :own AND state = 'cancelled'
        AND NOT EXISTS (SELECT FROM jobs j WHERE (j.run_id, j.apogee_id, j.state) = (:run, jobs.apogee_id, 'cancelled'))
    """
    connection.execute(text(statement), {"run": run_id, "own": own})


def show_as_results(connection: Connection, own: int, telescope: str, network: str) -> None:
    """Until the transaction ends, the tables that an audit reads hold only these stars of the trial.

    They are temporary tables of the same names, which hide the real ones from this connection alone.
    """
    for table in ("results", "brightness", "visits", "halves"):
        path = "$" if table == "results" else f'$.{table}[*] ? (@.type() == "object")'
        statement = f"""
            CREATE TEMP TABLE {table} ON COMMIT DROP AS SELECT own.*
            FROM adaptation_steps s, jsonb_path_query(record, :path) item, jsonb_populate_record(
                CAST(NULL AS {table}), item || jsonb_build_object('apogee_id', s.apogee_id, 'run_id', s.run_id)
            ) own WHERE s.run_id = :own AND {_OF_NETWORK}
        """
        connection.execute(text(statement), {"own": own, "path": path, "telescope": telescope, "network": network})


def finish(connection: Connection, run_id: int, report: Record) -> None:
    """The run's own jobs may now be sent, and the stages' rows go."""
    connection.execute(update(tables.runs).filter_by(id=run_id).values(stage=None, adaptation=report))
    stages = "SELECT id FROM runs WHERE injects = :run AND task = ANY(:stages)"
    statement = f"""
        UPDATE jobs SET priority = priority + {DEFERRED} WHERE run_id = :run AND priority <= {-DEFERRED};
        DELETE FROM adaptation_steps WHERE run_id IN ({stages});
        DELETE FROM jobs WHERE run_id IN ({stages});
        DELETE FROM runs WHERE id IN ({stages})
    """
    connection.execute(text(statement), {"run": run_id, "stages": list(STAGES)})


def adaptations(connection: Connection, run_id: int | None) -> list[Record]:
    """Of this run or each, if it has --adapt: its `stage` with the `jobs` of that and those `done`; or a `report`.

    A stage is `paused` if most of its jobs were cancelled or could not download. It must not pass for finished.
    """
    query = """
        SELECT host.name AS run, host.stage, count(jobs.id) AS jobs, count(*) FILTER (WHERE state = 'done') AS done,
            2 * count(*) FILTER (WHERE state = 'cancelled' OR (state, cause) = ('failed', 'download')) > count(*)
                AS paused,
            host.adaptation AS report
        FROM runs host LEFT JOIN runs own ON (own.injects, own.task) = (host.id, host.stage)
            LEFT JOIN jobs ON jobs.run_id = own.id
        WHERE host.adapted_from IS NOT NULL AND coalesce(host.id = :run, true) GROUP BY host.id ORDER BY host.id
    """
    return [dict(row) for row in connection.execute(text(query), {"run": run_id}).mappings()]
