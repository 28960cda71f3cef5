"""Tables as people save them: CSV in any dialect and encoding, whitespace columns, ECSV or FITS."""

import codecs
import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from ..fits_file import SIGNATURE, parsing, read_bytes

MAX_TABLE_BYTES = 100_000_000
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
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
Aliases = Mapping[str, Sequence[str]]


@dataclass
class TextTable:
    """The wanted columns as text. `headings` and `units` are as the file has them; `lines` numbers the rows."""

    path: Path
    cells: dict[str, list[str]]
    lines: list[int]
    headings: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)

    def numbers(self, name: str) -> FloatArray:
        """NaN where the cell is empty, or the column absent."""
        if name not in self.cells:
            return np.full(len(self.lines), np.nan)
        decimal, values = self._decimal_mark, []
        for line, cell in zip(self.lines, self.cells[name], strict=True):
            if (value := parse_number(cell, decimal)) is None:
                raise InputError(f"{self.path}, line {line}: {name} is {cell[:40]!r}, which is not a number.")
            values.append(value)
        return np.array(values)

    @cached_property
    def _decimal_mark(self) -> str:
        """Decided for the whole file by the cells that can be read in only one way."""
        marks, doubtful = set(), None
        for cell in (cell for column in self.cells.values() for cell in column if re.fullmatch(r"[-+\d., eE]+", cell)):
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
    cell = cell.replace("\u2212", "-")
    whole, mark, fraction = cell.partition(decimal)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s]\d{3})+", whole):
        whole = re.sub(r"[^\d+-]", "", whole)
    elif "." in whole:
        return None
    cell = whole + "." * len(mark) + fraction
    return float(cell) if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None


def decode(path: Path, content: bytes) -> str:
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TABLE_BYTES // 10**6} MB for a text table.")
    if content.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: a workbook or zip archive; save the table as CSV.")
    encoding = "utf-8"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:200].count(0) > len(content[:200]) // 3:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Ids and numbers are ASCII in every code page.
        text = content.decode("cp1252", "replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: a binary file, not a table.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{path}: a web page or XML, not a table.")
    return re.sub("[\ufeff\u200b]", "", text)


def split_lines(text: str) -> list[str]:
    return re.split(r"\r*\n|\r", text)


def is_comment(line: str) -> bool:
    """A spreadsheet's error, such as #N/A or #DIV/0!, is no comment: its row must not vanish."""
    return re.match(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)", line) is not None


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
    content = read_bytes(path)
    text = "" if content.startswith(SIGNATURE) else decode(path, content)
    if not text or text.startswith("# %ECSV"):
        return _read_with_astropy(path, content, text, aliases, required)
    lines = split_lines(text)
    for number, line in enumerate(lines[:_TITLE_ROWS]):
        for delimiter in ",;\t| ":
            heading = re.sub(r"\s+(?=[\[(])", "", line) if delimiter == " " else line
            headings = split_row(heading.lstrip("# "), delimiter)
            places = _places(path, headings, aliases)
            if set(required) <= places.keys() and (len(headings) > 1 or delimiter == ","):
                table = collect_rows(path, lines, number + 1, delimiter, headings, places)
                table.units = {name: unit[1] for name, i in places.items() if (unit := UNIT.search(headings[i]))}
                return table
    return None


def collect_rows(
    path: Path, lines: list[str], first: int, delimiter: str, headings: list[str], places: dict[str, int]
) -> TextTable:
    table = TextTable(path, {name: [] for name in places}, [], {name: headings[i] for name, i in places.items()})
    table.ignored = _others(headings, places)
    number = first
    while number < len(lines):
        line, number = lines[number], number + 1
        if is_comment(line):
            continue
        start = number
        while line.count('"') % 2 and number < min(len(lines), start + 20):
            line, number = f"{line} {lines[number]}", number + 1
        cells = split_row(line.partition(" #")[0] if '"' not in line else line, delimiter)
        if cells == headings or all(set(cell) <= set("-=:") for cell in cells):
            continue
        # Between spaces an empty cell cannot be seen, so only a whole trailing pair may be absent.
        short = delimiter == " " and len(cells) not in (len(headings), len(headings) - 2)
        if short or any(cells[len(headings) :]):
            raise InputError(f"{path}, line {start}: {len(cells)} values under {len(headings)} headings.")
        table.lines.append(start)
        for name, place in places.items():
            table.cells[name].append(cells[place] if place < len(cells) else "")
    return table


def _others(headings: Sequence[str], places: dict[str, int]) -> list[str]:
    return [heading for place, heading in enumerate(headings) if heading and place not in places.values()]


def plain_name(heading: str) -> str:
    """Without unit, case and punctuation: `[Fe/H] [dex]` becomes `feh`."""
    return re.sub(r"[^a-z0-9]", "", UNIT.sub("", heading).lower())


def _places(path: Path, headings: Sequence[str], aliases: Aliases) -> dict[str, int]:
    """Where each column is. Of several aliases in one table the earliest listed holds."""
    names, places = [plain_name(heading) for heading in headings], {}
    for column, known in aliases.items():
        if found := next((name for name in known if name in names), None):
            if names.count(found) > 1 and len(set(names) & {n for known in aliases.values() for n in known}) > 1:
                raise InputError(f"{path}: two columns are named {headings[names.index(found)]}; remove one.")
            places[column] = names.index(found)
    return places


def _read_with_astropy(
    path: Path, content: bytes, text: str, aliases: Aliases, required: Sequence[str]
) -> TextTable | None:
    from astropy.table import Table

    with parsing(path):
        source = (
            Table.read(split_lines(text), format="ascii.ecsv")
            if text
            else Table.read(io.BytesIO(content), format="fits")
        )
        return from_astropy(path, source, aliases, required)


def from_astropy(path: Path, source: Any, aliases: Aliases, required: Sequence[str]) -> TextTable | None:
    places = _places(path, source.colnames, aliases)
    return from_columns(path, source, places) if set(required) <= places.keys() else None


def from_columns(path: Path, source: Any, places: dict[str, int]) -> TextTable:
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
