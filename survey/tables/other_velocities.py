"""A table of velocities that are to be joined to stars' own."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.errors import InputError, UsageError
from ..identifiers import clean_id, is_designation
from .matching import Identify, KnownStar, Matches, Row, StarTable
from .star_tables import Stated, find_star_table
from .table_files import open_table
from .times import IN_WORDS, UNDATED
from .velocity_columns import ROLES
from .velocity_layouts import MAX_ROWS
from .velocity_tables import Epochs, read_epochs


@dataclass(kw_only=True)
class VelocityTable(StarTable):
    """Its rows match as those of any table of stars, but a star keeps all of its own."""

    epochs: Epochs

    def match(self, ids: Iterable[str], identify: Identify = lambda ids: map(KnownStar, ids)) -> Matches:
        """A table of one star needs no id that we know, if only one star is fitted."""
        ids, names = list(dict.fromkeys(ids)), {row.name for row in self.rows}
        has_keys = any(is_designation(row.name) or row.gaia_id or row.sdss_id or row.position for row in self.rows)
        if has_keys or names & set(ids) or ("id" in self.epochs.table.cells and len(names) > 1):
            return super().match(ids, identify)
        if len(ids) > 1:
            raise UsageError(f"{self.path}: it does not say which of the {len(ids):,} stars it is of; add apogee_id.")
        values, _ = self._one_row_each(dict.fromkeys(ids, self.rows))
        named = "".join(f", which name {name}," for name in names if name)
        notes = [*self.notes, *(f"took all the rows{named} to be of {name}" for name in ids)]
        return Matches(values, [f"{self.path}: {text}." for text in notes], [])

    def _one_row_each(self, rows_of: dict[str, list[Row]]) -> tuple[dict[str, dict[str, Any]], list[str]]:
        series = {star: self.epochs.series([row.values["row"] for row in rows]) for star, rows in rows_of.items()}
        return {star: {"other_velocities": own.records(self.path.stem)} for star, own in series.items()}, []


def read_other_velocities(
    path: Path, stated: Stated, time_format: str | None = None, unit: str | None = None, source: Any = None
) -> VelocityTable:
    """A `source`, which is an astropy table, stands in for the file."""
    source = open_table(path, MAX_ROWS, with_readme=True) if source is None else source
    columns = ",".join(f"{role}={heading}" for role, heading in stated.items() if role in ROLES)
    epochs = read_epochs(path, source, time_format, columns or None, unit)
    if epochs.time_format in UNDATED:
        raise InputError(
            f"{path}: the times are {IN_WORDS[epochs.time_format]}, so they cannot be joined to the visits'. "
            "Give Julian dates, or put their start in the heading, as in BJD-2457000."
        )
    table = epochs.table
    keyed, _ = find_star_table(path, source, {}, (), stated) or (StarTable(path, []), None)
    of_line, ids = {row.line: row for row in keyed.rows}, table.cells.get("id", [""] * len(table.lines))
    rows = [
        of_line.get(table.lines[n], Row(clean_id(ids[n]), {}))._replace(values={"row": n})
        for n in np.flatnonzero(epochs.measured).tolist()
    ]
    taken = ", ".join(f"{heading} as {role}" for role, heading in table.headings.items())
    other = "; if they are JD - 2400000, head them BJD-2400000" * (epochs.time_format == "mjd")
    notes = [f"took {taken}", *epochs.notes, f"times taken as {IN_WORDS[epochs.time_format]}{other}"]
    return VelocityTable(path, rows, notes=[*notes, *keyed.notes], epochs=epochs)
