"""A linear test for anything that differs between visits. Most targets show nothing, and are spared a search."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.scan import correlate
from ..layout.stars import Companion
from .engine import Engine
from .observations import Observations
from .optimiser import Fit
from .velocity_search import REACH

# In pixels squared: half the scatter of the line-spread function's variance between visits.
WIDTH_SCATTER = 0.13
# The most, in that scatter, that the instrument changes the lines' width by.
WIDEST_CHANGE = 3.5


def lines_change(sb1: Fit) -> bool:
    """Whether the one star's lines change in width, or a cool star's show at some velocity in some visits only."""
    engine, system, count = sb1.engine, sb1.system, len(sb1.spectra)
    residual, widths, power = at_own_widths(sb1)
    if ((widths - widths.mean()) ** 2 / (WIDTH_SCATTER**2 + 1 / power)).sum() > count + 3:
        return True

    template = engine.companion_lines(Companion(0.3, engine.held_vmacro))
    _, match, strength = template_matches(engine, sb1.spectra, template, residual, float(np.median(system.velocities)))
    scatter = (match**2 / strength).sum(0) - match.sum(0) ** 2 / strength.sum(0)
    return bool(scatter.max() > (count + 5 * np.sqrt(2 * count) + 8) * sb1.scale)


def at_own_widths(fit: Fit) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The residuals once each spectrum's lines have their own width; and those widths, with their inverse variances."""
    spectra, model = fit.spectra, fit.engine.predict(fit.spectra, fit.system.parameters, fit.system.velocities)
    residual, curvature = spectra.flux - fit.model, np.zeros_like(model)
    curvature[:, 1:-1] = model[:, 2:] + model[:, :-2] - 2 * model[:, 1:-1]
    weighted = spectra.weight * curvature
    power = (weighted * curvature).sum(1) + 1e-6
    widths = (weighted * residual).sum(1) / power
    return residual - widths[:, None] * curvature, widths, power


def template_matches(
    engine: Engine,
    spectra: Observations,
    template: FloatArray,
    residuals: FloatArray,
    velocities: FloatArray | float,
    reach: float = REACH,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Offsets from these velocities, and at each (spectra, offsets) the residuals' match to the template's lines.

    The last array is those lines' match to themselves, so the square of the second over it is a gain in chi2.
    """
    half = round(reach / PIXEL_VELOCITY)
    firsts = (velocities - spectra.frames) / PIXEL_VELOCITY - half
    rows = zip(residuals, spectra.weight, firsts, strict=True)
    sums = [correlate(template, row, weight, engine.chips, first, 2 * half + 1)[:, 0] for row, weight, first in rows]
    match, strength = np.array(sums).transpose(1, 0, 2)
    return np.arange(-half, half + 1) * PIXEL_VELOCITY, match, strength
