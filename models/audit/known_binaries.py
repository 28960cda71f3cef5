"""A run against a list of known binaries: which were found, and whether their periods and mass ratios agree."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]
_MOST_ERRORS = 3.0
# What a list's value may be off by if it states no error: a share of the period, and a difference in q.
_PERIOD_ROUNDING, _RATIO_ROUNDING = 1e-3, 0.02


def compared(ours: Sequence[Row], theirs: Mapping[str, Row]) -> dict[str, Any]:
    """`completeness` is among those that were classified. `theirs` has each star's period and q, where known."""
    found = [row for row in ours if row["class"] not in ("single", "unclassified")]
    missed = [row["apogee_id"] for row in ours if row["class"] == "single"]
    periods = [(row, known) for row in ours if "period" in (known := theirs[row["apogee_id"]])]
    ratios = [(row, known) for row in ours if "q" in (known := theirs[row["apogee_id"]])]
    ranges = [(row, known) for row, known in periods if row["period_low"] and not row["period"]]
    return {
        "stars": len(ours),
        "found": len(found),
        "secure": sum(bool(row["secure"]) for row in found),
        "unclassified": len(ours) - len(found) - len(missed),
        "completeness": len(found) / (len(found) + len(missed)) if found or missed else None,
        "missed": missed,
        "periods": _tally({row["apogee_id"]: _same_period(row, known) for row, known in periods if row["period"]}),
        "period_ranges": _tally(
            {row["apogee_id"]: row["period_low"] <= known["period"] <= row["period_high"] for row, known in ranges}
        ),
        "mass_ratios": _tally(
            {row["apogee_id"]: _same_ratio(row, known) for row, known in ratios if row["q"] and not row["q_is_limit"]}
        ),
    }


def _tally(agrees: Mapping[str, bool]) -> dict[str, Any]:
    return {"compared": len(agrees), "agree": sum(agrees.values()), "differ": [k for k, v in agrees.items() if not v]}


def _same_period(ours: Row, known: Row) -> bool:
    error = math.hypot(ours["period_err"], known.get("period_err") or _PERIOD_ROUNDING * known["period"])
    return bool(abs(ours["period"] - known["period"]) < _MOST_ERRORS * error)


def _same_ratio(ours: Row, known: Row) -> bool:
    """The two may have numbered the stars the other way round."""
    error = math.hypot(ours["q_err"] or 0.0, known.get("q_err") or _RATIO_ROUNDING)
    return bool(min(abs(ours["q"] - q) for q in (known["q"], 1 / known["q"])) < _MOST_ERRORS * error)
