"""The probability that a second star's light is present, and that a companion shows in any way.

The prior: half of all stars have a companion, with q flat from 0.2 to 1, and it gives light if the model can show it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from ..base.arrays import FloatArray
from ..records.results import Result
from ..records.visit import Visit
from ..spectra.calibration import Calibration

MULTIPLE_SHARE, LEAST_RATIO = 0.5, 0.2
_SUREST = 0.9999
# In q: twins can show beside any star.
_NARROWEST = 0.005
# In magnitudes: the error of the light that a companion is expected to add.
EXCESS_ERROR = 0.1
# Parallaxes and labels have outliers, so delta_mag follows Student's t of so many degrees of freedom.
_FREEDOM = 16
# The prior of motion: this share of stars move, by an rms that is spread evenly in the log between these km/s.
_MOVING_SHARE, _SCATTERS = 0.15, np.geomspace(0.3, 60.0, 24)
# This share of steady stars have errors that are too small by this factor.
_NOISY, _NOISIER = 0.02, 2.0


def prior_odds(lightest: float) -> float:
    share = MULTIPLE_SHARE * min(max(1 - lightest, _NARROWEST) / (1 - LEAST_RATIO), 1.0)
    return share / (1 - share)


def from_spectrum(calibration: Calibration, evidence: float, lightest: float, moving: bool, uncertain: bool) -> float:
    """`evidence` is in thresholds, and `lightest` the least mass ratio that the model can show."""
    found = calibration.odds_at_threshold * evidence**calibration.evidence_power
    if uncertain:
        found *= calibration.uncertain_odds
    odds = prior_odds(lightest) * ((calibration.missed_if_moving if moving else calibration.missed) + found)
    return min(odds / (1 + odds), calibration.uncertain_ceiling if uncertain else _SUREST)


def with_brightness(probability: float, delta_mag: float, scatter: float, expected: float) -> float:
    """Updated by how much too bright the star is, against what its companion would add."""
    odds = probability / (1 - probability) * _likelihood(delta_mag - expected, np.hypot(scatter, EXCESS_ERROR))
    return float(min(odds / (odds + _likelihood(delta_mag, scatter)), _SUREST))


def from_motion(visits: Sequence[Visit], floor: float) -> float:
    """The probability that the primary's velocities show an orbit. A steady star's would scatter by `floor` km/s."""
    if len(visits) < 2:
        return 0.0
    velocities, errors = np.array([(visit.v1, visit.v1_err) for visit in visits]).T
    variance = errors**2 + floor**2
    moving = _log_likelihood(velocities, variance + _SCATTERS[:, None] ** 2) - np.log(len(_SCATTERS))
    steady = _log_likelihood(velocities, np.outer([1, _NOISIER**2], variance)) + np.log([1 - _NOISY, _NOISY])
    return float(expit(np.logaddexp.reduce(moving) - np.logaddexp.reduce(steady) + logit(_MOVING_SHARE)))


def _log_likelihood(velocities: FloatArray, variance: FloatArray) -> FloatArray:
    """For each row of variances, with the mean velocity integrated out."""
    weight = (1 / variance).sum(1)
    mean = (velocities / variance).sum(1) / weight
    chi2 = ((velocities - mean[:, None]) ** 2 / variance).sum(1)
    return np.asarray(-0.5 * (chi2 + np.log(variance).sum(1) + np.log(weight)))


def by_light_or_motion(p_light: float, p_motion: float) -> float:
    """p_companion."""
    return 1 - (1 - p_light) * (1 - min(p_motion, _SUREST))


def with_other_light(result: Result, p_multiple: float) -> float | None:
    """The result's p_companion, were its p_multiple this."""
    if result.p_companion is None or result.p_multiple is None:
        return None
    return by_light_or_motion(p_multiple, 1 - (1 - result.p_companion) / (1 - result.p_multiple))


def _likelihood(miss: float, error: float) -> float:
    return float((1 + (miss / error) ** 2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2) / error)
