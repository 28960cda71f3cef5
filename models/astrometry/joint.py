"""The posterior of an orbit that both Gaia and the velocities see.

The sky leaves open which node is the ascending one, and which star the photocentre follows. Each walker stands for all
those cases at once, with gamma and the instruments' offsets integrated out, so that the sampler meets one mode.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_descent import BLEND
from ..layout.sky import JointWalkers, SkyOrbit
from ..records.series import Series
from .catalog import CatalogOrbit
from .companion import Stars, light_share, mass_ratios
from .geometry import path_of
from .wobble import MOST_ECCENTRIC, Scans

YEAR = 365.25
# In km/s: one au a day.
AU_A_DAY = 1731.456837
# In days: the periods that the prior allows.
_PERIODS = 0.1, 1e5
# A companion with this share of the light shows at one sigma, in a visit that has it twice BLEND from the first star.
_SHOWS = 0.05
# The two choices of the ascending node.
_SIGNS = np.array([1.0, -1.0])[:, None, None]


class Cases(NamedTuple):
    """Each array is (signs of the velocities, signs of a0, walkers), or broadcasts to that.

    `axis` is in au, and `speed` is K1 + K2. `levels` and `level_errors` end in the instruments. `chi2` is
    that of the velocities.
    """

    log_weights: FloatArray
    q: FloatArray
    axis: FloatArray
    speed: FloatArray
    chi2: FloatArray
    levels: FloatArray
    level_errors: FloatArray

    @property
    def log_total(self) -> FloatArray:
        return np.asarray(np.logaddexp.reduce(self.log_weights.reshape(-1, self.log_weights.shape[-1])))


@dataclass(frozen=True, eq=False)
class Joint:
    sky: Scans | CatalogOrbit
    series: Series | None
    stars: Stars

    @cached_property
    def knees(self) -> FloatArray:
        """Each instrument's typical error, above which the prior on its jitter falls."""
        if (series := self.series) is None:
            return np.empty(0)
        measured, fallback = np.isfinite(series.velocity), max(0.03 * float(np.nanstd(series.velocity)), 1e-3)
        own = (series.error[measured & (series.source == n)[:, None]] for n in range(series.offsets + 1))
        return np.array([np.median(errors) if errors.any() else fallback for errors in own])

    def log_posterior(self, walkers: JointWalkers, blur: float = 0.0) -> FloatArray:
        """`blur` km/s are added to the velocities' errors."""
        values, is_allowed = np.full(walkers.count, -np.inf), self.allows(walkers)
        if is_allowed.any():
            inside = walkers.select(is_allowed)
            values[is_allowed] = self.log_of_sky(inside) + self.cases(inside, blur).log_total
        return values

    def leap(self, values: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Walkers with a new light, which has a mode for each kind of companion; and the log of Hastings's ratio."""
        old, new = JointWalkers(values), JointWalkers(values.copy())
        new.log_light = self.stars.draw_lights(rng, old.count)
        return new.values, self.stars.log_of_draws(old.log_light) - self.stars.log_of_draws(new.log_light)

    def allows(self, walkers: JointWalkers) -> np.ndarray[tuple[int], np.dtype[np.bool]]:
        sky = SkyOrbit(walkers.roots)
        in_range = (sky.frequency > 1 / _PERIODS[1]) & (sky.frequency < 1 / _PERIODS[0]) & (sky.parallax > 0)
        is_sane = (np.abs(walkers.values[:, JointWalkers.log_mass.place :]) < 30).all(1)
        return np.asarray(in_range & is_sane & (np.abs(sky.eccentricity) < MOST_ECCENTRIC))

    def log_of_sky(self, walkers: JointWalkers) -> FloatArray:
        """With the priors: flat in log P, e and a0, isotropic, and half-Cauchy in each jitter."""
        sky, (mass, spread) = walkers.sky, self.stars.log_mass
        flat = np.log(sky.frequency * (np.abs(sky.eccentricity) + 0.01) * (np.abs(sky.u) + np.abs(sky.v)))
        jitters = np.log(np.cosh(walkers.log_jitters - np.log(self.knees))).sum(1)
        return np.asarray(-(self.sky.chi2(sky) + ((walkers.log_mass - mass) / spread) ** 2) / 2 - flat - jitters)

    def cases(self, walkers: JointWalkers, blur: float = 0.0) -> Cases:
        roots, stars = SkyOrbit(walkers.roots), self.stars
        a0, eccentricity = np.abs(roots.u) ** 2 + np.abs(roots.v) ** 2, roots.eccentricity
        unit = np.cbrt(np.exp(walkers.log_mass) / (YEAR * roots.frequency) ** 2)
        q, slope = mass_ratios(stars.sides * a0 / (roots.parallax * unit), light_share(walkers.log_light))
        is_possible, q = q > 1e-9, np.maximum(q, 1e-9)
        log_weights = stars.log_prior(q, walkers.log_light, slope / (roots.parallax * unit)) - 1e6 * ~is_possible
        # sin i exp(i (omega - phi))
        tilt, axis = 2 * roots.u * roots.v.conj() / a0, unit * np.cbrt(1 + q)
        speed = 2 * np.pi * AU_A_DAY * roots.frequency * axis / np.sqrt(1 - np.abs(eccentricity) ** 2)
        chi2 = cost = 0 * _SIGNS * q
        levels = errors = np.empty((*chi2.shape, 0))
        if self.series is not None:
            swing = path_of(roots.frequency, eccentricity, self.series.time - self.sky.origin).swing
            difference = (_SIGNS * speed)[..., None] * (swing * tilt[:, None]).real
            chi2, cost, levels, errors = self._velocities(walkers, difference, q / (1 + q), blur)
        if isinstance(self.sky, CatalogOrbit) and self.sky.has_velocities:
            chi2 = chi2 + self.sky.chi2_of_velocities(walkers.sky, _SIGNS * axis * q / (1 + q) * tilt)
        return Cases(log_weights - (chi2 + cost) / 2, q, axis, speed * np.abs(tilt), chi2, levels, errors)

    def _velocities(
        self, walkers: JointWalkers, difference: FloatArray, share: FloatArray, blur: float
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Their chi2, the rest of -2 ln L, and each instrument's zero point with its error. `difference` is v1 - v2."""
        series = self.series
        assert series is not None
        first = share[..., None] * difference
        cost = np.zeros(first.shape[:-1])
        if self.stars.dwarfs and not series.double_lined:
            # Blended lines lie at their centre of light. A faint companion's leave the blend, and a bright one's show.
            light = np.asarray(self.stars.share_in_h(walkers.log_light))[:, None]
            first = first - light * difference * np.exp(-((difference / BLEND) ** 2) * np.abs(1 - 2 * light))
            cost += ((light / _SHOWS * (np.abs(difference[..., series.source == 0]) / BLEND - 1).clip(0)) ** 2).sum(-1)
        extra = np.exp(2 * walkers.log_jitters)[:, series.source] + blur**2
        columns = range(1 + series.double_lined)
        observed, models = np.nan_to_num(series.velocity.T), [first]
        weights = [
            np.isfinite(series.velocity[:, k]) / (np.nan_to_num(series.error[:, k]) ** 2 + extra) for k in columns
        ]
        if series.double_lined:
            # Two stars that look alike may have traded places, which their difference shows without gamma.
            gain = (
                -4
                * (observed[0] - observed[1])
                * difference
                * weights[0]
                * weights[1]
                / (weights[0] + weights[1] + 1e-300)
            )
            swapped = gain > series.swap_cost
            models = [first - swapped * difference, first - ~swapped * difference]
            cost = cost + (swapped * series.swap_cost).sum(-1)
        member = series.source[:, None] == np.arange(series.offsets + 1)
        misses = [observed[k] - observed[0].mean() - models[k] for k in columns]
        total = sum(weights) @ member + 1e-300
        levels = sum(weight * miss for weight, miss in zip(weights, misses, strict=True)) @ member / total
        chi2 = sum((w * (miss - levels @ member.T) ** 2).sum(-1) for w, miss in zip(weights, misses, strict=True))
        cost = cost + np.log(total).sum(1) - sum(np.log(np.where(weight > 0, weight, 1)).sum(1) for weight in weights)
        return np.asarray(chi2), cost, levels + observed[0].mean(), np.broadcast_to(total**-0.5, levels.shape)
