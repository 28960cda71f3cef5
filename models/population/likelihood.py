"""Each star's likelihood, for a companion in each cell of mass ratio and period and for none."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from ..base.arrays import FloatArray
from ..classification.measurement import Q_SYSTEMATIC
from ..classification.photometry import centre_of_singles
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
# In q: three times the error of a blended pair's.
_NEAR_FLOOR = 3 * Q_SYSTEMATIC[0]
# The relative error of the light that a companion adds.
_OF_EXCESS = 0.06
# How single stars' false alarms divide among the outcomes.
_FALSE_ALARMS = np.array([-1.0, 0.1, 0.8, 0.1])
# The fewest single stars that can show the zero point of delta_mag, and the share of outliers among them.
_LEAST_WITH_PARALLAX, _OUTLIERS = 100, 0.01


@dataclass(frozen=True)
class Periods:
    """A log-normal in days, above one day."""

    mean: float = 5.0
    spread: float = 2.3

    def _below(self, period: float) -> float:
        return float(ndtr((np.log10(period) - self.mean) / self.spread))

    @property
    def close_share(self) -> float:
        return (self._below(CLOSE) - self._below(1)) / (1 - self._below(1))

    def quantiles(self) -> FloatArray:
        """(close or wide, points): the periods over which chances are averaged."""
        middles, edges = _PERIOD_SHARES.cumsum(1) - _PERIOD_SHARES / 2, [self._below(1), self._below(CLOSE), 1]
        shares = np.array(edges[:2])[:, None] + np.diff(edges)[:, None] * middles
        return np.asarray(10 ** (self.mean + self.spread * ndtri(shares.clip(1e-12, 1 - 1e-12))))


# What is assumed, and each star's delta_mag and its scatter.
_Known = tuple[Periods, FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """`paired` is (close or wide, stars, q), and `cool` is what they gain if companions below the floor show.

    Blended lines make such a companion pass for one at the floor, whereas lines that part soon show it lighter.
    `blended` is the gain if blended lines show twice as often as in the injections.
    A lone star has `alone`, plus `false` times the false-alarm rate.
    """

    paired: FloatArray
    cool: FloatArray
    blended: FloatArray
    alone: FloatArray
    false: FloatArray
    feh: FloatArray
    with_parallax: int


def mean_chances(selection: Selection, stars: Stars, q: FloatArray, periods: Periods) -> FloatArray:
    """(stars, q, close or wide, outcome)."""
    chances = selection.predict(stars, q, periods.quantiles()[None, None])[0]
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
    paired, alone = np.empty((2, len(stars), len(Q_CELLS)), np.float32), _brightness(delta_mag, scatter)
    cool, blended = np.empty_like(paired), np.empty_like(paired)
    mean_rise = _MEAN_RISE * _share_of_blends(selection, stars, periods)
    floors = _density_of(stars.lightest)
    for start in range(0, len(stars), _CHUNK):
        part = slice(start, start + _CHUNK)
        known = (periods, delta_mag[part], scatter[part])
        arrays = _with_companions(selection, stars.select(part), known, mean_rise, floors)
        paired[:, part], cool[:, part], blended[:, part] = arrays
    false = _FALSE_ALARMS[stars.outcome] * alone / np.where(stars.outcome >= BLENDED, len(Q_SPEC_EDGES) - 1, 1)
    return Likelihoods(
        paired, cool, blended, alone * (stars.outcome == NONE), false, stars.feh, int(np.isfinite(delta_mag).sum())
    )


def _with_companions(
    selection: Selection, stars: Stars, known: _Known, mean_rise: float, floors: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """`paired`, `cool` and `blended`."""
    cells, floor, lightest = Q_CELLS[None, :, None, None], floor_of(stars), stars.lightest[:, None]
    fitted = _warmed(stars, np.array([mean_rise]))
    either, at_floor = (_mean_chance(selection, fitted, q, *known) for q in (cells, floor))
    dark = either[0]
    if (lit := np.isfinite(known[1])[:, None]).any():
        # The brightness says which stars are blends, so each takes its own rise. Its primary is then a hotter star,
        # of which the sample has more or fewer.
        def shining(q: FloatArray, rise: FloatArray) -> FloatArray:
            primaries = _warmed(stars, rise)
            commoner = floors(primaries.lightest) / floors(lightest) * (primaries.lightest <= q[..., 0, 0])
            return np.asarray(commoner * _mean_chance(selection, primaries, q, *known))

        either = np.where(lit, either * (lightest > Q_CELLS) + shining(cells, _FLOOR_RISE), either)
        at_floor = np.where(lit, shining(floor - _FLOOR_RISE[0], _FLOOR_RISE[:1]), at_floor)
    measured, as_floor = (_chance_of_ratio(selection, stars, q[..., 0, 0]) for q in (cells, floor))
    cool = (at_floor[0] * as_floor - dark * measured) * likeness_to_floor(stars)
    return either[0] * measured, cool, either[1] * measured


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
    some = stars.select(slice(None, None, -(-len(stars) // _CHUNK)))
    chances = mean_chances(selection, some, Q_CELLS[None, :, None, None], periods)
    shining = np.diff(Q_EDGES) * (some.lightest[:, None] < Q_CELLS)
    outcomes = np.einsum("sqro,sq,r->o", chances, shining, [periods.close_share, 1 - periods.close_share])
    missed = (stars.outcome >= BLENDED).sum() * outcomes[:BLENDED].sum() / max(outcomes[BLENDED:].sum(), 1e-9)
    return float(min(missed / max((stars.outcome <= SB1).sum(), 1), 1.0))


def _mean_chance(
    selection: Selection, stars: Stars, q: FloatArray, periods: Periods, delta_mag: FloatArray, scatter: FloatArray
) -> FloatArray:
    """(2, close or wide, stars, q): the chance of each star's outcome and brightness, and its change for `blended`."""
    chances, excess = selection.predict(stars, q, periods.quantiles()[None, None])
    found = np.take_along_axis(chances, stars.outcome[:, None, None, None, None], axis=4)[..., 0]
    # A dark companion must add no scatter, or the width of the single stars' peak would seem to count such pairs.
    spread = np.hypot(scatter[:, None, None, None], _OF_EXCESS * excess)
    brightness = _brightness(delta_mag[:, None, None, None] - excess, spread)
    # If more pairs show their blended lines, fewer show nothing.
    change = chances[..., BLENDED] * np.array([-1, 0, 1, 0], np.float32)[stars.outcome, None, None, None]
    rows = [found * brightness, change * brightness]
    return np.array([np.einsum("sqrp,rp->rsq", row, _PERIOD_SHARES) for row in rows])


def _chance_of_ratio(selection: Selection, stars: Stars, q: FloatArray) -> FloatArray:
    """(stars, q): the chance of the bin of a pair's measured mass ratio; 1 for the other stars."""
    q = np.broadcast_to(q, (len(stars), q.shape[1]))
    chance = np.ones(q.shape)
    for kind in (BLENDED, APART):
        chosen = stars.outcome == kind
        low, high = (selection.q_spec_below(kind, q[chosen], edge[chosen, None]) for edge in _bin_of(stars))
        chance[chosen] = high - low + 1e-4
    return chance


def _bin_of(stars: Stars) -> tuple[FloatArray, FloatArray]:
    """The edges about each measured mass ratio. Those near the floor have a bin apart, where cooler stars pile up."""
    bins, floor = np.searchsorted(Q_SPEC_EDGES, np.nan_to_num(stars.q_spec)), stars.lightest + _NEAR_FLOOR
    near = stars.q_spec < floor
    return np.where(near, -np.inf, np.maximum(Q_SPEC_EDGES[bins - 1], floor)), np.where(near, floor, Q_SPEC_EDGES[bins])


def _brightness(miss: FloatArray, scatter: FloatArray) -> FloatArray:
    """The density of a delta_mag, or 1 where there is none."""
    density = (1 - _OUTLIERS) * 0.387 / scatter * (1 + (miss / scatter) ** 2 / 8) ** -4.5 + _OUTLIERS / 3
    return np.nan_to_num(density, nan=1.0)


def _calibrated_brightness(stars: Stars) -> tuple[FloatArray, FloatArray]:
    """delta_mag and its scatter, for the stars with one set of lines. Both are calibrated along Teff on those stars."""
    known = np.isfinite(stars.delta_mag) & (stars.outcome <= SB1)
    if known.sum() < _LEAST_WITH_PARALLAX:
        return np.full(len(stars), np.nan), np.ones(len(stars))
    order = np.flatnonzero(known)[np.argsort(stars.teff[known])]
    groups = np.array_split(order, min(len(order) // _LEAST_WITH_PARALLAX, 8))
    middles = [np.median(stars.teff[group]) for group in groups]
    centred = stars.delta_mag - np.interp(stars.teff, middles, [centre_of_singles(stars.delta_mag[g]) for g in groups])
    pulls = centred / stars.delta_mag_err
    widths = [-1.42 * np.median(pulls[group][pulls[group] <= 0]) for group in groups]
    scatter = np.maximum(np.interp(stars.teff, middles, widths) * stars.delta_mag_err, 0.03)
    return np.where(known, centred, np.nan), np.where(known, scatter, 1.0)
