"""A target's class: how many stars show, then how they move, then whether that can be believed."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..fitting.blending import is_split
from ..fitting.cool_companions import near_the_floor, with_cool_companions
from ..fitting.engine import Engine
from ..fitting.line_strength import Rescaled, with_free_strength
from ..fitting.optimiser import Fit, optimise
from ..fitting.preparation import Prepared
from ..fitting.spinning import spun_up, with_rotation
from ..fitting.stages import Stage, off_the_bound, with_third_star, with_tied_pair
from ..fitting.untangle import follow_steady_star
from . import vetting
from .added_stars import (
    FAST,
    SEARCH_GAIN,
    second_star_evidence,
    third_star_test,
    traced,
    traced_star,
    tracing_threshold,
)
from .decision import MARGIN, Test
from .evidence import weigh
from .further_lines import scan_residuals
from .momentum import distance_from_line
from .paper import PaperVerdict, follow_paper, with_faint_visits
from .restlessness import motion_test
from .star_types import star_type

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
# A star that moves by less than this share of another's range is steady.
_STEADY_SHARE = 0.3
# Rotation explains a false pair if it takes this share of the pair's gain.
_BY_ROTATION = 0.3
# Below this [Fe/H], one star is tried with weaker lines. It is beyond the model if they have under this share of their
# depth, and if that takes this share of what any companions gain.
_METAL_POOR, _WEAK, _BY_DILUTION = -0.5, 0.75, 0.7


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
    rescaled: Rescaled | None = None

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
    first = with_faint_visits(engine.main_only, prepared, follow_paper(engine.main_only, prepared))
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
    verdict = _check_strength(engine, _check_range(engine, verdict))
    if "out_of_range" in verdict.flags:
        return replace(verdict, model="sb1" if verdict.on_visits else "single")
    for check in (_check_slope, _check_giant, _check_evidence, _check_residuals, _explain):
        verdict = check(engine, verdict)
    return verdict


def _changes(engine: Engine, visits: Stage) -> bool:
    """Whether one star moves, or a second's lines differ between the visits."""
    motion, least = motion_test(engine, visits), engine.settings.evidence_threshold / MARGIN**2
    if motion.passed or motion.marginal:
        return True
    if visits.best("steady_pair", "sb1") - visits.free_pair.chi2 < least + SEARCH_GAIN * len(visits.spectra):
        return False
    changing = weigh(engine, visits.spectra, visits.one_star, visits.free_pair.model(engine, visits.spectra)).changing
    return changing - SEARCH_GAIN * len(visits.spectra) > least


def _decide(engine: Engine, verdict: Verdict, third_star: bool) -> Verdict:
    """`third_star` is false for a coadd, in which a moving companion's smeared lines would pass for two stars."""
    if verdict.on_visits:
        verdict = verdict.after(motion_test(engine, verdict.stage), "sb1")
    test = _second_star(verdict, verdict.stage, verdict.stage.free_pair)
    if test.passed:
        verdict = _with_rivals(engine, verdict)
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
    lines = scan_residuals(engine, verdict.stage.spectra, verdict.stage.free_pair.system)
    verdict = verdict.with_stage(stage := with_third_star(engine, verdict.stage))
    test = third_star_test(engine, stage, lines)
    missed = lines.evidence > max(test.threshold, 2 * traced(stage.fits["sb3"], lines))
    if missed and (triple := traced_star(engine, stage.spectra, stage.free_pair, lines)):
        stage = Stage(stage.spectra, stage.fits | {"sb3": triple})
        if (other := third_star_test(engine, stage, lines)).value > test.value:
            verdict, test = verdict.with_stage(stage), other
    if test.passed:
        stage = verdict.stage
        triple = stage.fits["sb3"]
        if engine.floor.cooler and near_the_floor(triple.system.parameters):
            triple = optimise(engine, stage.spectra, triple.system)
        triple = spun_up(engine, stage.spectra, triple)
        verdict = verdict.with_stage(Stage(stage.spectra, stage.fits | {"sb3": triple}))
    return verdict.after(test, "sb3")


def _with_rivals(engine: Engine, verdict: Verdict) -> Verdict:
    """A pair must beat one star that rotates, however sharp it seemed, and one with weaker or stronger lines."""
    stage = verdict.stage
    rival = spun_up(engine, stage.spectra, stage.one_star, 0.0)
    verdict = replace(verdict, rescaled=with_free_strength(engine, stage.spectra, rival))
    return verdict.with_stage(Stage(stage.spectra, stage.fits | {"sb1" if verdict.on_visits else "single": rival}))


def _second_star(verdict: Verdict, stage: Stage, pair: Fit) -> Test:
    engine, threshold = verdict.engine, verdict.engine.settings.evidence_threshold

    def against_rivals(fit: Fit) -> float:
        return min(second_star_evidence(engine, stage, fit, rival) for rival in rivals)

    rivals = [None, verdict.rescaled] if verdict.rescaled else [None]
    evidence = against_rivals(pair)
    if evidence < MARGIN * threshold and verdict.published and pair.system.parameters.secondary.mass < 0:
        # A cool companion is trusted less, but its fitting better takes nothing from the evidence for a warm one.
        warm = verdict.published.visits if verdict.on_visits else verdict.published.combined
        if warm and warm.has_pair and warm.free_pair.chi2 < stage.one_star.chi2:
            evidence = max(evidence, against_rivals(warm.free_pair))
    return Test("second_star", evidence, threshold)


def _is_fast(fit: Fit) -> bool:
    return bool(fit.system.parameters.widths.max() > FAST)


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


def _check_strength(engine: Engine, verdict: Verdict) -> Verdict:
    """One star with much weaker lines than its model's is poorer in metals than the model reaches, or veiled."""
    stage, rival = verdict.stage, verdict.rescaled
    if engine.is_cool or (rival is None and stage.one_star.system.primary.feh > _METAL_POOR):
        return verdict
    strength, _, fit = rival or with_free_strength(engine, stage.spectra, stage.one_star)
    of_companions = _BY_DILUTION * (stage.one_star.chi2 - verdict.fit.chi2)
    least_gain = max(engine.settings.visit_threshold * stage.scale, of_companions)
    weak = strength < _WEAK and stage.one_star.chi2 - fit.chi2 > least_gain
    return verdict.flagged("weak_lines", weak).flagged("out_of_range", weak)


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
    # A coadd's evidence comes from its visits as their light does.
    members = (verdict.visits or stage).spectra.members
    shares = gain.sum(1).clip(0) if verdict.on_visits else np.array([member.snr**2 for member in members])
    crowded = shares @ [member.spectrum.bright_neighbour for member in members] > shares.sum() / 2
    return (
        verdict.flagged("few_pixels", vetting.concentrated(gain))
        .flagged("one_visit", vetting.from_one_visit(gain))
        .flagged("bright_neighbour", crowded)
    )


def _check_residuals(engine: Engine, verdict: Verdict) -> Verdict:
    lines = scan_residuals(engine, verdict.stage.spectra, verdict.fit.system)
    return verdict.flagged("more_lines", lines.evidence > tracing_threshold(engine))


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
        .flagged("unclear_third", stars == 2 and paper_class == "sb3")
        .flagged("model_uncertain", stars == 2 and vetting.where_models_differ(engine, stage.one_star, verdict.fit))
        .flagged("could_be_spots", stars == 2 and vetting.never_leaves(verdict.fit.system))
        .flagged("marginal", any(test.marginal for test in tests))
    )
