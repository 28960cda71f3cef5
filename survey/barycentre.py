"""Times and velocities at the solar system's barycentre, with no download."""

import warnings
from collections.abc import Sequence

import erfa
import numpy as np

from ..models.base.arrays import FloatArray

MJD_ZERO = 2400000.5
# East longitude and latitude in degrees, and height in metres.
APACHE_POINT = (-105.8203, 32.7803, 2788.0)
LAS_CAMPANAS = (-70.6920, -29.0146, 2380.0)


def _tdb(jd_utc: FloatArray) -> FloatArray:
    """The MJD in TT, which stands for TDB."""
    with warnings.catch_warnings(action="ignore"):
        terrestrial = erfa.taitt(*erfa.utctai(MJD_ZERO, jd_utc - MJD_ZERO))[1]
    # The two differ by under 2 ms.
    return np.asarray(terrestrial)


def to_bmjd(
    jd: Sequence[float] | FloatArray, ra: float | None, dec: float | None, heliocentric: bool = False
) -> FloatArray:
    """BJD_TDB - 2400000.5 from UTC Julian dates, good to 0.03 s.

    With no position the light time is left out: up to 8 minutes, or 5 s for a heliocentric date.
    """
    mjd = _tdb(np.asarray(jd, dtype=np.float64))
    if ra is None or dec is None:
        return mjd
    from_sun, from_barycentre = erfa.epv00(MJD_ZERO, mjd)
    position = from_barycentre["p"] - from_sun["p"] if heliocentric else from_barycentre["p"]
    return np.asarray(mjd + position @ erfa.s2c(np.radians(ra), np.radians(dec)) * erfa.AULT / erfa.DAYSEC)


def barycentric_correction(jd: float, ra: float, dec: float, site: tuple[float, float, float]) -> float:
    """The observer's velocity towards the star in km/s, which the survey calls BC."""
    mjd = float(_tdb(np.array(jd)))
    orbit = erfa.epv00(MJD_ZERO, mjd)[1]["v"] * erfa.DAU / erfa.DAYSEC
    longitude, latitude = np.radians(site[:2])
    spin = erfa.pvtob(longitude, latitude, site[2], 0, 0, 0, erfa.era00(jd, 0))["v"]
    return float((orbit + spin) @ erfa.s2c(np.radians(ra), np.radians(dec))) / 1000
