"""Finding spectrum files under the user's paths and grouping them by star."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..models.errors import InputError, UsageError
from . import binspec_npz, fits_file
from .reading import identify

_SUFFIXES = (".fits", ".fit", ".fts", ".npz")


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
        raise UsageError(f"{path}: the folder holds no FITS or npz files.")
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
    if path.name.lower().removesuffix(".gz").endswith(_SUFFIXES):
        return True
    try:
        start = fits_file.read_bytes(path, 100)
    except InputError:
        return False
    return start.startswith(fits_file.SIGNATURE) or (start.startswith(binspec_npz.SIGNATURE) and b".npy" in start)
