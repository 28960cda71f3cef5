"""Users' tables of parallaxes and of known periods."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...models.base.errors import InputError
from ...models.base.words import listed
from ...models.records.target import merged_facts
from ..dust import extinction_of, targeting_extinction
from .matching import Identify, KnownStar, StarTable
from .star_tables import Stated, read_star_table
from .text_tables import plain_name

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
_PERIODS = _with_error("period", ("period", "knownperiod", "per", "porb", "orbitalperiod", "p"))
FACT_ROLES = (*_PARALLAXES, *_PERIODS)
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
}
_TO_MAS = {"": 1.0, "mas": 1.0, "milliarcsec": 1.0, "arcsec": 1e3, "uas": 1e-3, "microarcsec": 1e-3}
_TO_DAYS = {"": 1.0, "d": 1.0, "day": 1.0, "days": 1.0, "h": 1 / 24, "hours": 1 / 24, "yr": 365.25}


def read_parallaxes(path: Path, stated: Stated | None = None) -> StarTable:
    """Each row's values are columns of `targets`."""
    table = _read(path, _PARALLAXES, "parallax", _TO_MAS, stated)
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
    table = _read(path, _PERIODS, "period", _TO_DAYS, stated)
    rows = [row._replace(values={f"known_{name}": value for name, value in row.values.items()}) for row in table.rows]
    return StarTable(path, rows, ["known_period"], table.notes)


def _read(
    path: Path, columns: dict[str, tuple[str, ...]], main: str, factors: dict[str, float], stated: Stated | None
) -> StarTable:
    table, text = read_star_table(path, columns, [main], stated)
    scales = {}
    for name in (main, f"{main}_err"):
        unit = text.units.get(name) or text.units.get(main, "")
        if (factor := factors.get(plain_name(unit))) is None:
            raise InputError(f"{path}: {text.headings.get(name, name)} is in {unit}; expected {list(factors)[1]}.")
        scales[name] = factor
    placeholders = []
    for row in table.rows:
        scaled = {name: value * scales.get(name, 1.0) for name, value in row.values.items()}
        kept = {name: value for name, value in scaled.items() if _POSSIBLE[name][0] < value < _POSSIBLE[name][1]}
        if main in scaled and main not in kept:
            placeholders.append(row.label)
        row.values.clear()
        row.values.update({name: value for name, value in kept.items() if name.removesuffix("_err") in kept})
    if placeholders:
        table.notes.append(f"took the {main} of {listed(placeholders, 3)} as unknown, since no star can have it")
    return table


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
