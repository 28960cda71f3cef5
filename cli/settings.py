"""The five settings, as flags or from the environment; and turning a group of options into a command's own."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from ..workflows.setup.settings import Settings

# Each setting's type, help and placeholder.
_SETTINGS: dict[str, tuple[Any, str, str | None]] = {
    "database_url": (str | None, "A PostgreSQL server; by default apobin starts its own.", "URL"),
    "broker_url": (str | None, "A Redis server; by default `run` starts its own.", "URL"),
    "model": (Path | None, "A spectral model's folder; by default the wide model.", "DIR"),
    "home": (Path | None, "Where apobin keeps its database, models and downloads.", "DIR"),
    "offline": (bool, "Never download.", None),
}
ALL_SETTINGS = tuple(_SETTINGS)


def _setting(name: str, hidden: bool) -> Any:
    kind, text, metavar = _SETTINGS[name]
    flag, variable = f"--{name.replace('_', '-')}", f"APOBIN_{name.upper()}"
    return Annotated[kind, typer.Option(flag, envvar=variable, help=text, metavar=metavar, hidden=hidden)]


def _options_of(group: Any, used_settings: Collection[str]) -> dict[str, Any]:
    if group is Settings:
        return {name: _setting(name, name not in used_settings) for name in _SETTINGS}
    return {field.name: field.type for field in dataclasses.fields(group)}


def with_groups(command: Callable[..., None], used_settings: Collection[str]) -> Callable[..., None]:
    """Each parameter that is a dataclass becomes an option for each of its fields.

    Every command accepts every setting, so that a script can pass the same ones to all. Its help has those it uses.
    """
    own = inspect.signature(command).parameters
    kinds = {name: each.annotation for name, each in own.items() if dataclasses.is_dataclass(each.annotation)}
    groups, keyword = (
        {name: _options_of(kind, used_settings) for name, kind in kinds.items()},
        inspect.Parameter.KEYWORD_ONLY,
    )
    parameters = []
    for name in sorted(own, key=lambda name: kinds.get(name) is Settings):
        parameters += [
            inspect.Parameter(option, keyword, default=getattr(kinds[name], option), annotation=hint)
            for option, hint in groups.get(name, {}).items()
        ] or [own[name].replace(kind=keyword)]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        made = {
            name: own[name].annotation(**{key: arguments.pop(key) for key in keys}) for name, keys in groups.items()
        }
        command(**made, **arguments)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
