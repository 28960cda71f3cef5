"""The prior on the orbit of a star with few epochs."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from ..base.arrays import FloatArray
from ..layout.orbits import Coordinates, Cube, Marginals, Points
from ..records.series import Measured, Series
from .elements import DAY, GM_SUN
from .ephemeris import longitude_for, nearest_conjunction

# In days: the period is flat in its logarithm between these. Below TIDAL, the eccentricity shrinks in proportion.
PERIODS, TIDAL = (0.2, 10_000.0), 12.0
# The eccentricity is MOST_ECCENTRIC times a beta variable of these parameters.
ECCENTRICITIES, MOST_ECCENTRIC = (1.2, 2.2), 0.95
# In km/s: the spread of the centre of mass's velocity about the mean of the data.
GAMMA_SPREAD = 100.0
# The spread of ln(mass), for a mass from labels and for a guess.
LABEL_MASS_SPREAD, GUESSED_MASS_SPREAD = 0.12, 0.7
# K over its unit, at which the prior on K is tabulated.
SPEEDS, SPEED_STEP = np.linspace(0, 4, 201, retstep=True)
# The widths at which that table is smoothed, and the values among which a K is drawn.
_WIDTHS, _NODES = 33, 101
# For each unit of K.
_UNEXPECTED = 0.01


@cache
def _eccentricities() -> FloatArray:
    """At even steps of their quantile."""
    return np.asarray(MOST_ECCENTRIC * betaincinv(*ECCENTRICITIES, np.linspace(0, 1, 257)))


@dataclass(frozen=True, eq=False)
class Prior:
    """K is a number of density `speeds` times (2 pi G `mass` / P)^(1/3) / sqrt(1 - e^2), as Kepler's laws have it.

    A `period` takes the place of the flat prior on log P. An `eclipse` gives the phase, and is counted from time 0. The
    first star is behind then, or with a negative K the second.
    """

    speeds: FloatArray
    mass: float = 1.0
    periods: tuple[float, float] = PERIODS
    tidal: float = TIDAL
    eccentricities: FloatArray = field(default_factory=_eccentricities)
    period: Measured | None = None
    eclipse: Measured | None = None

    def points(self, cube: Cube) -> Points:
        """The orbits at these quantiles."""
        shortest, longest = self.periods
        if self.period:
            frequency = 1 / np.clip(_at_quantile(self.period, cube.period), shortest, longest)
        else:
            frequency = np.exp(cube.period * np.log(shortest / longest)) / shortest
        place = cube.e * (len(self.eccentricities) - 1.000001)
        left = place.astype(np.intp)
        e = self.eccentricities[left] + (place - left) * np.diff(self.eccentricities)[left]
        points = Points.of(
            frequency=frequency,
            longitude=2 * np.pi * cube.longitude,
            e=e / self._circularisation(frequency),
            omega=2 * np.pi * cube.omega,
        )
        if self.eclipse:
            points.longitude = longitude_for(points, _at_quantile(self.eclipse, cube.longitude), 1)
        return points

    def quantiles(self, orbits: Coordinates) -> Cube:
        """The inverse of `points`, for orbits from the search."""
        shortest, longest = self.periods
        log_range = np.log(shortest / longest) or 1.0
        e = orbits.e * self._circularisation(orbits.frequency)
        cube = Cube.of(
            period=np.clip(np.log(orbits.frequency * shortest) / log_range, 0, 1),
            longitude=orbits.longitude / (2 * np.pi) % 1,
            e=np.interp(e, self.eccentricities, np.linspace(0, 1, len(self.eccentricities))),
            omega=orbits.omega / (2 * np.pi) % 1,
        )
        if self.period:
            cube.period = ndtr((1 / orbits.frequency - self.period.value) / (self.period.error or np.inf))
        if self.eclipse:
            behind, late = nearest_conjunction(orbits.points, self.eclipse.value)
            cube.longitude, cube.omega = (
                ndtr(late / (self.eclipse.error or np.inf)),
                (cube.omega + (behind - 1) / 2) % 1,
            )
        return cube

    def unit(self, points: Points) -> FloatArray:
        """The km/s in which `speeds` counts K."""
        circular_speed = np.cbrt(2 * np.pi * GM_SUN * self.mass / DAY * points.frequency)
        return np.asarray(circular_speed / np.sqrt(1 - points.e**2))

    def amplitude_density(self, points: Points, amplitudes: FloatArray) -> FloatArray:
        """The prior on K, for each km/s. A small part of it is spread flat, for stars of an unexpected kind."""
        unit = self.unit(points)
        usual = np.interp(amplitudes / unit, SPEEDS, self.speeds / (self.speeds.sum() * SPEED_STEP))
        return np.asarray((usual + _UNEXPECTED) / unit)

    @cached_property
    def mean_ratios(self) -> FloatArray:
        """The prior on K over a Gaussian of one unit, averaged over a Gaussian of each width (rows) and mean (SPEEDS).

        The widths run from 0 to 1 unit, evenly in their root. So the first row is the ratio itself.
        """
        return _mean_ratios(self.speeds.tobytes())

    def draw_amplitudes(self, linear: Marginals, unit: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A signed K for each of `linear`, whose Gaussians are the posteriors under a prior of one unit."""
        nodes = np.linspace(-4, 4, _NODES) + rng.uniform(-4, 4, (linear.count, 1)) / (_NODES - 1)
        amplitudes = linear.k[:, None] + linear.k_error[:, None] * nodes
        ratios = np.interp(np.abs(amplitudes) / unit[:, None], SPEEDS, self.mean_ratios[0])
        shares = np.cumsum(ratios * np.exp(-(nodes**2) / 2), axis=1)
        chosen = (shares < rng.random((linear.count, 1)) * shares[:, -1:]).sum(1)
        return np.asarray(amplitudes[np.arange(linear.count), chosen])

    def _circularisation(self, frequency: FloatArray) -> FloatArray:
        """The factor by which tides have shrunk the eccentricity."""
        return np.asarray(np.maximum(self.tidal * frequency, 1.0))


def _at_quantile(prior: Measured, quantile: FloatArray) -> FloatArray:
    return np.asarray(prior.value + prior.error * ndtri(np.clip(quantile, 1e-7, 1 - 1e-7)))


@cache
def _mean_ratios(speeds: bytes) -> FloatArray:
    from scipy.ndimage import gaussian_filter1d

    ratios = np.frombuffer(speeds) * np.exp(SPEEDS**2 / 2)
    both_signs, widths = np.concatenate([ratios[:0:-1], ratios]), np.linspace(0, 1, _WIDTHS)[1:] ** 2 / SPEED_STEP
    smoothed = [gaussian_filter1d(both_signs, width, mode="nearest", truncate=6)[-len(ratios) :] for width in widths]
    return np.array([ratios, *smoothed])


def draw_speeds(rng: np.random.Generator, count: int, q: float | None, mass_spread: float) -> FloatArray:
    """K over its unit, for orbits of any orientation: K1 + K2 of a pair with this q, or K1 with an unseen companion.

    That companion has q flat from 0.05 to 1, or one time in twenty is a remnant with q flat from 1 to 5.
    """
    unseen = np.where(rng.random(count) < 0.05, rng.uniform(1, 5, count), rng.uniform(0.05, 1, count))
    edge_on = unseen / (1 + unseen) ** (2 / 3) if q is None else np.cbrt(1 + q)
    return np.asarray(edge_on * np.sqrt(1 - rng.random(count) ** 2) * rng.lognormal(0, mass_spread / 3, count))


@cache
def _sorted_speeds(is_pair: bool, mass_spread: float) -> FloatArray:
    """A pair's are for q = 0."""
    return np.sort(draw_speeds(np.random.default_rng(0), 200_000, 0.0 if is_pair else None, mass_spread))


def _density(q: float | None, mass_spread: float) -> FloatArray:
    edges = np.append(SPEEDS - SPEED_STEP / 2, SPEEDS[-1] + SPEED_STEP / 2) / np.cbrt(1 + (q or 0.0))
    return np.asarray(np.diff(_sorted_speeds(q is not None, mass_spread).searchsorted(edges)) + 0.5)


def prior_of(series: Series, q: float | None) -> Prior:
    known = series.known
    mass_spread = GUESSED_MASS_SPREAD if known.mass is None else known.mass_spread or LABEL_MASS_SPREAD
    # Rounded, so that few densities are ever smoothed.
    speeds = _density(q and round(q * 20) / 20, mass_spread)
    shortest, longest = PERIODS
    prior = Prior(speeds, known.mass or 1.0, known.periods or (max(shortest, known.shortest), longest))
    eclipse = known.t0 and Measured(known.t0.value - series.origin, known.t0.error)
    prior = replace(prior, period=known.period, eclipse=eclipse)
    return replace(prior, eccentricities=np.zeros(2)) if known.circular else prior
