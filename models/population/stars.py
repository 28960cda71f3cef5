"""A run's stars and injections as arrays, and what counts as each outcome."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..measurement import photometry

OUTCOMES = ("none", "sb1", "blended", "apart")
NONE, SB1, BLENDED, APART = range(4)
# In km/s: a pair whose primary's range exceeds this counts as apart, whatever its offset.
_MOVING = 3.0
Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Stars:
    """What sets a star's completeness, and what was found. `lightest` is the least q that the model can show."""

    teff: FloatArray
    feh: FloatArray
    broadening: FloatArray
    lightest: FloatArray
    snr: FloatArray
    n_visits: FloatArray
    span: FloatArray
    q_spec: FloatArray
    offset: FloatArray
    delta_mag: FloatArray
    delta_mag_err: FloatArray
    outcome: IntArray

    @classmethod
    def of(cls, rows: Sequence[Row], guard: bool = True) -> "Stars":
        """A row has these names, and `class`, `flags` and `dv_max`."""
        names = [item.name for item in fields(cls) if item.name != "outcome"]
        columns = {name: np.array([row.get(name) for row in rows], float) for name in names}
        return cls(**columns, outcome=np.array([outcome_of(row, guard) for row in rows], int))

    @classmethod
    def joined(cls, parts: Sequence["Stars"]) -> "Stars":
        return cls(**{item.name: np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)})

    def __len__(self) -> int:
        return len(self.teff)

    def select(self, which: Any) -> "Stars":
        return Stars(**{name: values[which] for name, values in vars(self).items()})

    def thinned(self, most: int) -> "Stars":
        """At most so many of the stars, evenly spaced."""
        return self.select(slice(None, None, math.ceil(len(self) / most)))


def outcome_of(row: Row, guard: bool = True) -> int:
    """A pair that rests on where the model is weakest counts as not found, in injections as in real stars."""
    moving = (row.get("dv_max") or 0.0) > _MOVING
    if row["class"] in ("single", "sb1"):
        return SB1 if row["class"] == "sb1" else NONE
    unmeasured = row.get("q_spec") is None or "q_upper_limit" in row["flags"]
    if unmeasured or (guard and "model_uncertain" in row["flags"]):
        return SB1 if moving else NONE
    return APART if moving or (row.get("offset") or 0.0) > photometry.APART else BLENDED


@dataclass(frozen=True, eq=False)
class Injections:
    """`stars` describes each host, and what the fit found once a companion of this q and period had been added."""

    stars: Stars
    q: FloatArray
    period: FloatArray

    @classmethod
    def of(cls, rows: Sequence[Row], guard: bool = True) -> "Injections":
        """Those that came out unclassified are left out, as such stars are."""
        rows = [row for row in rows if row["class"] != "unclassified"]
        q, period = (np.array([row[name] for row in rows], float) for name in ("q", "period"))
        return cls(Stars.of(rows, guard), q, period)
