"""Whether the velocities ask for more than a Keplerian: a third body's drift, or a zero point for each star."""

from dataclasses import replace

import numpy as np

from ..records.series import DRIFT, EXTRAS, Series
from .search import Mode, find_modes, modes_again
from .seen import as_seen_by, errors_known, gain_needed, noise_scale, unknowns

# The best modes of the plain fit from which a term is tried.
_STARTS = 12
# With a jitter above this share of the amplitude, the missing term may have hidden the period itself.
_HIDING = 0.03
# A term needs so many epochs beyond the unknowns, or nothing would be left to judge it by.
_SPARE_EPOCHS = 2
# With fewer epochs than the first, a term must gain the second, in -2 ln L, without each of them.
_MANY_EPOCHS, _GAIN_WITHOUT_ONE = 30, 9.0


def with_extras(series: Series, modes: list[Mode]) -> tuple[Series, list[Mode]]:
    """The series with each extra term that pays for itself, the most telling first, and the modes with them."""
    while True:
        names = [name for name in EXTRAS if name not in series.extras and (name == DRIFT or series.double_lined)]
        trials = [trial for name in names if (trial := _with_term(series, modes, name))]
        if not trials:
            return series, modes
        series, modes = min(trials, key=lambda trial: trial[1][0].score)


def _with_term(series: Series, modes: list[Mode], name: str) -> tuple[Series, list[Mode]] | None:
    richer, plain = replace(series, extras=(*series.extras, name)), modes[0]
    if len(np.unique(series.time)) < unknowns(richer) - series.double_lined + _SPARE_EPOCHS:
        return None

    def pays(mode: Mode) -> bool:
        scale = noise_scale(as_seen_by(richer, mode), mode)
        return (plain.cost - mode.cost) * scale > gain_needed(mode, plain, series.span)

    near = modes_again(richer, [replace(m, orbit=m.coordinates.with_one_more_term().values) for m in modes[:_STARTS]])
    noise = np.nanmedian(series.error) if errors_known(series) else 0.0
    if not pays(near[0]) and plain.jitter < max(_HIDING * plain.coordinates.amplitudes.max(), noise):
        return None
    found = sorted(near + find_modes(richer), key=lambda mode: mode.score)
    return (richer, found) if pays(found[0]) and _on_many_epochs(series, plain, richer, found[0]) else None


def _on_many_epochs(series: Series, plain: Mode, richer: Series, mode: Mode) -> bool:
    """Whether the term still gains without any one epoch. Among few, it could serve to excuse a bad one."""

    def cost(whole: Series, start: Mode, epoch: int) -> float:
        return modes_again(whole.without(epoch), [start])[0].cost

    epochs = range(len(series.time) if len(series.time) < _MANY_EPOCHS else 0)
    return all(cost(series, plain, n) - cost(richer, mode, n) > _GAIN_WITHOUT_ONE for n in epochs)
