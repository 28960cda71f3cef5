"""The global search: a grid that cannot step over a period, then descent from its best peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import FloatArray, IntArray
from .kepler_kernel import MAX_ECCENTRICITY, MIN_PERIASTRON, MIN_PERIOD, allowed, curve, refine
from .scan_kernel import periodogram
from .series import Series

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
_BINS = 1024
_SCAN_EPOCHS = 100
# Peaks refined, times epochs: few epochs leave many aliases, and make each cheap.
_EFFORT = 12_000


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum of the likelihood. `cost` is -2 ln L; `orbit` and `states` are as in `kepler_kernel`."""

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
        return self.cost + 2 * float(np.log(self.orbit[0]))


def find_modes(series: Series) -> list[Mode]:
    """The best modes, best first. Several may be the same one, reached from different starts."""
    time, variance = series.time - series.origin, np.nan_to_num(series.error) ** 2
    swap_cost = np.full(len(time), series.swap_cost if series.double_lined else np.inf)
    extent = float(np.nanmax(series.velocity) - np.nanmin(series.velocity))
    data = (time, series.velocity, variance, swap_cost, extent, 1 / (LONGEST * series.span))
    orbits = np.concatenate(list(_trial_orbits(series)))
    costs = refine(orbits, *data, 2)[0]
    orbits = orbits[np.argsort(costs, kind="stable")[: max(len(orbits) // 6, 20)]]

    def descend(starts: FloatArray) -> list[Mode]:
        found = zip(starts, *refine(starts, *data, 12), strict=True)
        return sorted((Mode(*mode) for mode in found), key=lambda mode: mode.score)

    modes = descend(orbits)
    kin = [orbit for mode in modes[:3] for orbit in _harmonics(mode, series) if allowed(orbit, data[-1])]
    if series.double_lined:
        kin += list(_with_stars_exchanged(np.array([mode.orbit for mode in modes[:10]])))
    return sorted(modes + descend(np.array(kin).reshape(-1, 7)), key=lambda mode: mode.score)


def _harmonics(mode: Mode, series: Series) -> Iterator[FloatArray]:
    """Orbits with the same passage through periastron that skip some passages, or add some.

    The grid sees little of a very eccentric orbit but those passages, and so cannot tell these apart.
    """
    frequency, longitude, *_, k1, k2, gamma = mode.orbit
    omega, time = np.arctan2(mode.orbit[3], mode.orbit[2]), series.time - series.origin
    cycles = frequency * time + (longitude - omega) / (2 * np.pi)
    nearest = np.abs(cycles - cycles.round()).argmin()
    passage = time[nearest] - (cycles[nearest] - cycles[nearest].round()) / frequency
    for factor in (1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3):
        e = np.clip(1 - (1 - mode.eccentricity) * factor ** (2 / 3), 0, MAX_ECCENTRICITY - 0.001)
        phase = omega - 2 * np.pi * frequency * factor * passage
        yield np.array([frequency * factor, phase, e * np.cos(omega), e * np.sin(omega), k1, k2, gamma])


def _with_stars_exchanged(orbits: FloatArray) -> FloatArray:
    return orbits[:, [0, 1, 2, 3, 5, 4, 6]] * [1, 1, -1, -1, 1, 1, 1] + [0, np.pi, 0, 0, 0, 0, 0]


def _trial_orbits(series: Series) -> Iterator[FloatArray]:
    """A pair is scanned in v1 - v2, which has no gamma; and in its square, which swaps do not change."""
    present = np.isfinite(series.velocity)
    paired = present.all(1).sum() >= 0.6 * present.sum(0).max()
    star = int(present.sum(0).argmax())
    rows = np.flatnonzero(present.all(1) if paired else present[:, star])
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SCAN_EPOCHS).round().astype(int))]
    time, velocity, error = series.time[rows] - series.origin, series.velocity[rows], series.error[rows]
    gamma = float(np.median(velocity.mean(1) if paired else velocity[:, star]))
    value = velocity[:, 0] - velocity[:, 1] if paired else (velocity[:, star] - gamma) * (1 - 2 * star)
    unit = float(np.sqrt(np.mean(value**2))) or 1.0
    value = value / unit
    # The grid misses the true curve by a few per cent, however small the errors are.
    variance = ((error**2).sum(1) if paired else error[:, star] ** 2) / unit**2 + 0.05**2
    count = max(_EFFORT // len(series.time), 120) // (2 if paired else 1)

    for squared in (False, True) if paired else (False,):
        weight = 1 / (variance * (np.abs(value) + 0.3) ** 2 if squared else variance)
        data = (time, value**2 if squared else value, weight / weight.sum(), 1e3 * (paired and not squared))
        for block in range(len(_BLOCKS)):
            frequency, e, phase, terms = _peaks(block, squared, series.span, data, count // (10 if block else 3))
            if squared:
                a, b = np.sqrt(np.abs(terms[:, 0])), np.copysign(np.sqrt(np.abs(terms[:, 1])), terms[:, 2])
            else:
                a, b = terms[:, 1], terms[:, 2]
            omega, amplitude = np.arctan2(b, a), unit * np.hypot(a, b) / (2 if paired else 1)
            level = gamma + (0 if paired else unit * (1 - 2 * star)) * terms[:, 0]
            second = amplitude * series.double_lined
            shape = (e * np.cos(omega), e * np.sin(omega))
            orbits = np.column_stack([frequency, phase + omega, *shape, amplitude, second, level])
            for i in range(len(orbits) if squared else 0):
                if np.sign(curve(orbits[i], time, False)[:, 0]) @ np.sign(value) < 0:
                    orbits[i] = _with_stars_exchanged(orbits[i : i + 1])[0]
            yield orbits


def _peaks(
    block: int, squared: bool, span: float, data: tuple[FloatArray, FloatArray, FloatArray, float], count: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Frequency, e, mean anomaly at time 0 and the three coefficients of a block's highest peaks."""
    table, eccentricities, phases = _table(block, squared)
    highest = min(1 / MIN_PERIOD, (1 - eccentricities.min()) ** 1.5 / MIN_PERIASTRON)
    frequencies = np.arange(1.01 / (LONGEST * span), highest, 1 / (_BLOCKS[block][0] * span))
    best, which = periodogram(table, frequencies, *data)
    power = np.pad(best[:, 0], 1, constant_values=-np.inf)
    peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    peaks = peaks[np.argsort(-best[peaks, 0], kind="stable")[:count]]
    e = np.minimum(eccentricities[which[peaks]], 0.999 - (MIN_PERIASTRON * frequencies[peaks]) ** (2 / 3))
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
