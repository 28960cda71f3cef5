"""Times as tables give them: Julian dates whole or shortened, calendar dates, years, days or phases."""

import re

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError, UsageError
from ..barycentre import MJD_ZERO
from .text_tables import TextTable, plain_name

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d*)?)?Z?)?")
# Under these headings, a number such as 1998.4 is a year.
YEARS = "epoch|date|(?:dec(?:imal)?|j|b|julian|besselian)?(?:year|yr)s?"
PHASES = "(?:orb(?:ital)?)?(?:phase|phi)s?"
# What is subtracted from a time to make it an MJD.
TIME_FORMATS = {"jd": MJD_ZERO, "rjd": 0.5, "mjd": 0.0, "days": 0.0, "year": 0.0, "phase": 0.0}
# The formats that say nothing of the date.
UNDATED = ("days", "phase")
IN_WORDS = {
    "jd": "Julian dates",
    "rjd": "reduced Julian dates (JD - 2400000)",
    "mjd": "MJD (JD - 2400000.5)",
    "iso": "dates in UTC, with no correction for light time",
    "year": "years of 365.25 days",
    "days": "days from an unknown start",
    "phase": "orbital phases",
}
# The numbers that may be years, and the MJD of the Julian epoch 2000.
_YEARS, _J2000 = (1850, 2050), 51544.5
_LEAST_JD = 2_000_000
# The Julian dates from which Kepler and TESS count.
_MISSIONS = {"bkjd": 2454833.0, "btjd": 2457000.0}


def iso_mjd(text: str) -> float:
    """Raises ValueError if it is no date. An empty text gives NaN."""
    since = np.datetime64(text.rstrip("Z") if ISO_DATE.fullmatch(text) or not text else "?", "ms")
    return float((since - np.datetime64("1858-11-17")) / np.timedelta64(1, "D"))


def stated_times(table: TextTable, role: str, time_format: str | None) -> tuple[FloatArray, str | None]:
    """The column's numbers with any offset that its heading names, and their format if that is settled."""
    cells = table.cells[role]
    if any(map(ISO_DATE.fullmatch, cells)):
        days = np.full(len(cells), np.nan)
        for n, cell in enumerate(cells):
            try:
                days[n] = iso_mjd(cell)
            except ValueError:
                table.refuse(table.lines[n], f"{role} is {cell[:40]!r}, which is not a date")
        return days, "iso"
    time, heading = table.numbers(role), re.sub(r"[, ]", "", table.headings[role] + table.units.get(role, "")).lower()
    offset = re.search(r"24\d{5}(\.5)?", heading)
    start = float(offset[0]) if offset else next((jd for name, jd in _MISSIONS.items() if name in heading), None)
    return (np.where(time < _LEAST_JD, time + start, time) if start and not time_format else time), time_format


def format_of(table: TextTable, role: str, time: FloatArray) -> str:
    """Judged from the heading and from these of the column's values."""
    if time.min() > _LEAST_JD:
        return "jd"
    heading = table.headings[role] + " " + table.units.get(role, "")
    name = plain_name(heading.replace("[", " ").replace("(", " "))
    in_days = re.search("jd|day|^(time|t)d$", name)
    if _YEARS[0] < time.min() and time.max() < _YEARS[1] and not in_days:
        if re.fullmatch(YEARS, plain_name(table.headings[role])) or re.search("year|yr", name):
            return "year"
        raise InputError(f"{table.path}: the times may be years or days; pass --time-format year or days.")
    if re.fullmatch(PHASES, name) or (time.min() >= -1 and time.max() <= 2 and (time % 1).any() and not in_days):
        return "phase"
    if not 10_000 < np.median(time) < 100_000:
        return "days"
    return "rjd" if re.search("jd|jul", name) and not re.search("m[bh]?jd|mod", name) else "mjd"


def as_mjd(time: FloatArray, time_format: str) -> FloatArray:
    """Days and phases stay as they are."""
    return _J2000 + (time - 2000) * 365.25 if time_format == "year" else time - TIME_FORMATS.get(time_format, 0.0)


def dated_times(table: TextTable, role: str) -> tuple[FloatArray, list[str]]:
    """Each row's MJD, for a compilation whose rows may differ in format, and those formats. NaN if it is undated."""
    time, stated = stated_times(table, role, None)
    mjd, formats = np.full(len(time), np.nan), []
    for rows in (time > _LEAST_JD, (time > 10_000) & (time < 100_000), (time > 0) & (time <= 10_000)):
        if rows.any():
            try:
                formats.append(stated or format_of(table, role, time[rows]))
            except InputError:
                formats.append("days")
            mjd[rows] = np.nan if formats[-1] in UNDATED else as_mjd(time[rows], formats[-1])
    return mjd, formats


def time_beside(time: float | str, time_format: str) -> float:
    """One time that goes with a table of this format, as `as_mjd` gives the table's.

    It is a Julian date, a calendar date, or a number as the table has them. Beside whole dates, five digits are an MJD.
    """
    try:
        is_date = isinstance(time, str) and bool(ISO_DATE.fullmatch(time.strip()))
        number = iso_mjd(str(time).strip()) if is_date else float(time)
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise UsageError(f"t0 is {time}; expected a number, or a date such as 2013-06-21T04:30.")
    own = "iso" if is_date else "jd" if number > _LEAST_JD else time_format if time_format != "jd" else "mjd"
    if (own in UNDATED) != (time_format in UNDATED) or (own not in (*UNDATED, "year") and number < 10_000):
        raise UsageError(f"t0 is {time}, but the table's times are {IN_WORDS[time_format]}; give it in the same way.")
    return float(as_mjd(np.array(number), own))
