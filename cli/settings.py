"""The five settings that every command takes, as flags or from the environment."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..runtime.settings import Settings


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(f"--{name}", envvar=f"APOBIN_{name.upper().replace('-', '_')}", help=text, metavar=metavar)


_OPTIONS: dict[str, Any] = {
    "database_url": Annotated[str | None, _option("database-url", "PostgreSQL; embedded if unset.", "URL")],
    "broker_url": Annotated[str | None, _option("broker-url", "Redis; embedded if unset.", "URL")],
    "model": Annotated[Path | None, _option("model", "A model's folder; the wide one if unset.", "DIR")],
    "home": Annotated[Path | None, _option("home", "Where embedded data and caches are kept.", "DIR")],
    "offline": Annotated[bool, _option("offline", "Never download.")],
}


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the command's first parameter, a Settings, into its five options."""
    own = list(inspect.signature(command).parameters.values())[1:]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=getattr(Settings, name), annotation=hint)
        for name, hint in _OPTIONS.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(Settings(**{name: arguments.pop(name) for name in _OPTIONS}), **arguments)

    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return wrapper
