"""Results as astropy tables with units."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from astropy import units
from astropy.table import MaskedColumn, Table

from ..db.glossary import GLOSSARY
from ..models.records.orbit import ELEMENTS, Orbit
from ..models.records.results import Result
from ..models.records.visit import Visit
from ..reports.cells import as_text


def results_table(results: Result | Iterable[Result]) -> Table:
    records = [result.to_dict() for result in ([results] if isinstance(results, Result) else results)]
    return table_of(
        records, [key for key in (records[0] if records else ()) if key not in ("visits", "models", "orbit")]
    )


def visits_table(result: Result) -> Table:
    return table_of([vars(visit) for visit in result.visits], list(Visit.__annotations__))


def orbits_table(orbits: Iterable[Orbit | Result | None], keep_missing: bool = False) -> Table:
    """From orbits or results. A star with no orbit gives no row, unless `keep_missing`; an unsolved orbit does."""
    blank, records = dict.fromkeys(["apogee_id", *Orbit("", 0).to_dict()]), []
    for item in orbits:
        orbit = item.orbit if isinstance(item, Result) else item
        if orbit or keep_missing:
            records.append(blank | {"apogee_id": item and item.apogee_id} | (orbit.to_dict() if orbit else {}))
    return table_of(records, [*list(blank)[1:], "apogee_id"])


def samples_table(orbit: Orbit, draws: bool = False) -> Table:
    """Empty unless the orbit is solved. With `draws`, one that is not gives the orbits that fit it."""
    chosen = orbit.draws if draws and orbit.samples is None else orbit.samples
    rows = [] if chosen is None else chosen.tolist()
    return table_of([dict.fromkeys(ELEMENTS) | dict(zip(ELEMENTS, row, strict=False)) for row in rows], ELEMENTS)


def table_of(records: Sequence[dict[str, Any]], names: Sequence[str]) -> Table:
    table = Table()
    for name in names:
        term, values = GLOSSARY.get(name), [record[name] for record in records]
        missing = [value is None or value != value for value in values]
        kinds = {float if isinstance(value, Decimal | float) else type(value) for value in values if value is not None}
        kind = kinds.pop() if len(kinds) == 1 else term.type.python_type if term else str
        if kind in (float, int, bool):
            data = np.array([0 if gap else value for value, gap in zip(values, missing, strict=True)], kind)
        else:
            data = np.array([as_text(value) for value in values], str)
        unit = units.Unit(term.unit) if term and term.unit and kind is float else None
        table[name] = MaskedColumn(data, mask=missing, unit=unit, description=term and term.meaning)
    return table
