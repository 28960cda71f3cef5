"""Gaussian priors on labels.

A prior that was added to chi2 would count for nothing, since the formal errors are far under the model's. So it is
combined with the free fit's stated errors, and the fit is made again with the label held at the posterior's mean.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..records.flags import in_order
from ..records.results import Result
from ..records.series import Measured

# What stands for the error of a label that states none: of a share of the light, and of a line width in km/s.
_LIGHT_ERROR, _WIDTH_ERROR = 0.02, 1.0
_MOST_ERRORS = 3.0


class LabelPosterior(NamedTuple):
    """`free` is the result without the priors."""

    labels: dict[str, Measured]
    is_in_conflict: bool
    free: Result

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        return {name: (label.value, label.value) for name, label in self.labels.items()}

    def applied_to(self, held: Result) -> Result:
        """The result of a fit within the `limits`, with the posterior's errors. A prior that fits widens no error."""
        errors: dict[str, Any] = {f"{name}_err": label.error for name, label in self.labels.items()}
        errors = {
            name: error for name, error in errors.items() if name in vars(held) and vars(held)[name[:-4]] is not None
        }
        if not self.is_in_conflict and held.star_class == self.free.star_class:
            pairs = (
                (name, error, vars(self.free)[name]) for name, error in vars(held).items() if name.endswith("_err")
            )
            errors = {name: min(error, free) for name, error, free in pairs if error and free} | errors
        return replace(held, flags=in_order({*held.flags, *["against_priors"] * self.is_in_conflict}), **errors)


def posterior_of(free: Result, priors: Mapping[str, Measured]) -> LabelPosterior:
    """A label that the free fit does not measure keeps its prior."""
    if not (names := [name for name in priors if getattr(free, name) is not None]):
        return LabelPosterior(dict(priors), False, free)
    values = np.array([getattr(free, name) for name in names])
    assumed = (_LIGHT_ERROR if name == "flux2" else _WIDTH_ERROR for name in names)
    errors = np.array([getattr(free, f"{name}_err", None) or error for name, error in zip(names, assumed, strict=True)])
    means, widths = np.array([priors[name] for name in names]).T
    covariance = free._correlations.between(names) * np.outer(errors, errors)
    gain = covariance @ np.linalg.inv(covariance + np.diag(widths**2))
    variances = np.diag(covariance - gain @ covariance).clip(0)
    found = map(Measured, (values + gain @ (means - values)).tolist(), np.sqrt(variances).tolist())
    is_in_conflict = (np.abs(means - values) > _MOST_ERRORS * np.hypot(errors, widths)).any()
    return LabelPosterior({**priors, **dict(zip(names, found, strict=True))}, bool(is_in_conflict), free)
