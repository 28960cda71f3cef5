"""Each star's own spectrum, as a correction to its model.

A visit's residual is r = sum over stars of w S d: the star's share of the light w, its shift S, and the correction d to
its normalised spectrum. That is linear in d, so a Gaussian prior gives the posterior in one banded solve.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from ..base.arrays import FloatArray, IntArray
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY
from ..kernels.rows import running_mean
from .engine import Engine
from .observations import Observations, normalise
from .optimiser import System

# In km/s: two stars can be told apart if their offset changes by this much, about the width of a line.
LEAST_CHANGE = 15.0
# The prior on a correction: its size as a share of the continuum, and its correlation between neighbouring pixels.
PRIOR_SIZE, _PRIOR_CORRELATION = 0.08, 0.6
# In pixels: what a visit's residual holds on larger scales is the continuum's error.
_CONTINUUM_SCALE = 301
# In errors: a pixel that the corrected model misses by so much is a spike.
_SPIKE = 5.0
# The draws from the posterior that give the errors, which are so good to 4%.
_DRAWS = 300


class Disentangled(NamedTuple):
    """Each is (stars, pixels), normalised and at rest. Unless `separated`, the flux is the model."""

    flux: FloatArray
    error: FloatArray
    model: FloatArray
    separated: bool


def disentangle(engine: Engine, fitted: Observations, system: System) -> Disentangled:
    """`system` has the velocities at each of the `fitted` spectra."""
    geometry, velocities = engine.continuum, np.broadcast_to(system.velocities, (len(fitted), system.stars))
    at_rest = engine.shifted_stars(system.parameters, np.zeros(system.stars))
    flat = geometry.projection(np.ones(len(geometry.anchors)))
    continua = np.array([geometry.evaluate(flat, flux) for flux in at_rest])
    model = at_rest / continua
    if any(np.ptp(a - b) < LEAST_CHANGE for a, b in combinations(velocities.T, 2)):
        return Disentangled(model, np.full(model.shape, PRIOR_SIZE), model, False)

    # Prepared anew, since a line that the model lacks was masked as a spike for the fit.
    members = [normalise(each.spectrum, geometry, fitted.centre) or each for each in fitted.members]
    spectra = Observations(members, fitted.centre)
    predicted = engine.predict(spectra, system.parameters, velocities)
    residual = (
        spectra.flux / np.maximum(running_mean(spectra.flux / predicted, spectra.weight, _CONTINUUM_SCALE), 0.1)
        - predicted
    )
    shifts = velocities - spectra.frames[:, None]
    shares = (
        continua * seen / engine.shifted_stars(system.parameters, own).sum(0)
        for seen, own in zip(predicted, shifts, strict=True)
    )
    design = sparse.vstack([_design(geometry.grid_index, *visit) for visit in zip(shares, shifts, strict=True)], "csr")

    residual, weight = residual.ravel(), spectra.weight.ravel().astype(float)
    correction, _ = _solve(design, residual, weight, system.stars)
    misses = (residual - design @ correction) ** 2 * weight
    # The errors grow to match the scatter, if that is larger. The median of a squared normal variable is 0.455.
    scale = max(float(np.median(misses[weight > 0])) / 0.455, 1.0)
    correction, root = _solve(design, residual, weight * (misses < scale * _SPIKE**2) / scale, system.stars)
    draws = solve_banded((0, len(root) - 1), root, np.random.default_rng(0).normal(size=(len(correction), _DRAWS)))
    correction, error = (each.reshape(GRID_PIXELS, -1).T[:, geometry.grid_index] for each in (correction, draws.std(1)))
    return Disentangled(model + correction, error, model, True)


def _design(pixels: IntArray, shares: FloatArray, velocities: FloatArray) -> sparse.csr_array:
    """From the corrections, with the stars side by side at each pixel of the grid, to one visit's pixels."""
    stars = len(shares)
    places = np.clip(pixels - velocities[:, None] / PIXEL_VELOCITY, 0, GRID_PIXELS - 1.001)
    left, part = places.astype(int) * stars + np.arange(stars)[:, None], places % 1
    values, columns = np.stack([shares * (1 - part), shares * part]), np.stack([left, left + stars])
    rows = np.broadcast_to(np.arange(len(pixels)), columns.shape)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (len(pixels), GRID_PIXELS * stars))


def _solve(
    design: sparse.csr_array, residual: FloatArray, weight: FloatArray, stars: int
) -> tuple[FloatArray, FloatArray]:
    """The posterior's mean, and the banded Cholesky factor of its precision."""
    size, rho = design.shape[1], _PRIOR_CORRELATION
    prior = sparse.diags_array([1 + rho**2, -rho], offsets=[0, stars], shape=(size, size)) / (
        (1 - rho**2) * PRIOR_SIZE**2
    )
    upper = sparse.coo_array(sparse.triu(design.T @ sparse.diags_array(weight) @ design) + prior)
    bands = np.zeros((int((upper.col - upper.row).max()) + 1, size))
    bands[len(bands) - 1 + upper.row - upper.col, upper.col] = upper.data
    root = cholesky_banded(bands)
    return cho_solve_banded((root, False), design.T @ (weight * residual)), root
