"""The one reader of users' tables that have a row for each star."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...models.base.errors import InputError, UsageError
from ...models.base.words import listed
from ..identifiers import clean_id, gaia_name_in, is_designation
from ..positions import sexagesimal_in
from .matching import Row, StarTable
from .table_files import open_table
from .text_tables import Aliases, Places, TextTable, find_columns, headings_in, parse_number, places_of, plain_name

# Every such column is read. Of a row's cells, one that is a 2MASS designation is its name, or else the first.
NAMES = (
    *("apogeeid", "sdss4apogeeid", "2mass", "2massid", "tmass", "tmassid", "twomass", "twomassid", "2massname"),
    *("originalextsourceid", "tmassdesignation", "designation", "dr3name", "edr3name", "mainid"),
    *("objid", "obj", "id", "star", "target", "name", "object", "userspecifiedid", "typedid"),
)
KEYS = {
    "gaia_id": (
        *("gaiaid", "gaiadr3sourceid", "gaiaedr3sourceid", "gaiadr3id", "gaiadr3", "gaiaedr3", "dr3sourceid"),
        *("sourceid", "gaiasourceid", "gaia", "source"),
    ),
    "sdss_id": ("sdssid",),
    "ra": ("ra", "radeg", "raj2000", "raicrs", "rad", "rightascension"),
    "dec": ("dec", "de", "decdeg", "dedeg", "dej2000", "decj2000", "deicrs", "decicrs", "decd", "declination"),
    "pmra": ("pmra",),
    "pmdec": ("pmdec", "pmde"),
    "separation": ("angdist", "separation", "angulardistance", "sep"),
}
# Which heading holds what, from --columns.
Stated = Mapping[str, str]
# Columns that may hold dates, and so are left to the caller.
_TIMES = ("t0",)
# The survey fills missing values with -9999.99.
_FILL = -9000
_DECIMAL = re.compile(r"[+-]?[\d.]*")
# TOPCAT marks the two tables of a join so.
_JOINED = re.compile(r"_[12]$")


def stated_columns(text: str | None, roles: Sequence[str]) -> Stated:
    """From --columns, such as "apogee_id=Name,parallax=Plx_2". `roles` are those beside the keys."""
    pairs = [item.partition("=") for item in text.split(",")] if text else []
    known = ["apogee_id", *KEYS, *roles]
    if any(role.strip() not in known or not heading.strip() for role, _, heading in pairs):
        raise UsageError(f"--columns takes ROLE=HEADING, parted by commas; not {text}. The roles: {', '.join(known)}.")
    return {role.strip(): heading.strip() for role, _, heading in pairs}


def find_star_table(
    path: Path, source: Any, columns: Aliases, required: Sequence[str], stated: Stated
) -> tuple[StarTable, TextTable] | None:
    """From what `open_table` gives. Each row has those of the numeric `columns` that it states."""
    table = find_columns(path, source, lambda headings: _places(path, headings, columns, required, stated), True)
    numeric = [name for name in columns if name not in _TIMES]
    return None if table is None else (_star_table(table, numeric, required), table)


def read_star_table(
    path: Path, columns: Aliases, required: Sequence[str], stated: Stated | None = None
) -> tuple[StarTable, TextTable]:
    """As `find_star_table`, from a file that must hold such a table."""
    source = open_table(path, with_readme=True)
    if found := find_star_table(path, source, columns, required, stated or {}):
        return found
    raise refusal(path, source, required)


def refusal(path: Path, source: Any, required: Sequence[str]) -> InputError:
    headings = [heading[:30] for heading in headings_in(source) if heading]
    found = ", ".join(headings[:40]) + " and more" * (len(headings) > 40)
    example = ",".join(f"{role}=HEADING" for role in ("apogee_id", *required))
    wanted = f", and {', '.join(required)}" if required else ""
    return InputError(
        f"{path}: expected a column of ids or of positions{wanted}. Its headings are: {found or 'none'}. "
        f"Say which is which with --columns {example}."
    )


def _places(
    path: Path, headings: Sequence[str], columns: Aliases, required: Sequence[str], stated: Stated
) -> Places | None:
    if any(is_designation(clean_id(heading)) or re.fullmatch(r"\d{15,}", heading) for heading in headings):
        return None
    # Its brackets hold no unit.
    headings = [heading.replace("E(B-V)", "ebv") for heading in headings]
    aliases = {f"name {alias}": (alias,) for alias in NAMES} | KEYS | dict(columns)
    chosen = {
        "name stated" if role == "apogee_id" else role: [each.lower() for each in headings].index(heading.lower())
        for role, heading in stated.items()
        if heading.lower() in map(str.lower, headings) and role in ("apogee_id", *aliases)
    }
    aliases = {role: known for role, known in aliases.items() if role not in chosen}
    places = chosen | {role: n for role, n in places_of(path, headings, aliases).items() if n not in chosen.values()}
    for role, known in aliases.items():
        joined = [n for n, each in enumerate(headings) if _JOINED.search(each) and plain_name(each[:-2]) in known]
        if role not in places and len(joined) > 1 and role in columns and role in required:
            both = " and ".join(headings[n] for n in joined)
            raise InputError(f"{path}: both {both} may be meant; choose with --columns {role}={headings[joined[-1]]}.")
        if role not in places and joined and (len(joined) == 1 or role not in columns):
            places[role] = joined[0]
    keyed = any(role.startswith("name ") or role.endswith("_id") for role in places) or {"ra", "dec"} <= places.keys()
    return places if keyed and set(required) <= places.keys() else None


def _star_table(table: TextTable, numeric: list[str], required: Sequence[str]) -> StarTable:
    table.split_errors(*numeric, *_TIMES)
    values = {name: table.numbers(name).tolist() for name in numeric if name in table.cells}
    motions = [[pm if pm > _FILL else 0.0 for pm in table.numbers(name).tolist()] for name in ("pmra", "pmdec")]
    names = [cells for role, cells in table.cells.items() if role.startswith("name ")]
    gaia_ids, notes = _gaia_ids(table, names)
    keys = {role: table.cells.get(role, [""] * len(table.lines)) for role in KEYS}
    ra_unit = 15.0 if plain_name(table.units.get("ra", "")) in ("h", "hour", "hours", "hourangle") else 1.0
    rows, faults = list[Row](), table.faults or {}
    for n, line in enumerate(table.lines):
        own = [clean_id(cells[n]) for cells in names if not cells[n].lower().startswith("gaia")]
        name = next(filter(is_designation, own), None) or next(filter(None, own), "")
        ra, dec = _angle(keys["ra"][n], 15.0, ra_unit), _angle(keys["dec"][n], 1.0, 1.0)
        position = (ra, dec) if 0 <= ra <= 360 and -90 <= dec <= 90 else None
        sdss_id = int(found[1]) if (found := re.fullmatch(r"(\d{1,18})(\.0*)?", keys["sdss_id"][n])) else None
        if not (name or gaia_ids[n] or sdss_id or position):
            faults.setdefault(line, "the id is missing")
            continue
        stated = {} if line in faults else {role: column[n] for role, column in values.items() if column[n] > _FILL}
        motion = motions[0][n], motions[1][n]
        separation = _number(keys["separation"][n], math.inf)
        rows.append(Row(name, stated, gaia_ids[n], sdss_id, position, motion, separation, line))
    return StarTable(table.path, rows, required, [*_left_out(faults), *notes])


def _left_out(faults: dict[int, str]) -> list[str]:
    lines = sorted(faults)
    more = [f"left out {len(lines) - 3:,} more bad rows"] * (len(lines) > 3)
    return [f"left out line {line}, where {_as_clause(faults[line])}" for line in lines[:3]] + more


def _as_clause(fault: str) -> str:
    return f"there are {fault}" if fault[0].isdigit() else fault


def _number(cell: str, default: float) -> float:
    value = parse_number(cell.replace(",", "."), ".") if cell else None
    return value if value is not None and value > _FILL else default


def _angle(cell: str, sexagesimal_unit: float, decimal_unit: float) -> float:
    """In degrees, from one number or from three, as in 19 48 50.57."""
    sexagesimal = None if _DECIMAL.fullmatch(cell) else sexagesimal_in(cell)
    if sexagesimal is None:
        return decimal_unit * _number(cell.rstrip("\u00b0"), math.nan)
    return sexagesimal_unit * sexagesimal


def _gaia_ids(table: TextTable, names: list[list[str]]) -> tuple[list[int | None], list[str]]:
    """Each row's, and a note on those that have been rounded. A column of names may hold them too."""
    ids: list[int | None] = [None] * len(table.lines)
    rounded = list[str]()
    for cells, are_ids in ((table.cells.get("gaia_id", []), True), *((cells, False) for cells in names)):
        found = [(n, name) for n, cell in enumerate(cells) if (name := gaia_name_in(cell))]
        # Ids that end in .0 have been through a float, unless one has digits that no float could hold.
        exact = any(name.as_float and int(float(name.number)) != name.number for _, name in found)
        for n, name in found:
            if name.as_float and not exact and name.number > 2**53:
                rounded.append(cells[n])
            elif 0 < name.number < 2**63 and (are_ids or name.is_plain):
                ids[n] = ids[n] or name.number
        rounded += [cell for cell in cells if are_ids and re.fullmatch(r"(?i)\d[.,]\d*e\+?\d\d", cell)]
    note = f"ignored Gaia ids that have been rounded, such as {listed(rounded, 3)}; save that column as text"
    return ids, [note] * bool(rounded)
