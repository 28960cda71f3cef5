"""What a target may be: a model, on a network, with some freedoms."""

from enum import IntFlag, auto
from typing import Any, NamedTuple

from ..fitting.motion import FREE, MOMENTUM, STEADY, Motion
from ..spectra.settings import MAIN


class Model(NamedTuple):
    """`name` is that of `model_fits`. A model is fitted to the visits, or else to the combined spectrum."""

    name: str
    on_visits: bool
    stars: int
    motion: Motion
    star_class: str


# For each number of stars, each motion contains the one before it, and the last is free.
MODELS = [
    Model("single", False, 1, FREE, "single"),
    Model("binary", False, 2, FREE, "sb2"),
    Model("sb3", False, 3, FREE, "sb3"),
    Model("single", True, 1, STEADY, "single"),
    Model("sb1", True, 1, FREE, "sb1"),
    Model("steady_pair", True, 2, STEADY, "sb2"),
    Model("sb2", True, 2, MOMENTUM, "sb2"),
    Model("sb2_hidden_third", True, 2, FREE, "sb2_hidden_third"),
    Model("pair_and_steady", True, 3, MOMENTUM, "sb3"),
    Model("sb3", True, 3, FREE, "sb3"),
]
# Its companion is too faint to be fitted. It has the light and the motion that a search of all the visits finds.
FAINT_PAIR = Model("faint_pair", True, 2, MOMENTUM, "sb2")


def models_of(stars: int, on_visits: bool) -> list[Model]:
    """From the strictest motion to the free one."""
    return [model for model in MODELS if model.stars == stars and model.on_visits == on_visits]


class Freedom(IntFlag):
    """What a fit may use beyond the paper's parameters. A hypothesis gains them in this order."""

    # A companion on the network of cool dwarfs.
    COOL_COMPANION = auto()
    # v sin i in the place of vmacro, for each star whose lines ask for it.
    ROTATION = auto()
    # Companions whose light does not follow from their Teff.
    OWN_LIGHT = auto()
    # A lone star whose narrow lines are all weaker or stronger than its model's; or one that a disc veils.
    LINE_STRENGTH = auto()
    # A companion that is fainter than the lightest star which the model can show.
    DIM_COMPANION = auto()


# The paper's fits have no freedom. Ours have these, and the others serve rivals and upper limits.
PLAIN, USUAL = Freedom(0), Freedom.COOL_COMPANION | Freedom.ROTATION


class Hypothesis(NamedTuple):
    """`network` is the primary's. `bright` takes the visits as the paper does: of S/N 30 or more, with no waves."""

    model: Model
    network: str = MAIN
    freedoms: Freedom = USUAL
    bright: bool = False

    @classmethod
    def of(cls, stars: int, on_visits: bool, network: str = MAIN, freedoms: Freedom = USUAL) -> "Hypothesis":
        """With free velocities."""
        return cls(models_of(stars, on_visits)[-1], network, freedoms)

    def but(self, **changes: Any) -> "Hypothesis":
        return self._replace(**changes)

    def with_stars(self, stars: int) -> "Hypothesis":
        """With free velocities."""
        return Hypothesis(models_of(stars, self.model.on_visits)[-1], self.network, self.freedoms, self.bright)

    def with_freedom(self, freedom: Freedom) -> "Hypothesis":
        return self.but(freedoms=self.freedoms | freedom)

    @property
    def stars(self) -> int:
        return self.model.stars

    @property
    def free(self) -> "Hypothesis":
        return self.with_stars(self.stars)

    @property
    def last_freedom(self) -> Freedom:
        return Freedom(1 << self.freedoms.bit_length() >> 1)

    @property
    def parent(self) -> "Hypothesis":
        """Without its last freedom."""
        return self.but(freedoms=self.freedoms ^ self.last_freedom)

    def contains(self, other: "Hypothesis") -> bool:
        """Whether each system of the other is one of this too. A second star can vanish as a twin; a third cannot."""
        ours, theirs = self.model, other.model
        if FAINT_PAIR in (ours, theirs):
            return self == other
        if (self.network, self.bright, ours.on_visits) != (other.network, other.bright, theirs.on_visits):
            return False
        if ours.stars == theirs.stars:
            nested = MODELS.index(theirs) <= MODELS.index(ours)
        else:
            nested = (theirs.stars, ours.stars) == (1, 2) and (theirs.motion is STEADY or ours.motion is FREE)
        return nested and other.freedoms in self.freedoms
