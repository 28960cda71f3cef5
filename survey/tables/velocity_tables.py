"""Anyone's radial velocities, as `time, v1, v1_err, v2, v2_err`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...models.arrays import BoolArray, FloatArray
from ...models.errors import InputError
from ...models.orbits.series import Series
from ..barycentre import MJD_ZERO
from ..fits_file import SIGNATURE, read_bytes
from .text_tables import TextTable, collect_rows, decode, is_comment, plain_name, read_table, split_lines, split_row

MAX_EPOCHS = 5000
MAX_SPAN = 40_000.0
MAX_SPEED = 3000.0
# What is subtracted from a time to make it an MJD.
TIME_FORMATS = {"jd": MJD_ZERO, "rjd": 0.5, "mjd": 0.0}
_FILLS = (-9999.0, -9999.99, -999.0, 9999.0, 99999.0, 999999.0)
_UNITS = {"kms": 1.0, "kms1": 1.0, "kmsec": 1.0, "ms": 1e-3, "ms1": 1e-3}


def _velocity_aliases(star: int) -> dict[str, list[str]]:
    names = [f"{v}{n}" for n in (star, "ab"[star - 1], *[""] * (star == 1)) for v in ("v", "rv", "vhelio", "vrad")]
    forms = ("{}err", "{}error", "e{}", "err{}", "sigma{}", "{}sigma")
    bare = [f"{word}{n}" for n in (star, *[""] * (star == 1)) for word in ("err", "error", "sigma")]
    return {f"v{star}": names, f"v{star}_err": [form.format(name) for name in names for form in forms] + bare}


# Headings such as BJD-2450000.
_OFFSETS = (2400000, 24000005, 2440000, 2450000, 2454833, 2454900, 2455000, 2456000, 2457000, 2458000, 2460000)
_REDUCED = [f"{kind}{offset}" for kind in ("bjd", "bjdtdb", "hjd", "jd") for offset in _OFFSETS]
COLUMNS = {
    "time": ["time", "bmjd", "bjd", "bjdtdb", "hjd", "hmjd", "mjd", "jd", "rjd", *_REDUCED, "t", "epoch", "date"],
    **_velocity_aliases(1),
    **_velocity_aliases(2),
}


class Velocities(NamedTuple):
    """`time_format` is jd, rjd, mjd or days. `headings` has the file's heading of each column that was read."""

    series: Series
    time_format: str
    headings: dict[str, str]
    ignored: list[str]


def read_velocities(path: Path, time_format: str | None = None) -> Velocities:
    """The series is in order of time."""
    return series_of(read_table(path, COLUMNS, ["time", "v1"]) or _without_header(path), time_format)


def series_of(table: TextTable, time_format: str | None) -> Velocities:
    path = table.path
    if time_format not in (None, *TIME_FORMATS):
        raise InputError(f"The time format is {time_format}; expected one of {', '.join(TIME_FORMATS)}.")
    if len(table.lines) > MAX_EPOCHS:
        raise InputError(f"{path}: {len(table.lines)} rows; the limit is {MAX_EPOCHS}.")
    time = table.numbers("time")
    offset = re.search(r"24\d{5}(\.5)?", table.headings["time"] + table.units.get("time", ""))
    if offset and not time_format:
        time = np.where(time < 2_000_000, time + float(offset[0]), time)
    velocity, error = (
        np.column_stack([_in_km_s(table, f"v{star}{suffix}") for star in (1, 2)]) for suffix in ("", "_err")
    )
    # Spreadsheets and old programs write a missing measurement as two zeros.
    velocity[(velocity == 0) & (error == 0)] = np.nan
    measured = np.isfinite(velocity)
    rows = measured.any(1)
    for wrong, complaint in (
        (rows & np.isnan(time), "the time is missing"),
        ((error < 0).any(1), "an error is negative"),
        ((np.abs(velocity) > MAX_SPEED).any(1), f"a velocity is beyond {MAX_SPEED:g} km/s; if these are m/s, say so"
         " in the heading, as `v1 [m/s]`"),
    ):  # fmt: skip
        if wrong.any():
            raise InputError(f"{path}, line {table.lines[wrong.argmax()]}: {complaint}.")
    if not measured[:, 0].any():
        raise InputError(f"{path}: the table has no value of v1.")
    if np.ptp(time[rows]) > MAX_SPAN:
        raise InputError(f"{path}: the times span more than the limit of {MAX_SPAN:g} days; are two formats mixed?")
    time_format = time_format or _time_format(table, time[rows])
    values = np.column_stack([time - TIME_FORMATS.get(time_format, 0.0), velocity, _filled(error, measured)])[rows]
    # Sorted, and a row that stands twice counts once.
    values = values[np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_index=True)[1]]
    series = Series(values[:, 0].copy(), values[:, 1:3].copy(), values[:, 3:].copy())
    return Velocities(series, time_format, table.headings, table.ignored)


def _without_header(path: Path) -> TextTable:
    content = read_bytes(path)
    lines = [] if content.startswith(SIGNATURE) else split_lines(decode(path, content))
    rows = [n for n, line in enumerate(lines) if line.strip() and not is_comment(line)]
    if rows and re.match(r'\s*"?\d', lines[rows[0]]):
        delimiter = next((mark for mark in ";\t|," if mark in lines[rows[0]]), " ")
        width = max(len(split_row(lines[n], delimiter)) for n in rows[: MAX_EPOCHS + 1])
        if width in (2, 5):
            places = {name: place for place, name in enumerate(list(COLUMNS)[:width])}
            return collect_rows(path, lines, rows[0], delimiter, [f"column {n + 1}" for n in range(width)], places)
        raise InputError(f"{path}: {width} columns can be read in several ways; add a header such as `time v1 v1_err`.")
    start = f"; it starts with {lines[rows[0]][:60]!r}" if rows else ""
    raise InputError(f"{path}: no header row names the columns time and v1 (then perhaps v1_err, v2, v2_err){start}.")


def _in_km_s(table: TextTable, name: str) -> FloatArray:
    unit = table.units.get(name) or table.units.get(name[:2]) or table.units.get("v1") or "km/s"
    if (factor := _UNITS.get(re.sub(r"[^a-z1]", "", unit.lower()))) is None:
        raise InputError(f"{table.path}: {name} is in {unit}; expected km/s or m/s.")
    values = table.numbers(name)
    return np.where(np.isin(values, _FILLS), np.nan, values * factor)


def _filled(error: FloatArray, measured: BoolArray) -> FloatArray:
    """A missing error is the median of its star's, or of the other's; with none at all it is zero."""
    stated = np.where(measured & (error > 0), error, np.nan)
    for star in range(2):
        known = next((e[np.isfinite(e)] for e in (stated[:, star], error[error > 0]) if np.isfinite(e).any()), [0.0])
        stated[np.isnan(stated[:, star]), star] = np.median(known)
    return stated


def _time_format(table: TextTable, time: FloatArray) -> str:
    if time.min() > 2_000_000:
        return "jd"
    if not 10_000 < np.median(time) < 100_000:
        return "days"
    heading = table.headings["time"] + table.units.get("time", "")
    name = plain_name(heading.replace("[", " ").replace("(", " "))
    return "rjd" if "jd" in name and "mjd" not in name else "mjd"
