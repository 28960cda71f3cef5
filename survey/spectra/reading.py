"""A star's files, recognised by content and merged into one target."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...models.errors import InputError
from ...models.target import Spectrum, Target
from .. import fits_file
from ..fits_file import FitsFile, parsing, read_bytes
from ..identifiers import clean_id, from_sdss_id, id_in_name
from . import apstar, apvisit, aspcapstar, binspec_npz, mwm, plain_spectrum

MAX_VISITS = 1000
# Spectra from different files that are closer in time than this, in days, are one visit.
SAME_VISIT = 0.01
# Each format with its rank: where files hold the same visit, the least resampled copy is kept.
_FITS_FORMATS = ((apstar, 4), (mwm, 3), (apvisit, 5), (aspcapstar, 2))
_ID_KEYS = (b"OBJID   =", b"APOGEEID=", b"OBJ     =")
_HEADER_BYTES = 28_800


def identify(path: Path) -> str:
    """The id inside the file. Failing that, the one in its name, and failing that, the name itself."""
    try:
        start = read_bytes(path, _HEADER_BYTES)
    except InputError:
        start = b""
    cards = [start[i : i + 80] for i in range(0, len(start), 80)] if start.startswith(fits_file.SIGNATURE) else []
    for key in _ID_KEYS:
        for card in cards:
            if card.startswith(key) and card.count(b"'") >= 2:
                stated = clean_id(card.split(b"'")[1].decode("ascii", "replace"))
                if stated:
                    return stated
    for card in cards:
        if number := re.match(rb"SDSS_ID = *'?(\d+)", card):
            return from_sdss_id(int(number[1]))
    return id_in_name(path.name) or path.name.encode(errors="replace").decode()


def read_target(apogee_id: str, paths: Sequence[Path]) -> Target:
    """Raises InputError if any file is unreadable: a result from part of the data would mislead."""
    ranked = sorted((_read_file(path, apogee_id) for path in sorted(paths)), key=lambda p: p[0], reverse=True)
    parts = [part for _, part in ranked]
    if len({part.simulated for part in parts}) > 1:
        raise InputError(f"{apogee_id}: some of its files are simulated and some are not.")
    visits: list[Spectrum] = []
    for rank, part in ranked:
        within = SAME_VISIT + (2 * mwm.HALF_VISIT if rank[0] == dict(_FITS_FORMATS)[mwm] else 0)
        visits += [new for new in part.visits if not any(_same_visit(new, old, within) for old in visits)]
        if len(visits) > MAX_VISITS:
            raise InputError(f"{apogee_id}: more visits than the limit of {MAX_VISITS}.")
    return replace(
        next((part for part in parts if part.combined), Target(apogee_id)),
        visits=tuple(sorted(visits, key=lambda visit: visit.bmjd or 0.0)),
        telluric=any(part.telluric for part in parts),
        simulated=parts[0].simulated,
    )


def _same_visit(a: Spectrum, b: Spectrum, within: float) -> bool:
    if a.bmjd is None or b.bmjd is None:
        return a.flux.tobytes() == b.flux.tobytes()
    return abs(a.bmjd - b.bmjd) < within


def _read_file(path: Path, apogee_id: str) -> tuple[tuple[int, int, int], Target]:
    """The file's target, after its rank: format, then number of visits, then data release."""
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
                    return (rank, len(target.visits), _release(path.name)), target
            if not (file.has(1) and "TFIELDS" in file.extension(1).header):
                raise InputError(f"{path}: a FITS file, but not an APOGEE spectrum.")
        elif content.lstrip()[:1] == b"<":
            raise InputError(f"{path}: a web page, not a spectrum; the download failed.")
        plain = plain_spectrum.read(path, apogee_id)
    if plain is None:
        raise InputError(f"{path}: not an APOGEE spectrum, an npz file or a table of wavelength, flux and error.")
    return (0, 1, 0), plain


def _release(name: str) -> int:
    versions = {"-r5-": 12, "-r6-": 13, "-r8-": 14, "-r12-": 16, "-dr17-": 17, "-1.3-": 19}
    return max((release for version, release in versions.items() if version in name), default=0)
