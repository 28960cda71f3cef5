"""An orbit, or the reason why there is none."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Never, Self, overload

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


class _Part:
    """An attribute of `Orbit` that reads one number of an interval in its `values`."""

    def __init__(self, quantity: str, part: str) -> None:
        self.quantity, self.part = quantity, part

    @overload
    def __get__(self, orbit: None, owner: type) -> Self: ...
    @overload
    def __get__(self, orbit: "Orbit", owner: type) -> float | None: ...
    def __get__(self, orbit: "Orbit | None", owner: type) -> Self | float | None:
        if orbit is None:
            return self
        interval = orbit.values.get(self.quantity)
        return None if interval is None else getattr(interval, self.part)

    # Without it, help() would list these attributes as methods.
    def __set__(self, orbit: "Orbit", value: Never) -> None:
        raise AttributeError(f"{self.quantity} cannot be set.")


def _parts(quantity: str) -> tuple[_Part, _Part, _Part]:
    return _Part(quantity, "median"), _Part(quantity, "minus"), _Part(quantity, "plus")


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

    # Written out, so that editors and type checkers see them. With no annotation, they are not fields.
    period, period_minus, period_plus = _parts("period")
    tp, tp_minus, tp_plus = _parts("tp")
    e, e_minus, e_plus = _parts("e")
    omega, omega_minus, omega_plus = _parts("omega")
    k1, k1_minus, k1_plus = _parts("k1")
    k2, k2_minus, k2_plus = _parts("k2")
    gamma, gamma_minus, gamma_plus = _parts("gamma")
    jitter, jitter_minus, jitter_plus = _parts("jitter")
    a1_sini, a1_sini_minus, a1_sini_plus = _parts("a1_sini")
    a_sini, a_sini_minus, a_sini_plus = _parts("a_sini")
    m1_sin3i, m1_sin3i_minus, m1_sin3i_plus = _parts("m1_sin3i")
    m2_sin3i, m2_sin3i_minus, m2_sin3i_plus = _parts("m2_sin3i")
    mass_function, mass_function_minus, mass_function_plus = _parts("mass_function")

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
