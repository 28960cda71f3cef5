"""Asking SDSS's query service for a few rows of DR17's catalog, which spares its download."""

import csv
import math
from typing import Any

import numpy as np
import requests

from ...models.base.errors import DownloadError
from .retrying import TIMEOUT, retried
from .star_names import WIDEST_SEARCH, StarName

SKYSERVER = "https://skyserver.sdss.org/dr17/SkyServerWS/SearchTools/SqlSearch"
# DR17's columns, under the names that allStar gives them.
_TEXTS = {"s": "apogee_id [file] telescope field"}
_INTEGERS = {"s": "location_id extratarg nvisits apogee_target2 apogee2_target2 gaiaedr3_source_id"}
_FLOATS = {
    "s": "ra dec snr gaiaedr3_parallax gaiaedr3_parallax_error gaiaedr3_pmra gaiaedr3_pmdec",
    "o": "j j_err h h_err k k_err ak_targ",
    "a": "teff logg fe_h mg_fe",
}
# Joined as SkyServer's own pages join them. apogeeObject has a row for each field in which a star could be targeted.
_TABLES = (
    "apogeeStar s LEFT JOIN apogeeObject o ON o.apogee_id = s.apogee_id "
    "LEFT JOIN aspcapStar a ON a.apstar_id = s.apstar_id"
)
_UNKNOWN = ("", "null", None)


def query_for(name: StarName) -> str:
    """SQL for the rows of DR17 among which the star is. Every value in it is a number or a checked id."""
    if name.position:
        condition = _around(*name.position)
    else:
        condition = f"s.gaiaedr3_source_id = {name.gaia_id}" if name.gaia_id else f"s.apogee_id = '{name.apogee_id}'"
    columns = [f"{table}.{column}" for kind in (_TEXTS, _INTEGERS, _FLOATS) for table, column in _columns_of(kind)]
    return f"SELECT {', '.join(columns)} FROM {_TABLES} WHERE {condition}"


def _around(ra: float, dec: float) -> str:
    """A box; or a whole ring of declination, where a box would cross RA 0 or a pole."""
    reach = WIDEST_SEARCH / 3600
    across = reach / math.cos(math.radians(min(abs(dec) + reach, 90)))
    ring = f"s.dec BETWEEN {dec - reach:.6f} AND {dec + reach:.6f}"
    return f"{ring} AND s.ra BETWEEN {ra - across:.6f} AND {ra + across:.6f}" if across < ra < 360 - across else ring


def _columns_of(kind: dict[str, str]) -> list[tuple[str, str]]:
    return [(table, column) for table, columns in kind.items() for column in columns.split()]


def ask(url: str, query: str) -> str:
    """Its answer as CSV. Raises DownloadError, with the reason alone, if several tries bring none."""

    def request() -> str:
        answer = requests.get(url, {"cmd": query, "format": "csv"}, timeout=TIMEOUT)
        answer.raise_for_status()
        try:
            columns_in(answer.text)
        except (KeyError, ValueError, OverflowError):
            raise DownloadError("its answer was not the table that was asked for") from None
        return str(answer.text)

    return retried(request)


def columns_in(answer: str) -> dict[str, np.ndarray[Any, Any]]:
    """As they would be read from allStar. Of the rows that the join has multiplied, the fullest is kept."""
    table = csv.DictReader(line for line in answer.splitlines() if line and not line.startswith("#"))
    if "apogee_id" not in (table.fieldnames or ()):
        raise ValueError("not a table")
    by_fullness = sorted(table, key=lambda row: (-sum(map(_is_unknown, row.values())), str(row)))
    rows = {(row["apogee_id"], row["file"], row["telescope"], row["field"]): row for row in by_fullness}.values()
    columns = {}
    for kind, kept_as, missing in ((_TEXTS, "S", ""), (_INTEGERS, np.int64, "0"), (_FLOATS, float, "nan")):
        for name in (column.strip("[]") for _, column in _columns_of(kind)):
            cells = [missing if row[name] in _UNKNOWN else row[name] for row in rows]
            columns[name] = np.array(cells, str).astype(kept_as)
    return columns


def _is_unknown(cell: str | None) -> bool:
    return cell in _UNKNOWN or str(cell).startswith("-9999")
