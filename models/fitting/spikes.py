"""Unflagged spikes and dips. Their weight falls smoothly, so that no result hangs on whether one pixel is masked."""

import numpy as np

from ..kernels.rows import SMOOTHING, running_mean
from .observations import Observations, reweighted
from .optimiser import Fit

# A pixel's weight falls from a miss of so many errors to nothing at twice that.
_SIGMAS = 5.0
# A companion's lines and the model's errors are many. So unless a pixel rises above the continuum, the limit is also
# twice the miss that this share of the pixels exceed.
_COMMON = 0.01
_AROUND = np.arange(SMOOTHING) - SMOOTHING // 2


def without_spikes(fit: Fit) -> Observations:
    """The spectra of a rough fit of one star."""
    spectra, members = fit.spectra, list(fit.spectra.members)
    residuals = spectra.flux - fit.model
    residuals -= running_mean(residuals, spectra.weight)
    for n, (residual, model, inverse_error) in enumerate(zip(residuals, fit.model, spectra.inverse_error, strict=True)):
        miss = np.abs(residual) * inverse_error
        if not len(far := np.flatnonzero(miss > _SIGMAS)):
            continue
        highest = model.take(far[:, None] + _AROUND, mode="clip").max(1)
        above, own = (model[far] + residual[far] - highest) * inverse_error[far], miss[far]
        rank = int(_COMMON * np.count_nonzero(miss > 0)) + 2
        miss[far[above > _SIGMAS]] = 0.0
        many = np.sort(miss[miss > _SIGMAS / 2])
        limits = np.maximum(own / (2 * many[-rank] if len(many) >= rank else _SIGMAS), above / _SIGMAS)
        if limits.max() > 1:
            factors = np.ones(len(miss))
            # Resampling spreads a spike into its neighbours.
            pixels = (far + np.array([[-1], [0], [1]])).clip(0, len(miss) - 1)
            np.minimum.at(factors, pixels.ravel(), np.tile(np.maximum(2 - limits, 0), 3))
            members[n] = reweighted(members[n], factors, fit.engine.continuum)
    return spectra if tuple(members) == spectra.members else Observations(members, spectra.centre)
