"""The torch emulator and its autograd, as the slow reference for the compiled kernels."""

import numpy as np
import pytest
import torch

from apobin.models.base.grid import PIXEL_VELOCITY
from apobin.models.layout.stars import SPIN, Parameters

STEPS = {"teff": 1.0, "logg": 1e-4, "feh": 1e-4, "mgfe": 1e-4, "broadening": 1e-3, "mass": 1e-5, "light": 1e-4}


def by_autograd(engine, parameters, velocities, inverse_error):
    """The model, and its derivatives by the kernels' parameters and by each velocity in pixels."""
    count, labels = len(parameters), engine.to_labels(parameters)
    broadenings = parameters.places(*(name for name in parameters.names if name.startswith("broadening")))
    rotates = torch.tensor([place in broadenings and value > SPIN for place, value in enumerate(labels.vector)])

    def model(x):
        plain = torch.where(rotates, engine.held_vmacro, x[:count])
        vsini = ((x[:count] - SPIN) * rotates)[broadenings]
        return engine.emulator(plain, x[count:], inverse_error**2, vsini, smooth=True)

    # From the emulator's q and km/s to the kernels' u and pixels.
    chain = np.diag([1.0] * count + [PIXEL_VELOCITY] * len(velocities))
    for i, name in enumerate(parameters.names):
        # An evolved star's q goes through its radius, which is in single precision.
        step = STEPS[name.rstrip("123")] * (30 if engine.own_light else 1)
        above, below = (engine.to_labels(Parameters(parameters.vector + s * np.eye(count)[i])) for s in (step, -step))
        chain[:count, i] = (above.vector - below.vector) / (2 * step)
    point = torch.tensor([*labels.vector, *velocities], dtype=torch.float64)
    return model(point).numpy(), torch.func.jacfwd(model)(point).numpy() @ chain


def assert_normals_match_autograd(engine, data, parameters, velocities, tolerance=1e-3):
    """Returns autograd's gradient of chi2 / 2, in units of each parameter's error."""
    inverse_error = data.members[0].inverse_error
    model, slopes = by_autograd(engine, parameters, velocities, inverse_error)
    slopes, residuals = slopes * inverse_error[:, None], (data.members[0].flux - model) * inverse_error
    normals, size = engine.normals(data, parameters, np.array([velocities])), np.linalg.norm(slopes, axis=0)
    assert normals.chi2[0] == pytest.approx(residuals @ residuals, rel=1e-4)
    assert np.abs((normals.hessian[0] - slopes.T @ slopes) / np.outer(size, size)).max() < tolerance
    assert np.abs((normals.gradient[0] - residuals @ slopes) / size).max() < 0.05
    return residuals @ slopes / size
