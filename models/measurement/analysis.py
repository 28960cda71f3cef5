"""The one function that takes a target to its result, for `apobin fit` and the workers alike."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import ModelError
from ..base.seeds import seeded
from ..classification.classify import Classified, classify, forced
from ..classification.decision import Decision
from ..classification.faint_companion import best_track
from ..classification.hypotheses import FAINT_PAIR
from ..classification.limits import Limits
from ..classification.star_types import grazing_period, mass_of, may_pulsate, star_type, surface_jitter, velocity_floor
from ..fitting.engine import Engine
from ..fitting.optimiser import Fit
from ..layout.stars import Companion, Parameters, Star
from ..orbits.from_visits import orbit_of, with_masses_checked
from ..orbits.inclination import with_inclination
from ..records.brightness import Brightness
from ..records.constraints import Constraints
from ..records.findings import Findings
from ..records.flags import flags_of
from ..records.orbit import Orbit
from ..records.results import Result
from ..records.series import Knowledge
from ..records.target import Facts, Target
from ..records.visit import UNKNOWN_ERROR, Visit
from ..spectra.settings import MAIN
from . import findings, probability
from .alignment import chance_of_alignment
from .mass_ratios import TWINS_LIGHT, ratios_of, unseen_companion
from .model_scores import named_fits, scores_of
from .motion_alone import velocities_beyond
from .photometry import lines_were_apart, with_excess_light
from .reported import Reported, as_visits, reported, visits_of
from .sizes import mass_from_motion
from .values import limit_markers, values_of

# For the error of a mass from the labels.
_MASS_MARGIN = 1.1
# In thresholds: the most evidence for a component that moves in step with the primary, or has no lines of its own.
_IN_STEP = 0.5
# The light, over an evolved primary's, of the faintest companion that the prior counts.
_LEAST_LIGHT = 0.1
# How many of its errors a known period may be wrong by.
_PERIOD_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result, with the fits behind it for plots: the one that is reported, and the same stars at each visit."""

    result: Result
    classified: Classified
    fit: Fit
    at_visits: Fit | None
    brightness: Brightness | None = None

    @property
    def named_fits(self) -> dict[str, Fit]:
        """Every fit to the same spectra as the reported one, under its name in `model_fits`."""
        return named_fits(self.classified, self.fit, self.classified.decision.chosen.model.on_visits)


def analyse(target: Target, engine: Engine, fit_orbit: bool = True, constraints: Constraints | None = None) -> Analysis:
    """Prepare, fit, decide and describe one target."""
    if engine.settings.synthetic and not target.simulated:
        raise ModelError(f"{target.apogee_id}: the synthetic model fits only simulated spectra, and these are real.")
    limits = constraints.limits if constraints else {}
    classified = classify(engine, target, limits)
    if constraints and constraints.force:
        classified = classified._replace(decision=forced(classified.decision, constraints.force, target.apogee_id))
    if classified.decision.in_range:
        return _measured(target, classified, limits, fit_orbit)
    return _by_motion_alone(target, classified, bool(limits), fit_orbit)


def _by_motion_alone(target: Target, classified: Classified, constrained: bool, fit_orbit: bool) -> Analysis:
    """A star that no network can show has velocities, and no labels."""
    decision, fit, at_visits, values = classified.decision, classified.decision.fit, None, dict[str, Any]()
    found = findings.of_the_spectra(target, classified, fit, constrained)
    if decision.fits.prepared.visits:
        at_visits, velocities = velocities_beyond(decision)
        values = _of_the_visits(visits := as_visits(at_visits, velocities))
        if "dv_max" in values:
            p_motion = probability.from_motion(visits, velocity_floor(at_visits, in_range=False))
            values["p_companion"] = probability.by_light_or_motion(0.0, p_motion)
    if at_visits and decision.star_class == "sb1":
        found = findings.with_motion_alone(found, decision)
        track = best_track(decision.fits.engine_for(decision.chosen), at_visits)
        values |= {"star_type": "other", "light_max": min(track.light_max, TWINS_LIGHT)}
        if fit_orbit:
            values["orbit"] = _orbit_of_unknown_star(at_visits, values["visits"], target)
    return Analysis(replace(_result(classified, fit, found, values), flags=flags_of(found)), classified, fit, at_visits)


def _of_the_visits(visits: tuple[Visit, ...]) -> dict[str, Any]:
    seen = [visit.v1 for visit in visits if visit.v1_err < UNKNOWN_ERROR]
    return {"visits": visits} | ({"dv_max": float(np.ptp(seen))} if len(seen) > 1 else {})


def _result(classified: Classified, fit: Fit, found: Findings, values: dict[str, Any]) -> Result:
    """The measured `values`, with what every target gets, even one that the model cannot show."""
    decision, paper, target = classified.decision, classified.paper_on_all, found.target
    prepared, reason = decision.fits.prepared, decision.reason
    # With the main network alone, the paper's class stands even for a star beyond it.
    is_beyond = not decision.in_range and bool(fit.engine.settings.networks)
    return Result(
        apogee_id=target.apogee_id,
        star_class=decision.star_class,
        paper_class=None if is_beyond else paper.star_class,
        flags=(),
        decided_by=reason.test if reason else None,
        evidence=reason.evidence if reason else None,
        evidence_threshold=reason.threshold if reason else None,
        comparisons=tuple(replace(each, decisive=each is reason) for each in decision.comparisons),
        delta_chi2=paper.delta_chi2,
        f_imp=paper.f_imp,
        reduced_chi2=fit.reduced_chi2,
        fitted_to="visits" if decision.chosen.model.on_visits else "combined",
        snr=found.snr,
        vscatter=prepared.vscatter,
        n_visits=len(prepared.bright),
        left_out_visits=tuple(map(str, classified.left_out)),
        labels_at_bound=found.labels_at_bound,
        models=scores_of(classified, fit),
        ra=target.facts.ra,
        dec=target.facts.dec,
        gaia_id=target.facts.gaia_id,
        release=target.release,
        telescope=",".join(sorted(target.telescopes)) or None,
        simulated=target.simulated,
        **values,
    )


def _measured(target: Target, classified: Classified, limits: Limits, fit_orbit: bool) -> Analysis:
    decision, fits = classified.decision, classified.decision.fits
    final, engine = reported(decision, limits), fits.engine_for(decision.chosen)
    system, (visits, at_visits) = final.fit.system, visits_of(fits, final)
    values: dict[str, Any] = values_of(fits, final)
    found = findings.of_the_spectra(target, classified, final.fit, bool(limits))
    found = findings.with_the_values(
        found if found.forced else findings.with_the_choice(found, classified), final, values
    )
    if "q_dyn" in values and findings.on_a_bound(final.fit, values["q_dyn"], values["q_dyn_err"]):
        values |= dict.fromkeys(("q_dyn", "q_dyn_err", "gamma", "gamma_err"))
    values |= limit_markers(final, values) | ({} if found.ratios_disagree else mass_from_motion(values))
    if decision.star_class == "sb1":
        values |= unseen_companion(engine, decision.fit, fits.track(decision.chosen))
    values |= _of_the_visits(visits) | {"star_type": star_type(engine, system.primary)}
    values |= _probabilities(decision, values["star_type"], visits)
    values |= {f"{name}_err": None for name, (low, high) in limits.items() if low == high and f"{name}_err" in values}
    result, brightness = _result(classified, final.fit, found, values), None
    # The labels of cool dwarfs and giants do not fix their radius well enough to show a companion's light,
    # and a disc has light of its own.
    if not (engine.is_cool or result.star_type == "giant" or fits.prepared.has_disc):
        star = (final.fit if lines_were_apart(result) else fits[decision.chosen.with_stars(1)]).system.primary
        result, brightness = with_excess_light(engine, result, target.facts, star, system.parameters)
    p_chance, is_unbound = chance_of_alignment(result, target.facts)
    orbit, is_massive = None, False
    if fit_orbit and decision.chosen.model.on_visits:
        orbit, is_massive = _orbit(engine, result, final, target.facts)
    flags = flags_of(replace(found, is_unbound=is_unbound, has_massive_companion=is_massive), result.flags)
    result = replace(result, p_chance=p_chance, orbit=orbit, flags=flags)
    return Analysis(result, classified, final.fit, at_visits, brightness)


def _lightest_in_prior(engine: Engine, primary: Star) -> float:
    """The least mass ratio that the probability's prior counts. Fainter companions are found, but mostly missed."""
    if not engine.own_light:
        return engine.ratio_at(primary, 0.0)
    pairs = [Parameters.of(primary, Companion(mass, engine.held_vmacro)) for mass in np.linspace(0, 1, 5)]
    if engine.light_ratio(pairs[-1]) < _LEAST_LIGHT:
        return 1.0
    light, ratios = [engine.light_ratio(pair) for pair in pairs], [engine.mass_ratios(pair)[-1] for pair in pairs]
    return float(np.interp(_LEAST_LIGHT, light, ratios))


def _probabilities(decision: Decision, kind: str, visits: tuple[Visit, ...]) -> dict[str, float]:
    """`kind` is the star type."""
    fits, chosen, fit, tests = decision.fits, decision.chosen, decision.fit, decision.tests
    engine, test = fits.engine_for(chosen), tests["second_star"]
    evidence = max(test.ratio, tests["third_star"].ratio) if chosen.stars == 3 and decision.reason else test.ratio
    if chosen.model is FAINT_PAIR:
        evidence = max(evidence, tests["faint_companion"].ratio)
    elif any(name in tests and not tests[name].passed for name in ("not_in_step", "own_lines")):
        evidence = min(evidence, _IN_STEP)
    pair = fit if chosen.stars > 1 else fits[chosen.with_stars(2)]
    uncertain = (kind == "giant" and chosen.stars == 1) or findings.in_uncertain_corner(
        fits[chosen.with_stars(1)], pair
    )
    lightest, moving = _lightest_in_prior(engine, fit.system.primary), decision.star_class == "sb1"
    p_light = probability.from_spectrum(engine.calibration, evidence, lightest, moving, uncertain)
    p_companion = probability.by_light_or_motion(p_light, probability.from_motion(visits, velocity_floor(fit)))
    return {"second_star": test.evidence, "p_spectrum": p_light, "p_multiple": p_light, "p_companion": p_companion}


def _known_period(facts: Facts) -> Knowledge:
    if not (period := facts.known_period):
        return Knowledge()
    reach = min(_PERIOD_ERRORS * (facts.known_period_err or 0.0), period / 2)
    return Knowledge((period - reach, period + reach))


def _orbit_of_unknown_star(nearest: Fit, visits: tuple[Visit, ...], target: Target) -> Orbit | None:
    """The nearest model's mass serves the prior, but is too rough to give the companion's."""
    engine, star, known = nearest.engine, nearest.system.primary, _known_period(target.facts)
    known = replace(known, shortest=grazing_period(engine, star)) if may_pulsate(nearest) else known
    masses, jitter = [mass_of(engine, star)[0]], surface_jitter(nearest, in_range=False)
    orbit = orbit_of("sb1", visits, known, seeded(target.apogee_id), masses, jitter)
    return orbit and replace(orbit, apogee_id=target.apogee_id, m2_min=None)


def _orbit(engine: Engine, result: Result, final: Reported, facts: Facts) -> tuple[Orbit | None, bool]:
    """And whether an unseen companion outweighs any dwarf that could hide."""
    system = final.fit.system
    mass, spread = mass_of(engine, system.primary)
    masses, known = mass * ratios_of(engine, system.parameters), _known_period(facts)
    if engine.network.name != MAIN:
        known = replace(known, mass_spread=spread, shortest=grazing_period(engine, system.primary))
    if final.track:
        masses[1] = mass * final.track.line.q_dyn
    jitter = surface_jitter(final.fit)
    orbit = orbit_of(result.star_class, result.visits, known, seeded(result.apogee_id), masses.tolist(), jitter)
    if orbit is None:
        return None, False
    # No dwarf outweighs an evolved star beside it, but that star's own mass is uncertain.
    heaviest = masses[0] * (math.exp(spread) if engine.own_light else result.q_max or 1.0)
    massive = result.star_class == "sb1" and (orbit.m2_min or 0.0) > _MASS_MARGIN * heaviest
    orbit = with_masses_checked(orbit, masses, np.array([False, *final.too_faint]), spread)
    return replace(_inclined(orbit, result), apogee_id=result.apogee_id), massive


def _inclined(orbit: Orbit, result: Result) -> Orbit:
    """With what follows from the masses and radii of the two stars that move."""
    stars = orbit.stars.split("+")
    mass, mass_error = (getattr(result, f"mass{stars[0]}{end}") for end in ("", "_err"))
    if mass is None or "impossible_masses" in orbit.flags:
        return orbit
    radii, errors = ([getattr(result, f"radius{star}{end}") for star in stars] for end in ("", "_err"))
    # Both radii come from the primary's labels, so their errors add.
    return with_inclination(orbit, mass, mass_error / mass, None if None in radii else (sum(radii), sum(errors)))
