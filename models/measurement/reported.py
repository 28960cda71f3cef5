"""The fit that is reported, and its stars' velocities with their errors."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..classification.decision import Decision
from ..classification.fits import Fits, minima_of_the_valley, refit
from ..classification.hypotheses import Freedom, Hypothesis, models_of
from ..classification.limits import Limits, refit_within
from ..fitting.engine import Engine
from ..fitting.motion import FREE, MOMENTUM, Momentum
from ..fitting.optimiser import Fit, System, evaluate
from ..fitting.polish import polish_velocities
from ..fitting.uncertainty import bootstrap_errors
from ..fitting.untangle import with_a_steady_star
from ..fitting.visit_velocities import Velocities, blending_errors, refined_velocities
from ..layout.stars import MomentumLine
from ..records.visit import UNKNOWN_ERROR, Visit
from .mass_ratios import masses_of


@dataclass(frozen=True, eq=False)
class Reported:
    """`fit` has the reported labels and chi2, with no waves. `rivals` are other minima of that chi2.

    The velocities and all errors are those of the same stars set `free`, with waves.
    """

    hypothesis: Hypothesis
    fit: Fit
    rivals: tuple[Fit, ...]
    free: Fit
    covariance: FloatArray
    velocities: Velocities
    line_is_limited: bool

    @property
    def too_faint(self) -> BoolArray:
        """For each companion, whether it is fainter than any star that the model can show."""
        return masses_of(self.fit.engine, self.fit.system.parameters) <= self.fit.engine.floor.mass


def reported(decision: Decision, limits: Limits) -> Reported:
    """Each star keeps its identity from visit to visit, and the companions are numbered from the heaviest down."""
    fits, chosen = decision.fits, decision.chosen
    if line_is_limited := any(name in limits for name in MomentumLine._fields):
        rows = (model for model in models_of(chosen.stars, chosen.model.on_visits) if model.motion is MOMENTUM)
        chosen = chosen.but(model=next(rows, chosen.model))
    fit = fits[chosen.with_freedom(Freedom.DIM_COMPANION)]
    if chosen.model.motion is FREE and chosen.stars > 1 and chosen.model.on_visits:
        fit = _with_stars_followed(fit)
    elif chosen.stars == 3 and chosen.model.on_visits:
        # The outer orbit moves the stars a little, which would bend the labels.
        fit = refit(fit.engine, fit.spectra, [fit.system.released])
    spectra, engine = fit.spectra, fits.engine_for(chosen.with_freedom(Freedom.DIM_COMPANION))
    fit = refit_within(engine, _in_order(fit), limits) if limits else fit
    fit, *rivals = _without_waves(engine, fit, limits) if spectra.wavy_chips else [fit]
    fit = _in_order(fit)
    if chosen.stars == 1:
        free = fits[chosen.free]
    else:
        free = refit(fit.engine, spectra, [fit.system.released]) if spectra.wavy_chips else fit
    return Reported(chosen, fit, tuple(rivals), free, *_with_errors(fits, free), line_is_limited)


def _in_order(fit: Fit) -> Fit:
    masses = masses_of(fit.engine, fit.system.parameters).tolist()
    is_sorted = masses == sorted(masses, reverse=True)
    return fit if is_sorted else evaluate(fit.engine, fit.spectra, fit.system.with_companions_exchanged())


def _without_waves(engine: Engine, fit: Fit, limits: Limits) -> list[Fit]:
    """Waves take up some of hydrogen's broad lines, which would put Teff on another scale than a coadd's."""
    system, plain = fit.system, fit.spectra.without_waves
    line = system.line._asdict() if isinstance(system.motion, Momentum) else {}
    held = {name: (value, value) for name, value in line.items()}
    if limits:
        return [refit_within(engine, replace(fit, spectra=plain), {**limits, **held})]
    return minima_of_the_valley(fit.engine, plain, system, held)


def _with_stars_followed(fit: Fit) -> Fit:
    dealt = with_a_steady_star(fit)
    is_same = (dealt.velocities.argsort(1) == fit.system.velocities.argsort(1)).all()
    return fit if is_same else refit(fit.engine, fit.spectra, [dealt])


def _with_errors(fits: Fits, free: Fit) -> tuple[FloatArray, Velocities]:
    """The covariance of the stars' parameters, and their velocities. Only the bootstrap knows the labels' part."""
    (covariance, with_labels), (values, errors) = bootstrap_errors(free), fits.remembered(refined_velocities, free)
    errors = np.hypot(np.maximum(errors, with_labels), blending_errors(free))
    return covariance, Velocities(values, np.minimum(errors, UNKNOWN_ERROR))


def visits_of(fits: Fits, found: Reported) -> tuple[tuple[Visit, ...], Fit | None]:
    """The reported stars' velocities at each visit, and their fit there."""
    if fits.prepared.visits is None:
        return (), None
    free, velocities = found.free, found.velocities
    if not found.hypothesis.model.on_visits:
        free = _at_each_visit(fits, found)
        # A lone star's labels do not move its lines.
        is_alone = free.system.stars == 1
        velocities = fits.remembered(refined_velocities, free) if is_alone else _with_errors(fits, free)[1]
    pairs = np.stack(velocities, axis=2).reshape(len(free.spectra), -1).tolist()
    members = zip(free.spectra.members, pairs, strict=True)
    return tuple(Visit(m.spectrum.bmjd, m.snr, m.spectrum.source, *values) for m, values in members), free


def _at_each_visit(fits: Fits, found: Reported) -> Fit:
    """The combined spectrum's stars, held to their labels."""
    engine, system, network = found.fit.engine, found.fit.system, found.hypothesis.network
    at_rest, moving = (fits[Hypothesis.of(1, on_visits, network)] for on_visits in (False, True))
    if system.stars == 1:
        return moving
    start = System(system.parameters, moving.system.velocities + system.velocities - at_rest.system.velocities)
    velocities, _ = polish_velocities(engine, moving.spectra, start, moving.spectra.indices, steps=10, tolerance=0.01)
    return evaluate(engine, moving.spectra, replace(start, velocities=velocities))
