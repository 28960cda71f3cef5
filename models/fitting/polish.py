"""Improving trial velocities, each on its own, for labels that are held."""

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..kernels.step import advance_trials
from .engine import Engine, Normals
from .observations import Observations
from .optimiser import Fit, System


def polish_velocities(
    engine: Engine,
    spectra: Observations,
    system: System,
    which: IntArray,
    steps: int = 4,
    tolerance: float = 1.0,
    race: bool = False,
    holder: Fit | None = None,
) -> tuple[FloatArray, Normals]:
    """Improve each row of the system's velocities against spectrum `which[row]`.

    In a `race` a row is given up once it cannot be its spectrum's best. So is one that comes within half a pixel
    of the `holder`, a minimum that is already known.
    """
    velocities, slopes = system.motion.moved(system.parameters.stars, system.shared, system.own)
    axes = np.ascontiguousarray(slopes[0, :, len(system.shared) :])
    lowest, homes = np.full(len(spectra), np.inf), np.full((len(spectra), system.stars), np.inf)
    if holder:
        lowest, homes[:] = holder.normals.chi2.copy(), holder.system.velocities
    best = tried = engine.normals(spectra, system.parameters, velocities, which, False)
    active, trials, count = np.arange(len(which)), velocities.copy(), len(which)
    work = np.zeros((1, axes.shape[1], axes.shape[1] + 1))
    state = (which, lowest, homes, velocities, *best, np.ones(count), active, trials, work)
    for step in range(steps + 1):
        count = advance_trials(*tried, axes, tolerance, race, *state)  # type: ignore[arg-type]
        if not count or step == steps:
            break
        tried = engine.normals(spectra, system.parameters, trials[:count], which[active[:count]], False)
    return velocities, best
