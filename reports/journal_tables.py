"""Tables for a journal, with values rounded to their errors: AAS machine-readable and CDS."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap
from typing import Any, TextIO

from ..db.glossary import Term
from ..models.records.quantities import decimals_for
from .cells import Stream

# The CDS allows no longer line in a description.
_WIDTH = 80
_HEAVY, _LIGHT = "=" * _WIDTH, "-" * _WIDTH
# The decimals of a value with no error: by its name, then by its unit.
_BY_NAME = {"ra": 6, "dec": 6, "bmjd": 5, "period": 8, "p_multiple": 4, "p_spectrum": 4, "p_chance": 5}
_BY_UNIT = {"K": 0, "km/s": 2, "d": 5, "km/(s.d)": 6}
_ERRORS = ("_err", "_minus", "_plus")


def rounded(record: Mapping[str, Any], terms: Mapping[str, Term]) -> list[str]:
    """Each cell as text. A value and its errors get the decimals that give two digits of the least error."""
    cells = []
    for name, value in record.items():
        if not isinstance(value, float):
            cells.append("" if value is None else str(int(value)) if isinstance(value, bool) else str(value))
            continue
        main = next((name.removesuffix(end) for end in _ERRORS if name.endswith(end)), name)
        errors = (record.get(main + end) for end in _ERRORS)
        error = min((each for each in errors if isinstance(each, float) and 0 < each < math.inf), default=0.0)
        usual = _BY_NAME.get(main, _BY_UNIT.get(terms[name].unit, 3))
        cells.append(
            f"{value:.{min(decimals_for(error), 12) if error > 0 else usual}f}" if math.isfinite(value) else ""
        )
    return cells


@dataclass
class _Column:
    """Numbers line up on their points: `whole` characters stand before, and `decimals` after."""

    name: str
    kind: type
    unit: str
    meaning: str
    whole: int = 1
    decimals: int = 0
    blanks: bool = False

    @property
    def width(self) -> int:
        return self.whole + (self.decimals + 1 if self.kind is float else 0)

    def widen(self, cell: str) -> None:
        whole, _, decimals = cell.partition(".") if self.kind is float else (cell, "", "")
        self.whole, self.decimals = max(self.whole, len(whole)), max(self.decimals, len(decimals))
        self.blanks = self.blanks or not cell

    def padded(self, cell: str) -> str:
        if self.kind is float and cell:
            whole, _, decimals = cell.partition(".")
            cell = f"{whole:>{self.whole}}.{decimals}"
        return cell.rjust(self.width) if self.kind in (int, bool) else cell.ljust(self.width)


def _unit(stream: Stream, name: str) -> str:
    """Brackets stand for a logarithm."""
    unit = stream.terms[name].unit if stream.kind(name) is float else ""
    if unit == "dex":
        return "[cm/s2]" if "logg" in stream.origins[name] else "[-]"
    return unit or "---"


def _continued(start: str, text: str) -> list[str]:
    """No line may begin with a number, which a reader would take for a new column's bytes."""
    glued = re.sub(r" (?=\d)", "\0", text)
    indent = " " * min(len(start) + 1, _WIDTH // 2 + 8)
    lines = wrap(glued, _WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _columns(stream: Stream) -> list[_Column]:
    columns = [_Column(name, stream.kind(name), _unit(stream, name), t.meaning) for name, t in stream.terms.items()]
    for record in stream.records():
        for column, cell in zip(columns, rounded(record, stream.terms), strict=True):
            column.widen(cell)
    return columns


def _description(file_name: str, columns: list[_Column]) -> list[str]:
    width, start = max(len(column.name) for column in columns), 1
    lines = [
        f"Byte-by-byte Description of file: {file_name}",
        _LIGHT,
        f"    Bytes Format Units    {'Label':<{width}} Explanations",
        _LIGHT,
    ]
    for column in columns:
        end = start + column.width - 1
        form = {float: f"F{column.width}.{column.decimals}", str: f"A{column.width}"}.get(
            column.kind, f"I{column.width}"
        )
        meaning = ("? " if column.blanks and column.kind is not str else "") + re.sub(
            r"^\[([^]]*)\]", r"Abundance [\1]", column.meaning
        )
        lines += _continued(f"{start:>4}-{end:>4} {form:<6} {column.unit:<8} {column.name:<{width}} ", meaning)
        start = end + 2
    return [*lines, _LIGHT]


def _write_rows(stream: Stream, columns: list[_Column], file: TextIO) -> None:
    for record in stream.records():
        cells = zip(columns, rounded(record, stream.terms), strict=True)
        file.write(" ".join(column.padded(cell) for column, cell in cells) + "\n")


def _wrapped(lines: list[str], indent: str) -> list[str]:
    return [part for line in lines for part in wrap(line, _WIDTH, initial_indent=indent, subsequent_indent=indent * 2)]


def write_mrt(stream: Stream, path: Path) -> None:
    columns, title = _columns(stream), stream.warning + stream.title
    lines = [
        f"Title: {title}",
        "Authors:",
        f"Table: {stream.name}",
        _HEAVY,
        *_description(f"{stream.name}.mrt", columns),
    ]
    with path.open("w", encoding="ascii") as file:
        file.write(
            "\n".join([*lines, "Note (G1): Provenance.", *_wrapped(stream.provenance_lines(), "    "), _LIGHT, ""])
        )
        _write_rows(stream, columns, file)


def write_dat(stream: Stream, path: Path) -> None:
    with path.open("w", encoding="ascii") as file:
        _write_rows(stream, _columns(stream), file)


def write_readme(streams: list[Stream], path: Path) -> None:
    """For the CDS. It describes each table's .dat file."""
    layouts = {stream.name: _columns(stream) for stream in streams}
    title = streams[0].warning + "Multiple stars in APOGEE spectra"
    lines = [title, _HEAVY, title, "    (authors and reference to be filled in)", _HEAVY, "", "Description:"]
    lines += _wrapped(
        ["Made by the method of El-Badry et al. (2018MNRAS.476..528E).", *streams[0].provenance_lines()], "    "
    )
    lines += ["", "File Summary:", _LIGHT, f" {'FileName':<22} Lrecl  Records  Explanations", _LIGHT]
    lines.append(f"{'ReadMe':<23} {_WIDTH:>5} {'.':>8}  This file")
    for stream in streams:
        length = sum(column.width + 1 for column in layouts[stream.name]) - 1
        lines += _continued(f"{stream.name + '.dat':<23} {length:>5} {stream.count:>8}  ", stream.title)
    lines.append(_LIGHT)
    for name, columns in layouts.items():
        lines += ["", *_description(f"{name}.dat", columns)]
    path.write_text("\n".join([*lines, "", _HEAVY, "(End)", ""]), encoding="ascii")
