"""A target's class: how many stars show, then how they move, then whether that can be believed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.grid import PIXEL_VELOCITY
from ..fitting.blending import is_split, parted
from ..fitting.cool_companions import near_the_floor, with_cool_companions
from ..fitting.engine import Engine
from ..fitting.optimiser import Fit, optimise
from ..fitting.preparation import Prepared
from ..fitting.spinning import spun_up, with_rotation
from ..fitting.stages import Stage, off_the_bound, with_third_star, with_tied_pair
from ..fitting.untangle import follow_steady_star
from . import vetting
from .evidence import weigh
from .momentum import distance_from_line
from .paper import PaperVerdict, follow_paper
from .star_types import star_type, velocity_jitter

MARGIN = 1.5
SIMPLER = {
    "binary": ("single",),
    "sb1": ("single",),
    "sb2": ("single", "sb1"),
    "sb2_hidden_third": ("sb2",),
    "sb3": ("sb2", "sb2_hidden_third", "binary"),
}
# The tests that do not bear on the class, by its number of stars.
_MOOT = {2: ("motion",), 3: ("motion", "momentum")}
# In chi2: the threshold of the test of momentum, to which each visit adds 1.
_OFF_THE_LINE = 16.0
# An evolved star moves if its velocities scatter by this many times its jitter and the instrument's km/s together.
_RESTLESS, _ZERO_POINT = 3.0, 0.1
# A star that moves by less than this share of another's range is steady.
_STEADY_SHARE = 0.3
# Rotation explains a false pair if it takes this share of the pair's gain.
_BY_ROTATION = 0.3
# What each free velocity of a new star gains from noise alone, having been searched for.
SEARCH_GAIN = 4.0
# In km/s: about where the published model's vmacro ends.
_FAST = 40.0


class Test(NamedTuple):
    """One step of the decision: second_star, motion, momentum or third_star."""

    name: str
    value: float
    threshold: float

    @property
    def passed(self) -> bool:
        return self.value > self.threshold

    @property
    def marginal(self) -> bool:
        return self.threshold / MARGIN < self.value < self.threshold * MARGIN


@dataclass(frozen=True, eq=False)
class Verdict:
    """`model` is the key of the chosen fit in `stage`, which is `combined` or `visits`. All fits are `engine`'s.

    `paper` has the fits with no rotation. `published` is the same as the paper's method alone made them, on the main
    network with no cool companion; None if the primary lies beyond that network.
    """

    engine: Engine
    published: PaperVerdict | None
    paper: PaperVerdict
    combined: Stage
    visits: Stage | None
    on_visits: bool = False
    model: str = "single"
    tests: dict[str, Test] = field(default_factory=dict)
    flags: frozenset[str] = field(default_factory=frozenset)

    @property
    def stage(self) -> Stage:
        return self.visits if self.visits and self.on_visits else self.combined

    @property
    def plain(self) -> Stage:
        """The stage with no rotation."""
        return self.paper.visits if self.paper.visits and self.on_visits else self.paper.combined

    @property
    def fit(self) -> Fit:
        return self.stage.fits[self.model]

    @property
    def star_class(self) -> str:
        if "out_of_range" in self.flags and "forced" not in self.flags:
            return "unclassified"
        return "sb2" if self.model == "binary" else self.model

    @property
    def deciding(self) -> Test | None:
        names = {"sb1": "motion", "sb2_hidden_third": "momentum", "sb3": "third_star"}
        return None if "forced" in self.flags else self.tests.get(names.get(self.model, "second_star"))

    def flagged(self, flag: str, when: bool = True) -> "Verdict":
        return replace(self, flags=self.flags | {flag}) if when else self

    def with_stage(self, stage: Stage) -> "Verdict":
        return replace(self, visits=stage) if self.on_visits else replace(self, combined=stage)

    def after(self, test: Test, model: str) -> "Verdict":
        """With the test recorded, and with `model` chosen if it was passed."""
        return replace(self, tests=self.tests | {test.name: test}, model=model if test.passed else self.model)


def judge(engine: Engine, prepared: Prepared) -> Verdict:
    """On the network of the engine's primary."""
    first = follow_paper(engine.main_only, prepared)
    combined, widened = with_cool_companions(engine, first.combined, first.visits)
    paper, published = replace(first, combined=combined, visits=widened), first if first.star_class else None
    verdict = Verdict(engine, published, paper, paper.combined, paper.visits)
    if paper.visits and paper.visits.has_pair:
        verdict = replace(verdict, visits=(visits := with_rotation(engine, paper.visits)))
        if paper.close or _changes(engine, visits):
            verdict = _decide(engine, replace(verdict, on_visits=True), True)
    # Where nothing moves the coadd is a true spectrum, and it holds the faint visits too.
    if verdict.model == "single" and not (verdict.on_visits and paper.scattered):
        alone = prepared.visits is not None and len(prepared.visits) == 1 and not prepared.vscatter
        verdict = Verdict(engine, published, paper, with_rotation(engine, paper.combined), verdict.visits)
        verdict = _decide(engine, verdict, alone).flagged("unresolved_motion", paper.scattered)
    verdict = _check_range(engine, verdict)
    if "out_of_range" in verdict.flags:
        return replace(verdict, model="sb1" if verdict.on_visits else "single")
    for check in (_check_slope, _check_giant, _check_evidence, _explain):
        verdict = check(engine, verdict)
    return verdict


def _motion(engine: Engine, visits: Stage) -> Test:
    gain = (visits.best("single") - visits.best("sb1")) / visits.scale
    threshold, one_star = engine.settings.visit_threshold * len(visits.spectra), visits.one_star
    if engine.own_light:
        # A giant's many sharp lines show a motion that is only its surface's, or the instrument's.
        restless = _RESTLESS * np.hypot(velocity_jitter(one_star.system.primary), _ZERO_POINT) / PIXEL_VELOCITY
        threshold = max(threshold, float(restless**2 * one_star.velocity_curvature.sum()) / visits.scale)
    return Test("motion", gain, threshold)


def _changes(engine: Engine, visits: Stage) -> bool:
    """Whether one star moves, or a second's lines differ between the visits."""
    motion, least = _motion(engine, visits), engine.settings.evidence_threshold / MARGIN**2
    if motion.passed or motion.marginal:
        return True
    if visits.best("steady_pair", "sb1") - visits.free_pair.chi2 < least + SEARCH_GAIN * len(visits.spectra):
        return False
    changing = weigh(engine, visits.spectra, visits.one_star, visits.free_pair).changing
    return changing - SEARCH_GAIN * len(visits.spectra) > least


def _decide(engine: Engine, verdict: Verdict, third_star: bool) -> Verdict:
    """`third_star` is false for a coadd, in which a moving companion's smeared lines would pass for two stars."""
    if verdict.on_visits:
        verdict = verdict.after(_motion(engine, verdict.stage), "sb1")
    test = _second_star(verdict, verdict.stage, verdict.stage.free_pair)
    if test.passed:
        verdict = _with_rotating_rival(engine, verdict)
    if not verdict.on_visits:
        test = _second_star(verdict, verdict.stage, verdict.stage.free_pair) if test.passed else test
        verdict = verdict.after(test, "binary")
    elif test.passed or test.marginal:
        stage = off_the_bound(engine, with_tied_pair(engine, verdict.stage))
        momentum = Test("momentum", distance_from_line(engine, stage), _OFF_THE_LINE + len(stage.spectra))
        model = "sb2_hidden_third" if momentum.passed else "sb2"
        verdict = verdict.with_stage(stage).after(_second_star(verdict, stage, stage.fits[model]), model)
        verdict = verdict.after(momentum, model) if verdict.model == model else verdict
    else:
        verdict = verdict.after(test, "sb2")
    if verdict.fit.system.stars == 1 or _is_giant(verdict):
        return verdict
    if not third_star or not (verdict.on_visits or is_split(verdict.fit.system)):
        return verdict
    verdict = verdict.with_stage(with_third_star(engine, verdict.stage))
    test = _third_star(engine, verdict.stage)
    if test.passed:
        stage = verdict.stage
        triple = stage.fits["sb3"]
        if engine.floor.cooler and near_the_floor(triple.system.parameters):
            triple = optimise(engine, stage.spectra, triple.system)
        triple = spun_up(engine, stage.spectra, triple)
        verdict = verdict.with_stage(Stage(stage.spectra, stage.fits | {"sb3": triple}))
    if test.passed and _only_a_trace(engine, verdict.stage):
        return verdict.flagged("faint_third")
    return verdict.after(test, "sb3")


def _only_a_trace(engine: Engine, stage: Stage) -> bool:
    """Whether the third star gives too little light to be measured, and falls short of the paper's threshold."""
    triple = stage.fits["sb3"]
    light, gain = engine.luminosities(triple.system.parameters), (stage.free_pair.chi2 - triple.chi2) / stage.scale
    faint = light.min() < engine.calibration.least_light * light.sum()
    return bool(faint and gain < engine.settings.visit_threshold * len(stage.spectra))


def _with_rotating_rival(engine: Engine, verdict: Verdict) -> Verdict:
    """A pair that only widens the lines must beat one star that rotates, however sharp that star seemed."""
    stage = verdict.stage
    rival = spun_up(engine, stage.spectra, stage.one_star, 0.0)
    return verdict.with_stage(Stage(stage.spectra, stage.fits | {"sb1" if verdict.on_visits else "single": rival}))


def _second_star(verdict: Verdict, stage: Stage, pair: Fit) -> Test:
    engine, threshold = verdict.engine, verdict.engine.settings.evidence_threshold
    evidence = _evidence_for(engine, stage, pair)
    if evidence < MARGIN * threshold and verdict.published and pair.system.parameters.secondary.mass < 0:
        # A cool companion is trusted less, but its fitting better takes nothing from the evidence for a warm one.
        warm = verdict.published.visits if verdict.on_visits else verdict.published.combined
        if warm and warm.has_pair and warm.free_pair.chi2 < stage.one_star.chi2:
            evidence = max(evidence, _evidence_for(engine, stage, warm.free_pair))
    return Test("second_star", evidence, threshold)


def _evidence_for(engine: Engine, stage: Stage, pair: Fit) -> float:
    steady, changing = weigh(engine, stage.spectra, stage.one_star, pair)
    parameters, calibration = pair.system.parameters, engine.calibration
    steady *= weight_of_blends(engine, stage.one_star, pair)
    *_, of_companion = engine.networks_of(parameters)
    if of_companion != engine.network and not (is_split(pair.system) and parameters.widths[-1] <= _FAST):
        steady /= of_companion.calibration.companion_discount
    q = engine.to_labels(parameters).secondary.mass
    discount = float(np.interp(q, calibration.alike_ratios, (1.0, calibration.alike_discount)))
    searched = SEARCH_GAIN * (pair.system.own.shape[1] - 1) * len(stage.spectra)
    return steady / discount + max(changing - searched, 0.0)


def weight_of_blends(engine: Engine, simpler: Fit, richer: Fit) -> float:
    """What multiplies evidence against the simpler fit, which is the engine's, from lines that may be blended."""
    weight = min(network.calibration.blend_weight for network in engine.networks_of(simpler.system.parameters))
    return 1.0 if weight == 1 or is_split(richer.system) else weight


def _third_star(engine: Engine, stage: Stage) -> Test:
    """A third star that never leaves another's lines may be only that star's model error."""
    triple = stage.fits["sb3"]
    calibration = engine.calibration
    steady, changing = weigh(engine, stage.spectra, stage.free_pair, triple)
    changing = max(changing - SEARCH_GAIN * len(stage.spectra), 0.0)
    if not is_split(triple.system):
        steady /= calibration.blended_discount
        changing /= calibration.rotator_discount if _is_fast(triple) else 1
    if _move_as_one(triple) and not _is_fast(triple):
        changing /= calibration.blended_discount
    weight = weight_of_blends(engine, stage.free_pair, triple)
    if len(triple.system.parameters.lights) and not is_split(triple.system):
        # With its own light, a star that hides under another can mend any error in that one's profile.
        weight = 0.0
    return Test(
        "third_star", weight * (steady + changing), engine.settings.evidence_threshold * calibration.third_star_share
    )


def _move_as_one(triple: Fit) -> bool:
    """Whether two of the components travel together and never part, as one star that the model shows badly would."""
    velocities = triple.system.velocities
    for apart, *stars in zip(parted(triple.system).T, *np.triu_indices(triple.system.stars, 1), strict=True):
        both = velocities[:, stars]
        if not apart.any() and np.ptp(both @ [1, -1]) < _STEADY_SHARE * np.ptp(both.mean(1)):
            return True
    return False


def _is_fast(fit: Fit) -> bool:
    return bool(fit.system.parameters.widths.max() > _FAST)


def _check_range(engine: Engine, verdict: Verdict) -> Verdict:
    stage = verdict.stage
    power = vetting.line_power(engine, stage)
    unlike = vetting.resemblance(stage, power) < engine.calibration.least_resemblance
    # Rotation trades with Teff and log g, so the paper's fits must run into a limit too.
    plain = verdict.plain
    rivals = ((verdict.fit, stage.one_star), (plain.fits.get(verdict.model, plain.free_pair), plain.one_star))
    beyond = all(vetting.beyond_the_model(engine, *fits) for fits in rivals)
    return (
        verdict.flagged("out_of_range", unlike or beyond)
        .flagged("featureless", power < vetting.FEATURELESS and not unlike)
        .flagged("poor_fit", stage.reduced_chi2 > vetting.POOR_FIT)
        .flagged("low_snr", verdict.combined.spectra.members[0].snr < vetting.LOW_SNR)
    )


def _check_slope(engine: Engine, verdict: Verdict) -> Verdict:
    if verdict.model not in ("sb2", "sb2_hidden_third"):
        return verdict
    spectra, free = verdict.stage.spectra, verdict.stage.free_pair
    if not vetting.move_in_step(free.system.velocities):
        return verdict
    # One star that passes a steady one gives the same pattern, if the two are confused.
    travels = np.ptp(follow_steady_star(engine, spectra, free).system.velocities, axis=0)
    if travels.min() < _STEADY_SHARE * travels.max():
        return verdict
    return replace(verdict, model="sb1" if verdict.tests["motion"].passed else "single").flagged("positive_slope")


def _is_giant(verdict: Verdict) -> bool:
    return star_type(verdict.engine, verdict.fit.system.primary) == "giant"


def _check_giant(engine: Engine, verdict: Verdict) -> Verdict:
    """No label follows a giant's carbon and nitrogen, and few companions can shine beside it. So it stays one star."""
    if verdict.fit.system.stars == 1 or not _is_giant(verdict):
        return verdict
    moves = verdict.on_visits and verdict.tests["motion"].passed
    return replace(verdict, model="sb1" if moves else "single").flagged("second_lines")


def _check_evidence(engine: Engine, verdict: Verdict) -> Verdict:
    if verdict.model == "single":
        return verdict
    stage = verdict.stage
    simpler = min((name for name in SIMPLER[verdict.model] if name in stage.fits), key=stage.best)
    gain = stage.residuals(engine, simpler) ** 2 - stage.residuals(engine, verdict.model) ** 2
    return verdict.flagged("few_pixels", vetting.concentrated(gain)).flagged("one_visit", vetting.from_one_visit(gain))


def _explain(engine: Engine, verdict: Verdict) -> Verdict:
    """The flags that say why the class is not the paper's, or might be another."""
    stage, stars = verdict.stage, verdict.fit.system.stars
    plain = verdict.plain
    paper_class = verdict.paper.star_class
    overruled = stars == 1 and paper_class not in (None, "single", "sb1") and "positive_slope" not in verdict.flags
    gain_of_pair = plain.one_star.chi2 - plain.free_pair.chi2
    by_rotation = plain.one_star.chi2 - stage.one_star.chi2 > _BY_ROTATION * gain_of_pair
    tests = [test for test in verdict.tests.values() if test.name not in _MOOT.get(stars, ())]
    return (
        verdict.flagged("fast_rotator", _is_fast(verdict.fit))
        .flagged("rotation_explains", overruled and by_rotation)
        .flagged("model_error_explains", overruled and not by_rotation)
        .flagged("unclear_third", stars == 2 and paper_class == "sb3" and "faint_third" not in verdict.flags)
        .flagged("model_uncertain", stars == 2 and vetting.where_models_differ(engine, stage.one_star, verdict.fit))
        .flagged("marginal", any(test.marginal for test in tests))
    )
