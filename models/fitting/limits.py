"""Fitting within a user's limits on the labels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import FitError, UsageError
from ..layout.stars import SHARED_LABELS, SPIN, Parameters, broadening_name, mass_name
from .engine import Engine
from .motion import Momentum
from .observations import Observations
from .optimiser import Fit, optimise

Limits = Mapping[str, tuple[float, float]]
# The most refits, and the change in the least mass ratio at which they stop.
_REFITS, _SETTLED = 6, 1e-4


def _overlap(name: str, wanted: tuple[float, float], low: float, high: float) -> tuple[float, float]:
    if wanted[0] > high + 1e-9 or wanted[1] < low - 1e-9:
        # The least mass ratio differs from star to star.
        kind = FitError if name.startswith("q") else UsageError
        raise kind(f"The model reaches {name} only from {low:.4g} to {high:.4g}.")
    return min(max(wanted[0], low), high), max(min(wanted[1], high), low)


def limited_engine(engine: Engine, limits: Limits) -> Engine:
    """The labels that all models share are limited in every fit, so the class is judged under them too."""
    lower, upper = engine.lower, engine.upper
    for name in SHARED_LABELS:
        reach = getattr(lower, name), getattr(upper, name)
        low, high = _overlap(name, limits.get(name, reach), *reach)
        lower, upper = lower.but(**{name: low}), upper.but(**{name: high})
    return engine.with_label_limits(lower, upper)


def refit_within(engine: Engine, spectra: Observations, fit: Fit, limits: Limits) -> Fit:
    """The limits on u move with the primary's labels, so the fit is repeated until q keeps to its own."""
    system = fit.system
    of_motion = {name: np.array(limits[name]) for name in Momentum.names if name in limits}
    if of_motion and not isinstance(system.motion, Momentum):
        raise FitError("q_dyn and gamma can be limited only for a pair that is fitted on its visits.")
    for _ in range(_REFITS):
        start, box = _with_limited_broadening(engine, system.parameters, limits)
        floor, heaviest = engine.lightest(start.primary), max(engine.ratio_at(start.primary, 1.0), 1.0)
        for k in range(1, system.stars):
            if (name := "q_spec" if system.stars == 2 else f"q{k + 1}") in limits:
                box[mass_name(k)] = engine.masses_for(
                    start.primary, np.array(_overlap(name, limits[name], floor, heaviest))
                )
        fit = optimise(engine, spectra, replace(system, parameters=start), box=box | of_motion)
        system = fit.system
        if abs(engine.lightest(system.primary) - floor) < _SETTLED:
            break
    return fit


def _with_limited_broadening(
    engine: Engine, parameters: Parameters, limits: Limits
) -> tuple[Parameters, dict[str, FloatArray]]:
    """The system with each star given the kind of broadening that is limited, and those limits."""
    box, broadenings = {}, parameters.broadenings
    for k, width in enumerate(parameters.widths):
        for name, zero in ((f"vmacro{k + 1}", 0.0), (f"vsini{k + 1}", SPIN)):
            if name in limits:
                broadenings[k] = zero + max(width, 1.0)
                parameters = parameters.with_broadenings(broadenings)
                low, high = (end.broadenings[k] - zero for end in engine.bounds(parameters))
                box[broadening_name(k)] = zero + np.array(_overlap(name, limits[name], low, high))
    return parameters, box
