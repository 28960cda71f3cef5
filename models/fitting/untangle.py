"""Look-alike stars trade places between visits. Physics says which is which."""

from dataclasses import replace

import numpy as np

from ..arrays import FloatArray
from ..grid import PIXEL_VELOCITY
from .engine import Engine
from .motion import MOMENTUM, Q_DYN_BOUNDS
from .observations import Observations
from .optimiser import Fit, System, best_of, optimise
from .velocity_search import best_velocities, orderings, try_velocities

# In km/s: how far a right velocity may lie from the line of momentum, or a steady star from its own.
_SLACK = 1.0
# The chi2 that a visit's being far from that line or velocity costs, for each factor e in distance squared.
_PENALTY = 60.0


def _alternatives(engine: Engine, spectra: Observations, fit: Fit) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Every ordering of each visit's velocities, its cost in scaled chi2, and its velocity covariance."""
    velocities, normals = try_velocities(engine, spectra, fit.system, orderings(fit.system.velocities))
    cost = (normals.chi2 - normals.chi2.min(1, keepdims=True)) / max(fit.chi2 / spectra.pixels, 1.0)
    ridge = np.eye(fit.system.stars) / 30.0**2
    return velocities, cost, np.linalg.inv(normals.hessian / PIXEL_VELOCITY**2 + ridge)


def _spread(values: FloatArray, limit: int = 40) -> FloatArray:
    ordered = np.sort(values.ravel())
    return ordered[:: -(-len(ordered) // limit)]


def fit_isolated_pair(engine: Engine, spectra: Observations, free: Fit, steady: Fit) -> Fit:
    """The paper's SB2 model, from the free pair's best line of momentum and from the pair at rest."""
    velocities, cost, covariance = _alternatives(engine, spectra, free)
    lines = []
    for q_dyn in np.geomspace(*Q_DYN_BOUNDS, 50):
        share = np.array([1, q_dyn]) / (1 + q_dyn)
        centre, variance = velocities @ share, covariance @ share @ share + _SLACK**2
        gammas = _spread(centre)
        costs = cost + _PENALTY * np.log1p((centre - gammas[:, None, None]) ** 2 / variance)
        totals = costs.min(2).sum(1)
        lines.append((totals.min(), q_dyn, gammas[totals.argmin()]))
    _, q_dyn, gamma = min(lines)

    def on_line(parameters: FloatArray, shared: FloatArray) -> System:
        candidates = np.concatenate([velocities, np.full_like(velocities[:, :1], shared[1])], axis=1)
        return best_velocities(engine, spectra, System(parameters, velocities[:, 0], MOMENTUM, shared), candidates)

    labels, ratio = free.system.parameters, engine.to_labels(steady.system.parameters)[5]
    starts = [on_line(labels, np.array([q_dyn, gamma]))]
    if labels[5] > 0.8 and 1 / q_dyn < Q_DYN_BOUNDS[1]:
        starts.append(on_line(labels[[0, 1, 2, 3, 6, 5, 4]], np.array([1 / q_dyn, gamma])))
    at_rest = np.array([ratio, steady.system.shared @ [1, ratio] / (1 + ratio)])
    starts.append(replace(steady.system, motion=MOMENTUM, shared=at_rest))
    fit = best_of(engine, spectra, starts)
    again = optimise(engine, spectra, on_line(fit.system.parameters, fit.system.shared))
    return min(fit, again, key=lambda fit: fit.chi2)


def follow_steady_star(engine: Engine, spectra: Observations, free: Fit) -> Fit:
    """The fit with its velocities dealt so that one star stays put, at visits where the spectrum allows."""
    fit = free
    for _ in range(2):
        velocities, cost, covariance = _alternatives(engine, spectra, fit)
        variance = np.diagonal(covariance, axis1=2, axis2=3) + _SLACK**2
        levels = _spread(fit.system.velocities)[:, None, None, None]
        costs = cost[..., None] + _PENALTY * np.log1p((velocities - levels) ** 2 / variance)
        totals = costs.min(2).sum(1)
        level, star = np.unravel_index(totals.argmin(), totals.shape)
        choice = costs[level, :, :, star].argmin(1)
        if not choice.any():
            break
        fit = optimise(engine, spectra, replace(fit.system, velocities=velocities[spectra.indices, choice]))
    return fit
