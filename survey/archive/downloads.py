"""Fetching the archive's files on demand, into a cache of bounded size that a host's workers share."""

import errno
import fcntl
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import requests

from ...models.base.errors import AccessError, DownloadError, HostError, InputError, NotInArchiveError
from ...models.base.locks import locked_alone
from ..fits_file import MAX_FILE_BYTES, fault_of_download
from .paths import Archive
from .retrying import LONGEST_SLEEP, TIMEOUT, check_status, retried, retry_after

# In seconds: a file this new may be about to be read, so it is not evicted.
_IN_USE = 60
# In bytes: the cache shrinks to leave this much of its disk free, since the database may share it.
_HEADROOM = 1e9
# In bytes a second: a download that falls behind this by more than the timeout is given up.
_LEAST_RATE = 10_000
# In seconds: between two looks for a free slot.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.003, 0.05
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_FITS = (".fits", ".fits.gz")


def is_url(source: str) -> bool:
    return source.startswith(("http://", "https://"))


def is_download(path: Path) -> bool:
    """Whether the file lies in a cache, where its date is that of its last use."""
    return os.access(path.parent.parent / "slot-0.lock", os.F_OK)


class Files(NamedTuple):
    """A star's files on this host, and the URLs of those that the archive lacks."""

    paths: list[Path]
    missing: list[str]


def gather(sources: Sequence[str], local: Callable[[str], Path]) -> Files:
    """`local` is a cache's. A file that the archive lacks is an error only if the star has no other."""
    files = Files([], [])
    for source in sources:
        try:
            files.paths.append(local(source))
        except NotInArchiveError:
            files.missing.append(source)
            if len(files.missing) == len(sources):
                raise
    return files


@dataclass
class Cache:
    """`parallel` bounds the downloads of all processes that use `folder`; `timeout` is for each silence.

    `archive` may have a login, for the URLs on its own host.
    """

    folder: Path
    max_bytes: float
    offline: bool = False
    parallel: int = 4
    timeout: float = TIMEOUT
    archive: Archive = field(default_factory=Archive)
    _unswept: float = float("inf")
    # On the monotonic clock: the archive has asked not to be asked before then.
    _quiet_until: float = 0.0

    def local(self, source: str) -> Path:
        """A job's source, which is a path or a URL, as a file on this host."""
        if not is_url(source):
            return _readable(Path(source))
        # Named by digest, so that no URL can lead out of the folder.
        name = "".join(c for c in source.rpartition("/")[2] if c.isascii() and (c.isalnum() or c in "+-._"))
        path = self.folder / hashlib.sha256(source.encode()).hexdigest()[:20] / (name[-100:].strip(".") or "file")
        with suppress(OSError):
            os.utime(path)
            return path
        if self.offline:
            raise AccessError(f"{source}: not in the cache, and downloads are off.")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._fetch_making_room(source, path)
        except OSError as error:
            raise HostError(self._no_place(error)) from error
        self._unswept += path.stat().st_size
        if self._unswept > self.max_bytes / 100 or (self._unswept > _HEADROOM / 50 and self._shortfall() > 0):
            self._evict()
        return path

    def problem(self) -> str | None:
        """Why downloads could not be kept, if they could not."""
        try:
            if not self.offline:
                self.folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            return self._no_place(error)
        return None

    def _no_place(self, error: OSError) -> str:
        way = "free some space" if error.errno in _NO_ROOM else "pass --offline"
        return f"{self.folder}: downloads cannot be kept here ({error.strerror}); {way}, or give another --home."

    def forget(self, path: Path) -> None:
        """Drop a download that proved unreadable, so that a retry fetches it afresh."""
        if path.parent.parent == self.folder:
            path.unlink(missing_ok=True)

    def _fetch_making_room(self, url: str, path: Path) -> None:
        try:
            self._fetch(url, path)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            # A quota does not show in the disk's free space.
            self._evict(at_least=_HEADROOM)
            self._fetch(url, path)

    def _fetch(self, url: str, path: Path) -> None:
        self._keep_quiet(url)
        try:
            retried(lambda: self._download(url, path), self._stay_quiet)
        except DownloadError as error:
            raise DownloadError(f"{url}: {error}.", error.wait) from error

    def _stay_quiet(self, seconds: float) -> None:
        self._quiet_until = max(self._quiet_until, time.monotonic() + seconds)

    def _keep_quiet(self, url: str) -> None:
        """What the archive has told one download holds for those beside it."""
        if (wait := self._quiet_until - time.monotonic()) > LONGEST_SLEEP:
            raise DownloadError(f"{url}: the archive has asked to be left alone for another {wait:.0f} s.", wait)
        time.sleep(max(wait, 0.0))

    def _download(self, url: str, path: Path) -> None:
        with tempfile.NamedTemporaryFile(dir=self.folder, prefix="part-") as part:
            with self._slot(), _get(url, self.timeout, self.archive.login_for(url)) as response:
                check_status(url, response)
                started = time.monotonic()
                # Whatever has come is taken at once, or a trickle would never be seen.
                while chunk := response.raw.read1(1 << 20, decode_content=True):
                    if part.write(chunk) and part.tell() > MAX_FILE_BYTES:
                        raise InputError(f"{url}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
                    if (seconds := time.monotonic() - started) > self.timeout + part.tell() / _LEAST_RATE:
                        raise DownloadError(f"the download was too slow ({part.tell():,} bytes in {seconds:.0f} s)")
            part.flush()
            if url.endswith(_FITS) and (fault := fault_of_download(Path(part.name))):
                raise DownloadError(fault, retry_after(response))
            os.fsync(part.fileno())
            path.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                os.link(part.name, path)

    @contextmanager
    def _slot(self) -> Iterator[None]:
        """Those who wait queue at a gate, so that a process with many files to fetch does not starve another."""
        with ExitStack() as files:
            gate, *slots = (
                files.enter_context((self.folder / f"slot-{name}.lock").open("ab", buffering=0))
                for name in ("gate", *range(self.parallel))
            )
            fcntl.flock(gate, fcntl.LOCK_EX)
            pause = _FIRST_PAUSE
            while not any(map(locked_alone, slots)):
                time.sleep(pause := min(1.05 * pause, _LONGEST_PAUSE))
            gate.close()
            yield

    def _shortfall(self) -> float:
        return _HEADROOM - shutil.disk_usage(self.folder).free

    def _evict(self, at_least: float = 0.0) -> None:
        """Least recently used first. What a killed process left half written goes the same way."""
        files = []
        for path in (*self.folder.glob("*/*"), *self.folder.glob("part-*")):
            with suppress(FileNotFoundError):
                status = path.stat()
                files.append((status.st_mtime, status.st_size, path))
        excess, self._unswept = max(sum(size for _, size, _ in files) - self.max_bytes, self._shortfall(), at_least), 0
        for used, size, path in sorted(files):
            if excess <= 0 or used > time.time() - _IN_USE:
                break
            excess -= size
            with suppress(OSError):
                path.unlink()
                path.parent.rmdir()


def _get(url: str, timeout: float, login: tuple[str, str] | None) -> requests.Response:
    """With no login, requests looks for one in ~/.netrc."""
    session, options = _session(os.getpid(), *urlsplit(url)[:2])
    return session.send(session.prepare_request(requests.Request("GET", url, auth=login)), timeout=timeout, **options)


@cache
def _session(process: int, scheme: str, host: str) -> tuple[requests.Session, Mapping[str, Any]]:
    """It keeps connections open, which no forked process may share. Looking up the proxy is slow, so is done once."""
    session = requests.Session()
    return session, session.merge_environment_settings(f"{scheme}://{host}/", {}, True, None, None)


def _readable(path: Path) -> Path:
    try:
        path.open("rb").close()
    except OSError as error:
        absent = isinstance(error, FileNotFoundError)
        reason = "no such file" if absent else f"cannot be opened ({error.strerror})"
        listed = absent and os.access(path.parent, os.R_OK) and any(path.parent.iterdir())
        raise AccessError(f"{path}: {reason} on this host.", not listed) from error
    return path
