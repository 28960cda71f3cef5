"""From the photocentre's orbit to the stars': what is known of their masses and light, and the mass ratio that follows.

With the companion's share B of the light in G, a0 = parallax a [q / (1 + q) - B]. That may be negative, so an orbit
can have two mass ratios: the photocentre follows the first star, or the second.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..orbits.prior import GUESSED_MASS_SPREAD
from ..records.orbit import DYNAMICS, GUESS
from ..records.series import Measured

# The spread of ln(mass) that leaves it to the data.
_FREE_MASS = 1.5
# The logs of the light ratio that count as dark, and the greatest.
_DARK, _BRIGHTEST = (-16.0, -14.0), 1.0
# The share of unseen companions that are remnants, and the scatter in the log of a dwarf's light about the isochrone.
_REMNANTS, _SCATTER = 0.1, 0.3
_LIGHTEST_REMNANT = 0.15
# That scatter falls to the first of these for twins, over the second in q.
_TWINS_SCATTER, _ALIKE = 0.05, 0.3
# The rough density of mass ratios: planets, the brown dwarfs' desert (Grether and Lineweaver 2006), stars, and twins.
_RATIOS = (0.003, 0.012, 0.02, 0.07, 0.12, 0.93, 0.96), (5.0, 0.3, 0.1, 0.1, 1.0, 1.0, 2.0)
# Logs of light ratios are drawn from these steps, each as often, since a near twin's can lie only in a narrow range.
_STEPS = np.array([*_DARK, -7.0, -3.0, -1.0, -0.4, 0.05, _BRIGHTEST])
# In a table, either star of a pair may come first.
_STEPS_OF_PAIR = np.array([-7.0, -3.0, -1.0, 1.0, 3.0, 7.0])
# The degrees of freedom of Student's t, for priors that some stars defy.
_FREEDOM = 4
# With no spectra: the greatest share of the light that an unseen companion has.
_MOST_UNSEEN = 0.3
# With no spectra: a pair's light ratio goes as this power of q, with this scatter in its log.
_POWER, _ABOUT_POWER = 4.5, 0.7


class Dwarfs(NamedTuple):
    """Companions on the isochrone: mass ratios in order, with their light ratios in G and in H."""

    q: FloatArray
    in_g: FloatArray
    in_h: FloatArray


@dataclass(frozen=True, eq=False)
class Stars:
    """The prior on the two stars. `mass` is the first one's, and its error that of its log.

    A pair's spectra give `log_light`, the log of the light ratio in G, and `q`. A lone star's give its `dwarfs`, and
    the `heaviest` q of them that could hide. `delta_mag` is its excess over one star. With neither, the light is
    free if `may_shine`, and otherwise there is none. `is_seen` says that the companion's lines are.
    """

    mass: Measured = Measured(1.0, GUESSED_MASS_SPREAD)  # noqa: RUF009
    basis: str = GUESS
    is_seen: bool = False
    log_light: Measured | None = None
    q: Measured | None = None
    dwarfs: Dwarfs | None = None
    heaviest: float = 1.0
    delta_mag: Measured | None = None
    may_shine: bool = False

    @property
    def log_mass(self) -> Measured:
        return (
            Measured(0.0, _FREE_MASS) if self.basis == DYNAMICS else Measured(np.log(self.mass.value), self.mass.error)
        )

    @property
    def is_dark(self) -> bool:
        return not (self.log_light or self.dwarfs or self.is_seen or self.may_shine)

    @property
    def sides(self) -> FloatArray:
        """(1 or 2, 1): the signs that a0 may have."""
        return np.array([[1.0], [-1.0]] if self.is_seen or self.dwarfs else [[1.0]])

    @property
    def _steps(self) -> FloatArray:
        return _STEPS_OF_PAIR if self.is_seen else _STEPS[:2] if self.is_dark else _STEPS

    def draw_lights(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Logs of light ratios to try."""
        if self.log_light:
            return rng.normal(*self.log_light, count)
        return np.asarray(np.interp(rng.random(count), np.linspace(0, 1, len(self._steps)), self._steps))

    def log_of_draws(self, log_light: FloatArray) -> FloatArray:
        """The density of those."""
        if self.log_light:
            return _log_normal(log_light, self.log_light)
        return np.asarray(-np.log(np.diff(self._steps))[self._steps[1:-1].searchsorted(log_light)])

    def log_prior(self, q: FloatArray, log_light: FloatArray, by_a0: FloatArray) -> FloatArray:
        """The density in a0 and the log of the light ratio. `by_a0` is the derivative of q."""
        is_dark = (log_light > _DARK[0]) & (log_light < _DARK[1])
        if self.log_light:
            of_ratio = _log_normal(q, self.q) if self.q else -np.log1p(q**2)
            return np.asarray(_log_normal(log_light, self.log_light) + of_ratio + np.log(by_a0))
        if self.dwarfs:
            expected = np.maximum(np.interp(np.log(q), np.log(self.dwarfs.q), np.log(self.dwarfs.in_g)), np.mean(_DARK))
            scatter = np.interp(q, [1 - _ALIKE, 1], [_SCATTER, _TWINS_SCATTER])
            dwarf = np.exp(-(((log_light - expected) / scatter) ** 2) / 2) / (scatter * (2 * np.pi) ** 0.5)
            dwarf *= np.interp(q, *_RATIOS)
            remnant = is_dark / np.ptp(_DARK) * (q > _LIGHTEST_REMNANT) / (1 + q**2)
            density = ((1 - _REMNANTS) * dwarf * (q < self.heaviest) + _REMNANTS * remnant) * by_a0
            if self.delta_mag:
                miss = (self.delta_mag.value + 2.5 * np.log10(1 - self.share_in_h(log_light))) / self.delta_mag.error
                density = density * _student(miss)
        elif self.is_seen:
            density = _student((log_light - _POWER * np.log(q)) / _ABOUT_POWER) * (np.abs(log_light) < self._steps[-1])
        else:
            share = light_share(log_light)
            shining = share * (1 - share) * (share < _MOST_UNSEEN) / _MOST_UNSEEN * (not self.is_dark)
            density = is_dark / np.ptp(_DARK) + shining + 0 * q
        return np.asarray(np.log(density + 1e-300))

    def share_in_h(self, log_light: FloatArray) -> FloatArray | float:
        """Of an unseen companion, whose lines drag the first star's."""
        if not self.dwarfs:
            return 0.0
        return light_share(np.interp(log_light, np.log(self.dwarfs.in_g), np.log(self.dwarfs.in_h)))


def light_ratio(log_ratio: FloatArray) -> FloatArray:
    """Zero for a dark companion."""
    return np.asarray(np.exp(log_ratio) * (log_ratio > _DARK[1]))


def _student(misses: FloatArray) -> FloatArray:
    return np.asarray((1 + misses**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2))


def light_share(log_ratio: FloatArray) -> FloatArray:
    return np.asarray(1 / (1 + np.exp(-np.clip(log_ratio, -50, 10))))


def _log_normal(values: FloatArray, prior: Measured) -> FloatArray:
    return np.asarray(-(((values - prior.value) / prior.error) ** 2) / 2)


def mass_ratios(size: FloatArray, share: FloatArray) -> tuple[FloatArray, FloatArray]:
    """q, which is negative if there is none, and its derivative by `size`.

    `size` is the signed a0 over the semi-major axis that the first star's mass alone would give. With x^3 = 1 + q it is
    (1 - B) x - 1 / x^2, which is concave, so Newton's steps rise to the root.
    """
    x = np.maximum(size / (1 - share), 1.0)
    for _ in range(7):
        slope = 1 - share + 2 / x**3
        x = np.maximum(x + (size - (1 - share) * x + x**-2) / slope, 0.9)
    return x**3 - 1, 3 * x**2 / slope
