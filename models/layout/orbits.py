"""The vectors that describe an orbit. Times are in days, velocities in km/s and angles in radians.

`longitude` is the mean longitude at time 0: the mean anomaly there, plus omega.
"""

from typing import Any, Self

import numpy as np

from ..base.arrays import FloatArray
from .columns import Column, Named, Value


class Elements(Named):
    """The Keplerian elements. `omega` is the first star's, `k2` is NaN for an unseen star, and draws lack `jitter`."""

    __slots__ = ()
    period = Column(0)
    tp = Column(1)
    e = Column(2)
    omega = Column(3)
    k1 = Column(4)
    k2 = Column(5)
    gamma = Column(6)
    jitter = Column(7)
    amplitudes = Column(slice(4, 6))

    @classmethod
    def of(
        cls,
        *,
        period: Value,
        tp: Value,
        e: Value,
        omega: Value,
        k1: Value,
        k2: Value,
        gamma: Value,
        jitter: Value | None = None,
    ) -> Self:
        """One orbit from numbers, or many from arrays that broadcast."""
        last = {} if jitter is None else {"jitter": jitter}
        return cls._from_columns(period=period, tp=tp, e=e, omega=omega, k1=k1, k2=k2, gamma=gamma, **last)

    def points(self, origin: float = 0.0) -> "Points":
        """For times that are counted from `origin`."""
        longitude = self.omega - 2 * np.pi * (self.tp - origin) / self.period
        return Points.of(frequency=1 / self.period, longitude=longitude, e=self.e, omega=self.omega)


ELEMENTS = Elements.names()


class Shape(Named):
    """What `kernels.orbit_curve.curve` needs for a curve of unit amplitude. It stays regular at e = 0."""

    __slots__ = ()
    frequency = Column(0)
    longitude = Column(1)
    e_cos_omega = Column(2)
    e_sin_omega = Column(3)

    @classmethod
    def of(cls, *, frequency: Value, longitude: Value, e_cos_omega: Value, e_sin_omega: Value) -> Self:
        return cls._from_columns(
            frequency=frequency, longitude=longitude, e_cos_omega=e_cos_omega, e_sin_omega=e_sin_omega
        )

    @classmethod
    def from_periastron(cls, elements: Elements) -> Self:
        """For times that are counted from `elements.tp`."""
        return cls.of(
            frequency=1 / elements.period,
            longitude=elements.omega,
            e_cos_omega=elements.e * np.cos(elements.omega),
            e_sin_omega=elements.e * np.sin(elements.omega),
        )


class UnitCurve(Named):
    """What `kernels.orbit_curve.curve` gives at each epoch. `slopes`, if asked for, are in the order of `Shape`."""

    __slots__ = ()
    velocity = Column(0)
    slopes = Column(slice(1, None))


class Coordinates(Named):
    """An orbit as the kernels fit it: a `Shape`, K1, K2, gamma, and the coefficients of `Series.design`."""

    __slots__ = ()
    frequency = Column(0)
    longitude = Column(1)
    e_cos_omega = Column(2)
    e_sin_omega = Column(3)
    k1 = Column(4)
    k2 = Column(5)
    gamma = Column(6)
    amplitudes = Column(slice(4, 6))
    terms = Column(slice(7, None))

    @classmethod
    def of(
        cls,
        *,
        frequency: Value,
        longitude: Value,
        e_cos_omega: Value,
        e_sin_omega: Value,
        k1: Value,
        k2: Value,
        gamma: Value,
        terms: FloatArray,
    ) -> Self:
        return cls._from_columns(
            terms,
            frequency=frequency,
            longitude=longitude,
            e_cos_omega=e_cos_omega,
            e_sin_omega=e_sin_omega,
            k1=k1,
            k2=k2,
            gamma=gamma,
        )

    @property
    def shape(self) -> Shape:
        return Shape(self.values[..., :4])

    @property
    def e(self) -> Any:
        return np.hypot(self.e_cos_omega, self.e_sin_omega)

    @property
    def omega(self) -> Any:
        return np.arctan2(self.e_sin_omega, self.e_cos_omega)

    @property
    def points(self) -> "Points":
        return Points.of(frequency=self.frequency, longitude=self.longitude, e=self.e, omega=self.omega)

    def with_one_more_term(self) -> Self:
        """Which starts at zero."""
        return type(self)(np.concatenate([self.values, np.zeros((*self.values.shape[:-1], 1))], axis=-1))

    def with_stars_exchanged(self) -> Self:
        """The same motion with the second star called the first, which turns omega by pi."""
        exchanged = self.copy()
        exchanged.longitude = self.longitude + np.pi
        # Negating a circular orbit's zeros would give -0.0, for which omega is -pi.
        exchanged.e_cos_omega = 0.0 - self.e_cos_omega
        exchanged.e_sin_omega = 0.0 - self.e_sin_omega
        exchanged.k1, exchanged.k2 = self.k2, self.k1
        return exchanged


class Band(Named):
    """The orbits that a fit may reach, and its Gaussian priors, each with a weight of 1 / variance or else zero.

    One is on the frequency. The other is on the mean anomaly by which a conjunction misses `eclipse_time`.
    """

    __slots__ = ()
    least_frequency = Column(0)
    greatest_frequency = Column(1)
    greatest_e = Column(2)
    frequency = Column(3)
    frequency_weight = Column(4)
    eclipse_time = Column(5)
    eclipse_weight = Column(6)

    @classmethod
    def of(cls, *, least_frequency: float, greatest_frequency: float, greatest_e: float) -> Self:
        """With no priors."""
        return cls(np.array([least_frequency, greatest_frequency, greatest_e, 0, 0, 0, 0], np.float64))


class Periodogram(Named):
    """For each frequency, its best shape's fall in chi2 and the coefficients of that shape's three basis functions.

    With c and s the curves for omega = 0 and pi / 2, those are 1, c and s; or for squared data, c^2, s^2 and c s.
    """

    __slots__ = ()
    power = Column(0)
    constant = Column(1)
    cosine = Column(2)
    sine = Column(3)
    cosine_squared = Column(1)
    sine_squared = Column(2)
    cross_term = Column(3)


class Walkers(Named):
    """The sampler's coordinates, in which the priors are flat. Each instrument's jitter follows the linear terms."""

    __slots__ = ()
    period = Column(0)
    longitude = Column(1)
    root_e_cos_omega = Column(2)
    root_e_sin_omega = Column(3)
    k1 = Column(4)
    k2 = Column(5)
    gamma = Column(6)
    _tail = Column(slice(7, None))

    @classmethod
    def of(
        cls,
        *,
        period: Value,
        longitude: Value,
        root_e_cos_omega: Value,
        root_e_sin_omega: Value,
        k1: Value,
        k2: Value,
        gamma: Value,
        terms: FloatArray,
        jitters: FloatArray,
    ) -> Self:
        return cls._from_columns(
            terms,
            jitters,
            period=period,
            longitude=longitude,
            root_e_cos_omega=root_e_cos_omega,
            root_e_sin_omega=root_e_sin_omega,
            k1=k1,
            k2=k2,
            gamma=gamma,
        )

    def terms_and_jitters(self, terms: int) -> tuple[FloatArray, FloatArray]:
        """(..., terms) and (..., instruments). The first jitter is of the instrument to which the offsets refer."""
        return self._tail[..., :terms], self._tail[..., terms:]


class WalkerLimits(Named):
    """The largest K or jitter, the middle of the longitude's range, and the jitter beyond which its prior falls."""

    __slots__ = ()
    greatest_speed = Column(0)
    middle_longitude = Column(1)
    jitter_knee = Column(2)

    @classmethod
    def of(cls, *, greatest_speed: float, middle_longitude: float, jitter_knee: float) -> Self:
        return cls._from_columns(
            greatest_speed=greatest_speed, middle_longitude=middle_longitude, jitter_knee=jitter_knee
        )


class Cube(Named):
    """Points in the unit cube: each parameter's quantile under the prior for few epochs."""

    __slots__ = ()
    period = Column(0)
    longitude = Column(1)
    e = Column(2)
    omega = Column(3)

    @classmethod
    def of(cls, *, period: Value, longitude: Value, e: Value, omega: Value) -> Self:
        return cls._from_columns(period=period, longitude=longitude, e=e, omega=omega)

    @classmethod
    def uniform(cls, rng: np.random.Generator, count: int) -> Self:
        return cls(rng.random((count, 4)))


class Points(Named):
    """The parameters on which a curve depends nonlinearly, as `kernels.orbit_curve.shapes_at` takes them."""

    __slots__ = ()
    frequency = Column(0)
    longitude = Column(1)
    e = Column(2)
    omega = Column(3)

    @classmethod
    def of(cls, *, frequency: Value, longitude: Value, e: Value, omega: Value) -> Self:
        return cls._from_columns(frequency=frequency, longitude=longitude, e=e, omega=omega)


class Marginals(Named):
    """For each of `Points`, ln L with K and gamma integrated out, and the Gaussian posterior of those two.

    That of K is under a Gaussian prior, which `Prior.draw_amplitudes` corrects.
    Given K, gamma is `gamma_intercept` + `gamma_slope` K, to within `gamma_error`.
    """

    __slots__ = ()
    log_likelihood = Column(0)
    k = Column(1)
    k_error = Column(2)
    gamma_intercept = Column(3)
    gamma_slope = Column(4)
    gamma_error = Column(5)
