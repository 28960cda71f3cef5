"""The Python interface, for notebooks. Everything else in the package is internal."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import MaskedColumn, Table

from ..db.glossary import GLOSSARY
from ..models.analysis import analyse
from ..models.errors import ApobinError, UsageError
from ..models.fitting.engine import Engine as Model
from ..models.orbits.result import ELEMENTS, Orbit
from ..models.orbits.solve import solve_orbit
from ..models.results import Result, Visit
from ..models.target import Target
from ..reports.exports import as_text
from ..survey import reading
from ..survey.files import group_by_star
from ..survey.text_tables import from_astropy
from ..survey.velocity_tables import COLUMNS, read_velocities, series_of
from .output import listed
from .settings import Settings

__all__ = [
    "ApobinError",
    "fit",
    "fit_orbit",
    "load_model",
    "orbits_table",
    "read_target",
    "results_table",
    "samples_table",
    "visits_table",
]


def read_target(*paths: str | Path) -> Target:
    """One star, from its files or folders."""
    groups = group_by_star(map(Path, paths))
    if len(groups) != 1:
        raise UsageError(f"Expected the files of one star, but found {len(groups)}: {listed(list(groups)) or 'none'}.")
    return reading.read_target(*groups.popitem())


def load_model(folder: str | Path | None = None) -> Model:
    """By default APOBIN_MODEL, or else the published model. Use one loaded model a thread."""
    return Model(Settings.from_environment(model=folder).bundle())


def fit(target: Target, model: Model) -> Result:
    """What `apobin fit` gives; `to_dict()` has the keys of its JSON."""
    if not isinstance(target, Target):
        raise UsageError("fit takes the target that read_target gives, not a path.")
    return analyse(target, model).result


def fit_orbit(velocities: str | Path | Table, time_format: str | None = None) -> Orbit:
    """From a file or a table with the columns time, v1, and perhaps v1_err, v2 and v2_err."""
    if isinstance(velocities, str | Path):
        series = read_velocities(Path(velocities), time_format)[0]
    elif table := from_astropy(Path("the table"), velocities, COLUMNS, ["time", "v1"]):
        series = series_of(table, time_format)[0]
    else:
        raise UsageError("The table needs the columns time and v1.")
    return solve_orbit(series, np.random.default_rng(0))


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
