"""The one function that takes a target to its result, for `apobin fit` and the workers alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..astrometry.solve import Seen, seen_by_gaia
from ..base.errors import ModelError
from ..classification.chosen_data import as_chosen
from ..classification.classify import Classified, classify, forced
from ..classification.decision import Decision
from ..classification.faint_companion import best_track
from ..classification.hypotheses import FAINT_PAIR
from ..classification.limits import Limits
from ..classification.star_types import star_type, velocity_floor
from ..fitting.engine import Engine
from ..fitting.optimiser import Fit
from ..layout.stars import Companion, Parameters, Star
from ..records.astrometry import Astrometry
from ..records.brightness import Brightness
from ..records.constraints import Constraints
from ..records.findings import Findings
from ..records.flags import flags_of
from ..records.orbit import Orbit
from ..records.results import Result
from ..records.target import Facts, Target
from ..records.visit import UNKNOWN_ERROR, Visit
from . import findings, probability
from .alignment import chance_of_alignment
from .mass_ratios import TWINS_LIGHT, unseen_companion
from .model_scores import named_fits, scores_of
from .motion_alone import velocities_beyond
from .photometry import lines_were_apart, with_excess_light
from .priors import posterior_of
from .reported import as_visits, reported, visits_of
from .sizes import mass_from_motion
from .star_orbits import moves_elsewhere, orbit_of_star, orbit_of_unknown_star, tracks_of
from .values import correlations_of, limit_markers, values_of

# In thresholds: the most evidence for a component that moves in step with the primary, or has no lines of its own.
_IN_STEP = 0.5
# The light, over an evolved primary's, of the faintest companion that the prior counts.
_LEAST_LIGHT = 0.1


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
    engine, constraints = engine.serving(target.telescopes), constraints or Constraints()
    target, skipped = as_chosen(target, constraints)
    held, posterior = constraints, None
    if constraints.priors:
        posterior = posterior_of(_analysed(target, engine, False, constraints).result, constraints.priors)
        held = replace(constraints, limits=constraints.limits | posterior.limits)
    analysis = _analysed(target, engine, fit_orbit, held)
    result = posterior.applied_to(analysis.result) if posterior else analysis.result
    if skipped:
        result = replace(result, left_out_visits=(*skipped, *result.left_out_visits))
    return replace(analysis, result=result)


def _analysed(target: Target, engine: Engine, fit_orbit: bool, constraints: Constraints) -> Analysis:
    """An SB1 whose orbit Gaia has solved is searched again for a faint companion, where that orbit puts one."""
    seen = seen_by_gaia(Astrometry.of(target.facts.gaia_transits, target.facts.gaia_orbits))
    constrained = bool(constraints.limits or constraints.mask or constraints.skip_visits)

    # That search can change the class.
    fit_orbit = fit_orbit or bool(seen.modes)

    def described(classified: Classified) -> Analysis:
        if constraints.force:
            classified = classified._replace(decision=forced(classified.decision, constraints.force, target.apogee_id))
        if classified.decision.in_range:
            return _measured(target, classified, constraints.limits, constrained, fit_orbit, seen)
        return _by_motion_alone(target, classified, constrained, fit_orbit, seen)

    first = described(classify(engine, target, constraints.limits))
    if first.result.star_class == "sb1" and not constraints.force and (tracks := tracks_of(first.result.orbit)):
        again = classify(engine, target, constraints.limits, tracks)
        return described(again) if again.decision.chosen.model is FAINT_PAIR else first
    return first


def _by_motion_alone(
    target: Target, classified: Classified, constrained: bool, fit_orbit: bool, seen: Seen
) -> Analysis:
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
    found = replace(
        found, moves_elsewhere=moves_elsewhere(decision.star_class, target.facts), wobbles=seen.p_wobble > 0
    )
    if seen.p_wobble:
        values["p_companion"] = probability.by_light_or_motion(values.get("p_companion", 0.0), seen.p_wobble)
    if fit_orbit and (decision.star_class == "sb1" or found.moves_elsewhere or seen.modes):
        values["orbit"] = orbit_of_unknown_star(
            decision.star_class, at_visits or fit, values.get("visits", ()), target, seen
        )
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


def _measured(
    target: Target, classified: Classified, limits: Limits, constrained: bool, fit_orbit: bool, seen: Seen
) -> Analysis:
    decision, fits = classified.decision, classified.decision.fits
    final, engine = reported(decision, limits), fits.engine_for(decision.chosen)
    system, (visits, at_visits) = final.fit.system, visits_of(fits, final)
    values: dict[str, Any] = values_of(fits, final)
    found = findings.of_the_spectra(target, classified, final.fit, constrained)
    found = findings.with_the_values(
        found if found.forced else findings.with_the_choice(found, classified), final, values
    )
    if "q_dyn" in values and findings.on_a_bound(final.fit, values["q_dyn"], values["q_dyn_err"]):
        values |= dict.fromkeys(("q_dyn", "q_dyn_err", "gamma", "gamma_err"))
    values |= limit_markers(final, values) | ({} if found.ratios_disagree else mass_from_motion(values))
    if decision.star_class == "sb1":
        values |= unseen_companion(engine, decision.fit, fits.track(decision.chosen))
    values |= _of_the_visits(visits) | {"star_type": star_type(engine, system.primary)}
    values |= _probabilities(decision, values["star_type"], visits, seen.p_wobble)
    values |= {f"{name}_err": None for name, (low, high) in limits.items() if low == high and f"{name}_err" in values}
    plain = _result(classified, final.fit, found, values)

    def with_brightness(orbit: Orbit | None) -> tuple[Result, Brightness | None]:
        # The labels of cool dwarfs and giants do not fix their radius well enough to show a companion's light,
        # and a disc has light of its own.
        if engine.is_cool or plain.star_type == "giant" or fits.prepared.has_disc:
            return plain, None
        star = (final.fit if lines_were_apart(plain) else fits[decision.chosen.with_stars(1)]).system.primary
        return with_excess_light(engine, plain, _with_parallax(target.facts, orbit, seen), star, system.parameters)

    (result, brightness), orbit, is_massive = with_brightness(None), None, False
    if fit_orbit and (decision.chosen.model.on_visits or target.facts.other_velocities or seen.modes):
        orbit, is_massive = orbit_of_star(engine, result, final, target.facts, seen)
        result, brightness = with_brightness(orbit) if orbit and orbit.sky else (result, brightness)
    p_chance, is_unbound = chance_of_alignment(result, target.facts)
    found = replace(found, moves_elsewhere=moves_elsewhere(result.star_class, target.facts), wobbles=seen.p_wobble > 0)
    flags = flags_of(replace(found, is_unbound=is_unbound, has_massive_companion=is_massive), result.flags)
    result = replace(result, p_chance=p_chance, orbit=orbit, flags=flags, _correlations=correlations_of(final))
    return Analysis(result, classified, final.fit, at_visits, brightness)


def _with_parallax(facts: Facts, orbit: Orbit | None, seen: Seen) -> Facts:
    """A wobble spoils the parallax of a single star's fit, so that of our own fit takes its place."""
    if seen.parallax is None or (facts.parallax and not seen.p_wobble):
        return facts
    value, minus, plus = (orbit and orbit.values.get("parallax")) or (*seen.parallax, seen.parallax.error)
    return replace(facts, parallax=value, parallax_err=(minus + plus) / 2, ruwe=None)


def _lightest_in_prior(engine: Engine, primary: Star) -> float:
    """The least mass ratio that the probability's prior counts. Fainter companions are found, but mostly missed."""
    if not engine.own_light:
        return engine.ratio_at(primary, 0.0)
    pairs = [Parameters.of(primary, Companion(mass, engine.held_vmacro)) for mass in np.linspace(0, 1, 5)]
    if engine.light_ratio(pairs[-1]) < _LEAST_LIGHT:
        return 1.0
    light, ratios = [engine.light_ratio(pair) for pair in pairs], [engine.mass_ratios(pair)[-1] for pair in pairs]
    return float(np.interp(_LEAST_LIGHT, light, ratios))


def _probabilities(decision: Decision, kind: str, visits: tuple[Visit, ...], p_wobble: float) -> dict[str, float]:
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
    p_motion = 1 - (1 - probability.from_motion(visits, velocity_floor(fit))) * (1 - p_wobble)
    p_companion = probability.by_light_or_motion(p_light, p_motion)
    return {"second_star": test.evidence, "p_spectrum": p_light, "p_multiple": p_light, "p_companion": p_companion}
