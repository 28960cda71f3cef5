"""What a user calls a star: its APOGEE, Gaia or SDSS id, its position, or any name that SIMBAD knows."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import requests

from ...models.base.arrays import FloatArray
from ...models.base.errors import NoSuchFileError
from ..identifiers import clean_id, gaia_name_in, is_designation, plain_text
from ..positions import TWO_MASS_EPOCH, TWO_MASS_REACH, closest_approach, position_in

# In arcseconds: a position that was typed or looked up finds the nearest star within this.
SEARCH_RADIUS = 5.0
# In years: how far the epoch of such a position may be from that of the survey's.
_EPOCHS_APART = 30.0
# In arcseconds: no star gets farther in that time. Barnard's star moves by 10.4" a year.
WIDEST_SEARCH = SEARCH_RADIUS + 10.4 * _EPOCHS_APART
# In seconds.
_TIMEOUT = 20.0
_FILE, _WORD = re.compile(r"/|\.(fits?|fts|gz|npz|[ect]+sv|txt|dat)$"), re.compile(r"[a-z_.-]*")
_SDSS = re.compile(r"(?i)sdss(\d{1,18})")
_SAFE_ID = re.compile(r"[\w+.-]{1,64}", re.ASCII)


class NamedStar(NamedTuple):
    """`sources` are paths or URLs, `lost_sources` files that are not to be had, and `facts` columns of `targets`."""

    apogee_id: str
    sources: list[str]
    lost_sources: list[str]
    facts: dict[str, Any]


class StarName(NamedTuple):
    """`text` is as it was typed. Its `position` is in degrees, and SIMBAD's `motion` in mas/yr."""

    text: str
    apogee_id: str | None = None
    gaia_id: int | None = None
    sdss_id: int | None = None
    position: tuple[float, float] | None = None
    motion: tuple[float, float] = (0.0, 0.0)

    @property
    def needs_looking_up(self) -> bool:
        return not (self.gaia_id or self.sdss_id or self.position or is_designation(self.apogee_id or ""))


def is_star_name(argument: str | Path, among_names: bool = False) -> bool:
    """Whether it is no file or folder, and does not look like a mistyped one.

    A word in lower case does look like one, unless it stands `among_names`, as a list's heading does.
    """
    text = str(argument)
    return not Path(text).exists() and not _FILE.search(text) and (among_names or not _WORD.fullmatch(text))


def trimmed(text: str) -> str:
    """Without the commas, brackets and quotes that come along when a name is copied from a list."""
    text = plain_text(text).strip(",;[] ")
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] in "'\"" else text


def parse_name(text: str) -> StarName:
    """Raises NoSuchFileError for a position that is not in the sky."""
    plain = clean_id(trimmed(text))
    if (gaia := gaia_name_in(plain)) and gaia.is_plain and not gaia.as_float:
        return StarName(text, gaia_id=gaia.number)
    if sdss := _SDSS.fullmatch(plain):
        return StarName(text, plain.upper(), sdss_id=int(sdss[1]))
    if position := position_in(plain):
        if math.isnan(position[0]):
            raise NoSuchFileError(f"{text}: no position in the sky; give RA and Dec in degrees, or as h:m:s d:m:s.")
        return StarName(text, position=position)
    return StarName(text, plain if _SAFE_ID.fullmatch(plain) else None)


def _unknown(name: StarName, cause: str) -> NoSuchFileError:
    return NoSuchFileError(
        f"{name.text}: no such file or folder, and {cause}. Give the star's APOGEE id, or the path of its spectra."
    )


def looked_up(name: StarName, offline: bool) -> StarName:
    """With the position at J2000 and the proper motion that CDS's Sesame service gives. astropy drops the latter."""
    from astropy.coordinates.name_resolve import sesame_url

    if offline:
        raise _unknown(name, "names cannot be looked up offline")
    plain = trimmed(name.text)
    query = quote(
        f"Gaia DR3 {name.gaia_id}" if plain.isdecimal() and name.gaia_id else plain, safe="", errors="replace"
    )
    for mirror in sesame_url.get():
        try:
            answer = requests.get(f"{mirror.rstrip('/')}/SNV?{query}", timeout=_TIMEOUT)
            answer.raise_for_status()
        except requests.RequestException:
            continue
        position, motion = (re.search(rf"(?m)^%{key} +([+-]?[\d.]+) +([+-]?[\d.]+)", answer.text) for key in "JP")
        if position is None:
            raise _unknown(name, "SIMBAD knows no such star")
        moves = (float(motion[1]), float(motion[2])) if motion else (0.0, 0.0)
        return StarName(name.text, position=(float(position[1]), float(position[2])), motion=moves)
    raise _unknown(name, "SIMBAD could not be reached")


def nearest_to(
    name: StarName, ra: FloatArray, dec: FloatArray, motions: tuple[FloatArray, FloatArray] | None = None
) -> int | None:
    """The place of the star that comes nearest to the name's position, if that is within SEARCH_RADIUS.

    The stars' positions are in degrees, and their `motions` in mas/yr or NaN. A star whose motion is not known may be
    the named one, wherever that was while 2MASS observed.
    """
    assert name.position
    near = np.flatnonzero(np.abs(dec - name.position[1]) < WIDEST_SEARCH / 3600)
    places, years = (ra[near], dec[near]), TWO_MASS_EPOCH - 2000
    arcseconds = closest_approach(name.position, name.motion, (years - TWO_MASS_REACH, years + TWO_MASS_REACH), places)
    if motions:
        motion = motions[0][near], motions[1][near]
        by_own = closest_approach(places, motion, (-_EPOCHS_APART, _EPOCHS_APART), name.position)
        arcseconds = np.where(np.isnan(by_own), arcseconds, by_own)
    return int(near[np.nanargmin(arcseconds)]) if (arcseconds <= SEARCH_RADIUS).any() else None
