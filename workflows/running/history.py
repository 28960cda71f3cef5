"""Comparing runs."""

from typing import Any

import numpy as np
from sqlalchemy import Connection

from ...db.queries import each_latest_result
from ...db.runs import find_run
from ..setup.database import open_database
from ..setup.settings import Settings

_COMPARED = ("teff", "logg", "feh", "mgfe", "q_spec", "q_dyn", "gamma")


def compare_runs(settings: Settings, first: str, second: str) -> dict[str, Any]:
    """Which stars changed their fitted class, and how far the labels of the others moved."""
    with open_database(settings) as (database, _), database.connect() as connection:
        old, new = (_compared(connection, name) for name in (first, second))
    pairs = [(old[name], new[name]) for name in old if name in new]
    shifts = {}
    for label in _COMPARED:
        values = np.array([(a[label], b[label]) for a, b in pairs if a["class"] == b["class"]], float).reshape(-1, 2)
        if len(moves := np.diff(values[np.isfinite(values).all(1)])):
            sizes = {"median_size": float(np.median(np.abs(moves))), "largest": float(np.abs(moves).max())}
            shifts[label] = {"stars": len(moves), "median": float(np.median(moves))} | sizes
    changed = [
        {"apogee_id": a["apogee_id"], "before": a["class"], "after": b["class"]}
        for a, b in pairs
        if a["class"] != b["class"]
    ]
    counts = {"in_common": len(pairs), "only_in_first": len(old) - len(pairs), "only_in_second": len(new) - len(pairs)}
    return counts | {"changed": changed, "labels": shifts}


def _compared(connection: Connection, run_name: str) -> dict[str, dict[str, Any]]:
    rows = each_latest_result(connection, find_run(connection, run_name))
    return {row["apogee_id"]: {name: row[name] for name in ("apogee_id", "class", *_COMPARED)} for row in rows}
