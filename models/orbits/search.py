"""The global search: a grid that cannot step over a period, then descent from its best peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import BoolArray, FloatArray, IntArray
from ..kernels.orbit_descent import refine
from ..kernels.orbit_likelihood import DROP_FIRST, DROP_SECOND, MAX_ECCENTRICITY, MIN_PERIOD, SWAPPED, allowed
from ..kernels.periodogram import SHAPES, periodogram
from ..layout.orbits import Band, Coordinates, Periodogram, Shape
from ..records.series import Series
from .elements import residuals, unit_curve
from .ephemeris import orbits_through_eclipse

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
# So many epochs leave six beyond an orbit's unknowns. No trial orbit fits those to 3% by chance.
_NO_CHANCE = 11
# The rounds of descent that rank the grid's peaks, and those that take the best of them to their modes.
_FIRST_ROUNDS, _FULL_ROUNDS = 2, 12
# In the first rounds, a step must gain this share of chi2 for another to follow.
_FIRST_TOLERANCE = 0.02
# The grid misses the true curve by this share of its rms, however small the errors are.
_GRID_ERROR = 0.05
# In radians: the least error of an eclipse's phase. The descent would crawl along a narrower valley.
SHARPEST_ECLIPSE = 5e-4
# The share of the velocities that may be dropped.
MAX_DROPPED = 0.2
# A velocity is far if it lies this many times further from the median than the velocities that may not be dropped.
_FAR = 2.0
# The parts into which the epochs are dealt, in how many ways, and the epochs that this takes.
_FOLDS, _DEALS, _ENOUGH_TO_DOUBT = 4, 2, 12
_DROPS = np.array([DROP_FIRST, DROP_SECOND])


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum of the likelihood. `cost` is -2 ln L; `orbit` and `states` are as the kernels have them."""

    orbit: FloatArray
    cost: float
    jitter: float
    states: IntArray

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.orbit)

    @property
    def period(self) -> float:
        return float(1 / self.coordinates.frequency)

    @property
    def eccentricity(self) -> float:
        return float(self.coordinates.e)

    @property
    def dropped(self) -> BoolArray:
        """(epochs, 2): the velocities that it leaves out."""
        return np.asarray(self.states[:, None] & _DROPS > 0)

    @cached_property
    def score(self) -> float:
        """The cost under a prior flat in log P, which counts how many more short periods there are to try."""
        untidal = min((self.eccentricity / 0.1) ** 2, 30.0) if self.period < _CONTACT else 0.0
        return self.cost + 2 * float(np.log(self.coordinates.frequency)) + untidal

    def cycles_from(self, other: "Mode", span: float) -> float:
        """By how many cycles the two orbits drift apart in `span` days."""
        return float(abs(self.coordinates.frequency - other.coordinates.frequency) * span)


class _Peaks(NamedTuple):
    """A periodogram's highest peaks. `mean_anomaly` is at time 0."""

    frequency: FloatArray
    e: FloatArray
    mean_anomaly: FloatArray
    fit: Periodogram


def band_of(series: Series) -> FloatArray:
    """The values of the series' `Band`, as the kernels take them."""
    shortest, longest = series.known.periods or (MIN_PERIOD, LONGEST * series.span)
    greatest_e = 0.0 if series.known.circular else MAX_ECCENTRICITY
    band = Band.of(least_frequency=1 / longest, greatest_frequency=1 / shortest, greatest_e=greatest_e)
    period, t0 = series.known.period, series.known.t0
    if period and period.error:
        band.frequency, band.frequency_weight = 1 / period.value, (period.value**2 / period.error) ** 2
    if period and t0:
        band.eclipse_time = t0.value - series.origin
        band.eclipse_weight = max(2 * np.pi * t0.error / period.value, SHARPEST_ECLIPSE) ** -2
    return band.values


def _kernel_data(series: Series) -> tuple[Any, ...]:
    time, variance = series.time - series.origin, np.nan_to_num(series.error) ** 2
    swap_cost = np.full(len(time), series.swap_cost if series.double_lined else np.inf)
    extent = float(np.nanmax(series.velocity) - np.nanmin(series.velocity))
    return time, series.velocity, variance, series.design, swap_cost, extent, band_of(series)


def modes_near(series: Series, starts: FloatArray, doubted: IntArray) -> list[Mode]:
    """The mode nearest each row of `Coordinates`, best first. What the states `doubted` drop is left out at first."""
    starts = starts.copy()
    found = zip(starts, *refine(starts, doubted, *_kernel_data(series), _FULL_ROUNDS), strict=True)  # type: ignore[call-arg]
    return _best_first([Mode(*mode) for mode in found])


def modes_again(series: Series, modes: Sequence[Mode]) -> list[Mode]:
    """Where these modes go in a series that has changed a little."""
    return modes_near(series, np.array([mode.orbit for mode in modes]), np.array([mode.states for mode in modes]))


def _best_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: mode.score)


def find_modes(series: Series, share: float = 1.0) -> list[Mode]:
    """The best modes, best first, from this `share` of the usual peaks. Several may be the same one.

    The grid is a least-squares fit, which one bad velocity can lead astray. So it is also scanned without the far
    ones, and as long as no orbit fits closely, without one part of the epochs after another.
    """
    distance = _distances(series)
    far = distance > _FAR * np.nanquantile(distance, 1 - MAX_DROPPED)
    can_doubt = np.isfinite(series.velocity).any(1).sum() >= _ENOUGH_TO_DOUBT + series.terms
    modes = _from_grids(series, np.zeros_like(far), share)
    if far.any() and not _beyond_doubt(series, modes[0]):
        modes = _best_first(modes + _from_grids(series, far, share))
    for fold in _folds(series) if can_doubt else ():
        if _fits_closely(series, modes[0]):
            break
        modes = _best_first(modes + _from_grids(series, fold, share / 2))
    if series.known.t0:
        modes = _best_first(modes + modes_near(series, orbits_through_eclipse(series), modes[0].states * 0))
    if can_doubt:
        modes = _best_first(modes + _without_worst(series, modes[0]))
    band = band_of(series)
    related = [(orbit, mode) for mode in modes[:3] for orbit in _harmonics(mode.coordinates, series)]
    related = [(orbit, mode) for orbit, mode in related if allowed(orbit.values, band)]
    if series.double_lined:
        related += [(mode.coordinates.with_stars_exchanged(), mode) for mode in modes[:10]]
    starts = [replace(mode, orbit=orbit.values) for orbit, mode in related]
    return _best_first(modes + modes_again(series, starts)) if starts else modes


def _from_grids(series: Series, doubted: BoolArray, share: float) -> list[Mode]:
    """The scan does not see the `doubted` velocities, but the descent may take them back."""
    data, scanned, states = _kernel_data(series), series.hiding(doubted), doubted @ _DROPS

    def from_grid(blocks: range, effort: int, squared: tuple[bool, ...]) -> list[Mode]:
        guesses = (_trial_orbits(scanned, terms, blocks, effort, squared) for terms in _first_terms(scanned))
        orbits = np.concatenate([trials.values for guess in guesses for trials in guess])
        costs, _, _ = refine(orbits, states, *data, _FIRST_ROUNDS, _FIRST_TOLERANCE)  # type: ignore[call-arg]
        return modes_near(series, orbits[np.argsort(costs, kind="stable")[: max(len(orbits) // 6, 20)]], states)

    modes = from_grid(range(1), _EFFORT // 5, (False,)) if np.isfinite(series.velocity).sum() >= _PLENTY else []
    if modes and _beyond_doubt(series, modes[0], states):
        return modes
    blocks = range(1 if series.known.circular else len(_BLOCKS))
    return _best_first(modes + from_grid(blocks, round(share * _EFFORT), (False, True)))


def _distances(series: Series) -> FloatArray:
    """(epochs, 2): from the median of the same star and instrument, in units of that star's typical distance."""
    distance = np.full_like(series.velocity, np.nan)
    for star, velocity in enumerate(series.velocity.T):
        for source in np.unique(series.source[np.isfinite(velocity)]):
            own = series.source == source
            distance[own, star] = np.abs(velocity[own] - np.nanmedian(velocity[own]))
        if np.isfinite(velocity).any():
            distance[:, star] /= np.nanquantile(distance[:, star], 1 - MAX_DROPPED) or 1.0
    return distance


def _largest(values: FloatArray, count: int) -> BoolArray:
    """Where the `count` largest of these stand."""
    ranks = np.argsort(np.argsort(-values, axis=None, kind="stable"))
    return np.asarray(ranks.reshape(values.shape) < count)


def _folds(series: Series) -> Iterator[BoolArray]:
    """Each marks some epochs' velocities."""
    for deal in range(_DEALS):
        parts = np.random.default_rng(deal).permutation(len(series.time)) % _FOLDS
        yield from (np.isfinite(series.velocity) & (parts == part)[:, None] for part in range(_FOLDS))


def _without_worst(series: Series, mode: Mode) -> list[Mode]:
    """From a mode whose jitter may stand for a few bad velocities: its descents without more and more of them."""
    if mode.jitter < np.nanmedian(series.error):
        return []
    as_given = residuals(series, mode.coordinates)
    exchanged = residuals(replace(series, velocity=series.velocity[:, ::-1]), mode.coordinates)[:, ::-1]
    misses = np.abs(np.where(mode.states[:, None] & SWAPPED, exchanged, as_given))
    most = max(int(MAX_DROPPED * np.isfinite(misses).sum()), 1)
    states = np.array([_largest(misses, n) @ _DROPS for n in np.unique(np.geomspace(1, most, 8).round().astype(int))])
    return modes_near(series, np.tile(mode.orbit, (len(states), 1)), states)


def _fits_closely(series: Series, mode: Mode) -> bool:
    """To within the errors or a few per cent of the velocities' scatter, and with no spike that could hide one."""
    kept = series.hiding(mode.dropped).velocity
    scatter = max(np.nanstd(column) for column in kept.T if np.isfinite(column).any())
    return bool(mode.jitter < max(np.nanmedian(series.error), _GRID_ERROR * scatter) and mode.eccentricity < 0.8)


def _beyond_doubt(series: Series, mode: Mode, doubted: IntArray | int = 0) -> bool:
    """Whether a round orbit fits so many epochs so well that no eccentric one can be its rival."""
    tolerance = 0.03 * mode.coordinates.amplitudes.max()
    close = mode.jitter < tolerance and np.nanmedian(series.error) < tolerance
    enough = np.count_nonzero(mode.states == 0) >= _NO_CHANCE + series.terms
    return bool(close and enough and mode.eccentricity < 0.6 and not (mode.states & ~doubted).any())


def _first_terms(series: Series) -> Iterator[FloatArray]:
    """Guesses of the linear terms: none, and those that would explain the most if there were no orbit."""
    yield np.zeros(series.terms)
    if series.terms:
        measured = np.isfinite(series.velocity)
        design = np.column_stack([np.ones(measured.sum()), series.design[measured]])
        yield np.linalg.lstsq(design, series.velocity[measured])[0][1:]


def _harmonics(orbit: Coordinates, series: Series) -> Iterator[Coordinates]:
    """Orbits with the same passage through periastron that skip some passages, or add some.

    The grid sees little of a very eccentric orbit but those passages, and so cannot tell these apart.
    """
    frequency, omega = orbit.frequency, orbit.omega
    time = series.time - series.origin
    cycles = frequency * time + (orbit.longitude - omega) / (2 * np.pi)
    nearest = np.abs(cycles - cycles.round()).argmin()
    passage = time[nearest] - (cycles[nearest] - cycles[nearest].round()) / frequency
    for factor in (1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3):
        e = np.clip(1 - (1 - orbit.e) * factor ** (2 / 3), 0, MAX_ECCENTRICITY - 0.001)
        harmonic = orbit.copy()
        harmonic.frequency = frequency * factor
        harmonic.longitude = omega - 2 * np.pi * frequency * factor * passage
        harmonic.e_cos_omega = e * np.cos(omega)
        harmonic.e_sin_omega = e * np.sin(omega)
        yield harmonic


def _trial_orbits(
    series: Series, terms: FloatArray, blocks: range, effort: int, squares: tuple[bool, ...]
) -> Iterator[Coordinates]:
    """A pair is scanned in v1 - v2, which has no gamma; and in its square, which swaps do not change."""
    present = np.isfinite(series.velocity)
    paired = present.all(1).sum() >= 0.6 * present.sum(0).max()
    star = int(present.sum(0).argmax())
    rows = np.flatnonzero(present.all(1) if paired else present[:, star])
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SCAN_EPOCHS).round().astype(int))]
    time, velocity, error = series.time[rows] - series.origin, series.velocity[rows], series.error[rows]
    velocity = velocity - series.design[rows] @ terms
    gamma = float(np.median(velocity.mean(1) if paired else velocity[:, star]))
    sign = -1 if star else 1
    value = velocity[:, 0] - velocity[:, 1] if paired else (velocity[:, star] - gamma) * sign
    unit = float(np.sqrt(np.mean(value**2))) or 1.0
    value = value / unit
    variance = ((error**2).sum(1) if paired else error[:, star] ** 2) / unit**2 + _GRID_ERROR**2
    count = max(effort // len(series.time), effort // 100) // (2 if paired else 1)

    for squared in squares if paired else (False,):
        weight = 1 / (variance * (np.abs(value) + 0.3) ** 2 if squared else variance)
        data = (time, value**2 if squared else value, weight / weight.sum(), 1e3 * (paired and not squared))
        for block in blocks:
            peaks = _peaks(block, squared, series, data, count // (10 if block else 3))
            k_cos_omega, k_sin_omega = _amplitude_components(peaks.fit, squared)
            omega = np.arctan2(k_sin_omega, k_cos_omega)
            amplitude = unit * np.hypot(k_cos_omega, k_sin_omega) / (2 if paired else 1)
            orbits = Coordinates.of(
                frequency=peaks.frequency,
                longitude=peaks.mean_anomaly + omega,
                e_cos_omega=peaks.e * np.cos(omega),
                e_sin_omega=peaks.e * np.sin(omega),
                k1=amplitude,
                k2=amplitude * series.double_lined,
                gamma=gamma if paired else gamma + unit * sign * peaks.fit.constant,
                terms=terms,
            )
            if squared:
                _match_signs(orbits, time, value)
            yield orbits


def _amplitude_components(fit: Periodogram, squared: bool) -> tuple[FloatArray, FloatArray]:
    """K cos(omega) and K sin(omega), in the unit of the scanned values. Squares leave their common sign open."""
    if not squared:
        return fit.cosine, fit.sine
    return np.sqrt(np.abs(fit.cosine_squared)), np.copysign(np.sqrt(np.abs(fit.sine_squared)), fit.cross_term)


def _match_signs(orbits: Coordinates, time: FloatArray, difference: FloatArray) -> None:
    """Exchange the stars, in place, of each orbit that has the wrong sign of v1 - v2 at most epochs."""
    signs = np.sign(difference)
    wrong = np.array([np.sign(unit_curve(shape, time)) @ signs < 0 for shape in orbits.shape.each()], bool)
    orbits.values[wrong] = orbits.select(wrong).with_stars_exchanged().values


def _peaks(
    block: int, squared: bool, series: Series, data: tuple[FloatArray, FloatArray, FloatArray, float], count: int
) -> _Peaks:
    table, eccentricities, phases = _table(block, squared)
    band, span = Band(band_of(series)), series.span
    lowest, highest = band.least_frequency, band.greatest_frequency
    steps, _ = _BLOCKS[block]
    edge = min(highest, 1 / _CONTACT, (1 - eccentricities.min()) ** 1.5 / _CLOSEST)
    frequencies = np.arange(lowest, edge, 1 / (steps * span))
    if block == 0:
        frequencies = np.append(frequencies, np.arange(max(lowest, edge), highest, 1 / (_CONTACT_STEPS * span)))
    if series.known.periods and (block == 0 or highest == edge):
        frequencies = np.append(frequencies, highest)
    if not band.greatest_e:
        # The first shape is the circular one.
        table = np.repeat(table[:, ::SHAPES], SHAPES, axis=1)
        eccentricities = phases = np.zeros(SHAPES)
    best, which = periodogram(table, frequencies, *data)
    fits = Periodogram(best)
    power = np.pad(fits.power, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    if 0 < count < len(peaks):
        peaks = np.sort(peaks[np.argpartition(-fits.power[peaks], count)[:count]])
    peaks = peaks[np.argsort(-fits.power[peaks], kind="stable")[:count]]
    e = np.clip(0.999 - (_CLOSEST * frequencies[peaks]) ** (2 / 3), 0, eccentricities[which[peaks]])
    return _Peaks(frequencies[peaks], e, phases[which[peaks]], fits.select(peaks))


@cache
def _table(block: int, squared: bool) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The basis functions of a block's shapes in bins of phase, and each shape's e and mean anomaly at time 0."""
    _, groups = _BLOCKS[block]
    eccentricities = np.array([e for e, count, _ in groups for _ in range(count)])
    phases = np.array([2 * np.pi * (i + offset) / count for _, count, offset in groups for i in range(count)])
    cycle = (np.arange(_BINS) + 0.5) / _BINS
    # The curves for omega = 0 and pi / 2 span those of every omega.
    at_zero = Shape.of(frequency=1, longitude=phases, e_cos_omega=eccentricities, e_sin_omega=0)
    at_right_angle = Shape.of(frequency=1, longitude=phases + np.pi / 2, e_cos_omega=0, e_sin_omega=eccentricities)
    c = np.array([unit_curve(shape, cycle) for shape in at_zero.each()]).T
    s = np.array([unit_curve(shape, cycle) for shape in at_right_angle.each()]).T
    bases = (c * c, s * s, c * s) if squared else (np.ones_like(c), c, s)
    return np.ascontiguousarray(np.hstack(bases), dtype=np.float32), eccentricities, phases
