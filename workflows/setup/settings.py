"""Where the database, the broker, the model and the home are."""

import functools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ..messages import note

if TYPE_CHECKING:
    from ...models.spectra.bundle import Bundle
    from ...survey.archive.downloads import Cache
    from ...survey.archive.paths import Archive


# In gigabytes: the cache of downloaded spectra.
CACHE_GB = 20.0
# In seconds: how long a job may take.
TIME_LIMIT = 600.0


@dataclass(frozen=True)
class Settings:
    """The URLs may hold passwords. `embedded` says that `database_url` is that of the home's own server."""

    database_url: str | None = field(default=None, repr=False)
    broker_url: str | None = field(default=None, repr=False)
    model: Path | None = None
    home: Path | None = None
    offline: bool = False
    archive_url: str | None = field(default=None, repr=False)
    embedded: bool = False

    @property
    def home_folder(self) -> Path:
        import platformdirs

        return (self.home or platformdirs.user_data_path("apobin")).expanduser().absolute()

    @property
    def models_folder(self) -> Path:
        return self.home_folder / "models"

    @property
    def published_folder(self) -> Path:
        return self.models_folder / "binspec"

    def model_folder(self) -> Path:
        """Builds the wide model on first use. A folder with only some networks is completed in the home."""
        from ...models.spectra.published import lacking
        from .wide_model import default_model

        if not self.model:
            return default_model(self.models_folder, self.offline)
        folder = self.model.expanduser().absolute()
        return _completed(folder, self.published_folder, self.offline) if lacking(folder) else folder

    def bundle(self) -> "Bundle":
        from ...models.spectra.published import read_model_folder

        return read_model_folder(self.model_folder())

    def cache(self, gigabytes: float = CACHE_GB) -> "Cache":
        from ...survey.archive.downloads import Cache

        return Cache(self.home_folder / "spectra", gigabytes * 1e9, self.offline, archive=self.archive())

    def archive(self, mirror: Path | None = None) -> "Archive":
        from ...survey.archive.paths import Archive

        return Archive.of(self.archive_url or os.environ.get("APOBIN_ARCHIVE_URL"), mirror, self.offline)

    @classmethod
    def from_environment(
        cls, model: str | Path | None = None, home: str | Path | None = None, database_url: str | None = None
    ) -> "Settings":
        """For callers that have no command line."""
        home, model = home or os.environ.get("APOBIN_HOME"), model or os.environ.get("APOBIN_MODEL")
        offline = os.environ.get("APOBIN_OFFLINE", "").lower() in ("1", "true", "t", "yes", "y", "on")
        urls = database_url or os.environ.get("APOBIN_DATABASE_URL"), os.environ.get("APOBIN_BROKER_URL")
        return cls(*urls, Path(model) if model else None, Path(home) if home else None, offline)

    def environment(self) -> dict[str, str]:
        """For a child process. Passwords go this way, since anyone can read a command line."""
        ours = {f"APOBIN_{name.upper()}": value for name, value in vars(self).items() if name != "embedded"}
        return {key: str(value) for key, value in (os.environ | ours).items() if value is not None}


@functools.cache
def _completed(folder: Path, published: Path, offline: bool) -> Path:
    from ...models.spectra.published import is_published, lacking, read_model_folder
    from .wide_model import damage_in, fetch_published, save_once

    nearby = (path for path in (published, *sorted(folder.parent.glob("*/"))[:100]) if is_published(path))
    bundle = read_model_folder(folder, next(nearby, None) or fetch_published(published, offline))
    note(f"{folder}: took {', '.join(Path(name).name for name in lacking(folder))} from the published model.")
    whole = published.with_name(f"completed-{bundle.checksum[:16]}")
    if damage_in(whole):
        save_once(bundle, whole)
    return whole
