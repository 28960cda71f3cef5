"""Results as astropy tables with units."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from astropy import units
from astropy.table import MaskedColumn, Table

from ..db.glossary import GLOSSARY
from ..models.orbits.result import ELEMENTS, Orbit
from ..models.results import Result
from ..models.visit import Visit
from ..reports.exports import as_text


def results_table(results: Iterable[Result]) -> Table:
    records = [result.to_dict() for result in results]
    return _table(records, [key for key in (records[0] if records else ()) if key not in ("visits", "models", "orbit")])


def visits_table(result: Result) -> Table:
    return _table([vars(visit) for visit in result.visits], list(Visit.__annotations__))


def orbits_table(orbits: Iterable[Orbit | None]) -> Table:
    """A result with no orbit, whose `orbit` is None, gives no row."""
    return _table([orbit.to_dict() for orbit in orbits if orbit], list(Orbit("", 0).to_dict()))


def samples_table(orbit: Orbit) -> Table:
    """Empty unless the orbit is solved."""
    rows = [] if orbit.samples is None else orbit.samples.tolist()
    return _table([dict(zip(ELEMENTS, row, strict=True)) for row in rows], ELEMENTS)


def _table(records: Sequence[dict[str, Any]], names: Sequence[str]) -> Table:
    table = Table()
    for name in names:
        term, values = GLOSSARY[name], [record[name] for record in records]
        missing = [value is None or value != value for value in values]
        if (kind := term.type.python_type) in (float, int):
            data = np.array([0 if gap else value for value, gap in zip(values, missing, strict=True)], kind)
        else:
            data = np.array([as_text(value) for value in values], str)
        unit = units.Unit(term.unit) if term.unit and kind is float else None
        table[name] = MaskedColumn(data, mask=missing, unit=unit, description=term.meaning)
    return table
