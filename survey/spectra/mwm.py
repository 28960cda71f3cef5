"""mwmVisit and mwmStar, from DR19: tables of spectra on the grid, one HDU for each observatory."""

from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.grid import GRID_PIXELS
from ...models.target import Spectrum, Target
from ..barycentre import to_bmjd
from ..fits_file import FitsFile, masked_error

_APOGEE_HDUS = (3, 4)
# Visits with these bits, or this S/N, are left out of the stack: bad pixels, neighbour, or velocity.
_OMITTED_BITS = sum(1 << bit for bit in (0, 3, 18, 19, 22))
_OMITTED_SNR = 3.0
# In days. Files give a visit's start, and its middle only to 0.25 d; a usual visit lasts 67 minutes.
HALF_VISIT = 0.023


def recognises(file: FitsFile) -> bool:
    return "SDSS_ID" in file.header and "NVISITS" not in file.header and "JD-MID" not in file.header


def read(file: FitsFile, apogee_id: str) -> Target:
    tables = [file.extension(index).data for index in _APOGEE_HDUS]
    rows = [
        {name.lower(): table[name][i] for name in table.names}
        for table in tables
        if table is not None
        for i in range(len(table))
    ]
    if not rows:
        raise InputError(f"{file.path}: the file holds no APOGEE spectrum, only BOSS or empty tables.")
    if "n_visits" in rows[0] or "bc" not in rows[0]:
        best = max(rows, key=lambda row: np.nan_to_num(row["snr"]))
        scatter = _finite(best.get("std_v_rad"))
        return Target(apogee_id, _spectrum(file, best, _finite(best["v_rad"]) or 0.0, None), (), scatter)
    visits = [_spectrum(file, row, frame, _bmjd(file, row)) for row in rows if (frame := _frame(row)) is not None]
    if not visits:
        raise InputError(
            f"{file.path}: the pipeline rejected every visit, and the file does not say in which frame they are."
        )
    return Target(apogee_id, visits=tuple(visits))


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and abs(value) < 5000 else None


def _frame(row: dict[str, Any]) -> float | None:
    """Stacked visits are at rest and the others as observed. DR19 does not say which, so doubtful ones are left out."""
    if "in_stack" in row:
        return _finite(row["v_rad"] if row["in_stack"] else row["bc"])
    doubtful = row["snr"] <= _OMITTED_SNR or int(row.get("spectrum_flags", 0)) & _OMITTED_BITS
    return None if doubtful else _finite(row["v_rad"])


def _bmjd(file: FitsFile, row: dict[str, Any]) -> float | None:
    try:
        start = (np.datetime64(str(row.get("date_obs", "")).strip()) - np.datetime64("1858-11-17")) / np.timedelta64(
            1, "D"
        )
    except ValueError:
        return None
    jd = start + 2400000.5 + HALF_VISIT
    return float(to_bmjd([jd], file.number("RA"), file.number("DEC"))[0]) if np.isfinite(jd) else None


def _spectrum(file: FitsFile, row: dict[str, Any], frame: float, bmjd: float | None) -> Spectrum:
    flux = np.asarray(row["flux"], dtype=np.float64)
    if flux.shape != (GRID_PIXELS,):
        raise InputError(f"{file.path}: a spectrum has {flux.size} pixels; expected {GRID_PIXELS}.")
    error = masked_error(flux, np.asarray(row["ivar"], dtype=np.float64) ** -0.5, row.get("pixel_flags", 0))
    return Spectrum(flux, error, frame, _finite(row["snr"]), bmjd, _finite(row["v_rad"]), file.path.name)
