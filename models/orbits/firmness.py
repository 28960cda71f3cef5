"""Whether an orbit rests on one epoch, which may be bad, or on a stretch of phase in which there is none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_curve import curve
from ..kernels.orbit_likelihood import MIN_PERIOD
from ..layout.orbits import UnitCurve
from ..records.series import Series
from .elements import unit_curve
from .search import Mode, find_modes, modes_again
from .seen import amplitude_costs, as_seen_by, is_alias, unknowns

# A peak is unseen if it lies this many times further from gamma than the curve does at any epoch.
_REACH = 1.5
# The share of K by which it may change with the loss of an epoch: if the peak is seen, and if not.
_K_CHANGE, _K_CHANGE_UNSEEN = 0.25, 0.1
# With so many epochs beyond the unknowns, the search finds an orbit past a bad epoch by itself. Then only the few
# epochs that the fit follows most closely are left out in turn.
_PLENTY, _MOST_DOUBTED, _HIGH_LEVERAGE = 7, 3, 0.7
# Orbits that differ, for each cycle that a period gains over the span. If fewer than the second number of them would
# fit by chance, a rival is among so many of the modes that the search has found already.
_TRIALS_A_CYCLE, _NO_CHANCE, _KNOWN_MODES = 30, 0.01, 60
# A rival must fit better than the best orbit, so it stands among this share of the highest peaks.
_OF_PEAKS = 0.25


class Weakness(NamedTuple):
    """An epoch without which the orbit is another. `rival` then fits best, if the period is what changes."""

    epoch: int
    rival: Mode | None


def peak_is_unseen(seen: Series, mode: Mode) -> bool:
    """A circular orbit's peak follows from any part of its curve."""
    orbit, measured = mode.coordinates, np.isfinite(seen.velocity).any(1)
    at_epochs = unit_curve(orbit.shape, seen.time[measured] - seen.origin)
    return not seen.known.circular and bool(1 + abs(orbit.e_cos_omega) > _REACH * np.abs(at_epochs).max())


def weakness(series: Series, modes: Sequence[Mode]) -> Weakness | None:
    """An epoch whose loss changes the period of the first of `modes`, or else its amplitude.

    The whole search is made again without each epoch, unless no orbit could fit so many so well by chance.
    """
    best = modes[0]
    seen = as_seen_by(series, best)
    leverage, used = _leverage(seen, best), np.asarray(np.isfinite(seen.velocity).any(1))
    epochs = [int(epoch) for epoch in np.argsort(-leverage, kind="stable") if used[epoch]]
    spare = len(epochs) - unknowns(series) + series.double_lined
    if spare >= _PLENTY:
        epochs = [epoch for epoch in epochs[:_MOST_DOUBTED] if leverage[epoch] > _HIGH_LEVERAGE]
    search = spare >= _PLENTY or _chance_fits(seen, best, spare - 1) > _NO_CHANCE
    starts = modes[: 1 if spare >= _PLENTY else _KNOWN_MODES]
    tolerance = _K_CHANGE_UNSEEN if peak_is_unseen(seen, best) else _K_CHANGE
    found = None
    for epoch in epochs:
        rest = series.without(epoch)
        modes = [*modes_again(rest, starts), *(find_modes(rest, _OF_PEAKS) if search else ())]
        scores = np.array([mode.score for mode in modes]) + amplitude_costs(rest, modes)
        if is_alias(winner := modes[int(scores.argmin())], best, series.span):
            return Weakness(epoch, winner)
        if abs(winner.coordinates.amplitudes.sum() / best.coordinates.amplitudes.sum() - 1) > tolerance:
            found = found or Weakness(epoch, None)
    return found


def _chance_fits(seen: Series, mode: Mode, spare: int) -> float:
    """How many of the orbits that the search tries would, by chance, fit `spare` more epochs as well as this one."""
    measured = np.isfinite(seen.velocity)
    spread = max(
        np.std(velocity[kept]) for velocity, kept in zip(seen.velocity.T, measured.T, strict=True) if kept.any()
    )
    noise = np.hypot(np.median(seen.error[measured]), mode.jitter)
    return float(_TRIALS_A_CYCLE * seen.span / MIN_PERIOD * (noise / spread) ** spare)


def _leverage(seen: Series, mode: Mode) -> FloatArray:
    """For each epoch, from 0 to 1: how far the fitted curve follows a change in its velocities."""
    measured, unit = (
        np.isfinite(seen.velocity),
        UnitCurve(curve(mode.coordinates.shape.values, seen.time - seen.origin, True)),
    )
    weight = (measured / (np.nan_to_num(seen.error) ** 2 + mode.jitter**2 + 1e-10)).sum(1)
    level = np.ones((len(weight), int(not seen.double_lined)))
    basis, _ = np.linalg.qr(np.column_stack([unit.slopes, unit.velocity, level]) * np.sqrt(weight)[:, None])
    return np.asarray((basis**2).sum(1))
