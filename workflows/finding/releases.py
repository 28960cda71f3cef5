"""Finding stars in a release of the survey, whose catalog is fetched once and kept as a small index."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.errors import DownloadError, InputError, NoSuchFileError, UsageError
from ...survey.archive import catalogs, skyserver
from ...survey.archive.paths import ARCHIVE_URL, Archive
from ...survey.archive.star_names import (
    SEARCH_RADIUS,
    NamedStar,
    StarName,
    is_star_name,
    looked_up,
    parse_name,
    trimmed,
)
from ...survey.tables.allstar import Catalog
from ..messages import note
from ..setup.settings import Settings
from .catalog_index import CatalogIndex

DEFAULT_RELEASE = "dr17"
# For more stars than this, the whole catalog is fetched.
_MOST_QUERIES = 50
_ELSEWHERE = "try another --release."


def paths_and_names(arguments: Iterable[str | Path]) -> tuple[list[Path], list[str]]:
    """A comma that stands alone is neither."""
    given = [each for each in arguments if str(each) not in (",", ";")]
    names = sum(map(is_star_name, given))
    kinds = [(each, is_star_name(each, among_names=names > 1)) for each in given]
    return [Path(each) for each, is_name in kinds if not is_name], [str(each) for each, is_name in kinds if is_name]


@dataclass
class Release:
    """`skyserver` is asked first for a few stars of DR17, unless the archive is another than SDSS's own."""

    settings: Settings
    name: str = DEFAULT_RELEASE
    archive: Archive = field(default_factory=Archive)
    skyserver: str | None = skyserver.SKYSERVER

    @classmethod
    def of(cls, settings: Settings, name: str | int | None, url: str | None, mirror: Path | None = None) -> "Release":
        """`name` may be written dr17, DR17 or 17. The archive's settings default to the environment's."""
        plain = f"dr{str(name or DEFAULT_RELEASE).lower().removeprefix('dr')}"
        if plain not in catalogs.CATALOGS:
            raise UsageError(f"There is no release {name} here. The releases are: {', '.join(catalogs.CATALOGS)}.")
        mirror = mirror or (Path(stated) if (stated := os.environ.get("APOBIN_MIRROR")) else None)
        settings = replace(settings, archive_url=url or settings.archive_url)
        return cls(settings, plain, settings.archive(mirror))

    @cached_property
    def _index(self) -> CatalogIndex:
        return CatalogIndex(self.settings.home_folder / "catalogs", self.name, self.archive)

    def index(self) -> Path:
        """The catalog of all its stars, as the archive or the mirror has it now."""
        return self._index.path(ask_archive=True)

    @cached_property
    def _catalog(self) -> Catalog:
        return Catalog(self._index.path())

    def stars(self, texts: Sequence[str]) -> tuple[list[NamedStar], list[InputError]]:
        """Each star once, and an error for each name that leads to none. If not one is a name, that is raised."""
        # Looked up first, so that a slip of the keys starts no download.
        names, errors = list[StarName](), list[InputError]()
        for text in dict.fromkeys(texts):
            try:
                names.append(self._understood(text))
            except NoSuchFileError as error:
                errors.append(error)
        if errors and not names:
            raise errors[0]
        found, few = dict[str, NamedStar](), len(names) <= _MOST_QUERIES
        for name in names:
            star = self._star(name, few)
            if star is None and name.gaia_id:
                # Older releases have no Gaia ids, or those of another Gaia release.
                with suppress(NoSuchFileError):
                    star = self._star(looked_up(name, self.settings.offline), few)
            if star is None:
                place = f' within {SEARCH_RADIUS:g}"' if name.position else ""
                errors.append(InputError(f"{name.text}: {self.name.upper()} has no such star{place}; {_ELSEWHERE}"))
            elif not star.sources:
                reason = "lists this star with no spectrum, as it does where its velocity fit failed"
                errors.append(InputError(f"{name.text}: {self.name.upper()} {reason}; {_ELSEWHERE}"))
            else:
                if star.apogee_id != name.apogee_id:
                    note(f"{trimmed(name.text)} is {star.apogee_id}.")
                found[star.apogee_id] = star
        return list(found.values()), errors

    def _understood(self, text: str) -> StarName:
        """A few stars, such as VESTA, are in the catalog under a name that is no designation."""
        name = parse_name(text)
        if not name.needs_looking_up:
            return name
        if self._index.exists() and name.apogee_id and self._catalog.find(name) is not None:
            return name
        return looked_up(name, self.settings.offline)

    def _star(self, name: StarName, few: bool) -> NamedStar | None:
        columns = self._from_skyserver(name) if few and not name.sdss_id else None
        if columns is not None and not len(columns["apogee_id"]):
            return None
        catalog = Catalog(Path(self.name), columns) if columns else self._catalog
        if (place := catalog.find(name)) is None:
            return None
        ((apogee_id, files, facts),) = catalog.entries(np.array([place]))
        return NamedStar(apogee_id, *self.archive.sources(files), facts)

    def _from_skyserver(self, name: StarName) -> dict[str, np.ndarray[Any, Any]] | None:
        """None if it is not to be asked, or does not answer. Its answers are kept."""
        elsewhere = self.archive.url != ARCHIVE_URL or self.archive.mirror
        if self.name != DEFAULT_RELEASE or elsewhere or self._index.exists() or not self.skyserver:
            return None
        query = skyserver.query_for(name)
        kept = self._index.folder / f"{hashlib.sha256(query.encode()).hexdigest()[:20]}.csv"
        if not kept.exists():
            if self.settings.offline:
                return None
            try:
                answer = skyserver.ask(self.skyserver, query)
            except DownloadError as error:
                note(
                    f"SkyServer could not say where {name.text} is: {error}. The whole catalog has to serve "
                    "instead. To try SkyServer later, press Ctrl-C."
                )
                self.skyserver = None
                return None
            kept.parent.mkdir(parents=True, exist_ok=True)
            (staged := kept.with_suffix(f".{os.getpid()}")).write_text(answer, encoding="utf-8")
            staged.replace(kept)
        return skyserver.columns_in(kept.read_text(encoding="utf-8"))

    def download_size(self, visits: Iterable[float]) -> float:
        """In bytes, roughly: of the files of stars with so many visits. Each has two more rows, for its coadds."""
        return catalogs.CATALOGS[self.name].row_size * sum(count + 2 for count in visits)
