"""Each release's catalog of stars: where it lies, and fetching it."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import requests

from ...models.base.errors import DownloadError
from .retrying import TIMEOUT, check_status, retried

Login = tuple[str, str] | None
Progress = Callable[[int, int | None], None]


class Release(NamedTuple):
    """`catalog` is under the archive's root. The sizes are rough, in bytes: of that file, and of a row of spectra."""

    catalog: str
    catalog_size: float
    row_size: float


_REDUX, _ASPCAP = "apogee/spectro/redux", "apogee/spectro/aspcap"
CATALOGS = {
    "dr12": Release(f"dr12/{_REDUX}/r5/stars/l25_6d/v603/allStar-v603.fits", 0.6e9, 0.24e6),
    "dr13": Release(f"dr13/{_REDUX}/r6/stars/l30e/l30e.2/allStar-l30e.2.fits", 0.9e9, 0.24e6),
    "dr14": Release(f"dr14/{_REDUX}/r8/stars/l31c/l31c.2/allStar-l31c.2.fits", 1.5e9, 0.24e6),
    "dr16": Release(f"dr16/{_ASPCAP}/r12/l33/allStar-r12-l33.fits", 3e9, 0.24e6),
    "dr17": Release(f"dr17/{_ASPCAP}/dr17/synspec_rev1/allStar-dr17-synspec_rev1.fits", 4e9, 0.5e6),
    "dr19": Release("dr19/spectro/astra/0.6.0/summary/astraAllStarASPCAP-0.6.0.fits.gz", 2e9, 0.15e6),
}
# In bytes: a download that goes on fetches this much again, to see that the file is the same.
_OVERLAP = 1 << 16
_VALIDATORS = ("ETag", "Last-Modified")
_AS_IT_IS = {"Accept-Encoding": "identity"}


class _ChangedError(Exception):
    """The file is no longer the one whose start was downloaded."""


def version_at(url: str, login: Login) -> str | None:
    """What `download` would return now; None if the server does not say."""
    with suppress(requests.RequestException):
        answer = requests.head(url, headers=_AS_IT_IS, auth=login, timeout=TIMEOUT, allow_redirects=True)
        if answer.ok and _size_of(answer, 0):
            return _version_of(answer, 0)
    return None


def download(url: str, login: Login, path: Path, progress: Progress, say: Callable[[str], None]) -> str:
    """Goes on from what `path` holds, if that is the start of the same file. Returns the file's version, as a text.

    `progress` is told the bytes so far, and in all. `discard` clears up afterwards.
    """
    path.touch()
    sizes = [path.stat().st_size]

    def rest() -> str:
        try:
            return _download_rest(url, login, path, progress)
        except _ChangedError:
            say(f"{url} has changed since its download began, so the download starts again.")
            path.write_bytes(b"")
            raise DownloadError("it kept changing") from None

    def got_further() -> bool:
        sizes.append(path.stat().st_size)
        return sizes[-1] > max(sizes[:-1])

    try:
        return retried(rest, got_further=got_further)
    except DownloadError as error:
        raise DownloadError(f"{url}: {error}. The same command goes on from here.") from error


def discard(path: Path) -> None:
    """Remove a download, and the record of its version."""
    for each in (path, _record_of(path)):
        each.unlink(missing_ok=True)


def _record_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.version")


def _size_of(answer: requests.Response, start: int) -> int | None:
    length = answer.headers.get("Content-Length", "")
    stated = answer.headers.get("Content-Range", "").rpartition("/")[2]
    return int(stated) if stated.isdecimal() else start + int(length) if length.isdecimal() else None


def _version_of(answer: requests.Response, start: int) -> str:
    return json.dumps([_size_of(answer, start), *map(answer.headers.get, _VALIDATORS)])


def _download_rest(url: str, login: Login, path: Path, progress: Progress) -> str:
    record = _record_of(path)
    start = max(path.stat().st_size - _OVERLAP, 0) if record.exists() else 0
    headers = _AS_IT_IS | ({"Range": f"bytes={start}-"} if start else {})
    with requests.get(url, headers=headers, auth=login, stream=True, timeout=TIMEOUT) as answer:
        if answer.status_code == requests.codes.range_not_satisfiable:
            raise _ChangedError
        check_status(url, answer)
        if "html" in answer.headers.get("Content-Type", ""):
            raise DownloadError("the archive sent a web page, not the file")
        start *= answer.status_code == requests.codes.partial_content
        version = _version_of(answer, start)
        if not start:
            path.write_bytes(b"")
            record.write_text(version)
        elif version != record.read_text():
            raise _ChangedError
        with path.open("r+b") as file:
            file.seek(start)
            for chunk in answer.iter_content(1 << 16):
                if not chunk.startswith(had := file.read(len(chunk))):
                    raise _ChangedError
                file.write(chunk[len(had) :])
                progress(file.tell(), _size_of(answer, start))
    return version
