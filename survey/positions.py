"""Positions on the sky as people write them, and finding a star that has moved since."""

import math
import re

import numpy as np

from ..models.base.arrays import FloatArray
from .identifiers import plain_text

# 2MASS gave APOGEE its positions. It observed within so many years of this epoch.
TWO_MASS_EPOCH, TWO_MASS_REACH = 1999.3, 2.0
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
# What stands between and after an angle's numbers: letters, colons, and the signs for degrees, minutes and seconds.
_MARKS = "\\s:hdms\u00b0\u00ba'\"\u2032\u2033\u2019\u201d\u02b0\u1d50\u02e2"


def _numbers_in(text: str) -> list[str] | None:
    """Each with its sign, which may stand apart from it. None if the text holds anything else."""
    text = re.sub(r"(?i)deg(?:rees)?", "d", plain_text(text)).lower()
    # As in 24s.56, where the mark stands over the point.
    text = re.sub('(?<=\\d)[s\u02e2"\u2033]\\.(?=\\d)', ".", re.sub(r"([+-])\s+", r"\1", text))
    if not re.fullmatch(rf"[+-]?\d[\d,;.+\-{_MARKS}]*", text):
        return None
    return re.findall(rf"[+-]?{_NUMBER}", text)


def _sexagesimal(numbers: list[str]) -> float:
    size = sum(abs(float(number)) / 60**place for place, number in enumerate(numbers))
    return -size if numbers[0].startswith("-") else size


def sexagesimal_in(text: str) -> float | None:
    """Three numbers, such as `- 00 15 08.0` or `19h28m24,5s`, in the unit of the first. None for any other text."""
    numbers = _numbers_in(re.sub(r"(?<=\d),(?=\d)", ".", text))
    return _sexagesimal(numbers) if numbers and len(numbers) == 3 else None


def position_in(text: str) -> tuple[float, float] | None:
    """RA and Dec in degrees, or NaN where a number is out of its range. None if the text is no position.

    Two numbers are degrees. Six are hours, minutes and seconds, and then degrees.
    """
    numbers = _numbers_in(text.strip().strip("()[]"))
    if numbers is None or len(numbers) not in (2, 6):
        return None
    half = len(numbers) // 2
    ra, dec = _sexagesimal(numbers[:half]) * (15 if half == 3 else 1), _sexagesimal(numbers[half:])
    parts = [*numbers[1:half], *numbers[half + 1 :]]
    sound = 0 <= ra <= 360 and abs(dec) <= 90 and all(part[0] not in "+-" and float(part) <= 60 for part in parts)
    return (ra, dec) if sound else (math.nan, math.nan)


def closest_approach(
    start: tuple[FloatArray | float, FloatArray | float],
    motion: tuple[FloatArray | float, FloatArray | float],
    years: tuple[float, float],
    other: tuple[FloatArray | float, FloatArray | float],
) -> FloatArray:
    """In arcseconds: how near a star comes to the `other` position, between so many `years` after it was at `start`.

    Positions are (RA, Dec) in degrees. `motion` is the proper motion in mas/yr, with cos(Dec) in its first part.
    """
    east = 3600 * ((other[0] - start[0] + 180) % 360 - 180) * np.cos(np.radians(start[1]))
    north = 3600 * (other[1] - start[1])
    by_east, by_north = motion[0] / 1000, motion[1] / 1000
    when = np.clip((east * by_east + north * by_north) / np.maximum(by_east**2 + by_north**2, 1e-12), *years)
    return np.asarray(np.hypot(east - when * by_east, north - when * by_north))
