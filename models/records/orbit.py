"""An orbit, or the reason why there is none."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..layout.orbits import ELEMENTS as ELEMENTS
from ..layout.orbits import Elements
from .series import Series
from .summary import orbit_html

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
    One that is not solved has `draws` if it moves: the first seven of ELEMENTS, from a posterior of many modes.
    `instruments` has each one's offset from the first, and its jitter.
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
    draws: FloatArray | None = None
    apogee_id: str | None = None
    period_low: float | None = None
    period_high: float | None = None
    m2_min: float | None = None
    dropped_times: tuple[float, ...] = ()
    swapped_times: tuple[float, ...] = ()
    instruments: dict[str, tuple[Interval, Interval]] = field(default_factory=dict)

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
            "period_low": self.period_low,
            "period_high": self.period_high,
            "m2_min": self.m2_min,
            "dropped_times": list(self.dropped_times),
            "swapped_times": list(self.swapped_times),
        }

    def _repr_html_(self) -> str:
        return orbit_html(self.to_dict())

    def instrument_records(self) -> list[dict[str, Any]]:
        names = [f"{name}{side}" for name in ("offset", "jitter") for side in ("", "_minus", "_plus")]
        return [
            {"instrument": instrument, **dict(zip(names, (*offset, *jitter), strict=True))}
            for instrument, (offset, jitter) in self.instruments.items()
        ]

    def compact_draws(self) -> dict[str, Any]:
        """As `orbit_draws` has them. A phase keeps in four bytes the precision that a time would lose."""
        assert self.draws is not None and self.series is not None
        draws = Elements(self.draws)
        columns = {
            "periods": draws.period,
            "phases": 2 * np.pi * (self.series.origin - draws.tp) / draws.period,
            "eccentricities": draws.e,
            "omegas": draws.omega,
            "k1s": draws.k1,
            "gammas": draws.gamma,
        }
        if np.isfinite(draws.k2).all():
            columns["k2s"] = draws.k2
        return {"epoch": self.series.origin} | {name: values.round(12).tolist() for name, values in columns.items()}
