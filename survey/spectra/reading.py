"""A star's files, recognised by content and merged into one target."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from ...models.base.errors import InputError
from ...models.base.words import listed
from ...models.records.target import Facts, Spectrum, Target
from .. import fits_file
from ..archive.downloads import is_download
from ..fits_file import FitsFile, Header, parsing, read_bytes
from ..identifiers import clean_id, from_sdss_id, id_in_name, is_designation, position_of
from ..tables.matching import KnownStar
from ..tables.table_files import open_table
from ..tables.text_tables import headings_in, plain_name
from . import apstar, apvisit, aspcapstar, binspec_npz, mwm, plain_spectrum
from .origins import GAIA_KEYS

MAX_VISITS = 1000
# In days: one visit's time differs by less between releases, and two visits' by more. binspec's times are rougher.
SAME_VISIT, _ROUGHLY = 0.0035, 0.01
# Each format with its rank: where files hold the same visit, the least resampled copy is kept.
_FITS_FORMATS = ((apstar, 4), (mwm, 3), (apvisit, 5), (aspcapstar, 2))
_ID_KEYS = ("OBJID", "APOGEEID", "OBJ")
_HEADER_BYTES = 28_800
_RANK = attrgetter("rank")


def identify(path: Path) -> str | None:
    """The id inside the file, or else in its name; a spectrum with neither goes by the name itself.

    None for a sound FITS file that holds no spectrum. Raises InputError for an unreadable one that shows no id.
    """
    stated = ""
    try:
        start = read_bytes(path, _HEADER_BYTES)
        header = Header(start if start.startswith(fits_file.SIGNATURE) else b"")
        stated = next(filter(None, (clean_id(header.text(key)) for key in _ID_KEYS)), "")
        if stated and any(key in header for key in ("NVISITS", "FIBERID", "APOGEEID")):
            return stated
        if start.startswith(fits_file.SIGNATURE):
            with parsing(path):
                inside = _id_inside(FitsFile(path, read_bytes(path)))
            if inside is None:
                return None
            stated = stated or inside
        if not stated and not id_in_name(path.name):
            _read_file(path, path.name)
    except InputError:
        if not stated and not id_in_name(path.name):
            raise
    return stated or id_in_name(path.name) or path.name.encode(errors="replace").decode()


def other_keys(apogee_id: str, paths: Sequence[Path]) -> KnownStar:
    """What else the header of the star's first file says of who it is."""
    try:
        start = read_bytes(paths[0], _HEADER_BYTES) if paths else b""
    except InputError:
        start = b""
    header = Header(start if start.startswith(fits_file.SIGNATURE) else b"")
    ra, dec = header.number("RA"), header.number("DEC")
    place = (None, None) if is_designation(apogee_id) or dec is None else (ra, dec)
    gaia_id = max(map(header.integer, GAIA_KEYS))
    return KnownStar(apogee_id, gaia_id if gaia_id > 0 else None, header.integer("SDSS_ID") or None, *place)


def _id_inside(file: FitsFile) -> str | None:
    """Empty if the file names no star, and None if it is another product."""
    loader = next((loader for loader, _ in _FITS_FORMATS if loader.recognises(file)), None)
    if loader is mwm:
        stated = mwm.stated_id(file)
        return stated if stated is None else clean_id(stated) or from_sdss_id(file.header.integer("SDSS_ID"))
    if loader is aspcapstar:
        return clean_id(aspcapstar.stated_id(file))
    if loader or _is_plain_table(file):
        return ""
    # A header alone may be what is left of anything.
    if not file.extension(0).data_bytes and not file.has(1):
        raise InputError(f"{file.path}: a FITS header with no data, and so not an APOGEE spectrum.")
    return None


def _is_plain_table(file: FitsFile) -> bool:
    names = {plain_name(file.extension(1).text(f"TTYPE{n}")) for n in range(1, 50)} if file.has(1) else set()
    return all(names & set(plain_spectrum.COLUMNS[role]) for role in ("wavelength", "flux"))


class _File(NamedTuple):
    """Its `rank` is by format, then number of visits, then data release."""

    path: Path
    rank: tuple[int, int, int]
    target: Target


def read_target(apogee_id: str, paths: Sequence[Path], say: Callable[[str], None] = lambda _: None) -> Target:
    """Raises InputError if any file is unreadable: a result from part of the data would mislead.

    `say` is told which version was taken, of a file that is there in two.
    """
    files = [_File(path, *_read_file(path, apogee_id)) for path in sorted(paths)]
    ranked = sorted(_newest_versions(files, lambda text: say(f"{apogee_id}: {text}")), key=_RANK, reverse=True)
    parts = [file.target for file in ranked]
    if len({part.simulated for part in parts}) > 1:
        raise InputError(f"{apogee_id}: some of its files are simulated and some are not.")
    visits: list[Spectrum] = []
    for _, rank, part in ranked:
        within = _ROUGHLY if rank[0] == 1 else SAME_VISIT
        visits += [new for new in part.visits if not any(_same_visit(new, old, within) for old in visits)]
        if len(visits) > MAX_VISITS:
            raise InputError(f"{apogee_id}: more visits than the limit of {MAX_VISITS}.")
    facts = Facts(*position_of(apogee_id))
    for part in reversed(parts):
        facts = facts.updated(vars(part.facts))
    return replace(
        next((part for part in parts if part.combined), Target(apogee_id)),
        visits=tuple(sorted(visits, key=lambda visit: visit.bmjd or 0.0)),
        telluric=any(part.telluric for part in parts),
        simulated=parts[0].simulated,
        facts=facts,
        release=max((part.release for part in parts if part.release), default=None),
        telescopes=frozenset().union(*(part.telescopes for part in parts)),
        commissioning=any(part.commissioning for part in parts),
    )


def _newest_versions(files: list[_File], say: Callable[[str], None]) -> list[_File]:
    """Without those that a newer file replaces: one of the same rank and the same visits, such as a corrected copy."""
    if len(files) < 2:
        return files
    kept = list[_File]()
    for old in sorted(files, key=lambda file: _date_of(file.path), reverse=True):
        newer = next((new for new in kept if new.rank == old.rank and _holds_visits_of(new.target, old.target)), None)
        if newer is None:
            for new in kept:
                if new.path.name == old.path.name and new.rank < old.rank and _holds_visits_of(old.target, new.target):
                    say(f"used {old.path}, which is fuller than the newer {new.path}; --replace takes one alone.")
            kept.append(old)
        elif read_bytes(newer.path) != read_bytes(old.path):
            say(f"used {newer.path} in place of {old.path}, which is an older version of the same spectra.")
    return sorted(kept, key=attrgetter("path"))


def _date_of(path: Path) -> int:
    """A download has no date of its own, and gives way to the user's own file."""
    return 0 if is_download(path) else path.stat().st_mtime_ns


def _holds_visits_of(target: Target, other: Target) -> bool:
    return all(any(_same_visit(own, visit, SAME_VISIT) for own in target.visits) for visit in other.visits)


def _same_visit(a: Spectrum, b: Spectrum, within: float) -> bool:
    if a.bmjd is None or b.bmjd is None:
        return a.flux.tobytes() == b.flux.tobytes()
    return abs(a.bmjd - b.bmjd) < (0.2 if a.visit_id and a.visit_id == b.visit_id else within)


def _read_file(path: Path, apogee_id: str) -> tuple[tuple[int, int, int], Target]:
    """The file's rank and target."""
    content = read_bytes(path)
    with parsing(path):
        if content.startswith(fits_file.NPZ_SIGNATURE):
            target = binspec_npz.read(path, content, apogee_id)
            return (1, len(target.visits), 0), target
        if content.startswith(fits_file.SIGNATURE):
            file = FitsFile(path, content)
            for loader, rank in _FITS_FORMATS:
                if loader.recognises(file):
                    target = loader.read(file, apogee_id)
                    return (rank, len(target.visits), target.release or 0), target
            if not _is_plain_table(file):
                raise InputError(f"{path}: a FITS file, but not an APOGEE spectrum.")
        elif content.lstrip()[:1] == b"<":
            raise InputError(f"{path}: a web page, not a spectrum; the download failed.")
        plain = plain_spectrum.read(path, apogee_id)
    if plain is None:
        headings = [heading[:30] for heading in headings_in(open_table(path)) if heading]
        found = f" Its columns are {listed(headings)}." if len(headings) > 1 else ""
        raise InputError(
            f"{path}: not an APOGEE spectrum, an npz file or a table of wavelength, flux and error.{found}"
        )
    return (0, 1, 0), plain
