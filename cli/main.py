"""The `apobin` command. Commands import what they need when they run, so that --help is quick."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from typing import Any

import typer
import typer.core

from ..models.base.errors import ApobinError, ModelError, NoSuchFileError, OutageError, UsageError
from ..workflows.messages import complain, note, under_compose
from . import (
    audit_command,
    catalog_commands,
    demo,
    fit_commands,
    model_commands,
    orbit_command,
    picture_commands,
    plan_command,
    population_command,
    queue_commands,
    run_commands,
    service_commands,
    simulate_command,
    star_commands,
    status_commands,
    train_command,
    validate_command,
)
from .settings import ALL_SETTINGS, with_groups

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_MODEL, _DATABASE = ("model", "home", "offline"), ("database_url", "home")
_BOTH = (*_DATABASE, *_MODEL)
# The commands by what a person wants, each with the settings that it uses.
_HEADINGS: dict[str, dict[Callable[..., None], tuple[str, ...]]] = {
    "One star, or a few": {
        star_commands.show: _BOTH,
        fit_commands.fit: _MODEL,
        picture_commands.plot: _BOTH,
        star_commands.disentangle: _BOTH,
        orbit_command.orbit: (),
        plan_command.plan: _BOTH,
    },
    "A survey": {
        demo.demo: ("home",),
        queue_commands.run: ALL_SETTINGS,
        queue_commands.enqueue: _BOTH,
        status_commands.status: _DATABASE,
        status_commands.retry: _DATABASE,
        status_commands.cancel: _DATABASE,
        run_commands.runs: _DATABASE,
        run_commands.delete: _DATABASE,
    },
    "Results": {
        catalog_commands.sql: _DATABASE,
        catalog_commands.export: _BOTH,
        picture_commands.report: _BOTH,
        star_commands.cite: _BOTH,
        catalog_commands.review: _BOTH,
        audit_command.audit: ALL_SETTINGS,
        population_command.population: ALL_SETTINGS,
        run_commands.compare: _DATABASE,
        run_commands.zeropoint: (*_DATABASE, "model"),
    },
    "The spectral model": {
        model_commands.model: (*_MODEL, "database_url"),
        train_command.train: _BOTH,
        simulate_command.simulate: _MODEL,
        validate_command.validate: _BOTH,
        model_commands.compile_kernels: (),
    },
    "The service": {
        service_commands.scheduler: (*_DATABASE, "broker_url", "model"),
        service_commands.worker: ALL_SETTINGS,
        service_commands.health: (*_DATABASE, "broker_url"),
        service_commands.migrate: _DATABASE,
        service_commands.backup: _DATABASE,
        service_commands.restore: _DATABASE,
    },
}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.partition("_")[0]


class _UnderHeadings(typer.core.TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, commands in _HEADINGS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(name.ljust(width), self.commands[name].short_help) for name in map(_name, commands)]
                )


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_UnderHeadings,
        help="Find and measure multiple stars in APOGEE spectra. Start with `apobin demo` or `apobin show STAR`.",
        epilog="`apobin COMMAND --help` lists a command's options.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_options)
    for commands in _HEADINGS.values():
        for command, used_settings in commands.items():
            summary = (command.__doc__ or "").splitlines()[0]
            app.command(_name(command), short_help=summary)(with_groups(command, used_settings))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"apobin {version('apobin')}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    pass


def use_one_thread() -> None:
    """Work is shared out by target, and one thread gives the same sums everywhere. Call it before numpy loads."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def main() -> None:
    use_one_thread()
    # Importing torch makes a million lasting objects; looking through them for cycles takes a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        build_app()(prog_name="apobin")
    except ApobinError as error:
        complain(str(error))
        if isinstance(error, OutageError) and under_compose():
            note("`docker compose up --wait postgres` starts the database alone.")
        sys.exit(2 if isinstance(error, UsageError | ModelError | NoSuchFileError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        sys.exit(1)
