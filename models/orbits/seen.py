"""A series as one mode sees it, and how much a difference between two modes means."""

from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_likelihood import SWAPPED
from ..layout.orbits import Coordinates
from ..records.series import Series
from .ephemeris import fixed_elements
from .prior import prior_of
from .search import Mode

# Two orbits that drift apart by more cycles than this over the span have different periods.
_ALIAS_CYCLES = 0.5
# In -2 ln L: what freedom must gain at the same period, and at another, of which thousands are tried.
_GAIN_AT_SAME_PERIOD, GAIN_AT_OTHER_PERIOD = 14.0, 32.0


def as_seen_by(series: Series, mode: Mode) -> Series:
    """The series with the mode's swaps undone and its dropped velocities NaN."""
    velocity, swapped = series.hiding(mode.dropped).velocity, mode.states[:, None] & SWAPPED > 0
    return replace(
        series,
        velocity=np.where(swapped, velocity[:, ::-1], velocity),
        error=np.where(swapped, series.error[:, ::-1], series.error),
    )


def errors_known(series: Series) -> bool:
    return bool((series.error[np.isfinite(series.velocity)] > 0).any())


def unknowns(series: Series) -> int:
    return 6 + series.double_lined + series.terms - fixed_elements(series)


def is_alias(mode: Mode, other: Mode, span: float) -> bool:
    return mode.cycles_from(other, span) > _ALIAS_CYCLES


def gain_needed(freer: Mode, plain: Mode, span: float) -> float:
    return GAIN_AT_OTHER_PERIOD if is_alias(freer, plain, span) else _GAIN_AT_SAME_PERIOD


def noise_scale(seen: Series, mode: Mode) -> float:
    """What multiplies a difference in -2 ln L from this mode.

    It is under 1 where the noise level comes from the residuals, of which the elements have used up some.
    """
    kept = np.isfinite(seen.velocity)
    if mode.jitter <= 0.5 * np.median(seen.error[kept]):
        return 1.0
    return float(max(1 - (1 + unknowns(seen)) / kept.sum(), 0.0))


def amplitude_costs(series: Series, modes: list[Mode]) -> FloatArray:
    """-2 ln of the prior on K that Kepler's laws give. Few epochs are often fitted by a short orbit seen face on.

    The first mode gives the pair's mass ratio.
    """
    first, second = modes[0].coordinates.amplitudes
    prior = prior_of(series, float(np.clip(first / max(second, 1e-9), 0.1, 10)) if series.double_lined else None)
    orbits = Coordinates(np.array([mode.orbit for mode in modes]))
    return np.asarray(-2 * np.log(prior.amplitude_density(orbits.points, orbits.amplitudes.sum(1))))
