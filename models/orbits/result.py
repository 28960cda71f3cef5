"""An orbit, or the reason why there is none."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..arrays import FloatArray
from .series import Series

ELEMENTS = ("period", "tp", "e", "omega", "k1", "k2", "gamma", "jitter")
DERIVED = ("a1_sini", "a_sini", "m1_sin3i", "m2_sin3i", "mass_function")


class Interval(NamedTuple):
    """The median, and the distances from it to the ends of the middle 68%."""

    median: float
    minus: float
    plus: float


@dataclass(frozen=True, eq=False)
class Orbit:
    """Only a solved orbit has `values` and `samples` (a column for each of ELEMENTS; k2 may be NaN).

    `stars` names the velocities that were fitted, as "1+3"; `steady_velocity` is that of a triple's other star.
    `series` is the data with swaps undone, and `dropped` the velocities that were left out of it.
    """

    status: str
    n_epochs: int
    reason: str | None = None
    un_vn: float | None = None
    values: dict[str, Interval] = field(default_factory=dict)
    rival_periods: tuple[float, ...] = ()
    flags: tuple[str, ...] = ()
    rms: float | None = None
    stars: str = "1+2"
    steady_velocity: float | None = None
    samples: FloatArray | None = None
    series: Series | None = None
    dropped: FloatArray | None = None

    def to_dict(self) -> dict[str, Any]:
        record: dict[str, Any] = {"status": self.status, "n_epochs": self.n_epochs, "un_vn": self.un_vn}
        for name in ELEMENTS + DERIVED:
            interval = self.values.get(name, (None, None, None))
            record |= dict(zip((name, f"{name}_minus", f"{name}_plus"), interval, strict=True))
        return record | {
            "rms": self.rms,
            "stars": self.stars,
            "steady_velocity": self.steady_velocity,
            "rival_periods": list(self.rival_periods),
            "flags": list(self.flags),
            "reason": self.reason,
        }
