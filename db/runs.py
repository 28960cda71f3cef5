"""Named runs. A run's jobs are all fitted with one model."""

from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Row, select, text, update
from sqlalchemy.dialects.postgresql import insert

from ..models.base.errors import UsageError
from . import catalogs
from .bundles import drop_unused_models, keep_model
from .tables import OF_SIDE_RUNS, jobs, runs

if TYPE_CHECKING:
    from ..models.spectra.bundle import Bundle


@cache
def code_version() -> str:
    return version("apobin")


def _default_name(bundle: "Bundle", adapts: bool) -> str:
    return f"{bundle.name}-{bundle.checksum[:8]}-v{code_version()}{'-adapted' * adapts}"


def open_run(connection: Connection, name: str | None, bundle: "Bundle", adapts: bool = False) -> tuple[int, str]:
    """The run's id and name. With no name, each model and version of apobin has a run of its own.

    The run's model, which is this one, one that it holds or one adapted from it, is kept in the database.
    """
    name = _default_name(bundle, adapts) if name is None else name.strip()
    if not name or not name.isprintable() or len(name) > 200:
        raise UsageError("A run's name must have from 1 to 200 printable characters.")
    new = {"model_name": bundle.name, "model_checksum": bundle.checksum, "code_version": code_version()}
    find = select(runs).where(runs.c.name == name)
    if connection.execute(find).first() is None:
        connection.execute(
            insert(runs).values(name=name, settings=asdict(bundle.settings), **new).on_conflict_do_nothing()
        )
    run = connection.execute(find).one()
    if (own := bundle.matching(run.model_checksum)) is None and bundle.checksum != run.adapted_from:
        raise UsageError(
            f"The run {name} was made with the model {run.model_name} ({run.model_checksum[:8]}), "
            f"not {bundle.name} ({bundle.checksum[:8]}); choose another name with --run."
        )
    if own:
        keep_model(connection, own)
    if adapts and not run.adapted_from:
        _declare_adapting(connection, run.id, name)
    return run.id, name


def _declare_adapting(connection: Connection, run_id: int, name: str) -> None:
    statement = """
        SELECT FROM runs WHERE id = :run FOR UPDATE;
        UPDATE runs SET adapted_from = model_checksum, stage = 'pilot'
        WHERE id = :run AND adapted_from IS NULL AND NOT EXISTS (SELECT FROM jobs WHERE run_id = :run);
        SELECT adapted_from FROM runs WHERE id = :run
    """
    if not connection.scalar(text(statement), {"run": run_id}):
        raise UsageError(
            f"The run {name} was begun without --adapt, and a run has one model; name a new one with --run."
        )


def set_model(connection: Connection, run_id: int, bundle: "Bundle") -> None:
    """For a run that has no results."""
    keep_model(connection, bundle)
    values = {"model_name": bundle.name, "model_checksum": bundle.checksum, "settings": asdict(bundle.settings)}
    connection.execute(update(runs).filter_by(id=run_id).values(values))


def side_run(connection: Connection, run_id: int, task: str) -> int:
    """The run that holds this run's `injections`, `halves` or a stage of its adapting. None enters the catalogs."""
    statement = """
        INSERT INTO runs (name, model_name, model_checksum, settings, code_version, injects, task)
        SELECT name || ' (' || :task || ')', model_name, model_checksum, settings, :version, id, :task FROM runs
        WHERE id = :run AND NOT EXISTS (SELECT FROM runs WHERE injects = :run AND coalesce(task, 'injections') = :task);
        SELECT id FROM runs WHERE injects = :run AND coalesce(task, 'injections') = :task
    """
    return int(
        connection.execute(text(statement), {"run": run_id, "task": task, "version": code_version()}).scalar_one()
    )


def existing_side_run(connection: Connection, run_id: int, task: str) -> int | None:
    return connection.execute(select(runs.c.id).filter_by(injects=run_id, task=task)).scalar_one_or_none()


def find_run(connection: Connection, name: str | None) -> int | None:
    """The id of the named run; None, for all runs, if there is no name."""
    if name is None:
        return None
    known = dict(connection.execute(select(runs.c.name, runs.c.id).order_by(runs.c.id)).all())
    if name not in known:
        raise UsageError(f"There is no run named {name}. The runs are: {', '.join(known) or 'none yet'}.")
    return int(known[name])


def run_of(connection: Connection, run_id: int) -> Row[Any]:
    return connection.execute(select(runs).filter_by(id=run_id)).one()


def run_exists(connection: Connection, run_id: int) -> bool:
    return connection.scalar(select(runs.c.id).filter_by(id=run_id)) is not None


def run_named(connection: Connection, name: str | None) -> Row[Any] | None:
    return connection.execute(select(runs).filter_by(name=name.strip())).first() if name else None


def unfinished_runs(connection: Connection, run_id: int | None = None) -> list[dict[str, Any]]:
    """Each run's `name`, and its unfinished `jobs`, `injection_jobs` and `audit_jobs`, if it has any."""
    query = """
        SELECT host.name, count(*) FILTER (WHERE own.injects IS NULL) AS jobs,
            count(own.injects) FILTER (WHERE coalesce(own.task, 'injections') = 'injections') AS injection_jobs,
            count(*) FILTER (WHERE own.task = 'halves') AS audit_jobs
        FROM jobs JOIN runs own ON own.id = run_id JOIN runs host ON host.id = coalesce(own.injects, own.id)
        WHERE (state = 'waiting' OR state IN ('queued', 'running')) AND coalesce(:run IN (host.id, own.id), true)
            AND coalesce(own.task, 'injections') IN ('injections', 'halves')
        GROUP BY host.id ORDER BY host.id
    """
    return [dict(row) for row in connection.execute(text(query), {"run": run_id}).mappings()]


def latest_run(connection: Connection, name: str | None) -> tuple[int, str]:
    """The named run, or else the one that has the newest result."""
    query = "SELECT run_id FROM results ORDER BY enqueued_at DESC, run_id DESC LIMIT 1"
    if (run_id := find_run(connection, name) or connection.scalar(text(query))) is None:
        raise UsageError("The database holds no results yet; make some with `apobin run`.")
    return run_id, run_of(connection, run_id).name


def describe_runs(connection: Connection, run_id: int | None = None) -> list[dict[str, Any]]:
    query = """
        SELECT runs.*, (SELECT count(*) FROM results WHERE run_id = runs.id) AS results,
            (SELECT count(*) FROM jobs WHERE run_id = runs.id) AS jobs
        FROM runs WHERE coalesce(id = :run, injects IS NULL) ORDER BY id
    """
    return [dict(row) for row in connection.execute(text(query), {"run": run_id}).mappings()]


def losses(connection: Connection, run_id: int) -> dict[str, int]:
    """What deleting the run would take."""
    query = """
        SELECT (SELECT count(*) FROM results WHERE run_id = :run) AS results,
            (SELECT count(*) FROM orbit_fits WHERE run_id = :run AND status = 'solved') AS orbits,
            (SELECT count(*) FROM jobs WHERE run_id = :run) AS jobs,
            (SELECT count(*) FROM injections JOIN runs ON id = run_id WHERE :run IN (id, injects)) AS injections,
            (SELECT count(*) FROM (
                SELECT FROM results GROUP BY apogee_id HAVING bool_and(run_id = :run)
            ) alone) AS stars_with_no_other_result
    """
    return dict(connection.execute(text(query), {"run": run_id}).mappings().one())


def count_at_work(connection: Connection, run_id: int) -> int:
    """The jobs of the run, and of its injections, that a live scheduler or worker holds."""
    query = """
        SELECT count(*) FROM jobs JOIN runs ON runs.id = run_id
        WHERE state IN ('queued', 'running') AND lease_until > now() AND :run IN (runs.id, injects)
    """
    return int(connection.scalar(text(query), {"run": run_id}) or 0)


def delete_run(connection: Connection, run_id: int) -> None:
    """Its stars' catalog rows go back to their other results. Reviews stay."""
    values, ours = {"run": run_id}, "run_id IN (SELECT id FROM runs WHERE :run IN (id, injects))"
    for table in (jobs, *OF_SIDE_RUNS):
        connection.execute(text(f"DELETE FROM {table.name} WHERE {ours}"), values)
    ids = connection.scalars(text(f"DELETE FROM results WHERE {ours} RETURNING apogee_id"), values).all()
    connection.execute(text("DELETE FROM runs WHERE :run IN (id, injects)"), values)
    drop_unused_models(connection)
    catalogs.refresh(connection, ids)
    catalogs.refresh_simulated(connection)


def provenance(connection: Connection, run_id: int | None) -> dict[str, Any]:
    """What made the results of one run, or those behind the catalogs. If `mixed`, only some are `simulated`."""
    query = f"""
        SELECT name, model_name, model_checksum, r.code_version, settings, zero_point,
            count(*) FILTER (WHERE simulated) AS simulated, count(*) AS stars
        FROM ({catalogs.of_run(run_id)}) r JOIN runs ON runs.id = run_id
        GROUP BY runs.id, r.code_version ORDER BY runs.id
    """
    made = [dict(row) for row in connection.execute(text(query)).mappings()]
    simulated, stars = (sum(run.pop(name) for run in made) for name in ("simulated", "stars"))
    date = datetime.now(UTC).isoformat(timespec="seconds")
    kinds = {"simulated": simulated > 0, "mixed": 0 < simulated < stars}
    return {"apobin": code_version(), "date": date, **kinds, "runs": made}
