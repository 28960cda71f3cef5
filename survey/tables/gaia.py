"""Gaia's astrometry as the archive and TOPCAT write it: rows of `nss_two_body_orbit`, and epoch astrometry."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from ...models.base.words import listed
from ...models.records.astrometry import THIELE_INNES, Astrometry, Solution, Transits
from ..barycentre import MJD_ZERO
from ..identifiers import gaia_name_in, is_designation
from .matching import Identify, KnownStar, Matches, Row, StarTable
from .table_files import is_comment, open_table
from .text_tables import find_columns, headings_in, plain_name

_OF_TRANSITS = ("obs_time_tcb", "centroid_pos_al", "centroid_pos_error_al", "scan_pos_angle", "parallax_factor_al")
_MORE_OF_TRANSITS = ("obs_time_bary_corr", "used_by_agis_al", "ra0", "dec0")
_NINE = ("ra", "dec", "parallax", "pmra", "pmdec", *THIELE_INNES)
_SHAPE = ("eccentricity", "period", "t_periastron")
_WITH_VELOCITIES = (*_NINE, "c_thiele_innes", "h_thiele_innes", "center_of_mass_velocity", *_SHAPE)
# The order of each astrometric type's parameters in `corr_vec`, by the start of its name.
_ORDERS = {
    "OrbitalAlternative": (*_NINE, "period", "eccentricity", "t_periastron"),
    "OrbitalTargetedSearch": (*_NINE, "period", "eccentricity", "t_periastron"),
    "Orbital": (*_NINE, *_SHAPE),
    "AstroSpectroSB1": _WITH_VELOCITIES,
}
_NOT_NEEDED = ("ra", "dec", "pmra", "pmdec", "center_of_mass_velocity")
_OF_ORBITS = (
    *("nss_solution_type", "solution_type", "corr_vec", "bit_index", "input_period_error"),
    *(name + end for name in _WITH_VELOCITIES for end in ("", "_error")),
)
_COLUMNS = ("source_id", *_OF_TRANSITS, *_MORE_OF_TRANSITS, *_OF_ORBITS)
# The MJD from which Gaia counts nanoseconds; and the rate at which TCB leaves TDB, since this MJD.
_START, _NANOSECONDS, _TCB_RATE, _TCB_START = 55197.0, 86_400e9, 1.550519768e-8, 43144.0
# In days: observations closer than this are one transit's CCDs.
_ONE_TRANSIT = 0.01
# Of the period: the error of an eclipsing binary's, where Gaia states none.
_UNSTATED = 1e-4
_UNITS = {"mas": 1.0, "arcsec": 1e3, "uas": 1e-3, "deg": 1.0, "rad": 180 / np.pi}
_SUFFIXES = (".csv", ".tsv", ".ecsv", ".fits", ".fit", ".xml", ".vot", ".votable", ".parquet", ".dat", ".txt")


class Source(NamedTuple):
    """`position` is in degrees."""

    astrometry: Astrometry
    position: tuple[float, float] | None = None


class _Columns(NamedTuple):
    """Each column's cells, as numbers, arrays or text."""

    cells: dict[str, list[Any]]
    units: dict[str, str]


@dataclass
class GaiaData:
    """Each source by its id, or under None if its file gives none. `notes` name the rows that are of no use."""

    sources: dict[int | None, Source] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    nameless: int = 0

    def add(self, gaia_id: int | None, new: Source) -> None:
        """Transits that stand in several files count once, and so does a solution."""
        self.nameless += gaia_id is None
        old = self.sources.get(gaia_id, Source(Astrometry()))
        transits = max(
            old.astrometry.transits, new.astrometry.transits, key=lambda each: len(each.bmjds) if each else 0
        )
        solutions = {each.solution_type: each for each in (*old.astrometry.solutions, *new.astrometry.solutions)}
        self.sources[gaia_id] = Source(Astrometry(transits, list(solutions.values())), old.position or new.position)


def read_astrometry(inputs: Iterable[Any]) -> GaiaData:
    """From files, folders or astropy tables. In a folder, a file that holds neither kind is named and passed over."""
    data = GaiaData()
    for each in inputs:
        if not isinstance(each, Path):
            _read(Path("the table"), each, data)
        elif not each.is_dir():
            _read(each, open_table(each), data)
        else:
            for path in sorted(each.rglob("*")):
                if path.name.lower().removesuffix(".gz").endswith(_SUFFIXES) and not path.name.startswith("."):
                    try:
                        _read(path, open_table(path), data)
                    except InputError as error:
                        data.notes.append(f"Passed over {error}")
    if not data.sources:
        raise InputError(" ".join(["None of Gaia's astrometry could be used.", *data.notes[:3]]))
    if data.nameless > 1:
        raise InputError(f"{data.nameless} of Gaia's files or orbits have no source_id, so cannot be told apart.")
    return data


def _read(path: Path, source: Any, data: GaiaData) -> None:
    columns = _columns_of(path, source)
    if set(_OF_TRANSITS) <= columns.cells.keys():
        reader = _sources_of_transits
    elif "period" in columns.cells and columns.cells.keys() & {"nss_solution_type", "solution_type"}:
        reader = _sources_of_orbits
    else:
        found = listed([heading[:30] for heading in headings_in(source) if heading]) or "none"
        raise InputError(
            f"{path}: expected rows of nss_two_body_orbit, or epoch astrometry with {', '.join(_OF_TRANSITS)}. "
            f"Its columns are {found}."
        )
    unusable = defaultdict[str, list[str]](list)
    for gaia_id, each in reader(path, columns, unusable):
        data.add(gaia_id, each)
    data.notes += [f"{path}: could not use {listed(rows, 3)}, since {why}." for why, rows in unusable.items()]


def _columns_of(path: Path, source: Any) -> _Columns:
    def places(headings: Sequence[str]) -> dict[str, int]:
        """TOPCAT's joins end a name with _1 or _2, and the last of them is more often the orbit's."""
        names = [plain_name(heading) for heading in headings]
        joined = {plain_name(re.sub(r"_[12]$", "", heading)): n for n, heading in enumerate(headings)}
        found = joined | {name: names.index(name) for name in names}
        own = {name: found[plain_name(name)] for name in _COLUMNS if plain_name(name) in found}
        return own if own.keys() & {"centroid_pos_al", "period"} and len(own) > 1 else {}

    if not isinstance(source, list):
        columns = {name: source.columns[place] for name, place in places(source.colnames).items()}
        units = {name: str(column.unit) for name, column in columns.items() if getattr(column, "unit", None)}
        return _Columns({name: list(getattr(each, "value", each)) for name, each in columns.items()}, units)
    table = find_columns(path, source, places)
    return _Columns(dict(table.cells), table.units) if table else _bare_transits(source)


def _bare_transits(lines: list[str]) -> _Columns:
    """ESA's layout of 2024: transit, CCD, JD, centroid, error, parallax factor, scan angle, and 1 for an outlier."""
    try:
        _, _, jd, *values, outlier = np.loadtxt([line for line in lines if not is_comment(line)], ndmin=2).T
        position, error, factor, angle = values
    except ValueError:
        return _Columns({}, {})
    cells = ((jd - MJD_ZERO - _START) * _NANOSECONDS, position, error, angle, factor, outlier == 0)
    names = (*_OF_TRANSITS, "used_by_agis_al")
    return _Columns({name: list(each) for name, each in zip(names, cells, strict=True)} if jd.min() > 2e6 else {}, {})


def _numbers(cell: Any) -> FloatArray:
    """Of a number, an array, or an array as text in any brackets. NaN stands for what is missing."""
    if isinstance(cell, bytes | str):
        text = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell).lower().strip("()[]{} ")
        words = {"true": "1", "t": "1", "false": "0", "f": "0", "null": "nan", "--": "nan", "": "nan"}
        return np.array([words.get(item, item) for item in re.split(r"\s*[,;]\s*|\s+", text)], np.float64)
    if cell is None or cell is np.ma.masked:
        return np.full(1, np.nan)
    return np.atleast_1d(np.ma.filled(np.ma.asarray(cell).astype(np.float64), np.nan))


def _ids(columns: _Columns, count: int) -> list[int | str | None]:
    """A text stands for an id that has lost digits."""

    def read(cell: Any) -> int | str:
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        name = gaia_name_in(text)
        return name.number if name and not (name.as_float and name.number > 2**53) else text

    return list(map(read, columns.cells["source_id"])) if "source_id" in columns.cells else [None] * count


_ROUNDED = "the source_id is missing or has been rounded; save that column as text"


def _sources_of_transits(
    path: Path, columns: _Columns, unusable: dict[str, list[str]]
) -> Iterator[tuple[int | None, Source]]:
    cells, rows_of = columns.cells, defaultdict[int | str | None, list[int]](list)
    for row, gaia_id in enumerate(_ids(columns, len(cells["obs_time_tcb"]))):
        rows_of[gaia_id].append(row)
    scales = {name: _UNITS.get(columns.units.get(name, "mas")) for name in _OF_TRANSITS[1:4]}
    if None in scales.values() or columns.units.get("obs_time_tcb", "ns") != "ns":
        raise InputError(
            f"{path}: expected times in ns, centroids in mas and angles in degrees; found {columns.units}."
        )
    names = [name for name in (*_OF_TRANSITS, *_MORE_OF_TRANSITS) if name in cells]
    for gaia_id, rows in rows_of.items():
        if isinstance(gaia_id, str):
            unusable[_ROUNDED].append(gaia_id or f"row {rows[0] + 1}")
            continue
        parts = []
        for row in rows:
            try:
                parts.append(np.broadcast_arrays(*(_numbers(cells[name][row]) for name in names)))
            except ValueError:
                unusable["the arrays differ in length or are not numbers"].append(f"row {row + 1}")
        ccds = dict(zip(names, np.concatenate([np.empty((len(names), 0)), *parts], axis=1), strict=True))
        if transits := _transits(ccds | {name: ccds[name] * (scale or 1) for name, scale in scales.items()}):
            place = [float(ccds[name][0]) for name in ("ra0", "dec0") if name in ccds and np.isfinite(ccds[name][0])]
            yield gaia_id, Source(Astrometry(transits), (place[0], place[1]) if len(place) == 2 else None)
        else:
            unusable["it has no usable transit"].append(str(gaia_id))


def _transits(ccds: dict[str, FloatArray]) -> Transits | None:
    """The weighted mean of each transit's CCDs."""
    tcb, position, error, angle, factor = (ccds[name] for name in _OF_TRANSITS)
    # In FITS, true arrives as the code of the letter T.
    is_used = np.isin(ccds.get("used_by_agis_al", 1), (1, ord("T")))
    kept = np.flatnonzero(is_used & np.isfinite(tcb + position + error + angle + factor) & (error > 0) & (tcb > 0))
    if not len(kept):
        return None
    mjd = _START + (tcb + np.nan_to_num(ccds.get("obs_time_bary_corr", 0.0))) / _NANOSECONDS
    kept = kept[np.unique(mjd[kept], return_index=True)[1]]
    transit, weight = np.append(0, np.cumsum(np.diff(mjd[kept]) > _ONE_TRANSIT)), error[kept] ** -2.0
    total, turn = np.bincount(transit, weight), np.radians(angle)
    time, position, cosine, sine, factor = (
        np.bincount(transit, weight * values[kept]) / total
        for values in (mjd, position, np.cos(turn), np.sin(turn), factor)
    )
    return Transits(time - _TCB_RATE * (time - _TCB_START), position, total**-0.5, np.arctan2(sine, cosine), factor)


def write_transits(path: Path, gaia_id: int, transits: Transits) -> None:
    """As the archive's CSV has them, with one CCD for each."""
    tcb = (transits.bmjds + _TCB_RATE * (transits.bmjds - _TCB_START) - _START) * _NANOSECONDS
    columns = (
        tcb,
        transits.positions,
        transits.position_errs,
        np.degrees(transits.scan_angles),
        transits.parallax_factors,
    )
    with path.open("w", newline="") as file:
        rows = ([gaia_id, round(time), *values] for time, *values in np.column_stack(columns).tolist())
        csv.writer(file).writerows([["source_id", *_OF_TRANSITS], *rows])


def _sources_of_orbits(
    path: Path, columns: _Columns, unusable: dict[str, list[str]]
) -> Iterator[tuple[int | None, Source]]:
    cells = columns.cells
    kinds = cells.get("nss_solution_type") or cells.get("solution_type", [])
    for row, (gaia_id, kind) in enumerate(zip(_ids(columns, len(kinds)), kinds, strict=True)):
        kind = (kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)).strip()
        try:
            if isinstance(gaia_id, str):
                raise InputError(_ROUNDED)
            values = {name: _numbers(each[row]) for name, each in cells.items() if name in _OF_ORBITS[2:]}
            solution, place = (
                _solution(kind, values),
                [float(values[name][0]) for name in ("ra", "dec") if name in values],
            )
        except (InputError, ValueError) as error:
            why = str(error) if isinstance(error, InputError) else "a value is not a number"
            unusable[why].append(str(gaia_id or f"row {row + 1}"))
            continue
        position = (place[0], place[1]) if len(place) == 2 and np.isfinite(place).all() else None
        yield gaia_id, Source(Astrometry(None, [solution]), position)


def _solution(kind: str, values: dict[str, FloatArray]) -> Solution:
    def number(name: str) -> float:
        return float(values[name][0]) if name in values else np.nan

    if not (period := number("period")) > 0:
        raise InputError("it has no period")
    if (order := next((names for start, names in _ORDERS.items() if kind.startswith(start)), None)) is None:
        if not kind.startswith(("SB", "Eclipsing")):
            raise InputError(f"the type {kind[:40]} is unknown")
        error = next(
            each for each in (number("period_error"), number("input_period_error"), _UNSTATED * period) if each > 0
        )
        return Solution(kind, ["period"], np.array([period]), np.array([error**2]))
    correlations = values.get("corr_vec", np.empty(0))
    correlations = correlations[np.isfinite(correlations)]
    # After its leading 1, each bit of `bit_index` marks a parameter that was fitted.
    bits = f"{int(number('bit_index')):b}"[1:] if number("bit_index") > 0 else ""
    is_fitted = [bit == "1" for bit in bits] or [number(f"{name}_error") > 0 or name in _NOT_NEEDED for name in order]
    fitted = [name for name, is_so in zip(order, is_fitted, strict=False) if is_so]
    if len(is_fitted) != len(order) or 2 * len(correlations) != len(fitted) * (len(fitted) - 1):
        raise InputError("corr_vec is missing or cut short, or does not match bit_index")
    matrix = np.zeros((len(fitted), len(fitted)))
    matrix[np.tril_indices(len(fitted), -1)] = correlations
    places = [n for n, name in enumerate(fitted) if name not in _NOT_NEEDED]
    names = [fitted[n] for n in places]
    estimates, errors = (np.array([number(name + end) for name in names]) for end in ("", "_error"))
    needed = {"parallax", "period", "t_periastron", *THIELE_INNES[:3]}
    if not (needed <= set(names) and np.isfinite(estimates).all() and (errors > 0).all()):
        raise InputError("an element or its error is missing")
    if np.abs(correlations).max() > 1 or not 0 <= np.nan_to_num(number("eccentricity")) < 1:
        raise InputError("a correlation or the eccentricity is out of range")
    covariance = (matrix + matrix.T + np.eye(len(fitted)))[np.ix_(places, places)] * np.outer(errors, errors)
    return Solution(kind, names, estimates, covariance.ravel())


class GaiaTable(StarTable):
    """Its sources match as the rows of any table of stars: by Gaia id, or else by position."""

    @classmethod
    def of(cls, path: Path, data: GaiaData) -> "GaiaTable":
        rows = [
            Row("", dict(each.astrometry.facts()), key, position=each.position) for key, each in data.sources.items()
        ]
        return cls(path, rows)

    def match(self, ids: Iterable[str], identify: Identify = lambda ids: map(KnownStar, ids)) -> Matches:
        """One source needs no id that we know, if only one star is fitted and nothing tells against it."""
        found = super().match(ids := list(dict.fromkeys(ids)), identify)
        if found.values or len(ids) != 1 or len(self.rows) != 1:
            return found
        (row,), (star,) = self.rows, identify(ids)
        if (row.gaia_id and star.gaia_id) or (row.position and (star.ra is not None or is_designation(star.apogee_id))):
            return found
        return Matches({ids[0]: row.values}, [f"{self.path}: took its one source to be {ids[0]}."], [])

    def _one_row_each(self, rows_of: dict[str, list[Row]]) -> tuple[dict[str, dict[str, Any]], list[str]]:
        return {star: min(rows, key=lambda row: row.separation).values for star, rows in rows_of.items()}, []
