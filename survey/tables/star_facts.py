"""Users' tables of parallaxes, and of known periods, eclipses and inclinations."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.errors import InputError
from ...models.base.words import listed
from ...models.records.target import merged_facts
from ..dust import extinction_of, targeting_extinction
from .matching import Identify, KnownStar, StarTable
from .star_lists import read_star_list
from .star_tables import Stated, find_star_table, read_star_table
from .table_files import open_table
from .text_tables import TextTable, plain_name
from .times import IN_WORDS, UNDATED, dated_times

_BANDS = {
    "j": ("jmag", "j", "jm", "fluxj"),
    "h": ("hmag", "h", "hm", "fluxh"),
    "k": ("kmag", "ksmag", "k", "ks", "ksm", "km", "fluxk"),
}
_ERROR_FORMS = ("{}err", "{}error", "e{}", "{}sigcom")


def _with_error(name: str, aliases: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    return {name: aliases, f"{name}_err": tuple(form.format(alias) for alias in aliases for form in _ERROR_FORMS)}


_PARALLAXES = {
    **_with_error("parallax", ("parallax", "plx", "gaiaedr3parallax", "gaiaparallax", "gaiadr3parallax", "plxvalue")),
    **{key: value for band, aliases in _BANDS.items() for key, value in _with_error(f"{band}_mag", aliases).items()},
    **_with_error("a_k", ("ak", "aks")),
    "ak_targ": ("aktarg",),
    "ruwe": ("ruwe",),
    "ebv": ("ebv",),
}
_T0 = (
    *("t0", "knownt0", "bjd0", "hjd0", "jd0", "mjd0", "bmjd0", "t0bjd", "t0hjd", "t0jd", "t0mjd", "t0bmjd", "t0btjd"),
    *("t0bkjd", "btjd0", "bkjd0", "tecl", "teclipse", "tpri", "tprim", "tprimary", "tmin", "tmini", "tconj", "epoch"),
)
_PERIODS = {
    **_with_error("period", ("period", "knownperiod", "per", "porb", "orbitalperiod", "p")),
    **_with_error("t0", _T0),
    **_with_error("inclination", ("inclination", "knowninclination", "incl", "inc", "inclinationdeg", "ideg", "i")),
}
# In degrees. A smaller inclination is surely in radians, and would give no masses in any case.
LEAST_INCLINATION = math.pi
_BINARIES = {
    **{name: _PERIODS[name] for name in ("period", "period_err")},
    **_with_error("q", ("q", "massratio", "qdyn", "qspec", "m2m1")),
}
FACT_ROLES = tuple({**_PARALLAXES, **_PERIODS, **_BINARIES})
# Values outside these are placeholders for "unknown", such as 99.99 for a magnitude or -1 for a period.
_POSSIBLE = {
    "parallax": (-90.0, 800.0),
    "parallax_err": (0.0, 90.0),
    **{f"{band}_mag": (-5.0, 30.0) for band in _BANDS},
    **{f"{band}_mag_err": (0.0, 5.0) for band in _BANDS},
    "a_k": (-1.0, 30.0),
    "a_k_err": (0.0, 5.0),
    "ak_targ": (-1.0, 30.0),
    "ebv": (-1.0, 90.0),
    "ruwe": (0.0, 900.0),
    "period": (0.0, 1e6),
    "period_err": (0.0, 1e6),
    "q": (0.0, 90.0),
    "q_err": (0.0, 9.0),
    "t0": (0.0, 1e5),
    "t0_err": (0.0, 1e6),
    "inclination": (LEAST_INCLINATION, 180 - LEAST_INCLINATION),
    "inclination_err": (0.0, 90.0),
}
_TO_MAS = {"": 1.0, "mas": 1.0, "milliarcsec": 1.0, "arcsec": 1e3, "uas": 1e-3, "microarcsec": 1e-3}
_TO_DAYS = {"": 1.0, "d": 1.0, "day": 1.0, "days": 1.0, "h": 1 / 24, "hours": 1 / 24, "yr": 365.25}
_TO_DAYS |= {"min": 1 / 1440, "s": 1 / 86_400}
_TO_DEGREES = {"": 1.0, "deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": math.degrees(1)}


def read_parallaxes(path: Path, stated: Stated | None = None) -> StarTable:
    """Each row's values are columns of `targets`."""
    table, text = read_star_table(path, _PARALLAXES, ["parallax"], stated)
    _keep_possible(table, _scales(text, "parallax", _TO_MAS), ["parallax"])
    for row in table.rows:
        reddening, of_survey = row.values.pop("ebv", None), targeting_extinction(row.values.pop("ak_targ", None))
        if "a_k" not in row.values and of_survey["a_k"] is not None:
            row.values.update(of_survey)
        if "a_k" in row.values or reddening is not None:
            row.values["a_k"] = max(row.values.get("a_k", extinction_of(reddening or 0.0)), 0.0)
        if row.gaia_id:
            row.values["gaia_id"] = row.gaia_id
    return table


def read_periods(path: Path, stated: Stated | None = None) -> StarTable:
    """Each row's values are columns of `targets`."""
    table, text = read_star_table(path, _PERIODS, ["period"], stated)
    # A bare `i` is more often a magnitude.
    heading, unit = text.headings.get("inclination", ""), plain_name(text.units.get("inclination", ""))
    if plain_name(heading) == "i" and "inclination" not in (stated or {}) and not (unit and unit in _TO_DEGREES):
        table.notes.append(f"ignored {heading}; if it is the inclination, pass --columns inclination={heading}")
        text.units.pop("inclination", None)
        for row in table.rows:
            row.values.pop("inclination", None)
    if "t0" in text.cells:
        _add_eclipses(table, text)
    scales = _scales(text, "period", _TO_DAYS) | _scales(text, "inclination", _TO_DEGREES)
    scales["t0_err"] = _TO_DAYS.get(plain_name(text.units.get("t0_err", "")), 1.0)
    _keep_possible(table, scales, ["period", "inclination"])
    rows = [row._replace(values={f"known_{name}": value for name, value in row.values.items()}) for row in table.rows]
    return StarTable(path, rows, ["known_period"], table.notes)


def read_known_binaries(path: Path, stated: Stated) -> StarTable:
    """Any list of stars. Its rows have `period` and `q` with their errors, where it gives them."""
    found = find_star_table(path, open_table(path, with_readme=True), _BINARIES, (), stated)
    if found is None or not found[1].cells.keys() & _BINARIES.keys():
        return read_star_list(path, stated)
    _keep_possible(found[0], _scales(found[1], "period", _TO_DAYS), ())
    return found[0]


def _add_eclipses(table: StarTable, text: TextTable) -> None:
    times, formats = dated_times(text, "t0")
    of_line, heading = dict(zip(text.lines, times.tolist(), strict=True)), text.headings["t0"]
    for row in table.rows:
        row.values.update({"t0": of_line[row.line]} if "period" in row.values else {})
    for each in formats:
        if each in UNDATED:
            table.notes.append(f"ignored values of {heading} with no known start; head them as in 't0 [BJD-2457000]'")
        else:
            other = f"; if it is JD - 2400000, head it '{heading} [BJD-2400000]'" * (each == "mjd")
            table.notes.append(f"took {heading} as the time of an eclipse, in {IN_WORDS[each]}{other}")
    if np.isfinite(times).any() and not (times[np.isfinite(times)] % 0.5).any():
        table.notes.append(f"warning: every {heading} is a whole day or a half. Has a spreadsheet rounded it?")
    if unread := [row.label for row in table.rows if row.line in (text.faults or {}) and "period" in row.values]:
        table.notes.append(f"could not read the {heading} of {listed(unread, 3)}")


def _scales(text: TextTable, main: str, factors: dict[str, float]) -> dict[str, float]:
    """What takes a value and its error to our unit."""
    scales = {}
    for name in (main, f"{main}_err"):
        unit = text.units.get(name) or text.units.get(main, "")
        if (factor := factors.get(plain_name(unit))) is None:
            raise InputError(f"{text.path}: {text.headings.get(name, name)} is in {unit}; expected {list(factors)[1]}.")
        scales[name] = factor
    return scales


def _keep_possible(table: StarTable, scales: dict[str, float], told: Sequence[str]) -> None:
    """Scale the values, and forget the placeholders. There is a note for those of the columns `told`."""
    placeholders = {name: list[str]() for name in told}
    for row in table.rows:
        scaled = {name: value * scales.get(name, 1.0) for name, value in row.values.items()}
        kept = {name: value for name, value in scaled.items() if _POSSIBLE[name][0] < value < _POSSIBLE[name][1]}
        for name in placeholders.keys() & (scaled.keys() - kept.keys()):
            placeholders[name].append(row.label)
        row.values.clear()
        row.values.update({name: value for name, value in kept.items() if name.removesuffix("_err") in kept})
    for name, labels in placeholders.items():
        why = "it must be in degrees" if name == "inclination" else "no star can have it"
        table.notes += [f"took the {name} of {listed(labels, 3)} as unknown, since {why}"] * bool(labels)


def match_facts(
    tables: Sequence[StarTable], ids: Sequence[str], identify: Identify, known: dict[str, dict[str, Any]] | None = None
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each star's values from all the tables, over those that are `known`, and what to tell the user.

    One table's Gaia ids serve the next.
    """
    facts, notes = dict(known or {}), list[str]()

    def with_gaia_ids(names: Sequence[str]) -> Iterator[KnownStar]:
        return (s._replace(gaia_id=facts.get(s.apogee_id, {}).get("gaia_id") or s.gaia_id) for s in identify(names))

    for table in tables:
        matches = table.match(ids, with_gaia_ids)
        notes += matches.notes
        facts |= {
            apogee_id: merged_facts(facts.get(apogee_id, {}), values) for apogee_id, values in matches.values.items()
        }
    return facts, notes
