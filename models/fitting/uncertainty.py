"""The paper's residual bootstrap in closed form.

Adding noise of each residual's size and fitting again scatters the parameters with covariance
H^-1 (J^T diag(r^2) J) H^-1, to first order. H = J^T J couples the visits through the labels alone.
"""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..records.visit import UNKNOWN_ERROR
from .optimiser import Fit


def bootstrap_errors(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """The covariance of the stars' parameters, and each free velocity's error (spectra, stars)."""
    engine, spectra, parameters = fit.engine, fit.spectra, fit.system.parameters
    reweighted = spectra.with_inverse_error(spectra.inverse_error * np.abs(fit.residuals))
    noise = engine.normals(reweighted, parameters, fit.system.velocities).hessian

    # A weak prior keeps undetermined parameters finite.
    count, (lower, upper) = len(parameters), engine.bounds(parameters)
    ranges = (upper.vector - lower.vector) * len(spectra) ** 0.5
    widths = np.concatenate([ranges, [UNKNOWN_ERROR / PIXEL_VELOCITY] * fit.system.stars])
    units = np.outer(widths, widths)
    hessian, noise = (matrix * units + np.eye(len(widths)) for matrix in (fit.normals.hessian, noise))
    hessian += 1e-7 * hessian * np.eye(len(widths))

    own_inverse = np.linalg.inv(hessian[:, count:, count:])
    coupling = own_inverse @ hessian[:, count:, :count]
    # Each visit's pull on the labels once its velocities have adjusted, and on those velocities alone.
    to_labels = np.concatenate([np.broadcast_to(np.eye(count), (len(spectra), count, count)), -coupling.mT], 2)
    to_own = np.concatenate([np.zeros_like(coupling), own_inverse], axis=2)
    to_labels = np.linalg.inv((to_labels @ hessian[:, :, :count]).sum(0)) @ to_labels
    labels = (to_labels @ noise @ to_labels.mT).sum(0)
    cross = coupling @ to_labels @ noise @ to_own.mT
    own = to_own @ noise @ to_own.mT + coupling @ labels @ coupling.mT - cross - cross.mT
    errors = np.sqrt(np.abs(np.diagonal(own, axis1=1, axis2=2))) * UNKNOWN_ERROR
    return labels * units[:count, :count], np.minimum(errors, UNKNOWN_ERROR)
