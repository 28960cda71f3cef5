"""The probability that a second star's light is present.

The prior: half of all stars have a companion, with q flat from 0.2 to 1, and it gives light if the model can show it.
"""

import numpy as np

MULTIPLE_SHARE, LEAST_RATIO = 0.5, 0.2
# The likelihood ratio is the share of companions that leave no evidence, plus a power of the evidence.
# The numbers are fitted to stars from one model, judged with another (benchmarks/across_models.py).
_MISSED, _MISSED_IF_MOVING, _AT_THRESHOLD, _POWER = 0.2, 0.1, 14.0, 2.3
# What is left of the evidence's power where two models differ as a companion would.
_UNCERTAIN = 0.1
# The scatter of delta_mag over its error, much of which the labels' errors share and so cancel.
_SCATTER = 0.62
_SUREST = 0.9999


def prior_odds(lightest: float) -> float:
    share = MULTIPLE_SHARE * min((1 - lightest) / (1 - LEAST_RATIO), 1.0)
    return share / (1 - share)


def from_spectrum(evidence: float, lightest: float, moving: bool, uncertain: bool) -> float:
    """`evidence` is in thresholds, and `lightest` the least mass ratio that the model can show."""
    found = _AT_THRESHOLD * evidence**_POWER * (_UNCERTAIN if uncertain else 1.0)
    odds = prior_odds(lightest) * ((_MISSED_IF_MOVING if moving else _MISSED) + found)
    return min(odds / (1 + odds), 0.9 if uncertain else _SUREST)


def with_brightness(probability: float, delta_mag: float, error: float, expected: float) -> float:
    """Updated by how much too bright the star is, against what its companion would add."""
    error *= _SCATTER
    odds = probability / (1 - probability) * _likelihood(delta_mag - expected, np.hypot(error, 0.1))
    return float(min(odds / (odds + _likelihood(delta_mag, error)), _SUREST))


def _likelihood(miss: float, error: float) -> float:
    """Student's t of 16 degrees of freedom, since parallaxes and labels have outliers."""
    return float((1 + (miss / error) ** 2 / 16) ** -8.5 / error)
