"""Users' tables with a row for each star: id lists, labels and parallaxes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from ..fits_file import SIGNATURE, read_bytes
from ..identifiers import clean_id, is_designation
from .text_tables import Aliases, TextTable, decode, read_table, split_lines

_ID = {"apogee_id": ("apogeeid", "2massid", "tmassid", "objid", "id", "star", "target", "name")}
LABEL_COLUMNS = {
    "teff": ("teff",),
    "logg": ("logg",),
    "feh": ("feh",),
    "mgfe": ("mgfe",),
    "vmacro": ("vmacro", "vmacro1", "vmac"),
}
# The survey fills missing values with -9999.99.
_FILL = -9000


def read_ids(path: Path) -> list[str]:
    """One id a line, or a table with an `apogee_id` column. Each id comes once, in the file's order."""
    table = read_table(path, _ID, ["apogee_id"])
    ids = [clean_id(cell) for cell in table.cells["apogee_id"]] if table else []
    if not any(map(is_designation, ids)) and not (content := read_bytes(path)).startswith(SIGNATURE):
        bare = _bare_ids(decode(path, content))
        ids = bare if not table or any(map(is_designation, bare)) else ids
    if not any(ids):
        raise InputError(f"{path}: no ids found; expected one a line, or a column named apogee_id.")
    return [apogee_id for apogee_id in dict.fromkeys(ids) if apogee_id]


def _bare_ids(text: str) -> list[str]:
    """Every designation; after the first, a line with none gives its first word, to be reported as unknown."""
    ids: list[str] = []
    others: list[str] = []
    for line in split_lines(text):
        words = [
            clean_id(word) for word in re.findall(r"(?i)(?:2MASS\s+)?[^\s,;|\"'=]+", line.partition("#")[0].strip("`"))
        ]
        found = [word for word in words if is_designation(word)]
        (ids if ids or found else others).extend(found or words[:1])
    return ids or others


def read_star_table(path: Path, columns: Aliases, required: Sequence[str]) -> dict[str, FloatArray]:
    """For each id, the values of `columns` in their order, NaN where missing."""
    return {name: values for name, (_, values) in read_star_columns(path, columns, required, list(columns))[1].items()}


def read_star_columns(
    path: Path, columns: Aliases, required: Sequence[str], numeric: Sequence[str]
) -> tuple[TextTable, dict[str, tuple[int, FloatArray]]]:
    """The table, and for each id its row's place and the values of the `numeric` columns."""
    table = read_table(path, {**_ID, **columns}, ["apogee_id", *required])
    if table is None:
        names = [name.removeprefix("known_") for name in required]
        raise InputError(f"{path}: no header row names all of apogee_id, {', '.join(names)}.")
    values = np.column_stack([table.numbers(name) for name in numeric])
    values[values < _FILL] = np.nan
    stars: dict[str, tuple[int, FloatArray]] = {}
    for place, (line, cell, row) in enumerate(zip(table.lines, table.cells["apogee_id"], values, strict=True)):
        if not (apogee_id := clean_id(cell)):
            raise InputError(f"{path}, line {line}: the id is missing.")
        first, earlier = stars.setdefault(apogee_id, (place, row))
        if first != place and not np.array_equal(earlier, row, equal_nan=True):
            raise InputError(f"{path}, line {line}: {apogee_id} is listed twice, with different values.")
    return table, stars
