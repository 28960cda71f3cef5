"""Visits that are not of the target alone: a fibre on the wrong star, or light from the next fibre.

Either passes for motion or for a companion. Each is a rival to the target's best fit, at one visit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..fitting.engine import Engine
from ..fitting.free_fits import fit_one_star
from ..fitting.limits import Limits
from ..fitting.observations import Observations
from ..fitting.optimiser import Fit, System, optimise
from ..fitting.preparation import Prepared
from ..fitting.screening import at_own_widths, template_matches
from ..fitting.stages import Stage
from ..kernels.rows import running_mean
from ..layout.stars import SHARED_LABELS, Parameters, Star
from ..records.target import Spectrum, Target
from .routing import GIANT, judge_target
from .verdict import Verdict

_MOST_LEFT_OUT = 3
# So many visits are each tried, and of more, those that fit worst.
_SUSPECTS = 3
# A visit whose reduced chi2 is this many times another's may be of a star on another network.
_FAR_WORSE = 1.5
# In K and dex: no two networks give one star labels that differ by this much.
_UNLIKE_TEFF, _UNLIKE_LOGG = 700.0, 0.8
# The share of the visits' threshold at which a visit's own labels cast doubt, and that at which a neighbour is seen.
_DOUBT, _NEIGHBOUR = 1 / 2, 1 / 3
# A giant's lines must gain this share of what a companion gains at that visit.
_AS_GOOD = 0.8
# In chi2: the tolerance of these fits.
_ROUGH = 3.0


class OddVisit(NamedTuple):
    """`flag` says what is wrong with it, `evidence` is in thresholds, and `chi2` is the visit's when so explained."""

    spectrum: Spectrum
    flag: str
    evidence: float
    chi2: float

    def __str__(self) -> str:
        time = "" if self.spectrum.bmjd is None else f"BMJD {self.spectrum.bmjd:.3f}"
        return " at ".join(filter(None, (self.spectrum.source, time))) or "a visit with no name or time"


def judge_sound_visits(engine: Engine, target: Target, limits: Limits) -> tuple[Verdict, Prepared, list[OddVisit]]:
    """The verdict without any odd visits, the spectra that it was given, and those visits."""
    first, every_visit = judge_target(engine, target, limits)
    verdict, prepared = first, every_visit
    left_out: list[OddVisit] = []
    while (odd := _oddest(engine, verdict)) and odd.evidence > _DOUBT:
        assert verdict.visits is not None
        # Of two visits that show different stars, either may be the target.
        outvoted = len(verdict.visits.spectra) > len(left_out) + 1 + (odd.flag == "wrong_star")
        if odd.evidence < 1 or not outvoted or len(left_out) == _MOST_LEFT_OUT:
            verdict = verdict.flagged("visits_disagree")
            break
        left_out.append(odd)
        # The survey's coadd holds that visit too.
        visits = tuple(visit for visit in target.visits if visit is not odd.spectrum)
        target = replace(target, visits=visits, combined=None, vscatter=None)
        verdict, prepared = judge_target(engine, target, limits)
    if not left_out:
        return verdict, prepared, []
    flags = {odd.flag for odd in left_out}
    if flags == {"neighbour_light"} and verdict.fit.system.stars >= max(first.fit.system.stars, 2):
        # The other visits show as many stars, so those lines were a companion's.
        return first, every_visit, []
    return replace(verdict, published=first.published, flags=verdict.flags | flags), prepared, left_out


def _oddest(engine: Engine, verdict: Verdict) -> OddVisit | None:
    """`engine` is that of the whole model. Visits that the screen has found alike hold no odd one."""
    visits, stars = verdict.visits, verdict.fit.system.stars
    if visits is None or not visits.has_pair:
        return None
    best = visits.one_star if stars == 1 else verdict.fit if stars == 3 and verdict.on_visits else visits.free_pair
    found = [*_other_stars(engine, verdict.engine, visits, best), *_neighbours(engine, verdict.engine, visits, best)]
    oddest = max(found, key=lambda odd: odd.evidence, default=None)
    if oddest is None or oddest.evidence < 1:
        return oddest
    explanations = (odd for odd in found if odd.spectrum is oddest.spectrum and odd.evidence >= 1)
    return min(explanations, key=lambda odd: odd.chi2)


def _chi2(engine: Engine, spectra: Observations, fit: Fit) -> FloatArray:
    """Of each spectrum. The line-spread function changes between visits, so the width of the lines says nothing."""
    _, widths, power = at_own_widths(engine, spectra, fit)
    return np.asarray(fit.normals.chi2 - widths**2 * power)


def _other_stars(model: Engine, engine: Engine, visits: Stage, best: Fit) -> Iterator[OddVisit]:
    """What each suspect gains as one star with its own labels, over the system that the other visits show."""
    spectra, one_star, system = visits.spectra, visits.one_star.system, best.system
    misfits = best.normals.chi2 / np.count_nonzero(spectra.weight, axis=1)
    threshold = engine.settings.visit_threshold * system.stars
    for n in np.argsort(-misfits)[:_SUSPECTS]:
        visit, others = spectra.select(np.array([n])), np.delete(spectra.indices, n)
        limit = best.normals.chi2[n] + threshold
        alone = {engine: optimise(engine, visit, _at(one_star, [n]), _ROUGH, limit)}
        if misfits[n] > _FAR_WORSE * misfits.min():
            afresh = {each: fit_one_star(each, visit) for each in (model.main_only, *model.rivals)}
            # Another network may fit the same star better, at every visit.
            alone |= {each: fit for each, fit in afresh.items() if _are_unlike(fit.system.primary, system.primary)}
        own = min(float(_chi2(each, visit, fit)[0]) for each, fit in alone.items())
        if own > limit:
            continue
        rest = optimise(engine, spectra.select(others), _at(system, others), _ROUGH)
        start = System(rest.system.parameters, system.velocities[[n]])
        same = optimise(engine, visit, start, _ROUGH, hold=SHARED_LABELS)
        gain = min(float(_chi2(engine, visit, same)[0]), best.chi2 - rest.chi2) - own
        yield OddVisit(visit.members[0].spectrum, "wrong_star", gain / max(own / visit.pixels, 1.0) / threshold, own)


def _are_unlike(star: Star, other: Star) -> bool:
    return abs(star.teff - other.teff) > _UNLIKE_TEFF or abs(star.logg - other.logg) > _UNLIKE_LOGG


def _at(system: System, which: IntArray | list[int]) -> System:
    return System(system.parameters, system.velocities[which])


def _neighbours(model: Engine, engine: Engine, visits: Stage, best: Fit) -> Iterator[OddVisit]:
    """The visit in which a giant's lines, at any velocity, are strongest against the other visits."""
    spectra, one_star = visits.spectra, visits.one_star
    residuals, *_ = at_own_widths(engine, spectra, one_star)
    match, power = _giant_matches(model, spectra, residuals - running_mean(residuals, spectra.weight))
    other_match, other_power = match.sum(0) - match, power.sum(0) - power + 1e-9
    excess = np.maximum(match / power - other_match / other_power, 0) ** 2 / (1 / power + 1 / other_power)
    n, lag = np.unravel_index(np.where(match > 0, excess, 0).argmax(), excess.shape)
    gain, before = match[n, lag] ** 2 / power[n, lag], _chi2(engine, spectra, one_star)[n]
    evidence = float(excess[n, lag]) / visits.scale / (_NEIGHBOUR * engine.settings.visit_threshold)
    if evidence > 1 and gain > _AS_GOOD * (before - _chi2(engine, spectra, best)[n]):
        yield OddVisit(spectra.members[n].spectrum, "neighbour_light", evidence, float(before - gain))


def _giant_matches(model: Engine, spectra: Observations, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Most of the survey's fibres are on giants. A model with no giants takes its nearest star."""
    engine = model.holding(GIANT)
    template = engine.templates(Parameters(np.clip(GIANT, *engine.star_bounds())))
    _, match, power = template_matches(engine, spectra, template, residuals, spectra.centre)
    return match, power + 1e-9
