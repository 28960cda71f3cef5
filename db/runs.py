"""Named runs. A run's jobs are all fitted with one model."""

from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING

from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

from ..models.errors import UsageError
from .tables import runs

if TYPE_CHECKING:
    from ..models.spectra.bundle import Bundle


@cache
def code_version() -> str:
    return version("apobin")


def open_run(connection: Connection, name: str | None, bundle: "Bundle") -> tuple[int, str]:
    """The run's id and name. With no name, each model and version of apobin has a run of its own."""
    name = f"{bundle.name}-{bundle.checksum[:8]}-v{code_version()}" if name is None else name.strip()
    if not name or not name.isprintable() or len(name) > 200:
        raise UsageError("A run's name must have from 1 to 200 printable characters.")
    new = {"model_name": bundle.name, "model_checksum": bundle.checksum, "code_version": code_version()}
    find = select(runs).where(runs.c.name == name)
    if connection.execute(find).first() is None:
        connection.execute(
            insert(runs).values(name=name, settings=asdict(bundle.settings), **new).on_conflict_do_nothing()
        )
    run = connection.execute(find).one()
    if run.model_checksum != bundle.checksum:
        raise UsageError(
            f"The run {name} was made with the model {run.model_name} ({run.model_checksum[:8]}), "
            f"not {bundle.name} ({bundle.checksum[:8]}); choose another name with --run."
        )
    return run.id, name


def find_run(connection: Connection, name: str | None) -> int | None:
    """The id of the named run; None, for all runs, if there is no name."""
    if name is None:
        return None
    known = dict(connection.execute(select(runs.c.name, runs.c.id).order_by(runs.c.id)).all())
    if name not in known:
        raise UsageError(f"There is no run named {name}. The runs are: {', '.join(known) or 'none yet'}.")
    return int(known[name])
