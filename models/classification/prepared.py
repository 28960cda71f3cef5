"""A target as every fit sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..fitting.engine import Engine
from ..fitting.observations import Observations
from ..fitting.optimiser import System

# The paper's least S/N of a visit, and the survey's own.
MIN_VISIT_SNR, LEAST_VISIT_SNR = 30.0, 5.0
# In km/s: a scatter of the pipeline's velocities that marks a possible close binary.
_CLOSE_SCATTER = 1.0
# Lines under this share of their depth are veiled. Smaller changes may come from the sky's subtraction.
VEILED = 0.88


@dataclass(frozen=True, eq=False)
class Prepared:
    """Masks, weights and continuum are settled, and never change again.

    Attributes
    ----------
    engines
        By network. The first is the main one, unless a user's limits rule that out.
    guesses
        One star on the combined spectrum, for each network that was tried.
    searched
        The networks on which a companion is searched for. The others only get the fits found there.
    is_sure
        Whether that is one network, on which the guess is plainly good.
    visits, velocities
        Those of S/N 5 or more in order of time, or None if there are none; and the brightest star's km/s at each.
    has_emission
        Whether hydrogen's lines are in emission, and so are masked.
    least_depth
        That of the lines in the most veiled visit over that in the least, before they were made equal.
    """

    engines: dict[str, Engine]
    guesses: dict[str, System]
    searched: tuple[str, ...]
    is_sure: bool
    combined: Observations
    visits: Observations | None
    velocities: FloatArray
    vscatter: float | None
    has_emission: bool = False
    least_depth: float = 1.0

    @property
    def is_veiled(self) -> bool:
        """Whether that is plain from the visits alone."""
        return self.least_depth < VEILED

    @property
    def has_disc(self) -> bool:
        return self.has_emission or self.is_veiled

    @property
    def has_visits(self) -> bool:
        """Whether there are enough to show motion."""
        return len(self.velocities) > 1

    @property
    def is_scattered(self) -> bool:
        return (self.vscatter or 0.0) > _CLOSE_SCATTER

    @cached_property
    def bright(self) -> IntArray:
        """Which visits the paper would use."""
        return np.flatnonzero(self.visits.snr >= MIN_VISIT_SNR if self.visits else [])

    @cached_property
    def bright_visits(self) -> Observations:
        assert self.visits is not None
        return self.visits.select(self.bright).without_waves
