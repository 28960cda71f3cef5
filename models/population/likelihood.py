"""Each star's likelihood, for a companion in each cell of mass ratio and period and for none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from ..base.arrays import FloatArray
from ..measurement.photometry import centre_of_singles
from ..simulation.systems import LOG_PERIOD
from .injection import LEAST_Q
from .selection import Q_SPEC_EDGES, Selection
from .stars import APART, BLENDED, NONE, SB1, Stars

Q_EDGES = np.concatenate([np.arange(LEAST_Q, 0.55, 0.1), np.linspace(0.55, 1, 19)])
Q_CELLS = (Q_EDGES[1:] + Q_EDGES[:-1]) / 2
# In days: the longest period of a close binary.
CLOSE = 1000.0
# The shares of each range of periods that its points stand for. Wide pairs change fastest at the short end.
_PERIOD_SHARES = np.array([[1 / 6] * 6, [0.04, 0.06, 0.08, 0.14, 0.28, 0.4]])
_CHUNK = 500
# One star fitted to a blend is cooler than the primary, and has a higher floor: by so much at these mass ratios, and
# on average. ln(Teff) is lower by a share of that.
_FLOOR_RISE, _MEAN_RISE, _COOLING = np.interp(Q_CELLS, [0.75, 1], [0.11, 0]), 0.05, 0.5
# In q: how far below the model's floor a real companion passes for one at it, in a close pair and in a wide one.
_BELOW_FLOOR = np.array([0.04, 0.11])[:, None, None]
# In q: how far above the floor the injections show.
_ABOVE_FLOOR = 0.04
# A mass ratio within this many errors of a blended pair's lies near the floor.
_NEAR_FLOOR = 3
# The relative error of the light that a companion adds.
_EXCESS_ERROR = 0.06
# How single stars' false alarms divide among the outcomes.
_FALSE_ALARMS = np.array([-1.0, 0.1, 0.8, 0.1])
# How each outcome gains if more pairs show their blended lines: fewer then show nothing.
_BLEND_TRANSFER = np.array([-1, 0, 1, 0], np.float32)
# The fewest single stars that can show the zero point of delta_mag, and the share of outliers among them.
_LEAST_WITH_PARALLAX, _OUTLIERS = 100, 0.01
# In magnitudes: the range over which those outliers fall, and the least scatter of the others.
_OUTLIER_RANGE, _LEAST_SCATTER = 3, 0.03
# Student's distribution of delta_mag: its degrees of freedom, its peak density, and its scale over its median |value|.
_FREEDOM, _PEAK_DENSITY, _SCALE_PER_MEDIAN = 8, 0.387, 1.42
_MOST_TEFF_GROUPS = 8


@dataclass(frozen=True)
class Periods:
    """A log-normal in days, above one day."""

    mean: float = LOG_PERIOD[0]
    spread: float = LOG_PERIOD[1]

    def _below(self, period: float) -> float:
        return float(ndtr((np.log10(period) - self.mean) / self.spread))

    @property
    def close_share(self) -> float:
        return (self._below(CLOSE) - self._below(1)) / (1 - self._below(1))

    def quantiles(self) -> FloatArray:
        """(close or wide, points): the periods over which chances are averaged."""
        middles = _PERIOD_SHARES.cumsum(1) - _PERIOD_SHARES / 2
        edges = np.array([self._below(1), self._below(CLOSE), 1])
        shares = edges[:-1, None] + np.diff(edges)[:, None] * middles
        return np.asarray(10 ** (self.mean + self.spread * ndtri(shares.clip(1e-12, 1 - 1e-12))))


class _Known(NamedTuple):
    """What is assumed, and each star's delta_mag and its scatter."""

    periods: Periods
    delta_mag: FloatArray
    scatter: FloatArray


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """`paired` is (close or wide, stars, q), and `below_floor` is what they gain if companions below the floor show.

    Blended lines make such a companion pass for one at the floor, whereas lines that part soon show it lighter.
    `blended` is the gain if blended lines show twice as often as in the injections.
    A lone star has `alone`, plus `false_alarm` times the false-alarm rate.
    """

    paired: FloatArray
    below_floor: FloatArray
    blended: FloatArray
    alone: FloatArray
    false_alarm: FloatArray
    feh: FloatArray
    with_parallax: int


def mean_chances(selection: Selection, stars: Stars, q: FloatArray, periods: Periods) -> FloatArray:
    """(stars, q, close or wide, outcome)."""
    chances, _ = selection.predict(stars, q, periods.quantiles()[None, None])
    return np.asarray((chances * _PERIOD_SHARES[..., None]).sum(3))


def floor_of(stars: Stars) -> FloatArray:
    """(stars, 1, 1, 1): the lightest companion that the injections show."""
    return np.asarray(np.minimum(stars.lightest + _ABOVE_FLOOR, 1.0)[:, None, None, None])


def likeness_to_floor(stars: Stars) -> FloatArray:
    """(close or wide, stars, q): how far a companion below the model's floor acts as one at it, not as a dark one."""
    below = stars.lightest[:, None] - Q_CELLS
    return np.asarray(np.clip(0.5 + (_BELOW_FLOOR - below) / np.diff(Q_EDGES), 0, 1) * (below > 0))


def likelihoods_of(selection: Selection, stars: Stars, periods: Periods) -> Likelihoods:
    delta_mag, scatter = _calibrated_brightness(stars)
    paired = np.empty((2, len(stars), len(Q_CELLS)), np.float32)
    below_floor, blended = np.empty_like(paired), np.empty_like(paired)
    mean_rise = _MEAN_RISE * _share_of_blends(selection, stars, periods)
    floor_density = _density_of(stars.lightest)
    for start in range(0, len(stars), _CHUNK):
        part = slice(start, start + _CHUNK)
        known = _Known(periods, delta_mag[part], scatter[part])
        arrays = _with_companions(selection, stars.select(part), known, mean_rise, floor_density)
        paired[:, part], below_floor[:, part], blended[:, part] = arrays
    brightness = _brightness(delta_mag, scatter)
    # A false pair is as likely in one bin of q_spec as in another.
    bins = np.where(stars.outcome >= BLENDED, len(Q_SPEC_EDGES) - 1, 1)
    return Likelihoods(
        paired=paired,
        below_floor=below_floor,
        blended=blended,
        alone=brightness * (stars.outcome == NONE),
        false_alarm=_FALSE_ALARMS[stars.outcome] * brightness / bins,
        feh=stars.feh,
        with_parallax=int(np.isfinite(delta_mag).sum()),
    )


def _with_companions(
    selection: Selection,
    stars: Stars,
    known: _Known,
    mean_rise: float,
    floor_density: Callable[[FloatArray], FloatArray],
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`paired`, `below_floor` and `blended`."""
    cells = Q_CELLS[None, :, None, None]
    floor, lightest = floor_of(stars), stars.lightest[:, None]
    fitted = _warmed(stars, np.array([mean_rise]))
    in_cells = _mean_chance(selection, fitted, cells, known)
    at_floor = _mean_chance(selection, fitted, floor, known)
    chance_if_dark, _ = in_cells
    has_parallax = np.isfinite(known.delta_mag)[:, None]
    if has_parallax.any():
        # The brightness says which stars are blends, so each takes its own rise. Its primary is then a hotter star,
        # of which the sample has more or fewer.
        def shining(q: FloatArray, rise: FloatArray) -> FloatArray:
            primaries = _warmed(stars, rise)
            relative_frequency = floor_density(primaries.lightest) / floor_density(lightest)
            gives_light = primaries.lightest <= q[..., 0, 0]
            return np.asarray(relative_frequency * gives_light * _mean_chance(selection, primaries, q, known))

        dark = in_cells * (lightest > Q_CELLS)
        in_cells = np.where(has_parallax, dark + shining(cells, _FLOOR_RISE), in_cells)
        at_floor = np.where(has_parallax, shining(floor - _FLOOR_RISE[0], _FLOOR_RISE[:1]), at_floor)
    chance, blend_change = in_cells
    chance_at_floor, _ = at_floor
    q_spec_chance = _chance_of_ratio(selection, stars, cells[..., 0, 0])
    q_spec_chance_at_floor = _chance_of_ratio(selection, stars, floor[..., 0, 0])
    floor_gain = chance_at_floor * q_spec_chance_at_floor - chance_if_dark * q_spec_chance
    return chance * q_spec_chance, floor_gain * likeness_to_floor(stars), blend_change * q_spec_chance


def _warmed(stars: Stars, rise: FloatArray) -> Stars:
    """With the primary's Teff and floor, along a second axis, for each rise that a blend may have given the floor."""
    rise = rise * (stars.outcome <= SB1)[:, None]
    return replace(stars, teff=stars.teff[:, None] * (1 + _COOLING * rise), lightest=stars.lightest[:, None] - rise)


def _density_of(floors: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """A smooth histogram that is nowhere near zero."""
    counts, edges = np.histogram(floors, np.linspace(0, 1, 101))
    smooth = gaussian_filter1d(counts / counts.sum(), 2.5) + 0.002
    return lambda values: np.interp(values, edges[1:] - 0.005, smooth)


def _share_of_blends(selection: Selection, stars: Stars, periods: Periods) -> float:
    """Roughly how many of the stars with one set of lines hold the light of two, going by the pairs found."""
    some = stars.thinned(_CHUNK)
    chances = mean_chances(selection, some, Q_CELLS[None, :, None, None], periods)
    shining = np.diff(Q_EDGES) * (some.lightest[:, None] < Q_CELLS)
    outcomes = np.einsum("sqro,sq,r->o", chances, shining, [periods.close_share, 1 - periods.close_share])
    missed = (stars.outcome >= BLENDED).sum() * outcomes[:BLENDED].sum() / max(outcomes[BLENDED:].sum(), 1e-9)
    return float(min(missed / max((stars.outcome <= SB1).sum(), 1), 1.0))


def _mean_chance(selection: Selection, stars: Stars, q: FloatArray, known: _Known) -> FloatArray:
    """(2, close or wide, stars, q): the chance of each star's outcome and brightness, and its change for `blended`."""
    chances, excess = selection.predict(stars, q, known.periods.quantiles()[None, None])
    found = np.take_along_axis(chances, stars.outcome[:, None, None, None, None], axis=4)[..., 0]
    # A dark companion must add no scatter, or the width of the single stars' peak would seem to count such pairs.
    spread = np.hypot(known.scatter[:, None, None, None], _EXCESS_ERROR * excess)
    brightness = _brightness(known.delta_mag[:, None, None, None] - excess, spread)
    change = chances[..., BLENDED] * _BLEND_TRANSFER[stars.outcome, None, None, None]
    rows = [found * brightness, change * brightness]
    return np.array([np.einsum("sqrp,rp->rsq", row, _PERIOD_SHARES) for row in rows])


def _chance_of_ratio(selection: Selection, stars: Stars, q: FloatArray) -> FloatArray:
    """(stars, q): the chance of the bin of a pair's measured mass ratio; 1 for the other stars."""
    q = np.broadcast_to(q, (len(stars), q.shape[1]))
    chance = np.ones(q.shape)
    for kind in (BLENDED, APART):
        chosen = stars.outcome == kind
        edges = _bin_of(stars, selection.calibration.q_error_blended)
        low, high = (selection.q_spec_below(kind, q[chosen], edge[chosen, None]) for edge in edges)
        chance[chosen] = high - low + 1e-4
    return chance


def _bin_of(stars: Stars, q_error: float) -> tuple[FloatArray, FloatArray]:
    """The edges about each measured mass ratio. Those near the floor have a bin apart, where cooler stars pile up."""
    bins = np.searchsorted(Q_SPEC_EDGES, np.nan_to_num(stars.q_spec))
    floor = stars.lightest + _NEAR_FLOOR * q_error
    near = stars.q_spec < floor
    low = np.where(near, -np.inf, np.maximum(Q_SPEC_EDGES[bins - 1], floor))
    high = np.where(near, floor, Q_SPEC_EDGES[bins])
    return low, high


def _brightness(miss: FloatArray, scatter: FloatArray) -> FloatArray:
    """The density of a delta_mag, or 1 where there is none."""
    falloff = (1 + (miss / scatter) ** 2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
    density = (1 - _OUTLIERS) * _PEAK_DENSITY / scatter * falloff + _OUTLIERS / _OUTLIER_RANGE
    return np.nan_to_num(density, nan=1.0)


def _calibrated_brightness(stars: Stars) -> tuple[FloatArray, FloatArray]:
    """delta_mag and its scatter, for the stars with one set of lines. Both are calibrated along Teff on those stars."""
    known = np.isfinite(stars.delta_mag) & (stars.outcome <= SB1)
    if known.sum() < _LEAST_WITH_PARALLAX:
        return np.full(len(stars), np.nan), np.ones(len(stars))
    order = np.flatnonzero(known)[np.argsort(stars.teff[known])]
    groups = np.array_split(order, min(len(order) // _LEAST_WITH_PARALLAX, _MOST_TEFF_GROUPS))
    middles = [np.median(stars.teff[group]) for group in groups]
    zero_points = [centre_of_singles(stars.delta_mag[group]) for group in groups]
    centred = stars.delta_mag - np.interp(stars.teff, middles, zero_points)
    pulls = centred / stars.delta_mag_err
    # Companions only add light, so the faint side shows the scatter.
    widths = [-_SCALE_PER_MEDIAN * np.median(pulls[group][pulls[group] <= 0]) for group in groups]
    scatter = np.maximum(np.interp(stars.teff, middles, widths) * stars.delta_mag_err, _LEAST_SCATTER)
    return np.where(known, centred, np.nan), np.where(known, scatter, 1.0)
