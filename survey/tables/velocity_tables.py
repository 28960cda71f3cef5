"""Anyone's radial velocities, as one series for each star."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from ...models.base.arrays import BoolArray, FloatArray
from ...models.base.errors import ApobinError, InputError, UsageError
from ...models.records.series import Series
from .table_files import open_table
from .text_tables import TextTable, plain_name
from .times import TIME_FORMATS, as_mjd, format_of, stated_times
from .velocity_layouts import MAX_ROWS, UnknownColumnsError, read_columns

MAX_EPOCHS, MAX_INSTRUMENTS = 5000, 20
MAX_SPAN = 40_000.0
MAX_SPEED = 3000.0
_FILLS = (-9999.0, -9999.99, -999.0, 9999.0, 99999.0, 999999.0)
_UNITS = {"kms": 1.0, "kms1": 1.0, "kmsec": 1.0, "kmsec1": 1.0, "ms": 1e-3, "ms1": 1e-3, "msec": 1e-3}
_COMPONENTS = ({"a", "aa", "1", "p", "pri", "primary"}, {"b", "ab", "2", "s", "sec", "secondary"})


class Velocities(NamedTuple):
    """`time_format` is iso or one of TIME_FORMATS. `headings` has the heading of each column that was read."""

    series: Series
    time_format: str
    headings: dict[str, str]
    ignored: list[str]
    id: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Epochs:
    """A table's rows: MJD, km/s and each row's instrument. `measured` says which rows have a velocity."""

    table: TextTable
    time: FloatArray
    velocity: FloatArray
    error: FloatArray
    measured: BoolArray
    time_format: str
    notes: tuple[str, ...]

    def series(self, rows: Sequence[int]) -> Series:
        if len(rows := list(rows)) > MAX_EPOCHS:
            raise InputError(f"{self.table.path}: {len(rows)} rows of one star; the limit is {MAX_EPOCHS}.")
        instruments = self.table.cells.get("instrument")
        names = [instruments[row] if instruments else "" for row in rows]
        return _series(self.table.path, self.time[rows], self.velocity[rows], self.error[rows], names)


def read_velocities(
    path: Path, time_format: str | None = None, columns: str | None = None, unit: str | None = None, source: Any = None
) -> list[Velocities]:
    """Each series is in order of time. A `source`, which is an astropy table, stands in for the file."""
    epochs = read_epochs(path, open_table(path, MAX_ROWS) if source is None else source, time_format, columns, unit)
    table, rows_of = epochs.table, defaultdict[str, list[int]](list)
    for row in np.flatnonzero(epochs.measured).tolist():
        if "id" in table.cells and not table.cells["id"][row]:
            raise InputError(f"{path}, line {table.lines[row]}: the id is missing.")
        rows_of[table.cells["id"][row] if "id" in table.cells else ""].append(row)
    return [
        Velocities(epochs.series(rows), epochs.time_format, table.headings, table.ignored, star or None, epochs.notes)
        for star, rows in rows_of.items()
    ]


def read_epochs(path: Path, source: Any, time_format: str | None, columns: str | None, unit: str | None) -> Epochs:
    """From what `open_table` gives. A refusal shows the first rows, and offers only a --columns that reads them."""

    def works(guess: str) -> bool:
        try:
            return bool(_epochs(read_columns(path, source, guess), time_format, unit).measured.any())
        except ApobinError:
            return False

    try:
        return _epochs(read_columns(path, source, columns), time_format, unit)
    except UnknownColumnsError as error:
        if guess := next(filter(works, error.guesses()), None):
            way = (
                f"If this names the right columns, pass it, with --unit m/s if they are not in km/s: --columns {guess}"
            )
        else:
            way = (
                "Name the columns with --columns: their roles in order, or ROLE=HEADING. The roles include time and v1."
            )
        rows = f" Its first rows:\n{error.first_rows()}\n" if error.width else " "
        raise InputError(f"{error}{rows}{way}") from None


def _epochs(table: TextTable, time_format: str | None, unit: str | None) -> Epochs:
    path, notes = table.path, list[str]()
    if time_format not in (None, *TIME_FORMATS):
        raise InputError(f"The time format is {time_format}; expected one of {', '.join(TIME_FORMATS)}.")
    if unit and _factor(unit) is None:
        raise UsageError(f"The unit is {unit}; expected km/s or m/s.")
    _settle_roles(table)
    time, stated_format = stated_times(table, "time", time_format)
    velocity, error = _in_km_s(table, unit, notes)
    # Spreadsheets and old programs write a missing measurement as two zeros.
    velocity[(velocity == 0) & (error == 0)] = np.nan
    if "component" in table.cells:
        velocity, error = _by_component(table, velocity, error, notes)
    rows = np.asarray(np.isfinite(velocity).any(1))
    for wrong, complaint in (
        (rows & np.isnan(time), "the time is missing"),
        ((error < 0).any(1), "an error is negative"),
        ((np.abs(velocity) > MAX_SPEED).any(1), f"a velocity is beyond {MAX_SPEED:g} km/s; for m/s, pass --unit m/s"),
    ):
        if wrong.any():
            raise InputError(f"{path}, line {table.lines[wrong.argmax()]}: {complaint}.")
    if not np.isfinite(velocity[:, 0]).any():
        raise InputError(f"{path}: the table has no value of v1.")
    time_format = stated_format or format_of(table, "time", time[rows])
    if time_format in ("jd", "rjd", "mjd") and not (time[rows] % 1).any():
        notes.append("every time is a whole day, which spoils any period under a few weeks")
    time = as_mjd(time, time_format)
    if np.ptp(time[rows]) > MAX_SPAN:
        raise InputError(f"{path}: the times span more than the limit of {MAX_SPAN:g} days; are two formats mixed?")
    return Epochs(table, time, velocity, error, rows, time_format, tuple(notes))


def paired(path: Path, first: Series, second: Series) -> Series:
    """One series from one for each star."""
    if first.double_lined or second.double_lined:
        raise InputError(f"{path}: with --secondary, each of the two tables must hold one star.")
    names = first.names + second.names
    velocity, error = (np.vstack([getattr(first, key), getattr(second, key)[:, ::-1]]) for key in ("velocity", "error"))
    return _series(path, np.concatenate([first.time, second.time]), velocity, error, names)


def _series(path: Path, time: FloatArray, velocity: FloatArray, error: FloatArray, names: list[str]) -> Series:
    """Sorted. A row that stands twice counts once, and two stars' rows of one time and instrument become one."""
    instruments = list(dict.fromkeys(names[n] for n in np.argsort(time, kind="stable")))
    if len(instruments) > MAX_INSTRUMENTS:
        raise InputError(
            f"{path}: {len(instruments)} instruments; the limit is {MAX_INSTRUMENTS}. To fit them as one, "
            "name only the other columns with --columns."
        )
    source = [instruments.index(name) for name in names]
    values = np.column_stack([time, source, velocity, _filled(error, np.isfinite(velocity))])
    values = values[np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_index=True)[1]]
    kept = np.ones(len(values), bool)
    for n in np.flatnonzero((values[1:, :2] == values[:-1, :2]).all(1)):
        if kept[n] and np.isnan(values[n, 3]) and np.isnan(values[n + 1, 2]):
            values[n, [3, 5]], kept[n + 1] = values[n + 1, [3, 5]], False
    values = values[kept]
    named, numbers = tuple(instruments) if any(instruments) else (), values[:, 1].astype(np.int64)
    return Series(values[:, 0], values[:, 2:4], values[:, 4:], instruments=named, instrument=numbers).referred_to()


def _settle_roles(table: TextTable) -> None:
    """Values with their errors in one cell are split, and a column is taken for what its values show."""
    table.split_errors("v1", "v2")
    for role in ("id", "instrument"):
        if role in table.cells:
            table.cells[role] = _in_one_spelling(table.cells[role])
        values = {cell.lower() for cell in table.cells.get(role, ())}
        unsure = plain_name(table.headings.get(role, "")) == "star" or table.headings.get(role, "").startswith("column")
        letters = len(values) == 2 and all(values & names - {"1", "2"} for names in _COMPONENTS)
        if unsure and letters and not {"v2", "component"} & table.cells.keys():
            table.cells["component"], table.headings["component"] = table.cells.pop(role), table.headings.pop(role)
        elif role in table.cells and _names_nothing(table, role, values):
            table.ignored.append(table.headings.pop(role))
            del table.cells[role]


def _names_nothing(table: TextTable, role: str, values: set[str]) -> bool:
    """A name that hardly repeats is a spectrum's, and not a star's or an instrument's. The survey's ids are stars'."""
    of_stars = plain_name(table.headings[role]) in ("apogeeid", "sdssid")
    return values == {""} or (len(values) > max(len(table.lines) / 2, 1) and not of_stars)


def _in_one_spelling(names: list[str]) -> list[str]:
    """Names that differ only in case, in spaces or by a last full stop take their first spelling."""
    first: dict[str, str] = {}
    return [first.setdefault("".join(normalize("NFKC", name).casefold().split()).rstrip("."), name) for name in names]


def _by_component(
    table: TextTable, velocity: FloatArray, error: FloatArray, notes: list[str]
) -> tuple[FloatArray, FloatArray]:
    names = [cell.lower() for cell in table.cells["component"]]
    first, second = (np.array([name in known for name in names], bool) for known in _COMPONENTS)
    if "v2" in table.cells or not first.any():
        raise InputError(f"{table.path}: a component column takes one column of velocities, and A or B in each row.")
    if others := sorted(
        {cell for cell, other in zip(table.cells["component"], ~(first | second), strict=True) if other}
    ):
        notes.append(f"ignored the rows of the components {', '.join(map(repr, others[:5]))}")
    chosen = np.column_stack([first, second])
    return np.where(chosen, velocity[:, :1], np.nan), np.where(chosen, error[:, :1], np.nan)


def _factor(unit: str) -> float | None:
    return _UNITS.get(re.sub(r"[^a-z1]", "", unit.lower()))


def _in_km_s(table: TextTable, unit: str | None, notes: list[str]) -> tuple[FloatArray, FloatArray]:
    columns = {}
    for name in ("v1", "v2", "v1_err", "v2_err"):
        values = table.numbers(name)
        columns[name] = np.where(np.isin(values, _FILLS), np.nan, values)
    speeds = np.abs(columns["v1"][np.isfinite(columns["v1"])])
    stated = table.units.get("v1") or table.units.get("v2")
    if not unit and not stated and len(speeds) and np.mean(speeds > MAX_SPEED) > 0.25:
        stated = "m/s"
        notes.append(f"velocities taken as m/s, since no star has {speeds.max():g} km/s")
    for name in columns:
        own = unit or table.units.get(name) or table.units.get(name[:2]) or stated or "km/s"
        if (factor := _factor(own)) is None:
            raise InputError(f"{table.path}: {name} is in {own}; expected km/s or m/s, which --unit can state.")
        columns[name] = columns[name] * factor
    values = np.column_stack(list(columns.values()))
    return values[:, :2], values[:, 2:]


def _filled(error: FloatArray, measured: BoolArray) -> FloatArray:
    """A missing error is the median of its star's, or of the other's; with none at all it is zero."""
    stated = np.where(measured & (error > 0), error, np.nan)
    for star in range(2):
        known = next((e[np.isfinite(e)] for e in (stated[:, star], error[error > 0]) if np.isfinite(e).any()), [0.0])
        stated[np.isnan(stated[:, star]), star] = np.median(known)
    return stated
