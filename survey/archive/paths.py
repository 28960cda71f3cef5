"""Where a star's file lies in the SDSS Science Archive Server, and in a mirror of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, urlsplit

from ...models.base.errors import UsageError
from ..urls import Login, split_login, without_secrets

ARCHIVE_URL = "https://data.sdss.org/sas"
RELEASES = {"r5": 12, "r6": 13, "r8": 14, "r12": 16, "dr17": 17}
# From DR19, the files are made by a version of Astra.
ASTRA_RELEASES = {"0.6.0": 19, "0.8.1": 20}
_SAFE_PART = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]*")
_APSTAR = re.compile(r"a[ps]StarC?-([a-z0-9]+)-.+\.fits")


def apstar_path(file: str, telescope: str, field: str, location_id: int) -> str | None:
    """Relative to the archive's root. None if the row names no file, or a value could lead elsewhere."""
    match = _APSTAR.fullmatch(file)
    if not match or match[1] not in RELEASES:
        return None
    release = RELEASES[match[1]]
    folder = field if release >= 16 or telescope == "apo1m" else str(location_id)
    if not all(_SAFE_PART.fullmatch(part) for part in (telescope, folder, file)):
        return None
    return f"dr{release}/apogee/spectro/redux/{match[1]}/stars/{telescope}/{folder}/{file}"


def mwm_visit_path(sdss_id: int, astra: str) -> str | None:
    """Likewise. None too for a version of Astra that no release is known to hold."""
    if sdss_id <= 0 or astra not in ASTRA_RELEASES:
        return None
    folder = f"dr{ASTRA_RELEASES[astra]}/spectro/astra/{astra}/spectra/visit"
    return f"{folder}/{sdss_id // 100 % 100:02}/{sdss_id % 100:02}/mwmVisit-{astra}-{sdss_id}.fits"


@dataclass(frozen=True)
class Archive:
    """`mirror` holds dr12/, dr17/ and so on, or is one of those folders itself. `url` never holds the `login`."""

    url: str = ARCHIVE_URL
    mirror: Path | None = None
    offline: bool = False
    login: Login | None = field(default=None, repr=False)

    @classmethod
    def of(cls, url: str | None, mirror: Path | None = None, offline: bool = False) -> "Archive":
        """From what a user typed. Raises UsageError for a folder or URL that cannot be an archive."""
        if mirror and not mirror.is_dir():
            raise UsageError(f"{mirror}: no such folder.")
        bare, login = split_login(url or ARCHIVE_URL)
        # Such an @ may end a password that has a / in it.
        if "?" in bare or ("@" in bare and (login or bare.count(":") > 1)):
            raise UsageError(
                "The archive's URL can have no query, and @ or / in a password must be written as %40 or %2F. "
                "Give a login in ~/.netrc, or as https://user:password@host/path."
            )
        if not bare.startswith(("http://", "https://")):
            raise UsageError(f"The archive's URL must start with https:// or http://; got {without_secrets(bare)}.")
        return cls(bare, mirror, offline, login)

    def login_for(self, url: str) -> tuple[str, str] | None:
        """The user and password to send with a request. They go to the archive's own host alone."""
        if self.login is None or urlsplit(url)[:2] != urlsplit(self.url)[:2]:
            return None
        return self.login.user, self.login.password or ""

    def in_mirror(self, relative: str) -> Path | None:
        return next((place for place in self._places(relative) if place.is_file()), None)

    def url_of(self, relative: str) -> str:
        return f"{self.url.rstrip('/')}/{quote(relative, safe='/+')}"

    def sources(self, files: Sequence[str]) -> tuple[list[str], list[str]]:
        """Where each of a star's files is: in the mirror, or else at its URL. Then those that are nowhere.

        Offline, the mirror is the whole archive. If it has none of them, they stand as sources, for an error to name.
        """
        found = {relative: self.in_mirror(relative) for relative in files}
        if not (self.mirror and self.offline):
            return [str(path or self.url_of(relative)) for relative, path in found.items()], []
        present = [str(path) for path in found.values() if path]
        absent = [str(self._places(relative)[0]) for relative, path in found.items() if not path]
        return (present, absent) if present else (absent, [])

    def _places(self, relative: str) -> list[Path]:
        return [self.mirror.absolute() / part for part in (relative, relative.partition("/")[2])] if self.mirror else []
