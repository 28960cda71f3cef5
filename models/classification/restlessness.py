"""Whether one star's velocities scatter by more than their errors, the instrument and its own surface explain."""

import numpy as np
from scipy.special import chdtri, expit, logsumexp

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.stages import Stage
from ..fitting.visit_velocities import refined_velocities
from .decision import Test
from .star_types import velocity_jitter

# In km/s: the scatter of APOGEE's wavelength scale between visits and fibres. And the share of its v sin i by which
# spots move a rotating star's lines.
INSTRUMENT_FLOOR, _OF_ROTATION = 0.12, 0.02
# The relation for an evolved star's jitter gives the median, and stars scatter about it by this factor.
_JITTER_MARGIN = 2.0
# The chance that a steady star passes the test.
FALSE_ALARMS = 1e-4
# The prior: this share of stars move, by an rms that is spread evenly in the log between these km/s.
_MOVING_SHARE, _SCATTERS = 0.15, np.geomspace(0.3, 60.0, 24)
# This share of steady stars have errors that are too small by this factor.
_NOISY_SHARE, _NOISIER = 0.02, 2.0


def motion_test(engine: Engine, visits: Stage) -> Test:
    """The chi2 of one star's velocities about their mean."""
    velocities, variance = _series(engine, visits)
    return Test("motion", _chi2(velocities, variance), float(chdtri(len(velocities) - 1, FALSE_ALARMS)))


def probability_of_motion(engine: Engine, visits: Stage) -> float:
    """The probability that one star's velocities show an orbit."""
    velocities, variance = _series(engine, visits)
    moving = logsumexp([_log_likelihood(velocities, variance + rms**2) for rms in _SCATTERS], b=1 / len(_SCATTERS))
    either = [_log_likelihood(velocities, variance * factor**2) for factor in (1.0, _NOISIER)]
    steady = logsumexp(either, b=[1 - _NOISY_SHARE, _NOISY_SHARE])
    return float(expit(moving - steady + np.log(_MOVING_SHARE / (1 - _MOVING_SHARE))))


def _series(engine: Engine, visits: Stage) -> tuple[FloatArray, FloatArray]:
    """The velocities, and the variance that each would have if the star were steady."""
    system = visits.one_star.system
    velocities, errors = refined_velocities(engine, visits.spectra, system)
    jitter = _JITTER_MARGIN * velocity_jitter(system.primary) if engine.own_light else 0.0
    floor = INSTRUMENT_FLOOR**2 + jitter**2 + (_OF_ROTATION * system.parameters.vsini) ** 2
    return velocities.ravel(), errors.ravel() ** 2 + floor


def _chi2(velocities: FloatArray, variance: FloatArray) -> float:
    return float(((velocities - np.average(velocities, weights=1 / variance)) ** 2 / variance).sum())


def _log_likelihood(velocities: FloatArray, variance: FloatArray) -> float:
    """With the mean velocity integrated out."""
    return float(-0.5 * (_chi2(velocities, variance) + np.log(variance).sum() + np.log((1 / variance).sum())))
