"""The fits that `model_fits` lists, under their names."""

from ..classification.classify import Classified
from ..classification.hypotheses import USUAL, Freedom, Hypothesis
from ..fitting.optimiser import Fit
from ..records.results import ModelScore
from .values import named_labels


def named_fits(classified: Classified, reported: Fit, on_visits: bool) -> dict[str, Fit]:
    """Of these spectra, on the chosen network. The combined spectrum's `single` and `binary` are the paper's.

    The fit that is reported is always among them: as `reported`, if limits or its stars' order set it apart.
    """
    decision, paper = classified.decision, classified.paper
    fits, named = decision.fits, dict[str, Fit]()
    for hypothesis, fit in sorted(fits.made.items(), key=lambda item: item[0].freedoms):
        is_listed = hypothesis.freedoms in USUAL and not hypothesis.bright and hypothesis.model.on_visits == on_visits
        if is_listed and hypothesis.network == decision.chosen.network:
            named[_name(hypothesis, fit)] = fit
    if not on_visits:
        named |= {"single": paper.single, "binary": paper.binary}
    is_missing = on_visits == decision.chosen.model.on_visits and reported not in named.values()
    return named | ({"reported": reported} if is_missing else {})


def _name(hypothesis: Hypothesis, fit: Fit) -> str:
    parameters, name = fit.system.parameters, hypothesis.model.name
    if parameters.rotating.any():
        return "rotating_star" if hypothesis == hypothesis.with_stars(1) else f"rotating_{name}"
    is_cool = name == "binary" and Freedom.COOL_COMPANION in hypothesis.freedoms and parameters.secondary.mass < 0
    return "cool_binary" if is_cool else name


def scores_of(classified: Classified, reported: Fit) -> tuple[ModelScore, ...]:
    return tuple(
        ModelScore(spectra, name, fit.chi2, fit.spectra.pixels, **named_labels(fit))
        for spectra in ("combined", "visits")
        for name, fit in named_fits(classified, reported, spectra == "visits").items()
    )
