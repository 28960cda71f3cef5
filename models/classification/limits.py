"""Fitting within a user's limits on the labels."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..base.errors import FitError, UsageError
from ..fitting.engine import LIGHT_BOUNDS, Engine
from ..fitting.motion import Momentum
from ..fitting.optimiser import Box, Fit, evaluate
from ..layout.stars import SHARED_LABELS, SPIN, Parameters, broadening_name, light_name, mass_name
from .fits import refit

Limits = Mapping[str, tuple[float, float]]
# The most refits, and the change in the least mass ratio at which they stop.
_REFITS, _SETTLED = 6, 1e-4
_OF_A_LIGHT_CURVE = {"teff2", "flux2"}
# In K: how well the best Teff is found under limits on those.
_TEFF_STEP = 3.0


def _overlap(name: str, wanted: tuple[float, float], low: float, high: float) -> tuple[float, float]:
    if wanted[0] > high + 1e-9 or wanted[1] < low - 1e-9:
        # What a companion can be differs from star to star.
        kind = FitError if name.startswith("q") or name in _OF_A_LIGHT_CURVE else UsageError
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
    """With a limit on teff2 or flux2, the best of fits that each hold Teff.

    The optimiser can hold only u, and would move Teff to get the companion that the spectra prefer.
    """
    lowest, highest = (end.primary.teff for end in engine.bounds(fit.system.parameters))
    if not limits.keys() & _OF_A_LIGHT_CURVE or lowest == highest:
        return _refit_until_settled(engine, fit, limits)
    # Imported here, since it takes longer to load than a star takes to fit.
    from scipy.optimize import minimize_scalar

    primary, found, refusals = fit.system.primary, list[Fit](), list[FitError]()
    lowest = lowest if engine.own_light else min(max(lowest, limits.get("teff2", (0, 0))[0]), highest)

    def chi2(teff: float) -> float:
        start = replace(fit.system, parameters=fit.system.parameters.with_primary(primary.but(teff=teff)))
        try:
            found.append(_refit_until_settled(engine, replace(fit, system=start), limits, {"teff": (teff, teff)}))
        except FitError as error:
            refusals.append(error)
            return 1e3 * fit.chi2 + abs(teff - primary.teff)
        return found[-1].chi2

    minimize_scalar(chi2, bounds=(lowest, highest), method="bounded", options={"xatol": _TEFF_STEP})
    if not found:
        raise refusals[-1]
    return min(found, key=lambda each: each.chi2)


def _refit_until_settled(engine: Engine, fit: Fit, limits: Limits, also_held: Box | None = None) -> Fit:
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
        start, held = _with_light_curve(engine, start, limits)
        fit = refit(
            engine,
            fit.spectra,
            [replace(system, parameters=start)],
            box={**box, **held, **of_motion, **(also_held or {})},
        )
        system = fit.system
        exact, _ = _with_light_curve(engine, system.parameters, limits)
        moved = np.abs(exact.vector - system.parameters.vector).max()
        if max(abs(engine.lightest(system.primary) - floor), moved) < _SETTLED:
            break
    return evaluate(engine, fit.spectra, replace(system, parameters=exact)) if moved else fit


def _with_light_curve(
    engine: Engine, pair: Parameters, limits: Limits
) -> tuple[Parameters, dict[str, tuple[float, float]]]:
    """The pair with teff2 and flux2 within their limits, and what a fit must hold to keep them there.

    Both follow from u. If both are given, or the primary is evolved, the companion's light is its own.
    """
    box: dict[str, tuple[float, float]] = {}
    if not limits.keys() & _OF_A_LIGHT_CURVE:
        return pair, box
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    if pair.giants.any():
        raise FitError("teff2 and the light ratio cannot be limited for a pair of giants.")
    lightest, heaviest = (float(end.masses[0]) for end in engine.bounds(pair.without_own_light()))

    def at(mass: float) -> Parameters:
        return pair.with_masses(np.array([mass]))

    def masses_within(name: str, value_at: Callable[[float], float]) -> tuple[float, float]:
        ends = _overlap(name, limits[name], value_at(lightest), value_at(heaviest))
        low, high = (brentq(lambda u, end=end: value_at(u) - end, lightest, heaviest, xtol=1e-7) for end in ends)
        return low, high

    def share(system: Parameters) -> float:
        first, second = engine.luminosities(system)
        return float(second / (first + second))

    if "teff2" in limits:
        box[mass_name(1)] = masses_within("teff2", lambda mass: engine.describe(at(mass))[1].teff)
    elif not engine.own_light:
        pair = pair.without_own_light()
        box[mass_name(1)] = masses_within("flux2", lambda mass: share(at(mass)))
    pair = at(float(np.clip(pair.masses[0], *box.get(mass_name(1), (lightest, heaviest)))))
    if "flux2" in limits and ("teff2" in limits or engine.own_light):
        pair = pair.with_own_light()
        shift = float(pair.lights[0] - logit(share(pair)))
        reach = expit(np.array(LIGHT_BOUNDS) - shift).tolist()
        low, high = (shift + logit(_overlap("flux2", limits["flux2"], *reach))).tolist()
        pair = Parameters.of(pair.primary, pair.secondary._replace(light=float(np.clip(pair.lights[0], low, high))))
        # Either of these would change the light, and so undo the limit.
        box |= {light_name(1): (low, high), mass_name(1): (pair.secondary.mass,) * 2}
        box |= {"logg": (pair.primary.logg,) * 2} if engine.own_light else {}
    return pair, box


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
