"""Each star's velocity at each visit, with errors that allow for blending and for the model being wrong.

The line-spread function changes between visits, so here each star's lines are free in width and depth at each. Where
two stars' lines blend, that freedom is what makes their velocities uncertain.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.rows import shifted
from ..records.visit import UNKNOWN_ERROR
from .engine import Engine
from .line_shapes import BLOCK, DEPTH, SHIFT, WIDTH, line_modes, profile_step
from .optimiser import Fit

# How far a star's lines may be from its model's: a share of their depth, pixels of shift, and half pixels squared of
# variance.
_FREEDOM = {DEPTH: 0.05, SHIFT: UNKNOWN_ERROR / PIXEL_VELOCITY, WIDTH: 0.2}
# In chi2: lines that are weaker than this may have been found in the noise.
_LEAST_LINES = 25.0
# In km/s: what spots, convection and the wavelength scale add to any velocity.
VELOCITY_FLOOR = 0.25
# In km/s: how far the primary's line profile, being wrong, moves a blended companion with as much light as itself; and
# the offset over which that fades.
_DRAG, _DRAG_REACH = 0.4, 20.0


class Velocities(NamedTuple):
    """Each is (spectra, stars), in km/s."""

    values: FloatArray
    errors: FloatArray


def blending_errors(fit: Fit) -> FloatArray:
    """(spectra, stars) in km/s: what blending adds to the velocity of a faint companion with its own light."""
    system, errors = fit.system, np.zeros(fit.system.velocities.shape)
    if len(system.parameters.lights):
        primary, *others = fit.engine.luminosities(system.parameters)
        offsets = system.velocities[:, 1:] - system.velocities[:, :1]
        drag = np.minimum(_DRAG * primary / np.array(others), _DRAG_REACH / 2)
        errors[:, 1:] = drag * np.exp(-((offsets / _DRAG_REACH) ** 2))
    return errors


def refined_velocities(fit: Fit) -> Velocities:
    """One linear step from the fit's velocities, for labels that are held."""
    engine, spectra, system = fit.engine, fit.spectra, fit.system
    parameters, stars, residuals = system.parameters, system.stars, fit.residuals
    steps = [profile_step(vsini) for vsini in parameters.vsini]
    lines = engine.templates(parameters)
    widths, places = np.tile(list(_FREEDOM.values()), stars), len(_FREEDOM) * np.arange(stars)
    lags = (spectra.frames[:, None] - system.velocities) / PIXEL_VELOCITY
    grams = np.empty((len(spectra), len(widths), len(widths)))
    sums = np.empty((len(spectra), len(widths), -(-residuals.shape[1] // BLOCK)))
    # The basis and then the residual, padded to whole blocks.
    rows = np.zeros((len(widths) + 1, sums.shape[2] * BLOCK), np.float32)
    blocks, pixels = rows.reshape(len(rows), -1, BLOCK), residuals.shape[1]
    for n, residual in enumerate(residuals):
        for place, own, lag, step in zip(places, lines, lags[n], steps, strict=True):
            basis = rows[place : place + len(_FREEDOM), :pixels]
            np.multiply(_modes(engine, own, lag, step), spectra.inverse_error[n], out=basis)
        rows[-1, :pixels] = residual
        grams[n], sums[n] = np.vecdot(rows[:-1, None], rows[:-1]), np.einsum("ibp,bp->ib", blocks[:-1], blocks[-1])
    covariance = np.linalg.inv(grams + np.diag(widths**-2.0))[:, places + SHIFT]
    pulls = covariance @ sums
    # Neighbouring pixels share their noise and the model's error, so the scatter is taken between blocks.
    measured = (pulls**2).sum(2) + ((covariance / widths) ** 2).sum(2)
    moves, errors = -pulls.sum(2), np.sqrt(np.maximum(measured, covariance[:, range(stars), places + SHIFT]))
    errors[grams[:, places + DEPTH, places + DEPTH] < _LEAST_LINES] = np.inf
    # Between blended stars the step would also make up for a wrong ratio of light, so they keep the fit's velocities.
    reach = steps[0] / 2 if stars == 1 else 0.0
    moves = np.where(np.isfinite(errors), moves.clip(-reach, reach), 0.0)
    return Velocities(system.velocities + moves * PIXEL_VELOCITY, np.minimum(errors * PIXEL_VELOCITY, UNKNOWN_ERROR))


def _modes(engine: Engine, lines: FloatArray, lag: float, step: int) -> FloatArray:
    """On the model's pixels. Differences that cross a gap between chips fall in its masked edges."""
    moved = shifted(lines, lag)
    moved = np.concatenate([moved[column : column + length] for column, _, length in engine.chips[:, :3]])
    modes = line_modes(moved, orders=len(_FREEDOM))
    if step > 1:
        modes[WIDTH] = line_modes(moved, step, len(_FREEDOM))[WIDTH]
    return modes
