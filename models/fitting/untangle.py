"""Look-alike stars trade places between visits. Physics says which is which."""

from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..layout.stars import MomentumLine, Parameters
from .engine import Engine
from .observations import Observations
from .optimiser import Fit, System, best_of, optimise
from .twins import exchanged, in_best_order
from .velocity_search import best_velocities, orderings, try_velocities

# In km/s: how far a right velocity may lie from the line of momentum, or a steady star from its own.
_SLACK = 1.0
# The chi2 that a visit's being far from that line or velocity costs, for each factor e in distance squared.
_PENALTY = 60.0
# How far the spectrum's mass ratio may be from the dynamical one.
_Q_SLACK = 0.05
# In u: a companion above this looks enough like the primary to be taken for it.
_TWINS = 0.8


def alternatives(engine: Engine, spectra: Observations, fit: Fit) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Every ordering of each visit's velocities, its cost in scaled chi2, and its velocity covariance."""
    velocities, normals = try_velocities(engine, spectra, fit.system, orderings(fit.system.velocities))
    cost = (normals.chi2 - normals.chi2.min(1, keepdims=True)) / max(fit.chi2 / spectra.pixels, 1.0)
    ridge = np.eye(fit.system.stars) / 30.0**2
    return velocities, cost, np.linalg.inv(normals.hessian / PIXEL_VELOCITY**2 + ridge)


def _spread(values: FloatArray, limit: int = 40) -> FloatArray:
    ordered = np.sort(values, axis=0)
    return ordered[:: -(-len(ordered) // limit)]


def fit_isolated_pair(engine: Engine, spectra: Observations, free: Fit, steady: Fit) -> Fit:
    """The paper's SB2 model, from the free pair's best line of momentum and from the pair at rest."""
    velocities, cost, covariance = alternatives(engine, spectra, free)
    ratios = engine.momentum.trial_ratios(50)
    shares = np.array([np.ones_like(ratios), ratios]) / (1 + ratios)
    centres = velocities @ shares
    variance = np.einsum("noij,iq,jq->noq", covariance, shares, shares) + _SLACK**2
    gammas = _spread(centres.reshape(-1, len(ratios)))
    misses = _PENALTY * np.log1p((centres - gammas[:, None, None]) ** 2 / variance)
    totals = (cost[..., None] + misses).min(2).sum(1)

    def best_line(costs: FloatArray) -> MomentumLine:
        level, ratio = np.unravel_index(costs.argmin(), costs.shape)
        return MomentumLine(ratios[ratio], gammas[level, ratio])

    def on_line(parameters: Parameters, line: MomentumLine) -> System:
        candidates = np.concatenate([velocities, np.full_like(velocities[:, :1], line.gamma)], axis=1)
        start = System(parameters, velocities[:, 0], engine.momentum, np.array(line))
        return best_velocities(engine, spectra, start, candidates)

    def fitted(starts: list[System]) -> Fit:
        fit = best_of(engine, spectra, starts)
        again = optimise(engine, spectra, on_line(fit.system.parameters, fit.system.line))
        return in_best_order(engine, spectra, min(fit, again, key=lambda fit: fit.chi2))

    pair, line = free.system.parameters, best_line(totals)
    twins, starts = pair.secondary.mass > _TWINS and not engine.own_light, [on_line(pair, line)]
    if twins and 1 / line.q_dyn < max(engine.momentum.q_dyn_bounds):
        starts.append(on_line(exchanged(free.system).parameters, MomentumLine(1 / line.q_dyn, line.gamma)))
    ratio = engine.to_labels(steady.system.parameters).secondary.mass
    at_rest = MomentumLine(ratio, float(steady.system.shared @ [1, ratio] / (1 + ratio)))
    fit = fitted([*starts, replace(steady.system, motion=engine.momentum, shared=np.array(at_rest))])
    q_spec = engine.to_labels(fit.system.parameters).secondary.mass
    if not twins or abs(fit.system.line.q_dyn - q_spec) < _Q_SLACK:
        return fit

    # Twins dealt otherwise at a few visits lie on another line, and fit about as well. Their light says which.
    def discord(q_dyn: FloatArray | float) -> FloatArray:
        return np.asarray(_PENALTY * np.log1p(((q_dyn - q_spec) / _Q_SLACK) ** 2))

    other = fitted([on_line(pair, best_line(totals + 3 * discord(ratios)))])
    scale = max(fit.chi2 / spectra.pixels, 1.0)
    return min(fit, other, key=lambda fit: fit.chi2 / scale + float(discord(fit.system.line.q_dyn)))


def follow_steady_star(engine: Engine, spectra: Observations, free: Fit) -> Fit:
    """The fit with its velocities dealt so that one star stays put, at visits where the spectrum allows."""
    fit = free
    for _ in range(2):
        velocities, cost, covariance = alternatives(engine, spectra, fit)
        variance = np.diagonal(covariance, axis1=2, axis2=3) + _SLACK**2
        levels = _spread(fit.system.velocities.ravel())[:, None, None, None]
        costs = cost[..., None] + _PENALTY * np.log1p((velocities - levels) ** 2 / variance)
        totals = costs.min(2).sum(1)
        level, star = np.unravel_index(totals.argmin(), totals.shape)
        choice = costs[level, :, :, star].argmin(1)
        if not choice.any():
            break
        fit = optimise(engine, spectra, replace(fit.system, velocities=velocities[spectra.indices, choice]))
    return fit
