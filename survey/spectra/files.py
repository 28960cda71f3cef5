"""Finding spectrum files under the user's paths and grouping them by star."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

from ...models.base.errors import ApobinError, InputError, UsageError
from .. import fits_file
from ..identifiers import id_in_name
from ..tables.matching import KnownStar
from . import binspec_npz
from .reading import identify, other_keys

_FITS_SUFFIXES = (".fits", ".fit", ".fts")
_TABLE_SUFFIXES = (".csv", ".ecsv", ".tsv", ".txt", ".dat")
# The survey names a product in camel case, before the first hyphen.
_PRODUCT = re.compile(r"(?:a[ps]|aspcap|mwm|astra)[A-Z12][A-Za-z0-9]*(?=-.*\d)|(?i:allstar|allvisit|astraall)")
_SPECTRA = re.compile(r"a[ps](?:StarC?|Visit)|aspcapStar|mwm(?:Star|Visit)")
# What `apobin simulate` writes beside its spectra.
_EXPECTED = ("truth.csv", "parallaxes.csv", "astrometry")


class Found(dict[str, list[Path]]):
    """Each id with its files. `skipped` hold no spectrum, and `unreadable` files and folders show no star to fail."""

    def __init__(self) -> None:
        self.skipped: list[Path] = []
        self.unreadable: list[ApobinError] = []

    def identify(self, ids: Iterable[str]) -> Iterator[KnownStar]:
        return (other_keys(apogee_id, self.get(apogee_id, ())) for apogee_id in ids)


def group_by_star(paths: Iterable[Path]) -> Found:
    """In order of id, with absolute paths. A file that is reached by several paths counts once."""
    found, groups, files, named = Found(), dict[str, list[Path]](), dict[Path, Path](), set[Path]()
    for path in paths:
        if not path.exists():
            raise UsageError(f"{path}: no such file or folder.")
        inside = sorted(_walk(_tidy(path), set(), found.unreadable)) if path.is_dir() else [_tidy(path)]
        spectra = {_real(file): file for file in inside if not path.is_dir() or is_spectrum(file)}
        if not spectra:
            unseen = f" But {found.unreadable[-1]}" if found.unreadable else ""
            raise UsageError(f"{path}: the folder holds no spectrum files.{unseen}")
        unexpected = (file for file in inside if not {file.name, file.parent.name}.intersection(_EXPECTED))
        found.skipped += [file for file in unexpected if _real(file) not in spectra]
        files, named = spectra | files, named | (set() if path.is_dir() else set(inside))
    for file in sorted(files.values()):
        try:
            if apogee_id := identify(file):
                groups.setdefault(apogee_id, []).append(file)
            elif file in named and not _PRODUCT.match(file.name):
                raise InputError(f"{file}: a FITS file, but not an APOGEE spectrum.")
            else:
                found.skipped.append(file)
        except InputError as error:
            found.unreadable.append(error)
    found.update(sorted(groups.items()))
    return found


def holds_spectra(path: Path) -> bool:
    """False only for a folder in which no spectrum is to be seen."""
    return not path.is_dir() or any(map(is_spectrum, _walk(_tidy(path), set(), [])))


def _tidy(path: Path) -> Path:
    """Links are kept, since another host may reach the same file only through them."""
    plain = Path(os.path.normpath(path.absolute()))
    return plain if plain.exists() and plain.samefile(path) else path.resolve()


def _real(path: Path) -> Path:
    """As `resolve`, which raises on a link that leads back to itself."""
    return Path(os.path.realpath(path))


def _walk(folder: Path, seen: set[Path], unreadable: list[ApobinError]) -> Iterator[Path]:
    """Follows links, each folder once. Hidden names, such as macOS's ._ files, are passed over.

    What cannot be looked into is added to `unreadable`. Only the first folder must be open to us.
    """
    first = not seen
    if _real(folder) in seen:
        return
    seen.add(_real(folder))
    try:
        entries = [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
    except OSError as error:
        if first:
            raise UsageError(f"{folder}: cannot be listed ({error.strerror}).") from error
        unreadable.append(InputError(f"{folder}: cannot be listed ({error.strerror}), so it was passed over."))
        return
    for entry in entries:
        path = Path(entry.path)
        try:
            if entry.is_dir():
                yield from () if _is_our_own(path) else _walk(path, seen, unreadable)
            elif entry.is_file() or not path.exists():
                yield path
        except OSError as error:
            unreadable.append(InputError(f"{path}: cannot be reached ({error.strerror}), so it was passed over."))


def _is_our_own(folder: Path) -> bool:
    """A home's database, demo or cache of downloads."""
    in_home = (folder.parent / "postgres.users.lock").exists()
    return (folder.name == "postgres" and in_home) or any(
        os.path.exists(folder / name) and folder.name == kind  # noqa: PTH110 - it must not raise on a private folder
        for kind, name in (("demo", "postgres.users.lock"), ("spectra", "slot-0.lock"))
    )


def is_spectrum(path: Path) -> bool:
    """By name, so that a damaged file is reported; or by content, so that a renamed one is found."""
    name = path.name.lower().removesuffix(".gz")
    if (product := _PRODUCT.match(path.name)) and not _SPECTRA.fullmatch(product[0]):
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
    heading = re.search(rb"(?im)^.{0,12}(wave|lambda).{0,60}flux", start.replace(b"\0", b""))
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
