"""The one function that takes a target to its result, for `apobin fit` and the workers alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import ModelError
from ..base.seeds import seeded
from ..fitting.engine import Engine
from ..fitting.optimiser import System
from ..fitting.stages import Stage
from ..layout.stars import Companion, Parameters, Star
from ..orbits.from_visits import orbit_of, with_masses_checked
from ..orbits.inclination import with_inclination
from ..records.brightness import Brightness
from ..records.constraints import Constraints
from ..records.flags import TARGET_FLAGS
from ..records.orbit import Orbit
from ..records.results import Result
from ..records.series import Knowledge
from ..records.target import SOUTH, Facts, Target
from ..records.visit import UNKNOWN_ERROR, Visit
from ..spectra.settings import MAIN
from . import measurement
from .alignment import chance_of_alignment
from .forcing import forced
from .mass_ratios import ratios_of
from .measurement import Measured
from .odd_visits import judge_sound_visits
from .photometry import lines_were_apart, with_excess_light
from .probability import by_light_or_motion, from_spectrum
from .restlessness import probability_of_motion
from .sizes import mass_from_motion
from .star_types import grazing_period, mass_of, star_type, velocity_jitter
from .thresholds import delta_chi2
from .verdict import Verdict
from .vetting import at_bounds, dynamics_disagree, none_is_steady, on_a_bound, where_models_differ

# For the error of a mass from the labels.
_MASS_MARGIN = 1.1
# In thresholds: the most evidence that two components which move in step can give.
_IN_STEP = 0.5
# The light, over an evolved primary's, of the faintest companion that the prior counts.
_LEAST_LIGHT = 0.1
# How many of its errors a known period may be wrong by.
_PERIOD_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result, with the fits behind it for plots."""

    result: Result
    verdict: Verdict
    at_visits: System | None
    brightness: Brightness | None = None


def analyse(target: Target, engine: Engine, fit_orbit: bool = True, constraints: Constraints | None = None) -> Analysis:
    """Classify and measure one target. The fits of the analysis belong to `verdict.engine`, which may be a rival."""
    if engine.settings.synthetic and not target.simulated:
        raise ModelError(f"{target.apogee_id}: the synthetic model fits only simulated spectra, and these are real.")
    limits = constraints.limits if constraints else {}
    verdict, prepared, left_out = judge_sound_visits(engine, target, limits)
    engine, verdict = verdict.engine, verdict.flagged("constrained", bool(limits))
    if constraints and constraints.force:
        verdict = forced(engine, verdict, constraints.force, target.apogee_id).flagged("constrained", bool(limits))
    stage, paper = verdict.stage, verdict.published or verdict.paper
    result = Result(
        apogee_id=target.apogee_id,
        star_class=verdict.star_class,
        paper_class=None if engine.settings.networks and "out_of_range" in verdict.flags else paper.star_class,
        flags=_flags(engine, target, verdict),
        delta_chi2=delta_chi2(paper.tested),
        f_imp=paper.f_imp,
        reduced_chi2=verdict.fit.chi2 / stage.spectra.pixels,
        fitted_to="visits" if verdict.on_visits else "combined",
        snr=verdict.combined.spectra.members[0].snr,
        vscatter=prepared.vscatter,
        n_visits=len(prepared.visits or ()),
        left_out_visits=tuple(map(str, left_out)),
        models=measurement.scores_of(engine, verdict),
        ra=target.facts.ra,
        dec=target.facts.dec,
        gaia_id=target.facts.gaia_id,
        release=target.release,
        telescope=",".join(sorted(target.telescopes)) or None,
        simulated=target.simulated,
    )
    if verdict.star_class == "unclassified":
        return Analysis(result, verdict, verdict.visits.one_star.system if verdict.visits else None)
    measured = measurement.measure(engine, verdict, limits)
    visits, at_visits = measurement.visits_of(engine, verdict, measured, prepared.all_visits)
    result = _with_measurements(engine, result, verdict, measured, visits)
    result, brightness = _with_probability(engine, result, verdict, measured), None
    # The labels of cool dwarfs and giants do not fix their radius well enough to show a companion's light.
    if not engine.is_cool and result.star_type != "giant":
        system = measured.chosen.system
        star = (system if lines_were_apart(result) else stage.one_star.system).primary
        result, brightness = with_excess_light(engine, result, target.facts, star, system.parameters)
    result = _with_chance(result, target.facts)
    fixed = [f"{name}_err" for name, (low, high) in limits.items() if low == high and hasattr(result, f"{name}_err")]
    result = replace(result, **dict.fromkeys(fixed))  # type: ignore[arg-type]
    if fit_orbit and verdict.on_visits:
        result = _with_orbit(engine, result, measured, target.facts)
    # So that plots number the stars as the result does.
    verdict = verdict.with_stage(Stage(stage.spectra, stage.fits | {verdict.model: measured.chosen}))
    return Analysis(result, verdict, at_visits, brightness)


def _in_order(flags: Iterable[str], **raised: bool) -> tuple[str, ...]:
    return tuple(flag for flag in TARGET_FLAGS if flag in flags or raised.get(flag))


def _flags(engine: Engine, target: Target, verdict: Verdict) -> tuple[str, ...]:
    unmeasured = {"logg", "feh", "mgfe"} if engine.is_cool else set()
    return _in_order(
        verdict.flags,
        telluric=target.telluric,
        southern=SOUTH in target.telescopes and SOUTH not in str(engine.bundle.provenance.get("telescope")),
        commissioning=target.commissioning,
        missing_file=target.missing_file,
        simulated=target.simulated,
        synthetic_model=engine.settings.synthetic,
        label_at_bound=bool(at_bounds(engine, verdict.fit.system.primary).keys() - unmeasured),
    )


def _with_measurements(
    engine: Engine, result: Result, verdict: Verdict, measured: Measured, visits: tuple[Visit, ...]
) -> Result:
    values: dict[str, Any] = measurement.labels_of(engine, verdict, measured)
    if len(velocities := [visit.v1 for visit in visits if visit.v1_err < UNKNOWN_ERROR]) > 1:
        values["dv_max"] = float(np.ptp(velocities))
    if verdict.star_class == "sb1":
        values["q_max"] = measurement.heaviest_unseen_companion(engine, verdict.stage)
    limited = bool(measured.limited.any())
    system = measured.chosen.system
    mismatch = "q_dyn" in values and (dynamics_disagree(values, limited) or on_a_bound(system.motion, values["q_dyn"]))
    if "q_dyn" in values and on_a_bound(system.motion, values["q_dyn"], values["q_dyn_err"]):
        values |= dict.fromkeys(("q_dyn", "q_dyn_err", "gamma", "gamma_err"))
    values |= measurement.limit_markers(measured, values) | ({} if mismatch else mass_from_motion(values))
    if test := verdict.deciding:
        values |= {"decided_by": test.name, "evidence": test.value, "evidence_threshold": test.threshold}
    restless = system.stars == 3 and none_is_steady(*measured.velocities)
    flags = _in_order(
        result.flags,
        no_steady_star=restless,
        q_upper_limit=limited,
        q_mismatch=mismatch,
        interpolated=_is_interpolated(engine, system),
    )
    return replace(result, star_type=star_type(engine, system.primary), visits=visits, flags=flags, **values)


def _is_interpolated(engine: Engine, system: System) -> bool:
    """Whether any of the stars has a Teff at which its network has met no real one."""
    for star, network in zip(engine.describe(system.parameters), engine.networks_of(system.parameters), strict=True):
        low, high = network.calibration.interpolated_teffs
        if low < star.teff < high:
            return True
    return False


def _lightest_in_prior(engine: Engine, primary: Star) -> float:
    """The least mass ratio that the probability's prior counts. Fainter companions are found, but mostly missed."""
    if not engine.own_light:
        return engine.ratio_at(primary, 0.0)
    pairs = [Parameters.of(primary, Companion(mass, engine.held_vmacro)) for mass in np.linspace(0, 1, 5)]
    if engine.light_ratio(pairs[-1]) < _LEAST_LIGHT:
        return 1.0
    light, ratios = [engine.light_ratio(pair) for pair in pairs], [engine.mass_ratios(pair)[-1] for pair in pairs]
    return float(np.interp(_LEAST_LIGHT, light, ratios))


def _with_probability(engine: Engine, result: Result, verdict: Verdict, measured: Measured) -> Result:
    test, stage, system = verdict.tests["second_star"], verdict.stage, measured.chosen.system
    # A triple may have been found where no pair fitted.
    strongest = max(each.value / each.threshold for each in (test, verdict.tests.get("third_star", test)))
    evidence = min(
        strongest if verdict.model == "sb3" else test.value / test.threshold,
        _IN_STEP if "positive_slope" in result.flags else np.inf,
    )
    pair = verdict.fit if system.stars > 1 else stage.free_pair
    uncertain = result.star_type == "giant" or where_models_differ(engine, stage.one_star, pair)
    calibration, lightest = engine.calibration, _lightest_in_prior(engine, system.primary)
    probability = from_spectrum(calibration, evidence, lightest, verdict.model == "sb1", uncertain)
    p_motion = probability_of_motion(engine, system, result.visits)
    result = replace(result, second_star=test.value, p_spectrum=probability, p_multiple=probability)
    return replace(result, p_companion=by_light_or_motion(probability, p_motion))


def _with_chance(result: Result, facts: Facts) -> Result:
    p_chance, unbound = chance_of_alignment(result, facts)
    return replace(result, p_chance=p_chance, flags=_in_order(result.flags, unbound=unbound))


def _with_orbit(engine: Engine, result: Result, measured: Measured, facts: Facts) -> Result:
    system = measured.chosen.system
    mass, spread = mass_of(engine, system.primary)
    masses, known = mass * ratios_of(engine, system.parameters), Knowledge()
    if period := facts.known_period:
        reach = min(_PERIOD_ERRORS * (facts.known_period_err or 0.0), period / 2)
        known = Knowledge((period - reach, period + reach))
    if engine.network.name != MAIN:
        known = replace(known, mass_spread=spread, shortest=grazing_period(engine, system.primary))
    jitter = velocity_jitter(system.primary) if engine.own_light else 0.0
    orbit = orbit_of(result.star_class, result.visits, known, seeded(result.apogee_id), masses.tolist(), jitter)
    if orbit is None:
        return result
    # No dwarf outweighs an evolved star beside it, but that star's own mass is uncertain.
    heaviest = masses[0] * (math.exp(spread) if engine.own_light else result.q_max or 1.0)
    massive = result.star_class == "sb1" and (orbit.m2_min or 0.0) > _MASS_MARGIN * heaviest
    orbit = with_masses_checked(orbit, masses, np.array([False, *measured.limited]), spread)
    return replace(
        result,
        orbit=replace(_inclined(orbit, result), apogee_id=result.apogee_id),
        flags=_in_order(result.flags, massive_companion=massive),
    )


def _inclined(orbit: Orbit, result: Result) -> Orbit:
    """With what follows from the masses and radii of the two stars that move."""
    stars = orbit.stars.split("+")
    mass, mass_error = (getattr(result, f"mass{stars[0]}{end}") for end in ("", "_err"))
    if mass is None or "impossible_masses" in orbit.flags:
        return orbit
    radii, errors = ([getattr(result, f"radius{star}{end}") for star in stars] for end in ("", "_err"))
    # Both radii come from the primary's labels, so their errors add.
    return with_inclination(orbit, mass, mass_error / mass, None if None in radii else (sum(radii), sum(errors)))
