"""Users' tables of parallaxes and of known periods."""

import math
from pathlib import Path
from typing import Any

from ...models.base.errors import InputError
from .star_lists import read_star_columns
from .text_tables import plain_name

_BANDS = {"j": ("jmag", "j", "jm"), "h": ("hmag", "h", "hm"), "k": ("kmag", "ksmag", "k", "ks", "ksm")}
_ERROR_FORMS = ("{}err", "{}error", "e{}", "{}sigcom")


def _with_error(name: str, aliases: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    return {name: aliases, f"{name}_err": tuple(form.format(alias) for alias in aliases for form in _ERROR_FORMS)}


_PARALLAXES = {
    **_with_error("parallax", ("parallax", "plx", "gaiaedr3parallax", "gaiaparallax")),
    **{key: value for band, aliases in _BANDS.items() for key, value in _with_error(f"{band}_mag", aliases).items()},
    "a_k": ("ak", "aks", "aktarg"),
    "ruwe": ("ruwe",),
    "gaia_id": ("gaiaid", "sourceid", "gaiaedr3sourceid", "gaiasourceid", "gaiadr3"),
}
_PERIODS = _with_error("known_period", ("period", "knownperiod", "per", "porb", "p"))
_TO_MAS = {"": 1.0, "mas": 1.0, "milliarcsec": 1.0, "arcsec": 1e3, "uas": 1e-3, "microarcsec": 1e-3}
_TO_DAYS = {"": 1.0, "d": 1.0, "day": 1.0, "days": 1.0, "h": 1 / 24, "hours": 1 / 24, "yr": 365.25}


def read_parallaxes(path: Path) -> dict[str, dict[str, Any]]:
    """For each star, the columns of `targets` that it has."""
    stars = _read(path, _PARALLAXES, "parallax", _TO_MAS)
    for star in stars.values():
        # 2MASS and others fill a missing magnitude with 99.99 or so.
        for name in [name for name in star if "_mag" in name and not -5 < star[name] < (5 if "err" in name else 30)]:
            del star[name]
    return stars


def read_periods(path: Path) -> dict[str, dict[str, Any]]:
    stars = _read(path, _PERIODS, "known_period", _TO_DAYS)
    for apogee_id, star in stars.items():
        if star.get("known_period", 1) <= 0 or star.get("known_period_err", 0) < 0:
            raise InputError(f"{path}: {apogee_id} has a period or an error that is not positive.")
    return stars


def _read(
    path: Path, columns: dict[str, tuple[str, ...]], main: str, factors: dict[str, float]
) -> dict[str, dict[str, Any]]:
    numeric = [name for name in columns if name != "gaia_id"]
    table, rows = read_star_columns(path, columns, [main], numeric)
    scales = {}
    for name in (main, f"{main}_err"):
        unit = table.units.get(name) or table.units.get(main, "")
        if (factor := factors.get(plain_name(unit))) is None:
            raise InputError(f"{path}: {table.headings.get(name, name)} is in {unit}; expected {list(factors)[1]}.")
        scales[name] = factor
    stars: dict[str, dict[str, Any]] = {}
    for apogee_id, (place, values) in rows.items():
        pairs = zip(numeric, values.tolist(), strict=True)
        stars[apogee_id] = {name: value * scales.get(name, 1.0) for name, value in pairs if math.isfinite(value)}
        # An id that a spreadsheet has rounded to 1.2E+18 is no id.
        cell = table.cells["gaia_id"][place].split()[-1:] if "gaia_id" in table.cells else []
        if cell and cell[0].isdecimal() and 0 < int(cell[0]) < 2**63:
            stars[apogee_id]["gaia_id"] = int(cell[0])
    return stars
