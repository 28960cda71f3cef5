"""The paper's routing and bare thresholds, on fits with no freedom (El-Badry et al. 2018, Section 2.3, Appendix B)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fitting.optimiser import COARSE_TOLERANCE, Fit, System, evaluate
from ..layout.stars import Companion
from ..spectra.settings import MAIN, ModelSettings
from .comparisons import CLOSE_OFFSET
from .fits import Fits, refit
from .hypotheses import MODELS, PLAIN, Hypothesis

# In scaled chi2: about three sigma.
_SIGNIFICANT = 10.0
# The visit models by their number of stars, the more constrained first.
_RUNGS = (("single", "sb1"), ("sb2", "sb2_hidden_third"), ("sb3",))
# The share of the threshold that two stars must gain, for three to have any chance of gaining it all.
_WITHIN_REACH = 0.25


class PaperVerdict(NamedTuple):
    """`single` and `binary` are fits to the combined spectrum. Beyond the main network the paper gives no class."""

    star_class: str | None
    single: Fit
    binary: Fit
    f_imp: float

    @property
    def delta_chi2(self) -> float:
        return self.single.chi2 - self.binary.chi2


def follow_paper(fits: Fits, network: str) -> PaperVerdict:
    """Ask for it before any other fit, so that nothing that a wider model finds can have a hand in it."""
    single, binary = (fits[Hypothesis.of(stars, False, network, PLAIN)] for stars in (1, 2))
    binary = _under_the_authors_bound(single, binary) if network == MAIN else binary
    verdict = PaperVerdict(None, single, binary, improvement_fraction(single, binary))
    if network != MAIN:
        return verdict
    is_binary = passes_table_b1(single.engine.settings, verdict.delta_chi2, verdict.f_imp)
    is_close = fits.prepared.is_scattered or (is_binary and np.ptp(binary.system.velocities) > CLOSE_OFFSET)
    if is_close and len(fits.prepared.bright) > 1:
        return verdict._replace(star_class=_climb_ladder(fits))
    return verdict._replace(star_class="sb2" if is_binary else "single")


def improvement_fraction(single: Fit, binary: Fit) -> float:
    """f_imp: how much of the difference between the two models goes into a better fit (eq. B1)."""
    before, after = single.residuals, binary.residuals
    difference = float(np.abs(before - after).sum(dtype=np.float64))
    return float((np.abs(before) - np.abs(after)).sum(dtype=np.float64)) / difference if difference else 0.0


def passes_table_b1(settings: ModelSettings, delta: float, f_imp: float) -> bool:
    return any(delta >= least_delta and f_imp >= least_f for least_delta, least_f in settings.binary_thresholds)


def _climb_ladder(fits: Fits) -> str:
    """First how many stars show, then how they move; each step must lower chi2 by the threshold.

    The ladder does not stop at a failed rung: for twins SB1 gains little over a single star.
    """
    threshold = fits.prepared.engines[MAIN].settings.visit_threshold * len(fits.prepared.bright)
    rows = {model.name: Hypothesis(model, MAIN, PLAIN, bright=True) for model in MODELS if model.on_visits}

    def gain(simpler: str, richer: str) -> float:
        after = fits[rows[richer]]
        return fits[rows[simpler]].chi2 - after.chi2

    by_pair = gain("sb1", "sb2_hidden_third")
    by_third = gain("sb2_hidden_third", "sb3") if by_pair > _WITHIN_REACH * threshold else 0.0
    rung = _RUNGS[2 if by_third > threshold else int(by_pair > threshold)]
    return rung[-1] if gain(rung[0], rung[-1]) > threshold else rung[0]


def _under_the_authors_bound(single: Fit, binary: Fit) -> Fit:
    """Where the companion is significantly cooler than the model reaches, the binary under the authors' bound on q.

    They set it once, from the single-star fit's labels, and made Table B1 with it. Ours moves with the primary, so that
    it never cuts off a companion that the model can show. Past ours, the fit shifts the primary to dim that star.
    """
    engine, spectra, one, pair = binary.engine, binary.spectra, single.system, binary.system
    margin, (_, companion) = _SIGNIFICANT * binary.scale, engine.describe(pair.parameters)
    if single.chi2 - binary.chi2 < margin or companion.teff >= engine.lower.teff:
        return binary
    within = engine.with_companions_above(engine.lower.teff)
    start = replace(pair, parameters=within.to_parameters(engine.to_labels(pair.parameters)))
    if refit(within, spectra, [start], COARSE_TOLERANCE).chi2 - binary.chi2 <= margin:
        return binary
    held = engine.with_companions_above(least_ratio=engine.lightest(one.primary))
    guesses = [
        System(pair.parameters.with_primary(one.primary.but(broadening=pair.primary.broadening)), pair.velocities),
        System(one.parameters.with_companion(Companion(1.0, one.primary.broadening)), one.velocities.repeat(2, axis=1)),
    ]
    best = refit(held, spectra, guesses).system
    return evaluate(engine, spectra, System(engine.to_parameters(held.to_labels(best.parameters)), best.velocities))
