"""The one function that takes a target to its result, for `apobin fit` and the workers alike."""

from dataclasses import dataclass, replace

import numpy as np

from .classification import measurement
from .classification.thresholds import delta_chi2
from .classification.verdict import Verdict, judge
from .classification.vetting import at_bounds, dynamics_disagree
from .errors import ModelError
from .fitting.engine import Engine
from .fitting.optimiser import Fit
from .fitting.preparation import prepare
from .fitting.stages import companion_too_cool
from .flags import TARGET_FLAGS
from .orbits.from_visits import orbit_of
from .results import Result
from .seeds import seeded
from .target import Target

# Above this mass ratio a spectrum barely tells which star is which.
_TWINS = 0.95


@dataclass(frozen=True, eq=False)
class Analysis:
    """A result, with the fits behind it for plots."""

    result: Result
    verdict: Verdict


def analyse(target: Target, engine: Engine, fit_orbit: bool = True) -> Analysis:
    if engine.settings.synthetic and not target.simulated:
        raise ModelError(f"{target.apogee_id}: the synthetic model fits only simulated spectra, and these are real.")
    prepared = prepare(engine, target)
    verdict = judge(engine, prepared)
    stage, known = verdict.stage, verdict.star_class != "unclassified"
    free = measurement.free_fit(engine, verdict)
    values = measurement.labels_of(engine, verdict, free) if known else {}
    visits = measurement.visits_of(engine, verdict, free, prepared.visits) if known else ()
    if len(visits) > 1:
        values["dv_max"] = float(np.ptp([visit.v1 for visit in visits]))
    is_sb1 = verdict.star_class == "sb1"
    result = Result(
        apogee_id=target.apogee_id,
        star_class=verdict.star_class,
        paper_class=verdict.paper_class,
        flags=_flags(engine, target, verdict, free, values),
        q_max=measurement.heaviest_unseen_companion(engine, stage) if is_sb1 else None,
        delta_chi2=delta_chi2(verdict.combined),
        f_imp=verdict.f_imp,
        reduced_chi2=verdict.fit.chi2 / stage.spectra.pixels,
        fitted_to="visits" if verdict.on_visits else "combined",
        snr=verdict.combined.spectra.members[0].snr,
        vscatter=prepared.vscatter,
        n_visits=len(prepared.visits or ()),
        visits=visits,
        models=measurement.scores_of(engine, verdict),
        **values,  # type: ignore[arg-type]
    )
    if fit_orbit and verdict.on_visits:
        twins = max(values.get("q_spec", 0.0), values.get("q2", 0.0)) > _TWINS
        result = replace(result, orbit=orbit_of(result.star_class, visits, twins, seeded(target.apogee_id)))
    if verdict.model in ("sb2_hidden_third", "sb3"):
        # So that plots number the stars as the result does.
        verdict = replace(verdict, visits=replace(stage, fits=stage.fits | {verdict.model: free}))
    return Analysis(result, verdict)


def _flags(engine: Engine, target: Target, verdict: Verdict, free: Fit, values: dict[str, float]) -> tuple[str, ...]:
    at_limit = verdict.stage.at_limit or companion_too_cool(engine, verdict.stage, free)
    raised = (
        verdict.flagged("telluric", target.telluric)
        .flagged("synthetic_model", engine.settings.synthetic)
        .flagged("label_at_bound", bool(at_bounds(engine, verdict.fit.system.parameters).any()))
        .flagged("q_upper_limit", free.system.stars > 1 and at_limit)
        .flagged("q_mismatch", "q_dyn" in values and dynamics_disagree(values["q_spec"], values["q_dyn"]))
    ).flags
    return tuple(flag for flag in TARGET_FLAGS if flag in raised)
