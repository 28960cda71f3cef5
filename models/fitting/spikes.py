"""Unflagged spikes and dips. Their weight falls smoothly, so that no result hangs on whether one pixel is masked."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..kernels.rows import SMOOTHING, running_mean
from .observations import Observations, reweighted
from .optimiser import Fit

# A pixel's weight falls from a miss of so many errors to nothing at twice that.
_SIGMAS = 5.0
# A companion's lines and the model's errors are many. So unless a pixel rises above the continuum, the limit is also
# twice the miss that this share of the pixels exceed.
_COMMON = 0.01


def without_spikes(fit: Fit) -> Observations:
    """The spectra of a rough fit of one star."""
    spectra, members = fit.spectra, list(fit.spectra.members)
    residuals = spectra.flux - fit.model
    residuals -= running_mean(residuals, spectra.weight)
    for n, (residual, model, inverse_error) in enumerate(zip(residuals, fit.model, spectra.inverse_error, strict=True)):
        if (miss := np.abs(residual) * inverse_error).max() > _SIGMAS:
            above = (model + residual - maximum_filter1d(model, SMOOTHING)) * inverse_error
            rest = np.where(above > _SIGMAS, 0.0, miss)
            common = int(len(miss) - _COMMON * np.count_nonzero(miss)) - 1
            limits = np.maximum(miss / max(_SIGMAS, 2 * np.partition(rest, common)[common]), above / _SIGMAS)
            # Resampling spreads a spike into its neighbours.
            limits = maximum_filter1d(limits, 3)
            if limits.max() > 1:
                members[n] = reweighted(members[n], np.clip(2 - limits, 0, 1), fit.engine.continuum)
    return spectra if tuple(members) == spectra.members else Observations(members, spectra.centre)
