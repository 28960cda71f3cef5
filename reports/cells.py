"""A table on its way to a file, and its cells as text."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

from ..db.glossary import Term
from .ucds import ucd_of

Rows = Sequence[Sequence[Any]]
# How the paper's tables show a missing value. It is no formula.
BLANK = "---"
# The endings of the columns that belong to a value.
BESIDE = ("_err", "_minus", "_plus", "_limit")


@dataclass(frozen=True)
class Stream:
    """`widths` has each column's name, in order, with the bytes that its longest text needs.

    `origins` has a column's name in the glossary, if it has one. `chosen` are the columns that the user named.
    """

    name: str
    title: str
    count: int
    widths: dict[str, int]
    batches: Callable[[], Iterable[Rows]]
    provenance: dict[str, Any]
    terms: dict[str, Term]
    origins: dict[str, str]
    chosen: tuple[str, ...] = ()

    def only_chosen(self) -> "Stream":
        return self._with_columns(self.chosen) if self.chosen else self

    def with_errors_beside_values(self) -> "Stream":
        after = {name: [name + end for end in BESIDE if name + end in self.widths] for name in self.widths}
        moved = {name for names in after.values() for name in names}
        return self._with_columns([each for name in after if name not in moved for each in (name, *after[name])])

    def _with_columns(self, names: Sequence[str]) -> "Stream":
        places = [list(self.widths).index(name) for name in names]
        return replace(
            self,
            widths={name: self.widths[name] for name in names},
            terms={name: self.terms[name] for name in names},
            batches=lambda: ([[row[place] for place in places] for row in batch] for batch in self.batches()),
        )

    def respelled(self, spell: Callable[[str], str], changes: dict[str, tuple[str, str]]) -> "Stream":
        """With each text as `spell` gives it. As it is read, `changes` gets an example from each column that changes.

        Its `widths` grow then too, where a text has become longer.
        """
        widths = dict(self.widths)
        texts = [(place, name) for place, name in enumerate(widths) if self.kind(name) is str]

        def respell(row: Sequence[Any]) -> list[Any]:
            cells = list(row)
            for place, name in texts:
                if (spelled := spell(text := as_text(cells[place]))) != text:
                    cells[place], widths[name] = spelled, max(widths[name], len(spelled.encode()))
                    changes.setdefault(name, (text, spelled))
            return cells

        return replace(self, widths=widths, batches=lambda: (list(map(respell, batch)) for batch in self.batches()))

    @property
    def warning(self) -> str:
        """What stands before a title if any star is simulated."""
        return "PARTLY " * bool(self.provenance.get("mixed")) + "SIMULATED: " * bool(self.provenance["simulated"])

    def ucd(self, column: str) -> str | None:
        return ucd_of(self.origins[column]) if column in self.origins else None

    def kind(self, column: str) -> type:
        return kind_of(self.terms[column])

    def plain_batches(self) -> Iterator[list[list[Any]]]:
        """With lists joined by commas and times as text."""
        kinds = [self.kind(column) for column in self.widths]
        for batch in self.batches():
            yield [
                [as_text(v) if k is str and v is not None else v for k, v in zip(kinds, row, strict=True)]
                for row in batch
            ]

    def plain_rows(self) -> Iterator[list[Any]]:
        return (row for batch in self.plain_batches() for row in batch)

    def records(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.widths, row, strict=True)) for row in self.plain_rows())

    def provenance_lines(self, with_settings: bool = True) -> list[str]:
        """In ASCII."""
        origin = self.provenance
        mixed = "SOME STARS ARE SIMULATED. They have the flag simulated, and are not observations."
        lines = [mixed if origin.get("mixed") else "SIMULATED STARS. These are not observations."] * origin["simulated"]
        lines.append(f"Written by apobin {origin['apobin']} on {origin['date']}.")
        lines += [f"Query: {json.dumps(origin['query'])}"] if "query" in origin else []
        for run in origin["runs"]:
            lines.append(
                f"Run {json.dumps(run['name'])}: apobin {run['code_version']}, model {json.dumps(run['model_name'])}."
            )
            lines += [f"Model checksum: {run['model_checksum']}"]
            lines += [f"Settings: {json.dumps(run['settings'])}"] * with_settings
            lines += [f"Zero point of delta_mag: {run['zero_point']:.4f}"] if run["zero_point"] else []
        return lines


def kind_of(term: Term) -> type:
    """How a file holds the column: as float, int, bool, or else as text."""
    kind: type = term.type.python_type
    return kind if kind in (float, int, bool) else str


def as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)


def spreadsheet_safe(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) and value != BLANK
    return f"'{value}" if runs else value


def write_csv_rows(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    """Safe for a spreadsheet. No line starts with a bare #, which most readers take for a comment."""
    plain = csv.writer(file, lineterminator="\n")
    quoting = csv.writer(file, lineterminator="", quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = list(map(spreadsheet_safe, row))
        if cells and isinstance(cells[0], str) and cells[0].lstrip().startswith("#"):
            quoting.writerow(cells[:1])
            cells[0] = None
            if len(cells) == 1:
                file.write("\n")
                continue
        plain.writerow(cells)


def write_csv(path: Path, rows: Iterable[Iterable[Any]], preamble: str = "") -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(preamble)
        write_csv_rows(file, rows)
