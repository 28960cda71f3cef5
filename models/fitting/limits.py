"""Fitting within a user's limits on the labels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base.errors import FitError, UsageError
from ..spectra.bundle import LABELS
from .broadening import SPIN, widths_of
from .engine import Engine
from .motion import MOMENTUM
from .observations import Observations
from .optimiser import Fit, optimise

Limits = Mapping[str, tuple[float, float]]


def _overlap(name: str, wanted: tuple[float, float], low: float, high: float) -> tuple[float, float]:
    if wanted[0] > high + 1e-9 or wanted[1] < low - 1e-9:
        # The least mass ratio differs from star to star.
        kind = FitError if name.startswith("q") else UsageError
        raise kind(f"The model reaches {name} only from {low:.4g} to {high:.4g}.")
    return min(max(wanted[0], low), high), max(min(wanted[1], high), low)


def limited_engine(engine: Engine, limits: Limits) -> Engine:
    """The labels that all models share are limited in every fit, so the class is judged under them too."""
    ranges = zip(LABELS[:4], engine.settings.lower, engine.settings.upper, strict=False)
    lower, upper = zip(*(_overlap(name, limits.get(name, ends), *ends) for name, *ends in ranges), strict=True)  # type: ignore[arg-type]
    return engine.with_label_limits(lower, upper)


def refit_within(engine: Engine, spectra: Observations, fit: Fit, limits: Limits) -> Fit:
    """The limits on u move with the primary's labels, so the fit is repeated until q keeps to its own."""
    system = fit.system
    if {"q_dyn", "gamma"} & limits.keys() and system.motion is not MOMENTUM:
        raise FitError("q_dyn and gamma can be limited only for a pair that is fitted on its visits.")
    for _ in range(6):
        parameters, box = system.parameters.copy(), {}
        for k, width in enumerate(widths_of(parameters)):
            for name, start in ((f"vmacro{k + 1}", 0.0), (f"vsini{k + 1}", SPIN)):
                if name in limits:
                    parameters[4 + 2 * k] = start + max(width, 1.0)
                    low, high = (ends[4 + 2 * k] - start for ends in engine.bounds(parameters))
                    box[4 + 2 * k] = start + np.array(_overlap(name, limits[name], low, high))
            if k and (name := "q_spec" if system.stars == 2 else f"q{k + 1}") in limits:
                floor = engine.lightest(parameters)
                box[3 + 2 * k] = (np.array(_overlap(name, limits[name], floor, 1.0)) - floor) / (1 - floor)
        for place, name in enumerate(("q_dyn", "gamma"), len(parameters)):
            box |= {place: np.array(limits[name])} if name in limits else {}
        fit = optimise(engine, spectra, replace(system, parameters=parameters), box=box)
        settled = abs(engine.lightest(fit.system.parameters) - engine.lightest(parameters)) < 1e-4
        system = fit.system
        if settled:
            break
    return fit
