"""The small index that is kept of a release's catalog. Each belongs to the one file or URL that it was made from."""

import fcntl
import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...models.base.errors import MissingError
from ...survey.archive import catalogs
from ...survey.archive.paths import Archive
from ...survey.tables.allstar import write_index
from ..messages import note, size_in_words, transfer_bar


@dataclass
class CatalogIndex:
    """Its source is the mirror's copy of the catalog if there is one, and else the archive's."""

    folder: Path
    release: str
    archive: Archive

    @cached_property
    def _copy(self) -> Path | None:
        return self.archive.in_mirror(catalogs.CATALOGS[self.release].catalog)

    @property
    def _url(self) -> str:
        return self.archive.url_of(catalogs.CATALOGS[self.release].catalog)

    @cached_property
    def _path(self) -> Path:
        source = str(self._copy.resolve()) if self._copy else self._url
        return self.folder / f"{self.release}-{hashlib.sha256(source.encode(errors='replace')).hexdigest()[:16]}.fits"

    @property
    def _record(self) -> Path:
        """It holds the version of the source that the index was made from."""
        return self._path.with_suffix(".version")

    def exists(self) -> bool:
        """Whether it is to be had with no download."""
        return self._path.exists() or self._copy is not None

    def path(self, ask_archive: bool = False) -> Path:
        """Made on first use, and again if the mirror's copy has changed; with `ask_archive`, if the archive's has."""
        if self._copy:
            version: str | None = json.dumps([(status := self._copy.stat()).st_size, status.st_mtime_ns])
        elif ask_archive and self._path.exists() and not self.archive.offline:
            version = catalogs.version_at(self._url, self.archive.login_for(self._url))
        else:
            version = None
        if self._is_of(version):
            return self._path
        if not self._copy and self.archive.offline:
            return self._of_unknown_source()
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._path.with_suffix(".lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not self._is_of(version):
                self._make(version)
        return self._path

    def _is_of(self, version: str | None) -> bool:
        return self._path.exists() and self._record.exists() and version in (None, self._record.read_text())

    def _make(self, version: str | None) -> None:
        staged, part = self._path.with_suffix(".new"), self._path.with_suffix(".part")
        if self._copy:
            write_index(self._copy, staged)
        else:
            size = size_in_words(catalogs.CATALOGS[self.release].catalog_size)
            when = "again, since the archive's has changed" if self._path.exists() else "once"
            note(f"Fetching the catalog of {self.release.upper()}, about {size}, {when}. Only a small index is kept.")
            # Up to version 0.5, a download that was cut short did not say whose start it was.
            (self.folder / f"{self.release}.part").unlink(missing_ok=True)
            with transfer_bar() as show:
                version = catalogs.download(self._url, self.archive.login_for(self._url), part, show, note)
            try:
                write_index(part, staged)
            finally:
                catalogs.discard(part)
        staged.replace(self._path)
        self._record.write_text(version or "")

    def _of_unknown_source(self) -> Path:
        """Up to version 0.5 there was one index for each release. It serves where no other can be made."""
        older = self.folder / f"{self.release}.fits"
        if not older.exists():
            raise MissingError(
                f"The catalog of {self.release.upper()} has not been fetched from {self.archive.url} yet, "
                "and downloads are off."
            )
        note(f"Warning: using {older}, which does not say what it was made from and may lack stars. Downloads are off.")
        return older
