"""The fit that is reported, and its stars' velocities with their errors."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..base.errors import FitError
from ..classification.decision import Decision
from ..classification.faint_companion import Track
from ..classification.fits import Fits, minima_of_the_valley, refit
from ..classification.hypotheses import FAINT_PAIR, Freedom, Hypothesis, models_of
from ..classification.limits import Limits, refit_within
from ..classification.moves import exchanged
from ..fitting.engine import Engine
from ..fitting.motion import FREE, MOMENTUM, Momentum
from ..fitting.optimiser import Fit, System, evaluate
from ..fitting.own_template import best_velocities_of
from ..fitting.polish import polish_velocities
from ..fitting.uncertainty import bootstrap_errors
from ..fitting.untangle import with_a_steady_star
from ..fitting.visit_velocities import Velocities, blending_errors
from ..layout.stars import SHARED_LABELS, MomentumLine, light_name
from ..records.visit import UNKNOWN_ERROR, Visit
from .mass_ratios import masses_of

# Real M dwarfs' lines are deeper or shallower than the model's by this share, which the light takes up.
_DEPTH_SCATTER = 0.3


@dataclass(frozen=True, eq=False)
class Reported:
    """`fit` has the reported labels and chi2, with no waves. `rivals` are other minima of that chi2.

    The velocities and all errors are those of the same stars set `free`, with waves. A faint companion has those of
    its `track`.
    """

    hypothesis: Hypothesis
    fit: Fit
    rivals: tuple[Fit, ...]
    free: Fit
    covariance: FloatArray
    velocities: Velocities
    line_is_limited: bool
    track: Track | None = None

    @property
    def too_faint(self) -> BoolArray:
        """For each companion, whether it is fainter than any star that the model can show."""
        return masses_of(self.fit.engine, self.fit.system.parameters) <= self.fit.engine.floor.mass


def reported(decision: Decision, limits: Limits) -> Reported:
    """Each star keeps its identity from visit to visit, and the companions are numbered from the heaviest down."""
    fits, chosen = decision.fits, decision.chosen
    if chosen.model is FAINT_PAIR:
        if not (of_companion := sorted(limits.keys() - {*SHARED_LABELS, "vmacro1", "vsini1"})):
            return _with_faint_companion(reported(replace(decision, chosen=chosen.with_stars(1)), limits), fits, chosen)
        if decision.reason:
            raise FitError(f"The companion is too faint to be fitted, so {of_companion[0]} needs the forced class sb2.")
        chosen = chosen.free
    if line_is_limited := any(name in limits for name in MomentumLine._fields):
        rows = (model for model in models_of(chosen.stars, chosen.model.on_visits) if model.motion is MOMENTUM)
        chosen = chosen.but(model=next(rows, chosen.model))
    fit = fits[chosen.with_freedom(Freedom.DIM_COMPANION)]
    if chosen.model.motion is FREE and chosen.stars > 1 and chosen.model.on_visits:
        fit = _with_stars_followed(fit)
    elif chosen.stars == 3 and chosen.model.on_visits:
        # The outer orbit moves the stars a little, which would bend the labels.
        fit = refit(fit.engine, fit.spectra, [fit.system.released])
    # A user's limits are on the fit's first star, whichever is the brighter.
    if not limits and fit.system.parameters.giants.any() and fit.engine.light_ratio(fit.system.parameters) > 1:
        fit = evaluate(fit.engine, fit.spectra, exchanged(fit.engine, fit.system))
    spectra, engine = fit.spectra, fits.engine_for(chosen.with_freedom(Freedom.DIM_COMPANION))
    fit = refit_within(engine, _in_order(fit), limits) if limits else fit
    fit, *rivals = _without_waves(engine, fit, limits) if spectra.wavy_chips else [fit]
    fit = _in_order(fit)
    if chosen.stars == 1:
        free = fits[chosen.free]
    else:
        free = refit(fit.engine, spectra, [fit.system.released]) if spectra.wavy_chips else fit
    return Reported(chosen, fit, tuple(rivals), free, *_with_errors(fits, free), line_is_limited)


def _with_faint_companion(lone: Reported, fits: Fits, pair: Hypothesis) -> Reported:
    """So little light changes neither the primary's velocities nor its errors."""
    track, count = fits.track(pair), len(lone.covariance)
    fit, free = fits.with_faint_companion(pair, lone.fit), fits[pair]
    covariance = np.pad(lone.covariance, (0, len(fit.system.parameters) - count))
    (light,) = fit.system.parameters.places(light_name(1))
    covariance[light, light] = (track.light_error / track.light) ** 2 + _DEPTH_SCATTER**2
    velocities = Velocities(*map(np.hstack, zip(lone.velocities, track.velocities, strict=True)))
    return Reported(pair, fit, (), free, covariance, velocities, False, track)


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
    (covariance, with_labels), (values, errors) = bootstrap_errors(free), fits.remembered(best_velocities_of, free)
    # A lone star's labels do not move its lines.
    errors = np.hypot(np.maximum(errors, with_labels * (free.system.stars > 1)), blending_errors(free))
    return covariance, Velocities(values, np.minimum(errors, UNKNOWN_ERROR))


def visits_of(fits: Fits, found: Reported) -> tuple[tuple[Visit, ...], Fit | None]:
    """The reported stars' velocities at each visit, and their fit there."""
    if fits.prepared.visits is None:
        return (), None
    free, velocities = found.free, found.velocities
    if not found.hypothesis.model.on_visits:
        free = _at_each_visit(fits, found)
        is_alone = free.system.stars == 1
        velocities = fits.remembered(best_velocities_of, free) if is_alone else _with_errors(fits, free)[1]
    visits = as_visits(free, velocities)
    if found.track:
        visits = tuple(v if v.v2_err != UNKNOWN_ERROR else replace(v, v2=None, v2_err=None) for v in visits)
    return visits, free


def as_visits(fit: Fit, velocities: Velocities) -> tuple[Visit, ...]:
    pairs = np.stack(velocities, axis=2).reshape(len(fit.spectra), -1).tolist()
    members = zip(fit.spectra.members, pairs, strict=True)
    return tuple(Visit(m.spectrum.bmjd, m.snr, m.spectrum.source, *values) for m, values in members)


def _at_each_visit(fits: Fits, found: Reported) -> Fit:
    """The combined spectrum's stars, held to their labels."""
    engine, system, network = found.fit.engine, found.fit.system, found.hypothesis.network
    freedoms = found.hypothesis.freedoms
    at_rest, moving = (fits[Hypothesis.of(1, on_visits, network, freedoms)] for on_visits in (False, True))
    if system.stars == 1:
        return moving
    start = System(system.parameters, moving.system.velocities + system.velocities - at_rest.system.velocities)
    velocities, _ = polish_velocities(engine, moving.spectra, start, moving.spectra.indices, steps=10, tolerance=0.01)
    return evaluate(engine, moving.spectra, replace(start, velocities=velocities))
