"""The five settings that every command takes, as flags or from the environment."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

if TYPE_CHECKING:
    from ..models.spectra.bundle import Bundle
    from ..survey.downloads import Cache


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(f"--{name}", envvar=f"APOBIN_{name.upper().replace('-', '_')}", help=text, metavar=metavar)


@dataclass(frozen=True)
class Settings:
    database_url: Annotated[str | None, _option("database-url", "PostgreSQL; embedded if unset.", "URL")] = None
    broker_url: Annotated[str | None, _option("broker-url", "Redis; embedded if unset.", "URL")] = None
    model: Annotated[Path | None, _option("model", "A model's folder; the published one if unset.", "DIR")] = None
    home: Annotated[Path | None, _option("home", "Where embedded data and caches are kept.", "DIR")] = None
    offline: Annotated[bool, _option("offline", "Never download.")] = False

    @property
    def home_folder(self) -> Path:
        import platformdirs

        return (self.home or platformdirs.user_data_path("apobin")).expanduser().absolute()

    @property
    def published_folder(self) -> Path:
        return self.home_folder / "models" / "binspec"

    def model_folder(self) -> Path:
        """Downloads the published model on first use."""
        from ..models.spectra.published import fetch_published

        if self.model:
            return self.model.expanduser().absolute()
        return fetch_published(self.published_folder, self.offline)

    def bundle(self) -> "Bundle":
        from ..models.spectra.published import read_model_folder

        return read_model_folder(self.model_folder())

    def cache(self, gigabytes: float) -> "Cache":
        from ..survey.downloads import Cache

        return Cache(self.home_folder / "spectra", gigabytes * 1e9, self.offline)

    @classmethod
    def from_environment(cls, model: str | Path | None) -> "Settings":
        """For callers that have no command line."""
        home, model = os.environ.get("APOBIN_HOME"), model or os.environ.get("APOBIN_MODEL")
        offline = os.environ.get("APOBIN_OFFLINE", "").lower() in ("1", "true", "t", "yes", "y", "on")
        return cls(model=Path(model) if model else None, home=Path(home) if home else None, offline=offline)

    def environment(self) -> dict[str, str]:
        """For a child process. Passwords go this way, since anyone can read a command line."""
        ours = {f"APOBIN_{name.upper()}": value for name, value in vars(self).items()}
        return {key: str(value) for key, value in (os.environ | ours).items() if value is not None}


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the command's first parameter, a Settings, into its five options."""
    own = list(inspect.signature(command).parameters.values())[1:]
    hints = get_type_hints(Settings, include_extras=True)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=getattr(Settings, name), annotation=hint)
        for name, hint in hints.items()
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(Settings(**{name: arguments.pop(name) for name in hints}), **arguments)

    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return wrapper
