"""A target's class: the paper's bare verdict, and ours after scaling and vetting."""

from dataclasses import dataclass, field, replace

from ..fitting.engine import Engine
from ..fitting.optimiser import Fit
from ..fitting.preparation import Prepared
from ..fitting.spikes import clip_spikes
from ..fitting.stages import Stage, complete_visits, fit_combined, screen_visits, set_free
from ..fitting.uncertainty import bootstrap_errors
from . import vetting
from .thresholds import (
    CLOSE_SCATTER,
    climb_ladder,
    delta_chi2,
    improvement_fraction,
    lines_apart,
    motion_evidence,
    passes_table_b1,
)

MARGIN = 1.5
# How many thresholds a third star must gain where lines are broad.
CLEAR_GAIN = 3.0
SIMPLER = {
    "binary": ("single",),
    "sb1": ("single",),
    "sb2": ("single", "sb1"),
    "sb2_hidden_third": ("sb2",),
    "sb3": ("sb2", "sb2_hidden_third"),
}


@dataclass(frozen=True, eq=False)
class Verdict:
    """`model` is the key of the chosen fit in `stage`, which is `combined` or `visits`."""

    combined: Stage
    visits: Stage | None
    on_visits: bool
    model: str
    paper_class: str
    f_imp: float
    flags: frozenset[str] = field(default_factory=frozenset)
    rotation: Fit | None = None

    @property
    def stage(self) -> Stage:
        return self.visits if self.visits and self.on_visits else self.combined

    @property
    def fit(self) -> Fit:
        return self.stage.fits[self.model]

    @property
    def one_star(self) -> Fit:
        return self.stage.fits["sb1" if self.on_visits else "single"]

    @property
    def star_class(self) -> str:
        if "out_of_range" in self.flags:
            return "unclassified"
        return "sb2" if self.model == "binary" else self.model

    def flagged(self, flag: str, when: bool = True) -> "Verdict":
        return replace(self, flags=self.flags | {flag}) if when else self


def judge(engine: Engine, prepared: Prepared) -> Verdict:
    verdict = _select(engine, prepared)
    verdict = _check_range(engine, verdict)
    if "out_of_range" in verdict.flags:
        return replace(verdict, model="sb1" if verdict.on_visits else "single")
    for check in (_check_third_star, _check_rotation, _check_slope, _check_evidence):
        verdict = check(engine, verdict)
    moved = verdict.model != _choose(engine, verdict, MARGIN) or verdict.model != _choose(engine, verdict, 1 / MARGIN)
    overruled = verdict.model != _choose(engine, verdict)
    return verdict.flagged("marginal", moved and not overruled)


def _select(engine: Engine, prepared: Prepared) -> Verdict:
    combined = fit_combined(engine, prepared.combined)
    f_imp = improvement_fraction(engine, combined)
    is_binary = passes_table_b1(engine.settings, delta_chi2(combined), f_imp)
    scattered = (prepared.vscatter or 0.0) > CLOSE_SCATTER
    close = scattered or (is_binary and lines_apart(combined))
    verdict = Verdict(combined, None, False, "single", "sb2" if is_binary else "single", f_imp)
    if prepared.visits and prepared.sb1 and len(prepared.visits) > 1:
        visits = screen_visits(engine, prepared.visits, prepared.sb1, combined)
        threshold = engine.settings.visit_threshold * len(prepared.visits)
        if close or motion_evidence(visits) > threshold * visits.scale / MARGIN:
            visits = complete_visits(engine, visits)
        visits = Stage(*clip_spikes(engine, visits.spectra, visits.fits))
        verdict = replace(verdict, visits=visits, on_visits="sb3" in visits.fits)
        if close:
            verdict = replace(verdict, paper_class=climb_ladder(visits, threshold))
        # Where nothing seems to move the coadd is a true spectrum, and Table B1 is the finer test.
        if verdict.on_visits and _choose(engine, verdict) == "single":
            verdict = replace(verdict, on_visits=scattered)
    else:
        verdict = verdict.flagged("unresolved_motion", scattered)
    return replace(verdict, model=_choose(engine, verdict))


def _threshold(engine: Engine, stage: Stage) -> float:
    return engine.settings.visit_threshold * len(stage.spectra) * stage.scale


def _choose(engine: Engine, verdict: Verdict, strictness: float = 1.0, most_stars: int = 3) -> str:
    stage = verdict.stage
    if verdict.on_visits:
        return climb_ladder(stage, strictness * _threshold(engine, stage), most_stars)
    # Against noise, f_imp grows as the root of delta chi2.
    passes = passes_table_b1(engine.settings, delta_chi2(stage) / strictness, verdict.f_imp / strictness**0.5)
    return "binary" if passes and most_stars > 1 else "single"


def _demote(engine: Engine, verdict: Verdict, most_stars: int, flag: str) -> Verdict:
    return replace(verdict, model=_choose(engine, verdict, most_stars=most_stars)).flagged(flag)


def _check_range(engine: Engine, verdict: Verdict) -> Verdict:
    stage = verdict.stage
    power = vetting.line_power(engine, stage)
    unlike = vetting.resemblance(stage, power) < vetting.MIN_RESEMBLANCE
    beyond = vetting.beyond_the_model(engine, verdict.fit, verdict.one_star)
    return (
        verdict.flagged("out_of_range", unlike or beyond)
        .flagged("featureless", power < vetting.FEATURELESS and not unlike)
        .flagged("poor_fit", stage.reduced_chi2 > vetting.POOR_FIT)
        .flagged("low_snr", verdict.combined.spectra.members[0].snr < vetting.LOW_SNR)
    )


def _check_third_star(engine: Engine, verdict: Verdict) -> Verdict:
    stage = verdict.stage
    if verdict.model != "sb3" or not vetting.is_broad(engine, verdict.fit, 0.5):
        return verdict
    clear = stage.best(*SIMPLER["sb3"]) - verdict.fit.chi2 > CLEAR_GAIN * _threshold(engine, stage)
    return verdict if clear else _demote(engine, verdict, 2, "unclear_third")


def _check_rotation(engine: Engine, verdict: Verdict) -> Verdict:
    """Two stars must pass the same test against a rotating star as against a plain one."""
    stage = verdict.stage
    if verdict.fit.system.stars == 1 and not vetting.is_broad(engine, verdict.one_star):
        return verdict
    rival = vetting.fit_rotation(engine, stage, verdict.one_star)
    verdict = replace(verdict, rotation=rival)
    if verdict.fit.system.stars == 1:
        return verdict.flagged("fast_rotator")
    gain = rival.chi2 - verdict.fit.chi2
    if verdict.on_visits:
        survives = gain > _threshold(engine, stage)
    else:
        against = Stage(stage.spectra, stage.fits | {"single": rival})
        survives = passes_table_b1(engine.settings, gain, improvement_fraction(engine, against))
    # Rotation that explains little leaves the verdict to the paper's test.
    if survives or gain > 0.7 * (verdict.one_star.chi2 - verdict.fit.chi2):
        return verdict.flagged("fast_rotator", vetting.is_broad(engine, verdict.fit))
    demoted = _demote(engine, verdict, 1, "rotation_explains")
    return demoted.flagged("fast_rotator", vetting.is_broad(engine, verdict.one_star, 0.5))


def _check_slope(engine: Engine, verdict: Verdict) -> Verdict:
    if verdict.model not in ("sb2", "sb2_hidden_third"):
        return verdict
    spectra = verdict.stage.spectra
    free = verdict.stage.fits["sb2_hidden_third"] if verdict.model != "sb2" else set_free(engine, spectra, verdict.fit)
    in_step = vetting.move_in_step(free.system.velocities, bootstrap_errors(engine, spectra, free)[1])
    return _demote(engine, verdict, 1, "positive_slope") if in_step else verdict


def _check_evidence(engine: Engine, verdict: Verdict) -> Verdict:
    if verdict.model == "single":
        return verdict
    stage = verdict.stage
    simpler = min(SIMPLER[verdict.model], key=stage.best)
    gain = stage.residuals(engine, simpler) ** 2 - stage.residuals(engine, verdict.model) ** 2
    return verdict.flagged("few_pixels", vetting.concentrated(gain)).flagged("one_visit", vetting.from_one_visit(gain))
