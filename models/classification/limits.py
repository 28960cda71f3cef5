"""Fitting within a user's limits on the labels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base.errors import FitError, UsageError
from ..fitting.engine import Engine
from ..fitting.motion import Momentum
from ..fitting.optimiser import Fit
from ..layout.stars import SHARED_LABELS, SPIN, Parameters, broadening_name, mass_name
from .fits import refit

Limits = Mapping[str, tuple[float, float]]
# The most refits, and the change in the least mass ratio at which they stop.
_REFITS, _SETTLED = 6, 1e-4


def _overlap(name: str, wanted: tuple[float, float], low: float, high: float) -> tuple[float, float]:
    if wanted[0] > high + 1e-9 or wanted[1] < low - 1e-9:
        # The least mass ratio differs from star to star.
        kind = FitError if name.startswith("q") else UsageError
        raise kind(f"The model reaches {name} only from {low:.4g} to {high:.4g}.")
    return min(max(wanted[0], low), high), max(min(wanted[1], high), low)


def engines_within(model: Engine, limits: Limits) -> list[Engine]:
    """An engine for each of the model's networks that reaches the labels which a user allows."""
    engines, kept, refusals = [model, *model.rivals], [], []
    for engine in engines:
        try:
            kept.append(_limited_engine(engine, limits) if limits else engine)
        except UsageError as error:
            refusals.append(error)
    if kept:
        return kept
    if len(engines) == 1:
        raise refusals[0]
    reach = (f"{e.lower.teff:g} to {e.upper.teff:g} K and log g {e.lower.logg:g} to {e.upper.logg:g}" for e in engines)
    raise UsageError(f"No network reaches these labels. They cover {'; '.join(reach)}. {refusals[0]}")


def _limited_engine(engine: Engine, limits: Limits) -> Engine:
    """The labels that all models share are limited in every fit, so the class is judged under them too."""
    lower, upper = engine.lower, engine.upper
    for name in SHARED_LABELS:
        reach = getattr(lower, name), getattr(upper, name)
        low, high = _overlap(name, limits.get(name, reach), *reach)
        lower, upper = lower.but(**{name: low}), upper.but(**{name: high})
    return engine.with_label_limits(lower, upper)


def refit_within(engine: Engine, fit: Fit, limits: Limits) -> Fit:
    """The limits on u move with the primary's labels, so the fit is repeated until q keeps to its own."""
    system = fit.system
    if any(name in limits for name in ("q_spec", "q2", "q3")) and not engine.own_light:
        # A limit on a mass ratio holds on the isochrone.
        system = replace(system, parameters=system.parameters.without_own_light())
    of_motion = {name: limits[name] for name in Momentum.names if name in limits}
    if of_motion and (system.stars != 2 or not isinstance(system.motion, Momentum)):
        raise FitError("q_dyn and gamma can be limited only for a pair that is fitted on its visits.")
    for _ in range(_REFITS):
        start, box = _with_limited_broadening(engine, system.parameters, limits)
        floor, heaviest = engine.lightest(start.primary), max(engine.ratio_at(start.primary, 1.0), 1.0)
        for k in range(1, system.stars):
            if (name := "q_spec" if system.stars == 2 else f"q{k + 1}") in limits:
                low, high = engine.masses_for(start.primary, np.array(_overlap(name, limits[name], floor, heaviest)))
                box[mass_name(k)] = low, high
        fit = refit(engine, fit.spectra, [replace(system, parameters=start)], box=box | of_motion)
        system = fit.system
        if abs(engine.lightest(system.primary) - floor) < _SETTLED:
            break
    return fit


def _with_limited_broadening(
    engine: Engine, parameters: Parameters, limits: Limits
) -> tuple[Parameters, dict[str, tuple[float, float]]]:
    """The system with each star given the kind of broadening that is limited, and those limits."""
    box, broadenings = {}, parameters.broadenings
    for k, width in enumerate(parameters.widths):
        for name, zero in ((f"vmacro{k + 1}", 0.0), (f"vsini{k + 1}", SPIN)):
            if name in limits:
                broadenings[k] = zero + max(width, 1.0)
                parameters = parameters.with_broadenings(broadenings)
                low, high = (end.broadenings[k] - zero for end in engine.bounds(parameters))
                low, high = _overlap(name, limits[name], low, high)
                box[broadening_name(k)] = zero + low, zero + high
    return parameters, box
