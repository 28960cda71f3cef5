"""Visits that are not of the target alone: a fibre on the wrong star, or light from the next fibre.

Either passes for motion or for a companion. Each is a rival to the target's best fit, at one visit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.optimiser import COARSE_TOLERANCE, Fit, System
from ..fitting.screening import at_own_widths, template_matches
from ..kernels.rows import running_mean
from ..layout.stars import Parameters, Star
from ..records.target import Spectrum
from .decision import Decision
from .fits import fit_lone_star, refit
from .hypotheses import Hypothesis
from .starts import GIANT, typical_stars

# So many visits are each tried, and of more, those that fit worst.
_SUSPECTS = 3
# A visit whose reduced chi2 is this many times another's may be of a star on another network.
_FAR_WORSE = 1.5
# In K and dex: no two networks give one star labels that differ by this much.
_UNLIKE_TEFF, _UNLIKE_LOGG = 700.0, 0.8
# The share of the visits' threshold at which a visit's own labels cast doubt, and that at which a neighbour is seen.
DOUBT, _NEIGHBOUR = 1 / 2, 1 / 3
# A giant's lines must gain this share of what a companion gains at that visit.
_AS_GOOD = 0.8


class OddVisit(NamedTuple):
    """`flag` says what is wrong with it, `evidence` is in thresholds, and `chi2` is the visit's when so explained."""

    spectrum: Spectrum
    flag: str
    evidence: float
    chi2: float

    def __str__(self) -> str:
        return self.spectrum.description


def oddest_visit(model: Engine, decision: Decision) -> OddVisit | None:
    """`model` has every network. Visits that were alike, and so were not fitted with two stars, hold no odd one."""
    fits, chosen = decision.fits, decision.chosen
    if not any(each.model.on_visits and each.stars > 1 for each in fits.made):
        return None
    stars = chosen.stars if chosen.model.on_visits else min(chosen.stars, 2)
    one_star, best = (fits[Hypothesis.of(count, True, chosen.network)] for count in (1, stars))
    found = [*_other_stars(model, one_star, best), *_neighbours(model, one_star, best)]
    oddest = max(found, key=lambda odd: odd.evidence, default=None)
    if oddest is None or oddest.evidence < 1:
        return oddest
    explanations = (odd for odd in found if odd.spectrum is oddest.spectrum and odd.evidence >= 1)
    return min(explanations, key=lambda odd: odd.chi2)


def _chi2(fit: Fit) -> FloatArray:
    """Of each spectrum. The line-spread function changes between visits, so the width of the lines says nothing."""
    _, widths, power = at_own_widths(fit)
    return np.asarray(fit.normals.chi2 - widths**2 * power)


def _other_stars(model: Engine, one_star: Fit, best: Fit) -> Iterator[OddVisit]:
    """What each suspect gains as one star with its own labels, over the system that the other visits show."""
    engine, spectra, system = best.engine, best.spectra, best.system
    misfits = best.normals.chi2 / np.count_nonzero(spectra.weight, axis=1)
    threshold = engine.settings.visit_threshold * system.stars
    for n in np.argsort(-misfits)[:_SUSPECTS]:
        alone, others = np.array([n]), np.delete(spectra.indices, n)
        visit, limit = spectra.select(alone), best.normals.chi2[n] + threshold
        rivals = [refit(engine, visit, [one_star.system.at(alone)], COARSE_TOLERANCE, limit)]
        if misfits[n] > _FAR_WORSE * misfits.min():
            engines = (model.main_only, *model.rivals)
            afresh = (fit_lone_star(each, visit, typical_stars(each)) for each in engines)
            # Another network may fit the same star better, at every visit.
            rivals += [fit for fit in afresh if _are_unlike(fit.system.primary, system.primary)]
        if (own := min(float(_chi2(fit)[0]) for fit in rivals)) > limit:
            continue
        rest = refit(engine, spectra.select(others), [system.at(others)], COARSE_TOLERANCE)
        held = {name: (value, value) for name, value in rest.system.primary.shared_labels().items()}
        same = refit(
            engine, visit, [System(rest.system.parameters, system.velocities[alone])], COARSE_TOLERANCE, box=held
        )
        gain = min(float(_chi2(same)[0]), best.chi2 - rest.chi2) - own
        yield OddVisit(visit.members[0].spectrum, "wrong_star", gain / max(own / visit.pixels, 1.0) / threshold, own)


def _are_unlike(star: Star, other: Star) -> bool:
    return abs(star.teff - other.teff) > _UNLIKE_TEFF or abs(star.logg - other.logg) > _UNLIKE_LOGG


def _neighbours(model: Engine, one_star: Fit, best: Fit) -> Iterator[OddVisit]:
    """The visit in which a giant's lines, at any velocity, are strongest against the other visits.

    Most of the survey's fibres are on giants. A model with no giants takes its nearest star.
    """
    spectra, giant, (residuals, widths, of_widths) = one_star.spectra, model.holding(GIANT), at_own_widths(one_star)
    template = giant.templates(Parameters(np.clip(GIANT, *giant.star_bounds())))
    lines = residuals - running_mean(residuals, spectra.weight)
    _, match, power = template_matches(giant, spectra, template, lines, spectra.centre)
    power = power + 1e-9
    other_match, other_power = match.sum(0) - match, power.sum(0) - power + 1e-9
    excess = np.maximum(match / power - other_match / other_power, 0) ** 2 / (1 / power + 1 / other_power)
    n, lag = np.unravel_index(np.where(match > 0, excess, 0).argmax(), excess.shape)
    gain, before = match[n, lag] ** 2 / power[n, lag], one_star.normals.chi2[n] - widths[n] ** 2 * of_widths[n]
    evidence = float(excess[n, lag]) / best.scale / (_NEIGHBOUR * model.settings.visit_threshold)
    if evidence > 1 and gain > _AS_GOOD * (before - _chi2(best)[n]):
        yield OddVisit(spectra.members[n].spectrum, "neighbour_light", evidence, float(before - gain))
