"""The numbers that the flags are tested on, among them the checks that the paper's authors made by eye (Appendix C)."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..classification import ranges
from ..classification.classify import Classified
from ..classification.comparisons import scatter_test, velocity_series
from ..classification.decision import Decision
from ..classification.further_lines import leftover_lines
from ..classification.hypotheses import FAINT_PAIR, Freedom, Hypothesis, models_of
from ..classification.prepared import VEILED
from ..classification.star_types import may_pulsate
from ..fitting.motion import Momentum
from ..fitting.optimiser import Fit
from ..fitting.own_template import own_velocities
from ..records.findings import Findings
from ..records.flags import BEYOND_DRAG
from ..records.target import Target
from ..spectra.settings import MAIN
from .reported import Reported

# The tests with a threshold of evidence that bear on the class, by its number of stars.
_BEARING = {
    1: ("motion", "second_star", "faint_companion"),
    2: ("second_star", "momentum", "third_star"),
    3: ("second_star", "third_star"),
}
_VETOES_OF_A_STAR = {"not_a_giant", "giants_part", "own_lines", "not_in_step"}
# In km/s: a smaller offset between blended stars may be only the error of their velocities.
_LEAST_WIDTH = 5.0
# In pixels: a stretch that should not hold most of the evidence. And so many visits should not leave it all to one.
_STRETCH, _LEAST_VISITS = 100, 3
# How far q_spec and q_dyn may differ: by this much, or by so many errors of q_spec.
_MISMATCH, _MISMATCH_ERRORS = 0.15, 2
# q_dyn lies on a limit within this share of it. A star has surely moved if by so many errors.
_NEAR_BOUND, _SIGMAS = 0.001, 3
# The visits of one star correlate with each other by more than this.
_ALIKE = 0.95


def of_the_spectra(target: Target, classified: Classified, fit: Fit, constrained: bool) -> Findings:
    """`fit` is the one that is reported."""
    decision, engine = classified.decision, fit.engine
    prepared, forced = decision.fits.prepared, decision.reason is None
    failed = {name for name, test in decision.tests.items() if not test.passed}
    power = decision.fits.remembered(ranges.line_power, fit)
    strength = math.exp(fit.system.parameters.strength or 0.0)
    are_moot = forced or not decision.in_range or decision.chosen.model is FAINT_PAIR
    return Findings(
        target=target,
        model_telescopes=engine.bundle.telescope_of(engine.network.name),
        synthetic_model=engine.settings.synthetic,
        forced=forced,
        constrained=constrained,
        failed=frozenset(failed - _VETOES_OF_A_STAR if are_moot else failed),
        left_out=frozenset(odd.flag for odd in classified.left_out),
        visits_disagree=classified.visits_disagree,
        coadd_may_be_smeared=prepared.is_scattered and not prepared.has_visits,
        snr=prepared.combined.members[0].snr,
        misfit=ranges.misfit(fit, power),
        line_power=power,
        has_emission=prepared.has_emission,
        is_veiled=prepared.is_veiled or (prepared.has_disc and strength < VEILED),
        # Only Teff is measured for a cool dwarf.
        labels_at_bound=tuple(name for name in ranges.labels_at_bound(fit) if name == "teff" or not engine.is_cool),
    )


def with_the_choice(findings: Findings, classified: Classified) -> Findings:
    """What says why the class is not the paper's, or might be another."""
    decision, fit = classified.decision, classified.decision.fit
    fits, chosen, calibration = decision.fits, decision.chosen, fit.engine.calibration
    tests = [test for name, test in decision.tests.items() if name in _BEARING[chosen.stars]]
    if chosen.model is FAINT_PAIR:
        tests = [decision.tests["faint_companion"]]
    if not chosen.model.on_visits and chosen.stars == 1:
        tests += [test for test in decision.comparisons if test.fitted_to == "visits" and test.test in _BEARING[1]][:2]
    findings = replace(
        findings,
        stars=chosen.stars,
        paper_class=classified.paper.star_class if chosen.network == MAIN else None,
        ratios=tuple(test.ratio for test in tests),
        leftover_lines=leftover_lines(fit) / (fit.engine.settings.evidence_threshold * calibration.third_star_share),
    )
    if chosen.stars == 1 and "faint_companion" in decision.tests:
        # A track that no companion could follow may still be a star's.
        track = fits.track(chosen)
        findings = replace(findings, leftover_lines=max(findings.leftover_lines, track.evidence / track.threshold))
    if chosen.stars == 1 and findings.paper_class not in (None, "single", "sb1"):
        one, two = (fits[chosen.with_stars(stars).but(freedoms=Freedom.COOL_COMPANION)] for stars in (1, 2))
        by_rotation = one.chi2 - fits[chosen.free].chi2
        findings = replace(findings, share_by_rotation=by_rotation / max(one.chi2 - two.chi2, 1e-9))
    if chosen.stars == 3 and (test := decision.tests.get("triple_momentum")):
        findings = replace(findings, off_a_triples_motion=test.ratio)
    if chosen.stars == 2:
        offset, (width, _) = np.ptp(fit.system.velocities, axis=1).max(), fit.system.parameters.widths
        corner = in_uncertain_corner(fits[chosen.with_stars(1)], fit)
        findings = replace(
            findings, in_uncertain_corner=corner, offset_in_line_widths=offset / max(width, _LEAST_WIDTH)
        )
    return findings if decision.star_class == "single" else _with_shares(findings, decision)


def with_motion_alone(findings: Findings, decision: Decision) -> Findings:
    """Of an SB1 that no network can show. Its template is its other visits, so the fit is poor if they differ."""
    fits, fit = decision.fits, decision.fit
    (_, errors), resemblance = fits.remembered(own_velocities, fit)
    findings = replace(
        findings,
        stars=1,
        ratios=(decision.tests["motion"].ratio,),
        misfit=float((1 - resemblance.min()) / (1 - _ALIKE)),
        line_power=math.inf,
        may_pulsate=may_pulsate(fit),
    )
    return _with_visit_shares(findings, decision, errors.ravel() ** -2.0, float(_moves_at_one_visit(decision)))


def in_uncertain_corner(one_star: Fit, pair: Fit) -> bool:
    """Where two models differ by something that looks like this pair's companion."""
    star, calibration = one_star.system.primary, pair.engine.calibration
    offset = np.median(np.ptp(pair.system.velocities, axis=1))
    return bool(calibration.in_uncertain_corner(star.teff, star.feh) and offset < calibration.uncertain_offset)


def next_simpler(chosen: Hypothesis) -> Hypothesis | None:
    """The nearest hypothesis of a simpler class."""
    rows = (chosen.but(model=model) for model in reversed(models_of(chosen.stars, chosen.model.on_visits)))
    others = (each for each in rows if chosen.contains(each) and each.model.star_class != chosen.model.star_class)
    return next(others, chosen.with_stars(chosen.stars - 1) if chosen.stars > 1 else None)


def _with_shares(findings: Findings, decision: Decision) -> Findings:
    """Where the gain in chi2 over the next simpler class comes from."""
    fits, chosen, fit = decision.fits, decision.chosen, decision.fit
    if chosen.model is FAINT_PAIR:
        # The model's error outweighs that gain. The search has seen to it that no one visit decides.
        return _with_visit_shares(findings, decision, fits.track(chosen).shares, 0.0)
    gain = (fits[next_simpler(chosen) or chosen].residuals ** 2 - fit.residuals**2).astype(np.float64)
    total, by_visit, so_far = max(gain.sum(), 1e-9), gain.sum(1), gain.sum(0).cumsum()
    findings = replace(findings, share_in_one_stretch=(so_far[_STRETCH:] - so_far[:-_STRETCH]).max() / total)
    # A coadd's evidence comes from its visits as their light does.
    shares = by_visit.clip(0) if chosen.model.on_visits else (fits.prepared.visits or fit.spectra).snr ** 2
    in_one_visit = by_visit.max() / total if len(by_visit) >= _LEAST_VISITS else 0.0
    if decision.star_class == "sb1" and _moves_at_one_visit(decision):
        in_one_visit = 1.0
    return _with_visit_shares(findings, decision, shares, in_one_visit)


def _with_visit_shares(findings: Findings, decision: Decision, shares: FloatArray, in_one_visit: float) -> Findings:
    crowded = [
        each.spectrum.bright_neighbour for each in (decision.fits.prepared.visits or decision.fit.spectra).members
    ]
    beside_bright_star = float(shares @ crowded / max(shares.sum(), 1e-9))
    return replace(findings, share_in_one_visit=in_one_visit, share_beside_bright_star=beside_bright_star)


def _moves_at_one_visit(decision: Decision) -> bool:
    """Whether only one visit is off, and by no more than a neighbour's light could drag it."""
    velocities, variance = velocity_series(decision.fits, decision.fit, decision.in_range)
    if len(velocities) < _LEAST_VISITS or np.ptp(velocities) > BEYOND_DRAG:
        return False
    tests = (scatter_test(np.delete(velocities, n), np.delete(variance, n)) for n in range(len(velocities)))
    return any(chi2 <= threshold for chi2, threshold in tests)


def with_the_values(findings: Findings, found: Reported, values: Mapping[str, float]) -> Findings:
    engine, parameters, (velocities, errors) = found.fit.engine, found.fit.system.parameters, found.velocities
    travels = (velocities - _SIGMAS * errors).max(0) - (velocities + _SIGMAS * errors).min(0)
    stars = zip(engine.describe(parameters), engine.networks_of(parameters), strict=True)
    gaps = ((star.teff, *network.calibration.interpolated_teffs) for star, network in stars)
    return replace(
        findings,
        widest_lines=parameters.widths.max(),
        least_travel=travels.min() if parameters.stars == 3 else 0.0,
        has_upper_limit=bool(found.too_faint.any()),
        is_interpolated=any(low < teff < high for teff, low, high in gaps),
        ratios_disagree="q_dyn" in values and _ratios_disagree(found, values),
    )


def _ratios_disagree(found: Reported, values: Mapping[str, float]) -> bool:
    excess = values["q_dyn"] - values.get("q_spec", values["q_dyn"])
    allowed = max(_MISMATCH, _MISMATCH_ERRORS * values.get("q_spec_err", 0.0))
    return (excess if found.too_faint.any() else abs(excess)) > allowed or on_a_bound(found.fit, values["q_dyn"])


def on_a_bound(fit: Fit, q_dyn: float, error: float = 0.0) -> bool:
    assert isinstance(fit.system.motion, Momentum)
    lightest, heaviest = fit.system.motion.q_dyn_bounds
    return not lightest * (1 + _NEAR_BOUND) + error < q_dyn < heaviest * (1 - _NEAR_BOUND) - error
