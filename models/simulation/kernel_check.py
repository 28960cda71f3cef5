"""The compiled kernels against the torch emulator and plain numpy, on this processor and with one model.

Each comparison is an identity, so it holds for any model, however badly that fits stars.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..classification.fits import refit
from ..classification.starts import typical_stars
from ..fitting.engine import Engine
from ..fitting.observations import Normalised, Observations
from ..fitting.optimiser import System, evaluate
from ..kernels.periodogram import SHAPES, periodogram
from ..kernels.scan import correlate
from ..layout.stars import SPIN, Companion, Parameters, Star, spinning_at
from ..records.target import Spectrum

# For differences. Mass ratios go through networks in single precision, so no step is tiny.
_STEPS = {"teff": 5.0, "logg": 3e-3, "feh": 3e-3, "mgfe": 3e-3, "broadening": 0.01, "mass": 1e-3, "light": 3e-3}
_VELOCITIES, _VELOCITY_STEP = np.array([13.0, -55.5, 90.0]), 0.01
# The most that each may be off. Sound kernels stay ten times below these.
_TOLERANCES = {"spectrum": 1e-4, "derivatives": 0.1} | dict.fromkeys(
    ("chi2", "descent", "correlations", "periodogram"), 1e-3
)


class Miss(NamedTuple):
    """How far a kernel's result lies from the reference, as a share of that result's size."""

    quantity: str
    size: float

    @property
    def tolerance(self) -> float:
        return _TOLERANCES[self.quantity]


def kernel_fault(engine: Engine) -> str | None:
    """What the kernels get wrong, if anything."""
    for miss in misses(engine):
        if not miss.size <= miss.tolerance:
            return f"{miss.quantity} off by {miss.size:.2g}, where {miss.tolerance:g} is allowed"
    return None


def misses(engine: Engine) -> Iterator[Miss]:
    rng = np.random.default_rng(0)
    for each in (engine, *engine.rivals):
        middle = Star(*(np.add(each.network.lower, each.network.upper) / 2).tolist())
        triple = Parameters.of(middle, Companion(0.7, spinning_at(33.0)), Companion(0.3, middle.broadening))
        yield from _of_a_system(each, Parameters.of(middle), rng)
        yield from _of_a_system(each, triple.with_own_light() if each.own_light else triple, rng)
    yield _of_correlations(engine, Parameters.of(typical_stars(engine)[0]), rng)
    yield _of_periodogram(rng)


def as_data(engine: Engine, flux: FloatArray, inverse_error: FloatArray) -> Observations:
    """One normalised spectrum on the model's pixels, at rest."""
    projection = engine.continuum.projection(inverse_error[engine.continuum.anchors] ** 2)
    return Observations([Normalised(Spectrum(flux, 1 / inverse_error), 0.0, flux, inverse_error, projection)], 0.0)


def _emulated(engine: Engine, system: Parameters, velocities: FloatArray, weight: FloatArray) -> FloatArray:
    labels = engine.to_labels(system)
    still = labels.with_broadenings(np.where(labels.broadenings > SPIN, engine.held_vmacro, labels.broadenings))
    return np.asarray(engine.emulator(still, torch.tensor(velocities), weight, torch.tensor(labels.vsini), smooth=True))


def _of_a_system(engine: Engine, system: Parameters, rng: np.random.Generator) -> Iterator[Miss]:
    velocities, inverse_error = _VELOCITIES[: system.stars], rng.uniform(50, 200, len(engine.columns))
    point, count = np.append(system.vector, velocities), len(system)

    def model(at: FloatArray) -> FloatArray:
        return _emulated(engine, Parameters(at[:count]), at[count:], inverse_error**2)

    flux, residuals = model(point), rng.normal(size=len(inverse_error))
    data = as_data(engine, flux + residuals / inverse_error, inverse_error)
    yield Miss("spectrum", float(np.abs(engine.predict(data, system, velocities[None])[0] - flux).max()))

    steps = np.array([*(_STEPS[name.rstrip("123")] for name in system.names), *[_VELOCITY_STEP] * system.stars])
    slopes = np.array([model(point + step) - model(point - step) for step in np.diag(steps)]) * inverse_error
    # The kernels take velocities in pixels.
    units = np.where(np.arange(len(steps)) < count, 1.0, PIXEL_VELOCITY) / (2 * steps)
    slopes *= units[:, None]
    # The floor is for a parameter that does next to nothing in this model.
    size = np.linalg.norm(slopes, axis=1) + 0.01 * units
    normals = engine.normals(data, system, velocities[None])
    yield Miss("chi2", abs(normals.chi2[0] / (residuals @ residuals) - 1))
    yield Miss("derivatives", float(np.abs((normals.hessian[0] - slopes @ slopes.T) / np.outer(size, size)).max()))
    yield Miss("derivatives", float(np.abs((normals.gradient[0] - slopes @ residuals) / size).max()))
    # The optimiser has a copy of its own of those kernels' machine code.
    end = refit(engine, data, [System(system, velocities[None])], tolerance=1.0)
    again = evaluate(engine, data, end.system)
    traces = [np.trace(fit.normals.hessian[0]) for fit in (end, again)]
    yield Miss("descent", abs(end.chi2 / again.chi2 - 1) + abs(traces[0] / traces[1] - 1))


def _of_correlations(engine: Engine, star: Parameters, rng: np.random.Generator) -> Miss:
    """Of noise with the star's lines."""
    first, lags = -20.3, 41
    templates, noise = engine.templates(star), rng.normal(size=len(engine.columns)).astype("f4")
    found = correlate(templates, noise, np.ones_like(noise), engine.chips, first, lags)[0, 0]
    grid = np.arange(templates.shape[1])
    expected = np.array([np.interp(engine.columns - first - lag, grid, templates[0]) @ noise for lag in range(lags)])
    return Miss("correlations", float(np.abs(found - expected).max() / (np.abs(expected).max() + 1e-6)))


def _of_periodogram(rng: np.random.Generator) -> Miss:
    """Against least squares, with each epoch in a bin of phase of its own."""
    epochs = 20
    table, value = rng.normal(size=(epochs, 3, SHAPES)).astype("f4"), rng.normal(size=epochs)
    time, weight = (np.arange(epochs) + 0.5) / epochs, np.full(epochs, 1 / epochs)
    (found, *_), *_ = periodogram(table, np.ones(1), time, value, weight, 0.0)[0]
    left = min(np.linalg.lstsq(table[..., shape], value)[1].item() for shape in range(SHAPES))
    return Miss("periodogram", abs(found * epochs / (value @ value - left) - 1))
