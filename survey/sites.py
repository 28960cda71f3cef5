"""Observatories, and when a star is up at night there. Good to a degree, with no download."""

import re
from typing import NamedTuple

import erfa
import numpy as np

from ..models.base.arrays import BoolArray, FloatArray, IntArray
from ..models.base.errors import UsageError
from .barycentre import APACHE_POINT, LAS_CAMPANAS, MJD_ZERO

# In degrees: the Sun's highest altitude at night, and a star's lowest, which is an airmass of 2.
TWILIGHT, LOWEST = -12.0, 30.0
_NAMED = {"apo": APACHE_POINT, "lco": LAS_CAMPANAS}
_ANGLE = r"([-+]?\d+\.?\d*)\s*\u00b0?\s*([{}]?)"


class Site(NamedTuple):
    """In degrees north and east."""

    latitude: float
    longitude: float

    @classmethod
    def named(cls, text: str) -> "Site":
        """APO, LCO, or a latitude and a longitude such as 32.8,-105.8 or 32.8N 105.8W."""
        if (known := _NAMED.get(text.strip().lower())) is not None:
            return cls(known[1], known[0])
        pattern = _ANGLE.format("NS") + r"\s*[,;\s]\s*" + _ANGLE.format("EW")
        if found := re.fullmatch(pattern, text.strip().upper().replace("\u2212", "-")):
            north, east = (float(found[n]) * (-1 if found[n + 1] in ("S", "W") else 1) for n in (1, 3))
            if abs(north) <= 90 and -180 <= east <= 360:
                return cls(north, (east + 180) % 360 - 180)
        raise UsageError(f"--site takes APO, LCO, or LATITUDE,LONGITUDE in degrees north and east; not {text}.")

    def nights(self, mjd: FloatArray) -> IntArray:
        """The MJD of the local date on which each time's night begins."""
        return np.asarray(np.floor(mjd + self.longitude / 360 - 0.5), np.int64)

    def altitude(self, mjd: FloatArray, ra: FloatArray | float, dec: FloatArray | float) -> FloatArray:
        """In degrees, at these times in UTC."""
        hour_angle = erfa.era00(MJD_ZERO, mjd) + np.radians(self.longitude - ra)
        return np.asarray(np.degrees(erfa.hd2ae(hour_angle, np.radians(dec), np.radians(self.latitude))[1]))

    def is_night(self, mjd: FloatArray) -> BoolArray:
        ra, dec = erfa.c2s(-erfa.epv00(MJD_ZERO, mjd)[0]["p"])
        return self.altitude(mjd, np.degrees(ra), np.degrees(dec)) < TWILIGHT
