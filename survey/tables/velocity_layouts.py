"""Finding the headings and rows of a velocity table, in any of the layouts that people and journals use."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.errors import InputError, UsageError
from ...models.base.words import listed
from .table_files import check_rows, is_comment
from .text_tables import (
    UNIT,
    Places,
    TextTable,
    collect_rows,
    from_columns,
    parse_number,
    plain_name,
    split_row,
)
from .times import ISO_DATE, iso_mjd
from .velocity_columns import ROLES, by_headings, by_values, is_known, likely_places

MAX_ROWS = 500_000
_TITLE_ROWS, _SAMPLE = 200, 300
_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_CHARACTERS = 3, 30, 20
_A_UNIT = re.compile(r"(?i)[\s\d.,+-]*|[(\[]?(k?m\b|k?ms|d\b|day|.?jd|-?24|cm).{0,14}")


class UnknownColumnsError(InputError):
    """The table's columns cannot be told. `rows` are its first ones, under the `headings` if it has any."""

    def __init__(self, message: str, headings: Sequence[str] = (), rows: Sequence[Sequence[str]] = ()) -> None:
        super().__init__(message)
        self.headings, self.rows = list(headings), rows

    @property
    def width(self) -> int:
        return max(map(len, [self.headings, *self.rows]))

    def guesses(self) -> Iterator[str]:
        """Values of --columns that may read it: by heading, and by place."""
        headings = self.headings + [""] * (self.width - len(self.headings))
        if places := likely_places(headings, _columns(self.rows, self.width)):
            if all(
                re.fullmatch(r"\w+", headings[n], re.ASCII) and headings.count(headings[n]) == 1
                for n in places.values()
            ):
                yield ",".join(f"{role}={headings[n]}" for role, n in places.items())
            roles = {n: role for role, n in places.items()}
            # A list that starts with a dash would pass for an option.
            yield ",".join(roles.get(n, "-" if n else "skip") for n in range(max(roles) + 1))

    def first_rows(self) -> str:
        """Under the numbers of their columns."""
        rows = [
            [str(n + 1) for n in range(self.width)],
            *[self.headings] * bool(self.headings),
            *self.rows[:_SHOWN_ROWS],
        ]
        cells = [
            [cell[:_SHOWN_CHARACTERS] for cell in [*row, *[""] * self.width][: min(self.width, _SHOWN_COLUMNS)]]
            for row in rows
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def read_columns(path: Path, source: Any, stated: str | None = None) -> TextTable:
    """From what `open_table` gives. `stated` is --columns: each column's role in order, or role=heading."""
    try:
        if not isinstance(source, list):
            return _from_table(path, source, stated)
        lines = [re.sub(r"(?<=\d)\s*(\u00b1|\\pm|\+/-)\s*(?=[\d.])", "\u00b1", line) for line in source]
        source = [re.sub(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)", "T", line) for line in lines]
        return _with_headings(path, source, stated) or _without_headings(path, source, stated)
    except UnknownColumnsError as error:
        headings, rows = _first_rows(source)
        places, _ = by_headings(headings)
        if "time" in places and "v2" in places and "v1" not in places and not stated:
            message = f"{path}: v1 is missing; {headings[places['v2']]} seems to be a second star's velocity."
        else:
            message = str(error)
        raise UnknownColumnsError(message, headings, rows) from None


def _first_rows(source: Any) -> tuple[list[str], list[list[str]]]:
    """The headings, if any line above the values has as many cells, and some rows."""
    if not isinstance(source, list):
        table = from_columns(Path(), source[:_SAMPLE], {str(n): n for n in range(len(source.colnames))})
        return list(source.colnames), [list(row) for row in zip(*table.cells.values(), strict=True)]
    if (first := _first_values(source)) is None:
        return [], [split_row(line, _delimiter(line)) for line in source[:_SAMPLE] if line.strip()]
    delimiter = _delimiter(source[first])
    rows, width = _rows(source[first:], delimiter), _width(source[first:], delimiter)
    above = (each for line in source[:first][-_TITLE_ROWS:] for each in _readings(line, delimiter, width))
    fitting = [each for each in above if len(each) == width and re.search("[a-zA-Z]", "".join(each))]
    return max(fitting, key=lambda headings: len(set(headings)), default=[]), rows


def _from_table(path: Path, source: Any, stated: str | None) -> TextTable:
    check_rows(path, len(source), MAX_ROWS)
    places = _places(path, source.colnames, stated)
    if not {"time", "v1"} <= places.keys():
        raise UnknownColumnsError(f"{path}: no time and velocity among {listed(source.colnames, _SHOWN_COLUMNS)}.")
    return from_columns(path, source, places)


def _places(path: Path, headings: Sequence[str], stated: str | None) -> Places:
    if not stated:
        places, twice = by_headings(headings)
        if twice and {"time", "v1"} <= places.keys():
            raise UnknownColumnsError(f"{path}: two columns are named {twice}.")
        return places
    items, names = [item.strip() for item in stated.split(",")], [plain_name(heading) for heading in headings]
    roles = [item.partition("=")[0].strip() for item in items]
    wrong = [
        role
        for role in roles
        if role not in (*ROLES, "", "-", "_", "skip") or (role in ROLES and roles.count(role) > 1)
    ]
    if wrong or not {"time", "v1"} <= set(roles):
        raise UsageError(
            f"--columns takes time and v1, perhaps {', '.join(ROLES[2:])}, and - for others; not {stated}."
        )
    if "id=none" in items:
        return _stated_places([item for item in items if item != "id=none"], names)
    places, (own, _) = _stated_places(items, names), by_headings(headings)
    # Many stars must never be fitted as one.
    if places and "id" in own and "id" not in places and own["id"] not in places.values():
        places["id"] = own["id"]
    return places


def _stated_places(items: list[str], names: list[str]) -> Places:
    roles = [item.partition("=")[0].strip() for item in items]
    wanted = [plain_name(item.partition("=")[2]) if "=" in item else None for item in items]
    if any(name is not None and name not in names for name in wanted) or (
        len(items) > len(names) and all(name is None for name in wanted)
    ):
        return {}
    pairs = enumerate(zip(roles, wanted, strict=True))
    return {role: place if name is None else names.index(name) for place, (role, name) in pairs if role in ROLES}


def _is_value(cell: str) -> bool:
    number = any(parse_number(cell.partition("\u00b1")[0], mark) is not None for mark in ".,")
    return (number and any(map(str.isdigit, cell))) or bool(ISO_DATE.fullmatch(cell))


def _delimiter(line: str, preferred: str = "") -> str:
    return next((mark for mark in f"{preferred.strip(' ')}\t;|," if mark in line), " ")


def _readings(line: str, delimiter: str, width: int) -> Iterator[list[str]]:
    """The ways in which a line may divide into headings."""
    line = line.lstrip("#% ") if delimiter != "\t" else line.lstrip("#%")
    for mark in dict.fromkeys(delimiter + ",;\t|"):
        if mark != " " and mark in line:
            yield split_row(line, mark)
    words = re.findall(r'"[^"]*"|(?:[^\s(\[]|\s*[(\[][^)\]]*[)\]])+|\S+', line)
    yield [word.strip('" ') for word in words]
    yield re.split(r"\s{2,}", line.strip())
    merged: list[str] = []
    while words:
        room = len(merged) + len(words) - width
        take = next((n for n in (4, 3, 2) if n - 1 <= room and n <= len(words) and is_known("".join(words[:n]))), 1)
        merged, words = [*merged, " ".join(words[:take])], words[take:]
    yield merged


def _with_headings(path: Path, lines: list[str], stated: str | None) -> TextTable | None:
    """The best line that names a time and a velocity. A comment must also name as many columns as there are."""
    candidates = []
    for number, line in enumerate(lines[:_TITLE_ROWS]):
        numbers = sum(map(_is_value, split_row(line, _delimiter(line))))
        if not re.search("[a-zA-Z]", line) or numbers > 1 + (" " in line):
            continue
        below = ((n, row) for n, row in enumerate(lines[number + 1 : number + _TITLE_ROWS], number + 1))
        own = _delimiter(line)
        first = next(
            (n for n, row in below if not is_comment(row) and _has_values(row, _delimiter(row, own))), len(lines)
        )
        delimiter = _delimiter(lines[first], own) if first < len(lines) else own
        width = _width(lines[first:], delimiter)
        readings = list(_readings(line, delimiter, width))
        # Cut at the wrong places, "Pri. RV" and "Sec. RV" would be two columns of one name.
        sound = [headings for headings in readings if len(headings) == width and not by_headings(headings)[1]]
        for headings in (each for each in readings if not (sound and len(each) > width and by_headings(each)[1])):
            if {"time", "v1"} <= (places := _places(path, headings, stated)).keys():
                # With --columns any line will do, but one that has a time is a row.
                if _is_value(headings[places["time"]]):
                    continue
                exact = len(headings) == width
                rank = (not is_comment(line), exact, len(places), len(headings), number)
                candidates.append((rank, number, first, delimiter, width, headings, places))
    if not candidates:
        return None
    _, number, first, delimiter, width, headings, places = max(candidates, key=lambda candidate: candidate[0])
    commented = is_comment(lines[number])
    if len(headings) < width and delimiter != "," and not stated:
        named = [role for role in ("v1", "v2") if role in places]
        without_errors = len(places) == len(headings) == 1 + len(named) and width == 1 + 2 * len(named)
        if without_errors or (commented and len(places) < len(headings)):
            table = _without_headings(path, lines, None, first)
            table.units = _units(headings, places, commented)
            table.headings["time"] = headings[places["time"]]
            return table
    if len(headings) > width and commented and delimiter == " " and len(places) < len(headings):
        return None
    headings = headings + [f"column {n + 1}" for n in range(len(headings), width if delimiter != "," else 0)]
    table = collect_rows(path, lines, first, delimiter, headings, places)
    table.units = _units(headings, places, commented)
    for row in (split_row(line.lstrip("#"), delimiter) for line in lines[number + 1 : first]):
        stated_units = {role: row[n].strip("()[]") for role, n in places.items() if len(row) == len(headings)}
        table.units |= {
            role: unit for role, unit in stated_units.items() if unit.strip("-= ") and _A_UNIT.fullmatch(unit)
        }
    return table


def _units(headings: Sequence[str], places: Places, commented: bool) -> dict[str, str]:
    units = {role: unit[1] for role, n in places.items() if (unit := UNIT.search(headings[n]))}
    units = {role: "m/s" for role, n in places.items() if re.search(r"(?i)[^k]ms$", headings[n])} | units
    return {role: unit for role, unit in units.items() if not commented or _A_UNIT.fullmatch(unit)}


def _has_values(line: str, delimiter: str) -> bool:
    """A row of units may hold an offset, such as -2450000, but then it holds words too."""
    cells = split_row(line, delimiter)
    return any(map(_is_value, cells)) and not any(
        re.search(r"m\s*(/\s*)?s", cell) and _A_UNIT.fullmatch(cell) for cell in cells
    )


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    kept = (line.partition(" #")[0] for line in lines[:_SAMPLE] if not is_comment(line))
    return [split_row(line, delimiter) for line in kept if _has_values(line, delimiter)]


def _width(lines: list[str], delimiter: str) -> int:
    return max(map(len, _rows(lines, delimiter)), default=0)


def _first_values(lines: list[str]) -> int | None:
    """The first line that has two."""
    content = (n for n, line in enumerate(lines) if line.strip() and not is_comment(line))
    return next((n for n in content if sum(map(_is_value, split_row(lines[n], _delimiter(lines[n])))) > 1), None)


def _without_headings(path: Path, lines: list[str], stated: str | None, first: int | None = None) -> TextTable:
    start = next((n for n, line in enumerate(lines) if line.strip() and not is_comment(line)), None)
    first = _first_values(lines) if first is None else first
    # An unknown heading says that the columns are something else than a guess would make them.
    if first is None or (not stated and first != start and not by_headings(lines[first - 1].split())[0]):
        raise UnknownColumnsError(f"{path}: no header row names a time and a velocity.")
    delimiter = _delimiter(lines[first])
    headings = [f"column {n + 1}" for n in range(_width(lines[first:], delimiter))]
    columns = _columns(_rows(lines[first:], delimiter), len(headings))
    if not (places := _places(path, headings, stated) if stated else by_values(columns)):
        fault = (
            f"--columns {stated} does not fit it" if stated else f"{len(headings)} columns can be read in several ways"
        )
        raise UnknownColumnsError(f"{path}: {fault}.")
    return collect_rows(path, lines, first, delimiter, headings, places)


def _columns(rows: Sequence[Sequence[str]], width: int) -> list[Any]:
    return [_numbers([row[n] if n < len(row) else "" for row in rows]) for n in range(width)]


def _numbers(cells: list[str]) -> Any:
    """None for a column of words."""
    values = [
        _as_mjd(c) if ISO_DATE.fullmatch(c) else parse_number(c.partition("\u00b1")[0].replace(",", "."), ".")
        for c in cells
    ]
    return None if values.count(None) > len(values) / 2 else np.array(values, float)


def _as_mjd(date: str) -> float:
    try:
        return iso_mjd(date)
    except ValueError:
        return np.nan
