"""Stars' ids. APOGEE's are 2MASS designations, which also give the star's position."""

import re
from typing import NamedTuple

_DESIGNATION = re.compile(r"(?:2M(?:ASS)?[ _]*J?|J)? ?(\d{8}[+-]\d{7})", re.IGNORECASE)
_IN_NAME = re.compile(r"(?:2M|AP)\d{8}[+-]\d{7}")
_GAIA = re.compile(r"(?i)(gaia[\s_]*(?:e?dr\d[\s_]*)?)?(\d{1,19})(\.0*)?")
# A number alone is a Gaia id if it is at least this long.
_GAIA_DIGITS = 15
# What word processors and web pages put in place of a hyphen, a space, or nothing.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2014\u2010\u2011", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f", " ")
    | dict.fromkeys("\0\u200b\u2060\ufeff", "")
)


def plain_text(text: str) -> str:
    """Trimmed, with plain hyphens and spaces."""
    return text.translate(_LOOK_ALIKES).strip()


def clean_id(text: str) -> str:
    """The id as the survey writes it. Text that is no 2MASS designation is only trimmed."""
    text = plain_text(text)
    match = _DESIGNATION.fullmatch(text)
    return f"2M{match[1]}" if match else text


def id_in_name(name: str) -> str | None:
    match = re.search(r"ap_id_(.+?)_?\.npz", name)
    if match:
        return clean_id(match[1])
    match = _IN_NAME.search(name)
    return match[0] if match else None


def position_of(apogee_id: str) -> tuple[float, float] | tuple[None, None]:
    """Right ascension and declination in degrees."""
    if not is_designation(apogee_id):
        return None, None
    ra, dec = apogee_id[2:10], apogee_id[11:]
    hours = int(ra[:2]) + int(ra[2:4]) / 60 + int(ra[4:]) / 360000
    degrees = int(dec[:2]) + int(dec[2:4]) / 60 + int(dec[4:]) / 36000
    return 15 * hours, degrees if apogee_id[10] == "+" else -degrees


def is_designation(apogee_id: str) -> bool:
    return _IN_NAME.fullmatch(apogee_id) is not None


def from_sdss_id(number: int) -> str:
    """The id of a star that has no APOGEE id, as many of SDSS-V's have not."""
    return f"SDSS{number}"


class GaiaName(NamedTuple):
    """`is_plain` says that the text can be nothing but a Gaia id. `as_float` says that it ends in .0."""

    number: int
    is_plain: bool
    as_float: bool


def gaia_name_in(text: str) -> GaiaName | None:
    """Of a text such as "Gaia DR3 123", or of the number alone."""
    if not (match := _GAIA.fullmatch(text)):
        return None
    return GaiaName(int(match[2]), bool(match[1]) or len(match[2]) >= _GAIA_DIGITS, bool(match[3]))
