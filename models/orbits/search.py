"""The global search: a grid that cannot step over a period, then descent from its best peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..kernels.orbit_curve import curve
from ..kernels.orbit_descent import refine
from ..kernels.orbit_likelihood import MAX_ECCENTRICITY, MIN_PERIOD, allowed
from ..kernels.periodogram import SHAPES, periodogram
from ..records.series import Series

# The longest period tried, in time spans of the data.
LONGEST = 10.0
# Each block of 32 curve shapes: frequencies per 1 / span, and (e, phases, offset) of its shapes.
# A more eccentric orbit has a briefer periastron, so it needs finer steps in both phase and frequency.
_BLOCKS = (
    (12, ((0.0, 1, 0.0), (0.2, 5, 0.0), (0.35, 10, 0.0), (0.5, 16, 0.0))),
    (18, ((0.63, 32, 0.0),)),
    (24, ((0.75, 32, 0.0),)),
    (40, ((0.85, 32, 0.0),)),
    (40, ((0.85, 32, 0.5),)),
    (60, ((0.93, 32, 0.0),)),
    (60, ((0.93, 32, 0.5),)),
    *((150, ((0.97, 32, quarter / 4),)) for quarter in range(4)),
)
# In days: shorter orbits are circular, so they need only the first block, in coarser steps.
_CONTACT, _CONTACT_STEPS = 0.3, 5
# In days: the least P (1 - e)^1.5 that the grid covers for eccentric orbits.
_CLOSEST = 0.15
_BINS = 1024
_SCAN_EPOCHS = 100
# Peaks refined, times epochs: few epochs leave many aliases, and make each cheap.
_EFFORT = 12_000
# With this many velocities, round orbits are tried first.
_PLENTY = 14


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum of the likelihood. `cost` is -2 ln L; `orbit` and `states` are as in `orbit_likelihood`."""

    orbit: FloatArray
    cost: float
    jitter: float
    states: IntArray

    @property
    def period(self) -> float:
        return float(1 / self.orbit[0])

    @property
    def eccentricity(self) -> float:
        return float(np.hypot(*self.orbit[2:4]))

    @property
    def score(self) -> float:
        """The cost under a prior flat in log P, which counts how many more short periods there are to try."""
        untidal = min((self.eccentricity / 0.1) ** 2, 30.0) if self.period < _CONTACT else 0.0
        return self.cost + 2 * float(np.log(self.orbit[0])) + untidal


def band_of(series: Series) -> FloatArray:
    shortest, longest = series.known.periods or (MIN_PERIOD, LONGEST * series.span)
    return np.array([1 / longest, 1 / shortest, 0.0 if series.known.circular else MAX_ECCENTRICITY])


def find_modes(series: Series) -> list[Mode]:
    """The best modes, best first. Several may be the same one, reached from different starts."""
    time, variance, band = series.time - series.origin, np.nan_to_num(series.error) ** 2, band_of(series)
    swap_cost = np.full(len(time), series.swap_cost if series.double_lined else np.inf)
    extent = float(np.nanmax(series.velocity) - np.nanmin(series.velocity))
    data = (time, series.velocity, variance, series.source, swap_cost, extent, band)

    def descend(starts: FloatArray) -> list[Mode]:
        found = zip(starts, *refine(starts, *data, 12), strict=True)
        return sorted((Mode(*mode) for mode in found), key=lambda mode: mode.score)

    def from_grid(blocks: range, effort: int, squared: tuple[bool, ...]) -> list[Mode]:
        guesses = (_trial_orbits(series, offsets, blocks, effort, squared) for offsets in _first_offsets(series))
        orbits = np.concatenate([orbits for guess in guesses for orbits in guess])
        costs = refine(orbits, *data, 2)[0]
        return descend(orbits[np.argsort(costs, kind="stable")[: max(len(orbits) // 6, 20)]])

    modes = from_grid(range(1), _EFFORT // 5, (False,)) if np.isfinite(series.velocity).sum() >= _PLENTY else []
    if not modes or not _beyond_doubt(series, modes[0]):
        blocks = range(1 if series.known.circular else len(_BLOCKS))
        modes = sorted(modes + from_grid(blocks, _EFFORT, (False, True)), key=lambda mode: mode.score)
    kin = [orbit for mode in modes[:3] for orbit in _harmonics(mode, series) if allowed(orbit, band)]
    if series.double_lined:
        kin += list(_with_stars_exchanged(np.array([mode.orbit for mode in modes[:10]])))
    return sorted(modes + descend(np.array(kin).reshape(-1, 7 + series.offsets)), key=lambda mode: mode.score)


def _beyond_doubt(series: Series, mode: Mode) -> bool:
    """Whether a round orbit fits so many epochs so well that no eccentric one can be its rival."""
    close = mode.jitter < 0.03 * mode.orbit[4:6].max() and np.nanmedian(series.error) < 0.03 * mode.orbit[4:6].max()
    return bool(close and len(series.time) >= 14 + series.offsets and mode.eccentricity < 0.6 and not mode.states.any())


def _first_offsets(series: Series) -> Iterator[FloatArray]:
    """Each instrument's zero point: none, and what would make their mean velocities equal."""
    yield np.zeros(series.offsets + 1)
    if series.offsets:
        levels = np.array([np.nanmean(series.velocity[series.source == n]) for n in range(series.offsets + 1)])
        yield levels - levels[0]


def _harmonics(mode: Mode, series: Series) -> Iterator[FloatArray]:
    """Orbits with the same passage through periastron that skip some passages, or add some.

    The grid sees little of a very eccentric orbit but those passages, and so cannot tell these apart.
    """
    frequency, longitude = mode.orbit[:2]
    omega, time = np.arctan2(mode.orbit[3], mode.orbit[2]), series.time - series.origin
    cycles = frequency * time + (longitude - omega) / (2 * np.pi)
    nearest = np.abs(cycles - cycles.round()).argmin()
    passage = time[nearest] - (cycles[nearest] - cycles[nearest].round()) / frequency
    for factor in (1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3):
        e = np.clip(1 - (1 - mode.eccentricity) * factor ** (2 / 3), 0, MAX_ECCENTRICITY - 0.001)
        phase = omega - 2 * np.pi * frequency * factor * passage
        yield np.array([frequency * factor, phase, e * np.cos(omega), e * np.sin(omega), *mode.orbit[4:]])


def _with_stars_exchanged(orbits: FloatArray) -> FloatArray:
    exchanged = orbits.copy()
    exchanged[:, 1:6] = orbits[:, [1, 2, 3, 5, 4]] * [1, -1, -1, 1, 1] + [np.pi, 0, 0, 0, 0]
    return exchanged


def _trial_orbits(
    series: Series, offsets: FloatArray, blocks: range, effort: int, squares: tuple[bool, ...]
) -> Iterator[FloatArray]:
    """A pair is scanned in v1 - v2, which has no gamma; and in its square, which swaps do not change."""
    present = np.isfinite(series.velocity)
    paired = present.all(1).sum() >= 0.6 * present.sum(0).max()
    star = int(present.sum(0).argmax())
    rows = np.flatnonzero(present.all(1) if paired else present[:, star])
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SCAN_EPOCHS).round().astype(int))]
    time, velocity, error = series.time[rows] - series.origin, series.velocity[rows], series.error[rows]
    velocity = velocity - offsets[series.source[rows], None]
    gamma = float(np.median(velocity.mean(1) if paired else velocity[:, star]))
    value = velocity[:, 0] - velocity[:, 1] if paired else (velocity[:, star] - gamma) * (1 - 2 * star)
    unit = float(np.sqrt(np.mean(value**2))) or 1.0
    value = value / unit
    # The grid misses the true curve by a few per cent, however small the errors are.
    variance = ((error**2).sum(1) if paired else error[:, star] ** 2) / unit**2 + 0.05**2
    count = max(effort // len(series.time), effort // 100) // (2 if paired else 1)

    for squared in squares if paired else (False,):
        weight = 1 / (variance * (np.abs(value) + 0.3) ** 2 if squared else variance)
        data = (time, value**2 if squared else value, weight / weight.sum(), 1e3 * (paired and not squared))
        for block in blocks:
            frequency, e, phase, terms = _peaks(block, squared, series, data, count // (10 if block else 3))
            if squared:
                a, b = np.sqrt(np.abs(terms[:, 0])), np.copysign(np.sqrt(np.abs(terms[:, 1])), terms[:, 2])
            else:
                a, b = terms[:, 1], terms[:, 2]
            omega, amplitude = np.arctan2(b, a), unit * np.hypot(a, b) / (2 if paired else 1)
            level = gamma + (0 if paired else unit * (1 - 2 * star)) * terms[:, 0]
            second = amplitude * series.double_lined
            shape = (e * np.cos(omega), e * np.sin(omega))
            orbits = np.column_stack([frequency, phase + omega, *shape, amplitude, second, level])
            orbits = np.hstack([orbits, np.tile(offsets[1:], (len(orbits), 1))])
            for i in range(len(orbits) if squared else 0):
                if np.sign(curve(orbits[i], time, False)[:, 0]) @ np.sign(value) < 0:
                    orbits[i] = _with_stars_exchanged(orbits[i : i + 1])[0]
            yield orbits


def _peaks(
    block: int, squared: bool, series: Series, data: tuple[FloatArray, FloatArray, FloatArray, float], count: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Frequency, e, mean anomaly at time 0 and the three coefficients of a block's highest peaks."""
    table, eccentricities, phases = _table(block, squared)
    (lowest, highest, most_eccentric), span = band_of(series), series.span
    edge = min(highest, 1 / _CONTACT, (1 - eccentricities.min()) ** 1.5 / _CLOSEST)
    frequencies = np.arange(lowest, edge, 1 / (_BLOCKS[block][0] * span))
    if block == 0:
        frequencies = np.append(frequencies, np.arange(max(lowest, edge), highest, 1 / (_CONTACT_STEPS * span)))
    if series.known.periods and (block == 0 or highest == edge):
        frequencies = np.append(frequencies, highest)
    if not most_eccentric:
        table, eccentricities, phases = (
            np.repeat(table[:, ::SHAPES], SHAPES, axis=1),
            np.zeros(SHAPES),
            np.zeros(SHAPES),
        )
    best, which = periodogram(table, frequencies, *data)
    power = np.pad(best[:, 0], 1, constant_values=-np.inf)
    peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    peaks = peaks[np.argsort(-best[peaks, 0], kind="stable")[:count]]
    e = np.clip(0.999 - (_CLOSEST * frequencies[peaks]) ** (2 / 3), 0, eccentricities[which[peaks]])
    return frequencies[peaks], e, phases[which[peaks]], best[peaks, 1:]


@cache
def _table(block: int, squared: bool) -> tuple[FloatArray, FloatArray, FloatArray]:
    shapes = [(e, 2 * np.pi * (i + offset) / n) for e, n, offset in _BLOCKS[block][1] for i in range(n)]
    cycle = (np.arange(_BINS) + 0.5) / _BINS
    # The curves for omega = 0 and pi / 2 span those of every omega.
    c = np.array([curve(np.array([1, phase, e, 0]), cycle, False)[:, 0] for e, phase in shapes]).T
    s = np.array([curve(np.array([1, phase + np.pi / 2, 0, e]), cycle, False)[:, 0] for e, phase in shapes]).T
    bases = (c * c, s * s, c * s) if squared else (np.ones_like(c), c, s)
    eccentricities, phases = np.array(shapes).T
    return np.ascontiguousarray(np.hstack(bases), dtype=np.float32), eccentricities, phases
