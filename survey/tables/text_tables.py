"""The wanted columns of a table, as people save them: in any dialect of CSV, or between spaces."""

import csv
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from .table_files import is_comment, open_table

_TITLE_ROWS = 200
_MISSING = {
    "",
    "-",
    "--",
    "---",
    "...",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "\\n",
    "\u2013",
    "\u2014",
}
UNIT = re.compile(r"(?<=\S)\s*[\[(]([^\])]*)[\])]\s*$")
_A_UNIT = re.compile(
    r"(?i)[mu]?as|arcsec|mag|deg|rad|d|days?|h|min|s|yr|k|dex|k?m ?/ ?s|mas/yr|[hd]:m:s|angstroms?|nm|um"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Text that is pasted from a PDF has dashes for minus signs, and Greek letters in its headings.
_MINUS_SIGNS = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"), "-")
_SPELT_OUT = str.maketrans(
    {"\u03c3": "sigma", "\u03b5": "err", "\u00b1": "err", "\u03b4": "delta", "\u03bb": "lambda", "\u03c6": "phase"}
)
Aliases = Mapping[str, Sequence[str]]
# The place of each wanted column.
Places = dict[str, int]


@dataclass
class TextTable:
    """The wanted columns as text. `headings` and `units` are as the file has them; `lines` numbers the rows.

    If `faults` is a dict, a bad row is entered there under its line. Otherwise it is an error.
    """

    path: Path
    cells: dict[str, list[str]]
    lines: list[int]
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    faults: dict[int, str] | None = None

    def refuse(self, line: int, fault: str) -> None:
        if self.faults is None:
            raise InputError(f"{self.path}, line {line}: {fault}.")
        self.faults.setdefault(line, fault)

    def split_errors(self, *names: str) -> None:
        """Those of these columns that hold each value with its error become two."""
        for name in names:
            if any("\u00b1" in cell for cell in self.cells.get(name, ())):
                parts = [cell.partition("\u00b1") for cell in self.cells[name]]
                self.cells[name], self.cells[f"{name}_err"] = ([part[n].strip() for part in parts] for n in (0, 2))
                self.headings[f"{name}_err"] = f"the \u00b1 of {self.headings[name]}"

    def numbers(self, name: str) -> FloatArray:
        """NaN where the cell is empty, or the column absent."""
        if name not in self.cells:
            return np.full(len(self.lines), np.nan)
        decimal, values = self._decimal_mark, []
        for line, cell in zip(self.lines, self.cells[name], strict=True):
            if (value := parse_number(cell, decimal)) is None:
                self.refuse(line, f"{name} is {cell[:40]!r}, which is not a number")
            values.append(value)
        return np.array(values, float)

    @cached_property
    def _decimal_mark(self) -> str:
        """Decided for the whole file by the cells that can be read in only one way."""
        marks, doubtful = set(), None
        cells = (
            cell if cell.isascii() else cell.translate(_MINUS_SIGNS) for each in self.cells.values() for cell in each
        )
        for cell in (cell for cell in cells if re.fullmatch(r"[-+\d., eE]+", cell)):
            if _EITHER_MARK.fullmatch(cell):
                doubtful = cell if "," in cell else doubtful
            elif (last := max(".,", key=cell.rfind)) in cell:
                marks.add(last if cell.count(last) == 1 else ".,".replace(last, ""))
        if doubtful and not marks:
            raise InputError(f"{self.path}: the comma in {doubtful} may mark decimals or thousands; use a point.")
        return "," if marks == {","} else "."


def parse_number(cell: str, decimal: str) -> float | None:
    if cell.lower() in _MISSING:
        return math.nan
    cell = cell.translate(_MINUS_SIGNS)
    whole, mark, fraction = cell.partition(decimal)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s]\d{3})+", whole):
        whole = re.sub(r"[^\d+-]", "", whole)
    elif "." in whole:
        return None
    cell = whole + "." * len(mark) + fraction
    return float(cell) if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None


def split_row(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip().removeprefix('="').strip("'\"").strip() for cell in cells]


def read_table(path: Path, aliases: Aliases, required: Sequence[str]) -> TextTable | None:
    """The columns whose headings are among `aliases`; None if no row names all the `required` ones."""

    def choose(headings: Sequence[str]) -> Places | None:
        places = places_of(path, headings, aliases)
        return places if set(required) <= places.keys() else None

    return find_columns(path, open_table(path), choose)


def find_columns(
    path: Path, source: Any, choose: Callable[[Sequence[str]], Places | None], lenient: bool = False
) -> TextTable | None:
    """From what `open_table` gives, under the first headings that `choose` accepts. If `lenient`, it has `faults`."""
    faults = dict[int, str]() if lenient else None
    if not isinstance(source, list):
        places = choose(source.colnames)
        return replace(from_columns(path, source, places), faults=faults) if places else None
    for number in _lines_that_may_head(source):
        for delimiter in ",;\t| ":
            line = re.sub(r"\s+(?=[\[(])", "", source[number]) if delimiter == " " else source[number]
            headings = split_row(line.lstrip("# "), delimiter)
            if (len(headings) > 1 or delimiter == ",") and (places := choose(headings)):
                units = {name: unit[1] for name, i in places.items() if (unit := UNIT.search(headings[i]))}
                below = _units_below(source, number, delimiter, places)
                table = collect_rows(path, source, number + 1 + bool(below), delimiter, headings, places, faults)
                return replace(table, units=units | below)
    return None


def headings_in(source: Any) -> list[str]:
    """For a message: the headings of what `open_table` gives, or what looks most like them."""
    if not isinstance(source, list):
        return list(source.colnames)
    lines = [source[number].lstrip("# ") for number in _lines_that_may_head(source)]
    rows = (split_row(line, next((mark for mark in "\t;|," if mark in line), " ")) for line in lines)
    return max(rows, key=lambda cells: sum(cell[:1].isalpha() for cell in cells), default=[])


def _lines_that_may_head(lines: list[str]) -> list[int]:
    """Comments come last, and of those the lowest first, since an archive's comments describe the columns too."""
    filled = (number for number, line in enumerate(lines) if line.strip())
    plain = list(islice((number for number in filled if not is_comment(lines[number])), _TITLE_ROWS))
    comments = [number for number in range(plain[-1] if plain else len(lines)) if is_comment(lines[number])]
    return plain + [number for number in comments[::-1] if lines[number].strip("# ")][:_TITLE_ROWS]


def _units_below(lines: list[str], heading: int, delimiter: str, places: Places) -> dict[str, str]:
    """Those of a row of units under the headings, as VizieR and journals write it."""
    cells = split_row(lines[heading + 1], delimiter) if heading + 1 < len(lines) and delimiter != " " else []
    cells = [cell.strip("()[]") for cell in cells]
    if any(parse_number(cell, ".") is not None for cell in cells if re.search(r"\d", cell)):
        return {}
    units = {name: cells[place] for name, place in places.items() if place < len(cells) and cells[place].strip("-")}
    return units if all(map(_A_UNIT.fullmatch, units.values())) else {}


def collect_rows(
    path: Path,
    lines: list[str],
    first: int,
    delimiter: str,
    headings: list[str],
    places: Places,
    faults: dict[int, str] | None = None,
) -> TextTable:
    table = TextTable(path, {name: [] for name in places}, [], {name: headings[i] for name, i in places.items()})
    table.ignored, table.faults = _others(headings, places), faults
    number = first
    while number < len(lines):
        line, number = lines[number], number + 1
        if is_comment(line):
            continue
        start = number
        while line.count('"') % 2 and number < min(len(lines), start + 20):
            line, number = f"{line} {lines[number]}", number + 1
        cells = split_row(line.partition(" #")[0] if '"' not in line else line, delimiter)
        if cells == headings or all(set(cell) <= set("-=:+") for cell in cells):
            continue
        # Between spaces an empty cell cannot be seen, so only a whole trailing pair may be absent.
        short = delimiter == " " and len(cells) not in (len(headings), len(headings) - 2)
        if short or any(cells[len(headings) :]):
            table.refuse(start, f"{len(cells)} values under {len(headings)} headings")
            continue
        table.lines.append(start)
        for name, place in places.items():
            table.cells[name].append(cells[place] if place < len(cells) else "")
    return table


def _others(headings: Sequence[str], places: Places) -> list[str]:
    return [heading for place, heading in enumerate(headings) if heading and place not in places.values()]


def plain_name(heading: str) -> str:
    """Without unit, case and punctuation: `[Fe/H] [dex]` becomes `feh`."""
    return re.sub(r"[^a-z0-9]", "", normalize("NFKC", UNIT.sub("", heading)).casefold().translate(_SPELT_OUT))


def places_of(path: Path, headings: Sequence[str], aliases: Aliases) -> Places:
    """Where each column is. Of several aliases in one table the earliest listed holds."""
    names, places = [plain_name(heading) for heading in headings], {}
    for column, known in aliases.items():
        if found := next((name for name in known if name in names), None):
            if names.count(found) > 1 and len(set(names) & {n for known in aliases.values() for n in known}) > 1:
                raise InputError(f"{path}: two columns are named {headings[names.index(found)]}; remove one.")
            places[column] = names.index(found)
    return places


def from_columns(path: Path, source: Any, places: Places) -> TextTable:
    columns = {name: source.columns[place] for name, place in places.items()}
    # A Time column has `mjd`, and a quantity has `value`.
    values = {name: getattr(column, "mjd", getattr(column, "value", column)) for name, column in columns.items()}
    return TextTable(
        path,
        {name: [_as_text(value) for value in column.tolist()] for name, column in values.items()},
        list(range(1, len(source) + 1)),
        {name: "mjd" if hasattr(columns[name], "mjd") else source.colnames[place] for name, place in places.items()},
        {name: str(column.unit) for name, column in columns.items() if getattr(column, "unit", None)},
        _others(source.colnames, places),
    )


def _as_text(value: object) -> str:
    return "" if value is None else value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)
