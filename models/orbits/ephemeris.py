"""What a known period and a known time of eclipse say of an orbit."""

import math

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..layout.orbits import Coordinates, Points
from ..records.series import Series
from .elements import conjunction_anomaly

# In cycles: an error of phase under the first needs no epoch to measure it. Above the second, the cycles since the
# eclipse can no longer be counted.
_FIXED, _LOST = 0.02, 0.15
# The eccentricities from which a search starts, each at so many values of omega.
_ECCENTRICITIES, _OMEGAS = (0.15, 0.4, 0.65), 8


def _cycles_open(series: Series) -> float:
    """By how many cycles the periods that are allowed drift apart over the span. A Gaussian allows three errors."""
    known = series.known
    if known.period:
        return 6 * known.period.error * series.span / known.period.value**2
    return (1 / known.periods[0] - 1 / known.periods[1]) * series.span if known.periods else math.inf


def period_is_known(series: Series) -> bool:
    """To within a cycle over the span."""
    return _cycles_open(series) <= 1


def _phase_error(series: Series) -> float:
    """In cycles: of the phase that the eclipse gives in the middle of the data."""
    period, t0 = series.known.period, series.known.t0
    if not (period and t0):
        return math.inf
    return math.hypot(t0.error, (series.origin - t0.value) / period.value * period.error) / period.value


def eclipse_is_lost(series: Series) -> bool:
    return series.known.t0 is not None and _phase_error(series) > _LOST


def fixed_elements(series: Series) -> int:
    """How many of the period, the phase, e and omega the velocities need not measure."""
    return int(_cycles_open(series) < 6 * _FIXED) + int(_phase_error(series) < _FIXED) + 2 * series.known.circular


def longitude_for(points: Points, eclipse: FloatArray | float, behind: int) -> FloatArray:
    """The mean longitude that puts this star behind at the time `eclipse`. That of `points` is not used."""
    anomaly = conjunction_anomaly(points.e, points.omega, behind)
    return np.asarray(anomaly + points.omega - math.tau * points.frequency * eclipse)


def nearest_conjunction(points: Points, time: float) -> tuple[IntArray, FloatArray]:
    """Which star is behind at the conjunction nearest this time, and by how many days that conjunction is later."""
    ahead = np.array([longitude_for(points, time, behind) - points.longitude for behind in (1, 2)])
    cycles = ahead / math.tau - np.round(ahead / math.tau)
    second = np.abs(cycles[1]) < np.abs(cycles[0])
    return 1 + second.astype(np.int64), np.where(second, cycles[1], cycles[0]) / points.frequency


def orbits_through_eclipse(series: Series) -> FloatArray:
    """Rows of `Coordinates` to start from. Few epochs fit any phase, so the periodogram's peaks would not do."""
    period, t0 = series.known.period, series.known.t0
    assert period and t0
    angles = np.linspace(0, math.tau, _OMEGAS, endpoint=False)
    shapes = [(0.0, 0.0), *((e, omega) for e in _ECCENTRICITIES for omega in angles if not series.known.circular)]
    e, omega = np.array(shapes).T
    points = Points.of(frequency=1 / period.value, longitude=0.0, e=e, omega=omega)
    amplitude = float(np.nanmax(series.velocity) - np.nanmin(series.velocity)) / 2
    orbits = (
        Coordinates.of(
            frequency=points.frequency,
            longitude=longitude_for(points, t0.value - series.origin, behind),
            e_cos_omega=e * np.cos(omega),
            e_sin_omega=e * np.sin(omega),
            k1=amplitude,
            k2=amplitude * series.double_lined,
            gamma=float(np.nanmean(series.velocity)),
            terms=np.zeros(series.terms),
        )
        for behind in (1, 2)
    )
    return np.concatenate([each.values for each in orbits])
