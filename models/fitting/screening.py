"""A linear test for anything that differs between visits. Most targets show nothing, and are spared a search."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.scan import correlate, line_templates
from ..layout.stars import Companion, Parameters
from .engine import Engine
from .observations import SMOOTHING, Observations
from .optimiser import Fit
from .velocity_search import REACH

# In pixels squared: half the scatter of the line-spread function's variance between visits.
WIDTH_SCATTER = 0.13


def lines_change(engine: Engine, visits: Observations, sb1: Fit) -> bool:
    """Whether the one star's lines change in width, or a cool star's show at some velocity in some visits only."""
    system, count = sb1.system, len(visits)
    model = engine.predict(visits, system.parameters, system.velocities)
    residual, curvature = visits.flux - model, np.zeros_like(model)
    curvature[:, 1:-1] = model[:, 2:] + model[:, :-2] - 2 * model[:, 1:-1]
    weighted = visits.weight * curvature
    power = (weighted * curvature).sum(1) + 1e-6
    widths = (weighted * residual).sum(1) / power
    if ((widths - widths.mean()) ** 2 / (WIDTH_SCATTER**2 + 1 / power)).sum() > count + 3:
        return True
    residual -= widths[:, None] * curvature

    pair = system.parameters.with_companion(Companion(0.3, engine.held_vmacro))
    _, match, strength = companion_matches(engine, visits, pair, residual, float(np.median(system.velocities)))
    scatter = (match**2 / strength).sum(0) - match.sum(0) ** 2 / strength.sum(0)
    return bool(scatter.max() > (count + 5 * np.sqrt(2 * count) + 8) * max(sb1.chi2 / visits.pixels, 1.0))


def companion_matches(
    engine: Engine, spectra: Observations, pair: Parameters, residuals: FloatArray, velocities: FloatArray | float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Offsets from these velocities, and at each (spectra, offsets) the residuals' match to the companion's lines.

    The last array is those lines' match to themselves, so the square of the second over it is a gain in chi2.
    """
    engine.load(pair)
    template, half = line_templates(engine.stars, 2, SMOOTHING)[1:], round(REACH / PIXEL_VELOCITY)
    firsts = (velocities - spectra.frames) / PIXEL_VELOCITY - half
    rows = zip(residuals, spectra.weight, firsts, strict=True)
    sums = [correlate(template, row, weight, engine.chips, first, 2 * half + 1)[:, 0] for row, weight, first in rows]
    match, strength = np.array(sums).transpose(1, 0, 2)
    return np.arange(-half, half + 1) * PIXEL_VELOCITY, match, strength
