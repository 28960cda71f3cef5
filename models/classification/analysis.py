"""The one function that takes a target to its result, for `apobin fit` and the workers alike."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import ModelError
from ..base.seeds import seeded
from ..fitting.engine import Engine
from ..fitting.limits import limited_engine
from ..fitting.optimiser import System
from ..fitting.preparation import prepare
from ..fitting.stages import Stage
from ..layout.stars import Parameters
from ..orbits.from_visits import orbit_of, with_masses_checked
from ..records.constraints import Constraints
from ..records.flags import TARGET_FLAGS
from ..records.results import Result
from ..records.series import Knowledge
from ..records.target import SOUTH, Facts, Target
from ..records.visit import Visit
from . import measurement
from .alignment import chance_of_alignment
from .forcing import forced
from .measurement import Measured
from .photometry import absolute_magnitude, excess_light, lines_were_apart, with_photometry
from .probability import from_spectrum
from .thresholds import delta_chi2
from .verdict import Verdict, judge
from .vetting import at_bounds, dynamics_disagree, on_a_bound, where_models_differ

# For the error of a mass from the labels.
_MASS_MARGIN = 1.1
# In thresholds: the most evidence that two components which move in step can give.
_IN_STEP = 0.5
# How many of its errors a known period may be wrong by.
_PERIOD_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result, with the fits behind it for plots."""

    result: Result
    verdict: Verdict
    at_visits: System | None


def analyse(target: Target, engine: Engine, fit_orbit: bool = True, constraints: Constraints | None = None) -> Analysis:
    if engine.settings.synthetic and not target.simulated:
        raise ModelError(f"{target.apogee_id}: the synthetic model fits only simulated spectra, and these are real.")
    limits = constraints.limits if constraints else {}
    engine = limited_engine(engine, limits) if limits else engine
    prepared = prepare(engine, target)
    verdict = judge(engine, prepared).flagged("constrained", bool(limits))
    if constraints and constraints.force:
        verdict = forced(engine, verdict, constraints.force, target.apogee_id).flagged("constrained", bool(limits))
    stage, paper = verdict.stage, verdict.paper
    result = Result(
        apogee_id=target.apogee_id,
        star_class=verdict.star_class,
        paper_class=paper.star_class,
        flags=_flags(engine, target, verdict),
        delta_chi2=delta_chi2(paper.tested),
        f_imp=paper.f_imp,
        reduced_chi2=verdict.fit.chi2 / stage.spectra.pixels,
        fitted_to="visits" if verdict.on_visits else "combined",
        snr=verdict.combined.spectra.members[0].snr,
        vscatter=prepared.vscatter,
        n_visits=len(prepared.visits or ()),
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
    visits, at_visits = measurement.visits_of(engine, verdict, measured, prepared.visits)
    result = _with_measurements(engine, result, verdict, measured, visits)
    result = _with_probability(engine, result, verdict, measured, target.facts)
    result = _with_chance(result, target.facts)
    fixed = [f"{name}_err" for name, (low, high) in limits.items() if low == high and hasattr(result, f"{name}_err")]
    result = replace(result, **dict.fromkeys(fixed))  # type: ignore[arg-type]
    if fit_orbit and verdict.on_visits:
        result = _with_orbit(engine, result, measured, target.facts)
    # So that plots number the stars as the result does.
    verdict = verdict.with_stage(Stage(stage.spectra, stage.fits | {verdict.model: measured.chosen}))
    return Analysis(result, verdict, at_visits)


def _in_order(flags: Iterable[str], **raised: bool) -> tuple[str, ...]:
    return tuple(flag for flag in TARGET_FLAGS if flag in flags or raised.get(flag))


def _flags(engine: Engine, target: Target, verdict: Verdict) -> tuple[str, ...]:
    return _in_order(
        verdict.flags,
        telluric=target.telluric,
        southern=SOUTH in target.telescopes and SOUTH not in str(engine.bundle.provenance.get("telescope")),
        commissioning=target.commissioning,
        simulated=target.simulated,
        synthetic_model=engine.settings.synthetic,
        label_at_bound=bool(at_bounds(engine, verdict.fit.system.primary)),
    )


def _with_measurements(
    engine: Engine, result: Result, verdict: Verdict, measured: Measured, visits: tuple[Visit, ...]
) -> Result:
    values: dict[str, Any] = measurement.labels_of(engine, verdict, measured)
    if len(visits) > 1:
        values["dv_max"] = float(np.ptp([visit.v1 for visit in visits]))
    if verdict.star_class == "sb1":
        values["q_max"] = measurement.heaviest_unseen_companion(engine, verdict.stage)
    limited = bool(measured.limited.any())
    mismatch = "q_dyn" in values and dynamics_disagree(values["q_spec"], values["q_dyn"], limited)
    if "q_dyn" in values and on_a_bound(values["q_dyn"], values["q_dyn_err"]):
        values |= dict.fromkeys(("q_dyn", "q_dyn_err", "gamma", "gamma_err"))
    if test := verdict.deciding:
        values |= {"decided_by": test.name, "evidence": test.value, "evidence_threshold": test.threshold}
    flags = _in_order(result.flags, q_upper_limit=limited, q_mismatch=mismatch)
    return replace(result, visits=visits, flags=flags, **values)


def _with_probability(engine: Engine, result: Result, verdict: Verdict, measured: Measured, facts: Facts) -> Result:
    test, stage, system = verdict.tests["second_star"], verdict.stage, measured.chosen.system
    evidence = min(test.value / test.threshold, _IN_STEP if "positive_slope" in result.flags else np.inf)
    uncertain = where_models_differ(engine, stage.one_star, verdict.fit if system.stars > 1 else stage.free_pair)
    calibration, lightest = engine.calibration_of(system.primary), engine.lightest(system.primary)
    probability = from_spectrum(calibration, evidence, lightest, verdict.model == "sb1", uncertain)
    result = replace(result, second_star=test.value, p_spectrum=probability, p_multiple=probability)
    star = (system if lines_were_apart(result) else stage.one_star.system).primary
    errors = {label: getattr(result, f"{label}_err") for label in ("teff", "logg", "feh")}
    if (excess := excess_light(engine, facts, star, errors)) is None:
        return result
    delta_mag, error = excess
    expected = absolute_magnitude(engine, Parameters.of(star)) - absolute_magnitude(engine, system.parameters)
    result = replace(result, delta_mag_err=error, delta_mag_fit=expected if system.stars > 1 else None)
    return with_photometry(engine, result, delta_mag, lines_were_apart(result))


def _with_chance(result: Result, facts: Facts) -> Result:
    p_chance, unbound = chance_of_alignment(result, facts)
    return replace(result, p_chance=p_chance, flags=_in_order(result.flags, unbound=unbound))


def _with_orbit(engine: Engine, result: Result, measured: Measured, facts: Facts) -> Result:
    system = measured.chosen.system
    masses, known = engine.mass(system.primary) * engine.mass_ratios(system.parameters), Knowledge()
    if period := facts.known_period:
        reach = min(_PERIOD_ERRORS * (facts.known_period_err or 0.0), period / 2)
        known = Knowledge((period - reach, period + reach))
    if (orbit := orbit_of(result.star_class, result.visits, known, seeded(result.apogee_id), masses.tolist())) is None:
        return result
    massive = result.star_class == "sb1" and (orbit.m2_min or 0.0) > _MASS_MARGIN * (result.q_max or 1.0) * masses[0]
    orbit = with_masses_checked(orbit, masses, np.array([False, *measured.limited]))
    return replace(
        result,
        orbit=replace(orbit, apogee_id=result.apogee_id),
        flags=_in_order(result.flags, massive_companion=massive),
    )
