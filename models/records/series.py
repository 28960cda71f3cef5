"""A velocity series, as the orbit fit takes it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import BoolArray, FloatArray, IntArray

# The -2 ln(prior) of two stars having traded places at an epoch, when nothing more is known: about 5%.
SWAP_COST = 6.0
# What may be added to a Keplerian: a steady acceleration of both stars, and a zero point of the second star's own.
DRIFT, GAMMA_DIFF = EXTRAS = ("drift", "gamma_diff")
APOGEE = "APOGEE"
# In days: two tables' times of one exposure differ by up to the light time across the Earth's orbit.
SAME_EXPOSURE = 0.008
# How many of its errors a known period may be wrong by.
_PERIOD_ERRORS = 5
_COLUMNS = ("bmjd", "v1", "v2", "v1_err", "v2_err")


class Measured(NamedTuple):
    """A Gaussian prior. With an error of zero, the value is exact."""

    value: float
    error: float = 0.0


@dataclass(frozen=True)
class Knowledge:
    """What is known of an orbit beside its velocities. `mass` is the first star's, and `q` the second's over it.

    `mass_spread` is the error of ln(mass), where that is too large to neglect. No orbit is shorter than `shortest`.
    `periods` bound the period, and `period` is its prior within them. `t0` is the BMJD of a conjunction, with either
    star behind, and `inclination` is in radians.
    """

    periods: tuple[float, float] | None = None
    circular: bool = False
    mass: float | None = None
    q: float | None = None
    twins: bool = False
    mass_spread: float | None = None
    shortest: float = 0.0
    period: Measured | None = None
    t0: Measured | None = None
    inclination: Measured | None = None

    @property
    def period_is_exact(self) -> bool:
        return self.periods is not None and self.periods[0] == self.periods[1]

    def with_period(self, period: Measured) -> "Knowledge":
        reach = min(_PERIOD_ERRORS * period.error, period.value / 2)
        return replace(self, periods=(period.value - reach, period.value + reach), period=period)


@dataclass(frozen=True, eq=False)
class Series:
    """BMJD (epochs,), and velocities with their errors (epochs, 2) in km/s; NaN where a star has none.

    An error of zero is unknown, and left to the jitter. `instrument` numbers each epoch's among `instruments`.
    The first of those is the reference, whose zero point gamma has. `extras` are those of EXTRAS that the fit allows
    for. Each group of instruments in `unmatched` came in a table of its own, whose first star may be our second.
    """

    time: FloatArray
    velocity: FloatArray
    error: FloatArray
    swap_cost: FloatArray | float = SWAP_COST
    instruments: tuple[str, ...] = ()
    instrument: IntArray | None = None
    known: Knowledge = field(default_factory=Knowledge)
    extras: tuple[str, ...] = ()
    unmatched: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        # Each other layout or type would compile the kernels again.
        for name in ("time", "velocity", "error"):
            object.__setattr__(self, name, np.array(getattr(self, name), np.float64, order="C"))

    @property
    def source(self) -> IntArray:
        return np.zeros(len(self.time), np.int64) if self.instrument is None else np.array(self.instrument, np.int64)

    @property
    def offsets(self) -> int:
        return max(len(self.instruments) - 1, 0)

    @property
    def terms(self) -> int:
        """How many linear terms add to gamma: the instruments' offsets, and then the extras."""
        return self.offsets + len(self.extras)

    @property
    def design(self) -> FloatArray:
        """(epochs, 2, terms): what each term adds to each star's velocity. A drift is counted in km/s over the span."""
        design = np.zeros((len(self.time), 2, self.terms))
        design[..., : self.offsets] = self.source[:, None, None] == np.arange(1, self.offsets + 1)
        for place, name in enumerate(self.extras, self.offsets):
            design[..., place] = (self.time[:, None] - self.drift_epoch) / self.span if name == DRIFT else [0, 1]
        return design

    @property
    def drift_epoch(self) -> float:
        """The time from which a drift is counted: where the weight of the data lies, so that gamma is best known."""
        error = np.nan_to_num(np.fmin(*self.error.T))
        return float(np.average(self.time, weights=error**-2.0 if error.all() else None))

    def without(self, epoch: int) -> "Series":
        """With that epoch's velocities NaN, so that phases and terms keep their meaning."""
        return self.hiding(np.arange(len(self.time))[:, None] == epoch)

    def hiding(self, velocities: BoolArray) -> "Series":
        """With these velocities NaN."""
        return replace(self, velocity=np.where(velocities, np.nan, self.velocity))

    @property
    def names(self) -> list[str]:
        """Of each epoch's instrument."""
        return [(self.instruments or ("",))[n] for n in self.source]

    def records(self, unnamed: str) -> list[dict[str, Any]]:
        """As rows of the table `other_velocities`. Epochs with no instrument get the name `unnamed`."""
        error = np.where(np.isfinite(self.velocity) & (self.error > 0), self.error, np.nan)
        rows = np.column_stack([self.time, self.velocity, error]).tolist()
        return [
            {"instrument": name or unnamed} | {k: v if v == v else None for k, v in zip(_COLUMNS, row, strict=True)}
            for name, row in zip(self.names, rows, strict=True)
        ]

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, Any]]) -> "Series":
        """The inverse of `records`."""
        time, v1, v2, *errors = np.array([[each.get(name) for each in records] for name in _COLUMNS], np.float64)
        names, source = np.unique([each["instrument"] for each in records], return_inverse=True)
        velocity, error = np.column_stack([v1, v2]), np.nan_to_num(np.column_stack(errors))
        return cls(time, velocity, error, instruments=tuple(names.tolist()), instrument=source)

    def at(self, epochs: BoolArray | IntArray) -> "Series":
        """Only these epochs, and their instruments."""
        numbers, source = np.unique(self.source[epochs], return_inverse=True)
        arrays = {name: getattr(self, name)[epochs] for name in ("time", "velocity", "error")}
        names = tuple(self.instruments[n] for n in numbers) if self.instruments else ()
        return replace(self, **arrays, instruments=names, instrument=source)

    def referred_to(self, reference: str | None = None) -> "Series":
        """With this instrument first. By default that is APOGEE, or else the one with most epochs."""
        if not self.offsets:
            return self
        counts = np.bincount(self.source)

        def rank(n: int) -> tuple[bool, bool, bool, int]:
            name = self.instruments[n]
            return name == reference, name == APOGEE, bool(re.search("(?i)apogee|(apo|lco)25m", name)), counts[n]

        order = sorted(range(len(self.instruments)), key=rank, reverse=True)
        names = tuple(self.instruments[n] for n in order)
        return replace(self, instruments=names, instrument=np.argsort(order)[self.source])

    def with_stars_exchanged(self, instruments: Collection[str]) -> "Series":
        """At the epochs of these instruments."""
        which = np.isin(self.names, list(instruments))[:, None]
        velocity, error = (np.where(which, values[:, ::-1], values) for values in (self.velocity, self.error))
        return replace(self, velocity=velocity, error=error)

    @property
    def repeated_times(self) -> FloatArray:
        """Those that seem to stand twice: in one instrument, or to within SAME_EXPOSURE in two."""
        order = np.argsort(self.time, kind="stable")
        time, seen = self.time[order], np.isfinite(self.velocity[order])
        reach = np.where(np.diff(self.source[order]), SAME_EXPOSURE, 0.0)
        return np.asarray(time[1:][(np.diff(time) <= reach) & (seen[1:] & seen[:-1]).any(1)])

    @property
    def double_lined(self) -> bool:
        return bool(np.isfinite(self.velocity[:, 1]).any())

    @property
    def span(self) -> float:
        return float(np.ptp(self.time))

    @property
    def origin(self) -> float:
        """The time to which phases refer; in the middle, so that they are uncorrelated with the period."""
        return float(np.mean(self.time))


def joined(parts: Sequence[tuple[str, Series]]) -> Series:
    """One series from several tables. Each has a name for its rows that have no instrument.

    Two tables never share an instrument, since their zero points may differ. The first table says which star is which.
    """
    names, groups, sources = list[str](), list[tuple[str, ...]](), list[IntArray]()
    for table, part in parts:
        sources.append(part.source + (start := len(names)))
        for instrument in part.instruments or ("",):
            name = instrument or table
            spellings = (name, *[f"{name} ({table})"] * bool(instrument), f"{name} ({len(names) + 1})")
            names.append(next(each for each in spellings if each not in names))
        groups.append(tuple(names[start:]))
    time, velocity, error = (np.concatenate([getattr(p, k) for _, p in parts]) for k in ("time", "velocity", "error"))
    whole = replace(parts[0][1], time=time, velocity=velocity, error=error, unmatched=tuple(groups[1:]))
    whole = replace(whole, instruments=tuple(names), instrument=np.concatenate(sources))
    return whole.at(np.argsort(time, kind="stable")).referred_to()


def as_bmjd(time: FloatArray | float) -> FloatArray:
    """A time that is far too large for one is a Julian date."""
    return np.where(np.greater(time, 2e6), time - 2400000.5, time)
