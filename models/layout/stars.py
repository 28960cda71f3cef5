"""The parameters of one to three stars, by name.

A system's vector holds the primary's five labels, and then the mass and the broadening of each companion. If the
companions have their own light, that of each comes last. A lone star may end with the log of the strength of its lines.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.arrays import BoolArray, FloatArray

# The labels that the stars of a system share, or derive from the primary's; and all that a network takes.
SHARED_LABELS = ("teff", "logg", "feh", "mgfe")
LABELS = (*SHARED_LABELS, "vmacro")
# vmacro and rotation widen lines so alike that they cannot be fitted together. So a star has one parameter of
# broadening: its vmacro, or else SPIN plus its v sin i, with its vmacro held.
SPIN = 1000.0
# A companion's mass parameter above this is no u: it is the Teff of a second giant, which has its own light.
GIANT_COMPANION = 100.0
# In K for each dex of log g: the way along the giant branch from the primary to that star.
BRANCH_SLOPE = 700.0
# A star is a subgiant below the first log g, and a giant below the second.
SUBGIANT_LOGG, GIANT_LOGG = 4.0, 3.0
# The labels that the surface-flux network takes, and those that the radius and companion networks take.
SURFACE_INPUTS, RADIUS_INPUTS = slice(4), slice(3)
# By the length of a vector: its number of stars, and the places of their broadenings, masses and lights.
_STARS = {5: 1, 6: 1, 7: 2, 8: 2, 9: 3, 11: 3}
_BROADENINGS = {length: slice(4, 3 + 2 * stars, 2) for length, stars in _STARS.items()}
_MASSES = {length: slice(5, 3 + 2 * stars, 2) for length, stars in _STARS.items()}
_LIGHTS = {length: slice(3 + 2 * stars, 2 + 3 * stars) for length, stars in _STARS.items()}


def spinning_at(vsini: float) -> float:
    """The broadening of a star with this v sin i, in km/s."""
    return SPIN + vsini


class Star(NamedTuple):
    """One star's labels: Teff in K, log g, [Fe/H] and [Mg/Fe] in dex, and its broadening in km/s."""

    teff: float
    logg: float
    feh: float
    mgfe: float
    broadening: float

    @classmethod
    def from_record(cls, record: Mapping[str, Any], broadening: float) -> "Star":
        """The primary of a result or of a row of the database."""
        return cls(*(record[name] for name in SHARED_LABELS), broadening=broadening)  # type: ignore[misc]

    def but(self, **changes: float) -> "Star":
        """The star with some labels changed."""
        return self._replace(**changes)

    def radius_inputs(self) -> list[float]:
        """What the radius and companion networks take."""
        return [self.teff, self.logg, self.feh]

    def shared_labels(self) -> dict[str, float]:
        """All but the broadening."""
        return dict(zip(SHARED_LABELS, self, strict=False))


class StarColumns(NamedTuple):
    """The labels of many stars."""

    teff: FloatArray
    logg: FloatArray
    feh: FloatArray
    mgfe: FloatArray
    broadening: FloatArray

    @classmethod
    def of(cls, rows: FloatArray | Iterable[Star]) -> "StarColumns":
        """From a row for each star. Labels that the rows stop short of are NaN."""
        values = list(rows)
        table = np.atleast_2d(np.array(values, float)) if values else np.empty((0, len(LABELS)))
        absent = np.full((len(table), len(LABELS) - table.shape[1]), np.nan)
        return cls(*np.hstack([table, absent]).T)


class Companion(NamedTuple):
    """`mass` is the mass ratio q among `Labels`, and u among `Parameters`.

    `light`, if the companion has its own, is the log of its light over that of a dwarf of its Teff.
    """

    mass: float
    broadening: float
    light: float | None = None


class MomentumLine(NamedTuple):
    """What the visits of an isolated pair share: its dynamical mass ratio, and its centre of mass's km/s."""

    q_dyn: float
    gamma: float


def broadening_name(star: int) -> str:
    """The primary is star 0."""
    return f"broadening{star + 1}"


def mass_name(star: int) -> str:
    """The first companion is star 1."""
    return f"mass{star + 1}"


def light_name(star: int) -> str:
    """The first companion is star 1."""
    return f"light{star + 1}"


@cache
def _names(length: int) -> tuple[str, ...]:
    stars = _STARS[length]
    own = (name for star in range(1, stars) for name in (mass_name(star), broadening_name(star)))
    return (*SHARED_LABELS, broadening_name(0), *own, *map(light_name, range(1, stars)), "strength")[:length]


class _SystemVector:
    """It is never changed in place, and cannot be indexed. `vector` is for the kernels and the optimiser."""

    __slots__ = ("stars", "vector")

    def __init__(self, vector: FloatArray | Iterable[float]) -> None:
        self.vector: FloatArray = np.ascontiguousarray(vector, np.float64)
        if len(self.vector) not in _STARS:
            raise ValueError(f"One to three stars cannot have {len(self.vector)} parameters.")
        self.stars = _STARS[len(self.vector)]

    @classmethod
    def of(cls, primary: Star, *companions: Companion) -> Self:
        """If any companion has its own light, all do."""
        if len(companions) > 2:
            raise ValueError(f"One to three stars make a system, not {1 + len(companions)}.")
        values = [*primary, *(value for each in companions for value in (each.mass, each.broadening))]
        if any(each.light is not None for each in companions):
            values += [each.light or 0.0 for each in companions]
        return cls(values)

    def __len__(self) -> int:
        return len(self.vector)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.5g}" for name, value in zip(self.names, self.vector, strict=True))
        return f"{type(self).__name__}({values})"

    @property
    def names(self) -> tuple[str, ...]:
        return _names(len(self.vector))

    def places(self, *names: str) -> list[int]:
        """Where these parameters stand in the vector, and so in a gradient or a covariance."""
        return [self.names.index(name) for name in names]

    @property
    def primary(self) -> Star:
        return Star(*self.vector[:5].tolist())

    @property
    def companions(self) -> list[Companion]:
        own = zip_longest(self.masses.tolist(), self.broadenings[1:].tolist(), self.lights.tolist())
        return [Companion(*values) for values in own]

    @property
    def secondary(self) -> Companion:
        return self.companions[0]

    @property
    def masses(self) -> FloatArray:
        """Of the companions."""
        return self.vector[_MASSES[len(self.vector)]].copy()

    @property
    def broadenings(self) -> FloatArray:
        """Of all the stars."""
        return self.vector[_BROADENINGS[len(self.vector)]].copy()

    @property
    def lights(self) -> FloatArray:
        """Of the companions; empty unless they have their own."""
        return self.vector[_LIGHTS[len(self.vector)]].copy()

    @property
    def strength(self) -> float | None:
        """The log of what multiplies a lone star's narrow lines, if that is free."""
        return float(self.vector[5]) if len(self.vector) == 6 else None

    @property
    def giants(self) -> BoolArray:
        """Which of the companions are."""
        return self.vector[_MASSES[len(self.vector)]] > GIANT_COMPANION

    @property
    def rotating(self) -> BoolArray:
        return self.vector[_BROADENINGS[len(self.vector)]] > SPIN

    @property
    def vsini(self) -> FloatArray:
        """Zero for a star that does not rotate."""
        return np.asarray(np.maximum(self.vector[_BROADENINGS[len(self.vector)]] - SPIN, 0.0))

    @property
    def widths(self) -> FloatArray:
        """Each star's vmacro or v sin i."""
        return np.asarray(self.vector[_BROADENINGS[len(self.vector)]] - SPIN * self.rotating)

    def with_primary(self, primary: Star) -> Self:
        return self._with(slice(5), np.array(primary))

    def with_masses(self, masses: FloatArray) -> Self:
        return self._with(_MASSES[len(self.vector)], masses)

    def with_broadenings(self, broadenings: FloatArray) -> Self:
        return self._with(_BROADENINGS[len(self.vector)], broadenings)

    def with_companion(self, companion: Companion) -> Self:
        """With one more star."""
        return self.of(self.primary, *self.companions, companion)

    def without_giants(self) -> Self:
        """With the heaviest dwarf in a second giant's place."""
        return self.with_masses(np.where(self.giants, 1.0, self.masses))

    def with_strength(self, strength: float) -> Self:
        """Of a lone star."""
        return type(self)([*self.primary, strength])

    def with_own_light(self) -> Self:
        """With a parameter for each companion's light, which starts as a dwarf's."""
        return self.of(self.primary, *(each._replace(light=each.light or 0.0) for each in self.companions))

    def without_own_light(self) -> Self:
        return self.of(self.primary, *(each._replace(light=None) for each in self.companions))

    def with_companions_exchanged(self) -> Self:
        return self.of(self.primary, *reversed(self.companions))

    def _with(self, places: slice, values: FloatArray) -> Self:
        vector = self.vector.copy()
        vector[places] = values
        return type(self)(vector)


class Labels(_SystemVector):
    """A system as the paper describes it: each companion's mass is its mass ratio q."""

    __slots__ = ()


class Parameters(_SystemVector):
    """A system as the optimiser sees it: each companion's mass is u.

    u runs from 0, the lightest star that the primary's network can show, to 1, the primary's twin. The least q moves
    with the primary's labels, and the least u does not. A network for cooler stars takes u on down to -1.
    """

    __slots__ = ()


def split_system(labels: Any) -> tuple[Any, Any, Any]:
    """For torch, whose tensors must stay tensors: the primary, a row of q and vmacro a companion, and their lights."""
    lights = _LIGHTS[len(labels)]
    return labels[:5], labels[5 : lights.start].reshape(-1, 2), labels[lights]


def parameters_behind(star: int) -> tuple[str, ...]:
    """What a companion's spectrum depends on, in the order in which the kernels give its derivatives."""
    return (*SHARED_LABELS, broadening_name(star), mass_name(star))


class IsochroneStars(NamedTuple):
    """Stars of an isochrone, with their masses in solar masses."""

    teff: FloatArray
    logg: FloatArray
    feh: FloatArray
    mass: FloatArray

    def rows(self) -> FloatArray:
        return np.column_stack(self)

    def radius_inputs(self) -> FloatArray:
        return self.rows()[:, RADIUS_INPUTS]
