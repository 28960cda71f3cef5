"""Whether a verdict can be believed: the checks that overrule it, and the flags that explain it."""

from dataclasses import replace

import numpy as np

from ..fitting.engine import Engine
from ..fitting.line_strength import narrow_chi2, with_free_strength
from ..fitting.untangle import follow_steady_star
from . import vetting
from .added_stars import FAST, tracing_threshold
from .further_lines import scan_residuals
from .restlessness import moves_at_one_visit
from .verdict import SIMPLER, Verdict

# The tests that do not bear on the class, by its number of stars.
_MOOT = {2: ("motion",), 3: ("motion", "momentum")}
# A star that moves by less than this share of another's range is steady.
_STEADY_SHARE = 0.3
# Rotation explains a false pair if it takes this share of the pair's gain.
_BY_ROTATION = 0.3
# Below this [Fe/H], one star is tried with weaker lines. It is beyond the model if they have under this share of their
# depth, and if that takes this share of what any companions gain.
_METAL_POOR, _WEAK, _BY_DILUTION = -0.5, 0.75, 0.7


def checked(engine: Engine, verdict: Verdict) -> Verdict:
    verdict = _check_strength(engine, _check_range(engine, verdict))
    if "out_of_range" in verdict.flags:
        return replace(verdict, model="sb1" if verdict.on_visits else "single")
    for check in (_check_slope, _check_giant, _check_evidence, _check_residuals, _explain):
        verdict = check(engine, verdict)
    return verdict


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
    spectra = stage.spectra
    rival = rival or with_free_strength(engine, spectra, stage.one_star)
    if rival is None or rival.strength > _WEAK:
        return verdict
    plain, chosen = (narrow_chi2(spectra, fit.model(engine, spectra)) for fit in (stage.one_star, verdict.fit))
    gain = plain - narrow_chi2(spectra, rival.fit.model(engine, spectra), rival.strength)
    weak = gain > max(engine.settings.visit_threshold * stage.scale, _BY_DILUTION * (plain - chosen))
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


def _check_giant(engine: Engine, verdict: Verdict) -> Verdict:
    """No label follows a giant's carbon and nitrogen, and few companions can shine beside it. So it stays one star."""
    if verdict.fit.system.stars == 1 or not verdict.is_giant:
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
        .flagged("one_visit", verdict.model == "sb1" and moves_at_one_visit(engine, stage))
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
        verdict.flagged("fast_rotator", verdict.fit.system.parameters.widths.max() > FAST)
        .flagged("rotation_explains", overruled and by_rotation)
        .flagged("model_error_explains", overruled and not by_rotation)
        .flagged("unclear_third", stars == 2 and paper_class == "sb3")
        .flagged("model_uncertain", stars == 2 and vetting.where_models_differ(engine, stage.one_star, verdict.fit))
        .flagged("could_be_spots", stars == 2 and vetting.never_leaves(verdict.fit.system))
        .flagged("marginal", any(test.marginal for test in tests))
    )
