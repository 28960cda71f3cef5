"""Where the database, the broker, the model and the home are."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..models.spectra.bundle import Bundle
    from ..survey.archive.downloads import Cache


# In gigabytes: the cache of downloaded spectra.
CACHE_GB = 20.0
# In seconds: how long a job may take.
TIME_LIMIT = 600.0


@dataclass(frozen=True)
class Settings:
    database_url: str | None = None
    broker_url: str | None = None
    model: Path | None = None
    home: Path | None = None
    offline: bool = False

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

    def cache(self, gigabytes: float = CACHE_GB) -> "Cache":
        from ..survey.archive.downloads import Cache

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
