"""The zero point and the scatter of delta_mag, as smooth functions of the labels, from a run's stars of class single.

Some of those stars hide a companion, so they are fitted as a mixture: a peak, a bright shoulder, twins and outliers.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, softmax

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..layout.stars import SHARED_LABELS
from ..measurement.gravity import TEFFS
from ..measurement.photometry import centre_of_singles, with_photometry
from ..records.brightness import LEAST_SINGLES, Brightness
from ..records.results import Result
from ..spectra.calibration import Calibration

# Arrays or numbers by name: the fields of `Brightness`, `snr`, and `raw` for delta_mag before any shift.
Stars = Mapping[str, Any]
_MOST_SINGLES = 20_000
# In magnitudes: the light that a hidden companion adds, and that of a twin; and the range over which outliers fall.
_SHOULDER, _TWIN, _OUTLIER_RANGE = (0.15, 0.75), 0.72, 4.0
# The mixture's usual shares: the peak, the shoulder, the twins and the outliers.
_SHARES = np.log([0.85, 0.07, 0.07, 0.01])
# The widths of the priors: on each term of the zero point, in magnitudes, and on each of the scatter's log.
_CENTRE_PRIORS = np.array([1.0, 0.3, 0.1, 0.05, 0.3, 0.05, 0.05, 0.1, 0.3, 0.3])
_SCATTER_PRIORS = np.array([1.0, 0.4, 0.2, 0.2, 0.2])
_USUAL_SCATTER = 0.1
# In K: above this, log g comes from the spectrum alone.
_, _WARM = TEFFS
# This percentage of the stars lie beyond either end of a label's range, where the functions level off.
_BEYOND = 0.3


def _scaled(stars: Stars) -> tuple[FloatArray, FloatArray]:
    return (stars["teff"] - 5500) / 700, (stars["feh"] + 0.1) / 0.3


def _centre_terms(stars: Stars) -> FloatArray:
    """log g and [Mg/Fe] enter as their departures from a usual dwarf's."""
    t, z = _scaled(stars)
    gravity, magnesium = (stars["logg"] - 4.47 + 0.13 * t) / 0.1, (stars["mgfe"] - 0.05 + 0.06 * z) / 0.1
    warmth = np.interp(stars["teff"], TEFFS, (0, 1))
    return np.stack([t**0, t, t**2, t**3, z, z**2, t * z, magnesium, gravity * warmth, gravity * (1 - warmth)], -1)


def _scatter_terms(stars: Stars) -> FloatArray:
    t, z = _scaled(stars)
    return np.stack([t**0, t, t**2, z, np.log(np.clip(stars["snr"], 30, 400) / 150)], -1)


def _fitted_mixture(
    raw: FloatArray, terms: FloatArray, scatter_of: Callable[[FloatArray], FloatArray], scatter_priors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The most probable coefficients of the terms, and parameters of the scatter."""
    priors = np.concatenate([_CENTRE_PRIORS[: terms.shape[1]], scatter_priors, np.ones(len(_SHARES))])
    ends, first = np.cumsum([terms.shape[1], len(scatter_priors)]), np.zeros(len(priors))
    first[0] = centre_of_singles(raw)

    def cost(values: FloatArray) -> float:
        centre, scatter, shares = np.split(values, ends)
        miss, error = raw - terms @ centre, scatter_of(scatter)
        peak, twins = (
            np.exp(-0.5 * (each / error) ** 2) / error / math.sqrt(2 * math.pi) for each in (miss, miss - _TWIN)
        )
        shoulder = (ndtr((miss - _SHOULDER[0]) / error) - ndtr((miss - _SHOULDER[1]) / error)) / np.ptp(_SHOULDER)
        density = softmax(_SHARES + shares) @ [peak, shoulder, twins, np.full(len(raw), 1 / _OUTLIER_RANGE)]
        return float(0.5 * np.sum(((values - first) / priors) ** 2) - np.log(density).sum()) / len(raw)

    limits = [(value - 4 * width, value + 4 * width) for value, width in zip(first, priors, strict=True)]
    centre, scatter, _ = np.split(minimize(cost, first, method="L-BFGS-B", bounds=limits).x, ends)
    return centre, scatter


@dataclass(frozen=True)
class ZeroPoint:
    """Plain values, as a run stores them. `mean` is the zero point's over the `stars` that gave it."""

    stars: int
    mean: float
    ranges: dict[str, list[float]]
    centre: list[float]
    scatter: list[float]

    @classmethod
    def fitted(cls, singles: Stars) -> "ZeroPoint":
        ranges = {name: np.percentile(singles[name], [_BEYOND, 100 - _BEYOND]).tolist() for name in SHARED_LABELS}
        blank = cls(len(singles["raw"]), 0.0, ranges, [], [])
        stars = blank._within(
            {name: values[:: math.ceil(blank.stars / _MOST_SINGLES)] for name, values in singles.items()}
        )
        terms, spreads = _centre_terms(stars), _scatter_terms(stars)
        centre, scatter = _fitted_mixture(
            stars["raw"], terms, lambda values: _scatter(stars, spreads @ values), _SCATTER_PRIORS
        )
        return replace(blank, mean=float(np.mean(terms @ centre)), centre=centre.tolist(), scatter=scatter.tolist())

    def _within(self, stars: Stars) -> Stars:
        return {**stars, **{name: np.clip(stars[name], low, high) for name, (low, high) in self.ranges.items()}}

    def at(self, stars: Stars) -> Any:
        """In magnitudes: the raw delta_mag of a single star of these labels."""
        return _centre_terms(self._within(stars)) @ self.centre

    def error(self, stars: Stars) -> Any:
        """In magnitudes: the scatter of such stars."""
        return _scatter(stars, _scatter_terms(self._within(stars)) @ self.scatter)

    def applied(self, engine: Engine, result: Result, basis: Brightness, apart: bool) -> tuple[Result, Brightness]:
        """In place of any earlier shift. A subgiant gets only the mean, and keeps its error."""
        assert result.delta_mag is not None
        shift, fit_shift, scatter = self.mean, 0.0, None
        if result.star_type != "subgiant":
            shift = float(self.at(basis._asdict()))
            scatter = float(self.error(basis._asdict() | {"snr": result.snr}))
            result = replace(result, delta_mag_err=scatter)
            if result.delta_mag_fit is not None:
                fit_shift = shift - float(self.at(vars(result)))
                result = replace(result, delta_mag_fit=result.delta_mag_fit + basis.delta_mag_fit_shift - fit_shift)
        delta_mag = (result.delta_mag or 0.0) + basis.delta_mag_shift - shift
        shifted = basis._replace(delta_mag_shift=shift, delta_mag_fit_shift=fit_shift)
        return with_photometry(engine, result, delta_mag, apart, scatter), shifted


def _scatter(stars: Stars, logs: FloatArray) -> FloatArray:
    return np.asarray(np.hypot(stars["photometric_err"], _USUAL_SCATTER * np.exp(logs)))


def label_error_ratio(singles: Stars, calibration: Calibration) -> tuple[float, int] | None:
    """How many times wider warm stars' brightness scatters than their labels' errors say, and how many stars show it.

    Unlike two halves of the visits, a parallax does not share the model's error. Trends with the labels are such
    errors, so only a constant is taken out. None for too few stars.
    """
    warm = np.flatnonzero((singles["teff"] > _WARM) & (singles["label_err"] > 0))[:_MOST_SINGLES]
    if len(warm) < LEAST_SINGLES / 2:
        return None
    stars = {name: values[warm] for name, values in singles.items()}
    stated = calibration.brightness_scatter * stars["label_err"]
    _, (log_ratio,) = _fitted_mixture(
        stars["raw"],
        np.ones((len(warm), 1)),
        lambda values: np.hypot(stars["photometric_err"], stated * np.exp(values)),
        np.ones(1),
    )
    return math.exp(log_ratio), len(warm)
