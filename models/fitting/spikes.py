"""Unflagged spikes and dips. A pixel goes only if every model misses it, so a companion's lines stay."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from .engine import Engine
from .observations import Observations, grow, without_pixels
from .optimiser import Fit, optimise

SIGMAS = 7.0
MAX_FRACTION = 0.01


def clip_spikes(engine: Engine, spectra: Observations, fits: Mapping[str, Fit]) -> tuple[Observations, dict[str, Fit]]:
    """The spectra without their spikes, and each model fitted again on those same pixels."""
    models = (engine.predict(spectra, fit.system.parameters, fit.system.velocities) for fit in fits.values())
    misses = reduce(np.minimum, (np.abs(spectra.flux - model) for model in models)) * spectra.inverse_error
    members = list(spectra.members)
    for n, miss in enumerate(misses):
        if miss.max() <= SIGMAS:
            continue
        used = np.sort(miss[spectra.inverse_error[n] > 0])
        median, cap = used[len(used) // 2], used[int(len(used) * (1 - MAX_FRACTION))]
        spikes = miss > max(SIGMAS * max(1.4826 * median, 1.0), cap)
        if spikes.any():
            members[n] = without_pixels(members[n], grow(spikes), engine.continuum)
    if all(new is old for new, old in zip(members, spectra.members, strict=True)):
        return spectra, dict(fits)
    clipped = Observations(members, spectra.centre)
    return clipped, {name: optimise(engine, clipped, fit.system) for name, fit in fits.items()}
