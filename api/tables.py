"""Results as astropy tables with units."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from types import NoneType
from typing import Any

import numpy as np
from astropy import units
from astropy.table import MaskedColumn, Table
from sqlalchemy import Double

from ..db.glossary import GLOSSARY, Term
from ..models.records.orbit import ELEMENTS, Orbit
from ..models.records.results import Result
from ..models.records.visit import Visit
from ..reports.cells import as_text
from ..reports.orbit_samples import sample_columns
from ..workflows.checked_calls import checked, instance_of
from .arguments import items_of


@checked()
def results_table(results: Result | Iterable[Result]) -> Table:
    """Tabulate results, with a row for each star.

    Parameters
    ----------
    results : Result or iterable of Result
        From `fit` or `fit_many`.

    Returns
    -------
    astropy.table.Table
        The attributes of `Result` but for `visits`, `models`, `comparisons` and `orbit`, with units and descriptions.
        `star_class` is named `class`. What does not apply is masked.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> result = apobin.fit(target, apobin.load_model())
    >>> table = apobin.results_table([result])
    >>> print(table["class"][0], table["teff"].unit)
    sb2 K
    """
    records = [result.to_dict() for result in items_of("results", results, (Result,), "what fit gives")]
    nested = ("visits", "models", "comparisons", "orbit")
    return table_of(records, [key for key in (records[0] if records else ()) if key not in nested])


@checked(result=instance_of("what fit gives", Result))
def visits_table(result: Result) -> Table:
    """Tabulate each star's velocity at each visit.

    Parameters
    ----------
    result : Result
        From `fit`.

    Returns
    -------
    astropy.table.Table
        A row for each visit, with the attributes of `Visit`: `bmjd` in days, and barycentric velocities in km/s. Those
        of stars that were not seen are masked. `fit_orbit` takes this table.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> result = apobin.fit(target, apobin.load_model())
    >>> visits = apobin.visits_table(result)
    >>> print(len(visits), visits["v1"].unit)
    3 km / s
    """
    return table_of([vars(visit) for visit in result.visits], list(Visit.__annotations__))


@checked()
def orbits_table(orbits: Iterable[Orbit | Result | None], keep_missing: bool = False) -> Table:
    """Tabulate orbits, with a row for each, whether it is solved or not.

    Parameters
    ----------
    orbits : iterable of Orbit, Result or None
        A result stands for its orbit.
    keep_missing : bool, default False
        Give a masked row for a star with no orbit, so that the rows match the items.

    Returns
    -------
    astropy.table.Table
        The keys of `Orbit.to_dict` and `apogee_id`, with units. The elements of an unsolved orbit are masked.

    Examples
    --------
    >>> orbit = apobin.fit_orbit("KIC6778289.csv")
    >>> table = apobin.orbits_table([orbit, None], keep_missing=True)
    >>> print(table["status"].tolist(), table["period"].unit)
    ['solved', None] d
    """
    blank, records = dict.fromkeys(["apogee_id", *Orbit("", 0).to_dict()]), []
    for item in items_of("orbits", orbits, (Orbit, Result, NoneType), "orbits or results"):
        orbit = item.orbit if isinstance(item, Result) else item
        if orbit or keep_missing:
            records.append(blank | {"apogee_id": item and item.apogee_id} | (orbit.to_dict() if orbit else {}))
    return table_of(records, [*list(blank)[1:], "apogee_id"])


@checked(orbit=instance_of("an Orbit, such as a result's `orbit`", Orbit))
def samples_table(orbit: Orbit, draws: bool = False) -> Table:
    """Tabulate the posterior samples of an orbit.

    Parameters
    ----------
    orbit : Orbit
        From `fit_orbit`, or a result's `orbit`.
    draws : bool, default False
        For an orbit that is not solved, give its draws: orbits of many periods that all fit the velocities.

    Returns
    -------
    astropy.table.Table
        A row for each sample, with period and tp (d), e, omega (rad), and k1, k2, gamma and jitter (km/s), and then
        its `extra_samples`, such as each instrument's offset. It is empty for an unsolved orbit, unless `draws`
        is set and the orbit has some.

    Examples
    --------
    >>> orbit = apobin.fit_orbit("KIC6778289.csv")
    >>> samples = apobin.samples_table(orbit)
    >>> mass_ratios = samples["k1"] / samples["k2"]
    >>> print(len(samples), round(mass_ratios.mean(), 1))
    500 0.7
    """
    columns = sample_columns(orbit) if draws or orbit.samples is not None else {}
    names = list(dict.fromkeys([*ELEMENTS, *columns]))
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    of_instruments = {name: Term(Double(), "Of one instrument", "km/s") for name in names if name not in GLOSSARY}
    records = [dict.fromkeys(names) | dict(zip(columns, row, strict=True)) for row in rows]
    return table_of(records, names, GLOSSARY | of_instruments)


def table_of(records: Sequence[dict[str, Any]], names: Sequence[str], terms: Mapping[str, Term] = GLOSSARY) -> Table:
    table = Table()
    for name in names:
        term, values = terms.get(name), [record[name] for record in records]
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


class _Cell(np.ndarray[Any, Any]):
    """An array that astropy can also write to CSV, for which it hashes each cell and takes its text."""

    __hash__ = object.__hash__  # type: ignore[assignment]

    def __str__(self) -> str:
        return as_text(self.tolist())

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from a cell is a plain array or number."""
        return np.asarray(array)[()]


def array_column(values: Sequence[Sequence[Any] | None], kind: type, term: Term) -> MaskedColumn:
    """Each cell is an array, and the arrays may differ in length. Integers with a NULL among them become floats."""
    cells = np.empty(len(values), object)
    for place, value in enumerate(values):
        items = np.array(value or [], object)
        has_gaps = any(item is None for item in items.flat)
        held_as = (float if kind in (int, float) else object) if has_gaps else kind
        cells[place] = np.array(items.tolist(), held_as).view(_Cell)
    unit = units.Unit(term.unit) if term.unit else None
    return MaskedColumn(cells, mask=[value is None for value in values], unit=unit, description=term.meaning)
