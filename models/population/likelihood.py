"""Each star's likelihood, for a companion in each cell of mass ratio and period and for none."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

from ..arrays import FloatArray
from ..classification.photometry import centre_of_singles
from .injection import LEAST_Q
from .selection import Q_SPEC_EDGES, Selection
from .stars import APART, BLENDED, NONE, SB1, Stars

Q_EDGES = np.concatenate([np.arange(LEAST_Q, 0.55, 0.1), np.linspace(0.55, 1, 19)])
Q_CELLS = (Q_EDGES[1:] + Q_EDGES[:-1]) / 2
# In days: the longest period of a close binary.
CLOSE = 1000.0
_PERIODS_IN_RANGE, _CHUNK = 6, 500
# A blend's primary is this much hotter than the one star fitted to it. The least q goes as this power of Teff.
_BLEND_COOLING, _LIGHTEST_POWER = 1.035, -1.3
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
        return float(norm.cdf(np.log10(period), self.mean, self.spread))

    @property
    def close_share(self) -> float:
        return (self._below(CLOSE) - self._below(1)) / (1 - self._below(1))

    def quantiles(self) -> FloatArray:
        """(2, points): periods that divide the close range evenly, and then the wide one."""
        middles, edges = (
            (np.arange(_PERIODS_IN_RANGE) + 0.5) / _PERIODS_IN_RANGE,
            [self._below(1), self._below(CLOSE), 1],
        )
        shares = np.array(edges[:2])[:, None] + np.diff(edges)[:, None] * middles
        return np.asarray(10 ** norm.ppf(shares.clip(1e-12, 1 - 1e-12), self.mean, self.spread))


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """`paired` is (close or wide, stars, q). A lone star has `alone`, plus `false` times the false-alarm rate."""

    paired: FloatArray
    alone: FloatArray
    false: FloatArray
    feh: FloatArray
    with_parallax: int


def chances_of(selection: Selection, stars: Stars, periods: Periods) -> tuple[FloatArray, FloatArray]:
    """(stars, q, close or wide, period, outcome), and the same for the delta_mag of an unseen pair."""
    return selection.predict(stars, Q_CELLS[None, :, None, None], periods.quantiles()[None, None])


def likelihoods_of(selection: Selection, stars: Stars, periods: Periods) -> Likelihoods:
    delta_mag, scatter = _calibrated_brightness(stars)
    paired, alone = np.empty((2, len(stars), len(Q_CELLS)), np.float32), _brightness(delta_mag, scatter)
    for start in range(0, len(stars), _CHUNK):
        part = slice(start, start + _CHUNK)
        fitted = stars.select(part)
        # One star fitted to a pair comes out cooler than the primary, but only if the companion gives light.
        warmer = _BLEND_COOLING ** (fitted.outcome <= SB1)
        primaries = replace(fitted, teff=fitted.teff * warmer, lightest=fitted.lightest * warmer**_LIGHTEST_POWER)
        dark, shining = (
            _mean_chance(selection, each, periods, delta_mag[part], scatter[part]) for each in (fitted, primaries)
        )
        paired[:, part] = dark * (fitted.lightest[:, None] > Q_CELLS) + shining * (
            primaries.lightest[:, None] <= Q_CELLS
        )
    false = _FALSE_ALARMS[stars.outcome] * alone
    for kind in (BLENDED, APART):
        chosen = stars.outcome == kind
        bins = np.searchsorted(Q_SPEC_EDGES, stars.q_spec[chosen]) - 1
        paired[:, chosen] *= selection.q_spec_chances(kind, Q_CELLS).T[bins] + 1e-4
        false[chosen] /= len(Q_SPEC_EDGES) - 1
    return Likelihoods(paired, alone * (stars.outcome == NONE), false, stars.feh, int(np.isfinite(delta_mag).sum()))


def _mean_chance(
    selection: Selection, stars: Stars, periods: Periods, delta_mag: FloatArray, scatter: FloatArray
) -> FloatArray:
    """(close or wide, stars, q): the chance of each star's outcome and brightness."""
    chances, excess = chances_of(selection, stars, periods)
    found = np.take_along_axis(chances, stars.outcome[:, None, None, None, None], axis=4)[..., 0]
    brightness = _brightness(delta_mag[:, None, None, None] - excess, np.hypot(scatter, 0.04)[:, None, None, None])
    return np.asarray((found * brightness).mean(3).transpose(2, 0, 1))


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
