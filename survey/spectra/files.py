"""Finding spectrum files under the user's paths and grouping them by star."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

from ...models.errors import InputError, UsageError
from .. import fits_file
from ..identifiers import id_in_name
from . import binspec_npz
from .reading import identify

_FITS_SUFFIXES = (".fits", ".fit", ".fts")
_CATALOGS = ("allstar", "allvisit", "astraall")
_TABLE_SUFFIXES = (".csv", ".ecsv", ".tsv", ".txt", ".dat")


def group_by_star(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Each id with its files' absolute paths, in order of id."""
    groups: dict[str, list[Path]] = {}
    for file in sorted({file for path in paths for file in _files_under(path)}):
        groups.setdefault(identify(file), []).append(file)
    return dict(sorted(groups.items()))


def _files_under(path: Path) -> list[Path]:
    if not path.exists():
        raise UsageError(f"{path}: no such file or folder.")
    if not path.is_dir():
        return [path.absolute()]
    files = [file for file in _walk(path.absolute(), set()) if _is_spectrum(file)]
    if not files:
        raise UsageError(f"{path}: the folder holds no spectrum files.")
    return files


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Follows links, each folder once. Hidden names, such as macOS's ._ files, are passed over."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    except OSError as error:
        raise UsageError(f"{folder}: cannot be listed ({error.strerror}).") from error
    for entry in entries:
        if entry.is_dir():
            yield from _walk(Path(entry.path), seen)
        elif entry.is_file() or not Path(entry.path).exists():
            yield Path(entry.path)


def _is_spectrum(path: Path) -> bool:
    """By name, so that a damaged file is reported; or by content, so that a renamed one is found."""
    name = path.name.lower().removesuffix(".gz")
    if name.startswith(_CATALOGS):
        return False
    if name.endswith(_FITS_SUFFIXES) or (name.endswith(".npz") and id_in_name(path.name)):
        return True
    try:
        start = fits_file.read_bytes(path, 2000)
        if start.startswith(fits_file.NPZ_SIGNATURE):
            return binspec_npz.holds_spectra(path)
    except (InputError, OSError, BadZipFile):
        # What cannot be looked into may be a spectrum, and a star must not lose one unnoticed.
        return path.name.lower().endswith((".npz", ".gz"))
    heading = re.search(rb"(?im)^.{0,12}(wave|lambda).{0,40}flux", start.replace(b"\0", b""))
    return start.startswith(fits_file.SIGNATURE) or bool(heading and name.endswith(_TABLE_SUFFIXES))


def fingerprint(sources: Iterable[str]) -> str:
    """Changes when a file is added, removed or rewritten. A URL is taken to stay as it is."""
    digest = hashlib.sha256()
    for source in sources:
        digest.update(source.encode() + b"\0")
        if source.startswith("/"):
            with suppress(OSError):
                status = Path(source).stat()
                digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()[:16]
