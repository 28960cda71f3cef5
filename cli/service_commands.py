"""The parts that Compose runs."""

from pathlib import Path
from typing import Annotated

import typer

from ..models.base.cores import usable_cores
from ..workflows.messages import command
from ..workflows.setup.settings import CACHE_GB, TIME_LIMIT, Settings
from .options import TimeLimit
from .output import say


def migrate(
    settings: Settings,
    reader_password: Annotated[
        str | None,
        typer.Option(envvar="APOBIN_READER_PASSWORD", help="Also make the read-only role apobin_reader."),
    ] = None,
) -> None:
    """Create the tables, or bring them up to date."""
    from ..db import schema
    from ..migrations import HEAD
    from ..workflows.setup.database import open_database

    with open_database(settings, migrate=True) as (database, _):
        schema.migrate(database, reader_password)
    say(f"The database is at schema {HEAD}.")


def health(
    settings: Settings,
    worker: Annotated[bool, typer.Option("--worker", help="A worker on this host must be at work, too.")] = False,
) -> None:
    """Check that the database and the broker both answer."""
    from ..workflows.running.services import check_health

    check_health(settings, worker)
    say("All is well.")


def backup(settings: Settings, path: Annotated[Path, typer.Argument(help="A new file.", metavar="FILE")]) -> None:
    """Save the database to one file. It is safe during a run."""
    from ..workflows.running.backups import back_up

    back_up(settings, path)
    say(f"Saved to {path}. Bring it back with {command('restore', str(path))}.")


def restore(settings: Settings, path: Annotated[Path, typer.Argument(help="A backup.", metavar="FILE")]) -> None:
    """Fill a new home or an empty database from a backup."""
    from ..workflows.running import backups

    left = backups.restore(settings, path)
    say("\n".join(["Restored.", *left]))


def scheduler(settings: Settings) -> None:
    """Keep the broker fed from the database, until stopped."""
    from ..workflows.running.services import schedule

    schedule(settings)


def worker(
    settings: Settings,
    concurrency: Annotated[
        int | None,
        typer.Option(
            "--concurrency",
            "--jobs",
            "-j",
            envvar="APOBIN_CONCURRENCY",
            min=1,
            metavar="N",
            help="Processes; by default one for each core.",
        ),
    ] = None,
    time_limit: TimeLimit = TIME_LIMIT,
    lease: Annotated[
        float,
        typer.Option(envvar="APOBIN_LEASE", min=1, help="Seconds after which a dead worker's job is freed."),
    ] = 45.0,
    cache_gb: Annotated[
        float, typer.Option(envvar="APOBIN_CACHE_GB", min=0, help="Size of the cache of downloaded spectra.")
    ] = CACHE_GB,
    queue: Annotated[str | None, typer.Option(hidden=True)] = None,
    name: Annotated[str | None, typer.Option(hidden=True)] = None,
    own_run: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Fit the jobs that the scheduler sends, until stopped.

    Each run's model comes from the database.
    """
    from ..workflows.running.services import OwnWorker, work

    own = OwnWorker(queue, name, own_run)
    raise typer.Exit(work(settings, concurrency or usable_cores(), time_limit, lease, cache_gb, own))
