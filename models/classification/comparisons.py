"""The tests between two hypotheses: for one more star, and for a freer motion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..fitting.blending import is_split
from ..fitting.motion import FREE, MOMENTUM, STEADY
from ..fitting.optimiser import Fit
from ..fitting.own_template import best_velocities_of, own_velocities
from ..fitting.screening import lines_change
from ..fitting.untangle import on_a_line
from ..fitting.visit_velocities import blending_errors
from ..records.comparison import MARGIN, Comparison
from ..records.visit import UNKNOWN_ERROR
from ..spectra.settings import MAIN
from .evidence import SEARCH_GAIN, evidence_for, visit_weights, weigh
from .fits import Fits
from .hypotheses import USUAL, Freedom, Hypothesis, models_of
from .ranges import NEAR, lies_towards
from .star_types import is_giant, velocity_floor

ADDED_STAR = {2: "second_star", 3: "third_star"}
# In km/s: the offset between two stars that marks a possible close binary.
CLOSE_OFFSET = 10.0
# In thresholds: evidence that changes between visits by this much is beyond any one star.
_PLAINLY = 10.0
# The chance that a steady star passes the test of motion.
FALSE_ALARMS = 1e-4
# The share of the visits' threshold that several stars must gain by moving.
_MOVES = 0.1
# In chi2: the threshold of the test of momentum, to which each visit adds 1.
_OFF_THE_LINE = 16.0
# Of this many visits, one may have gone wrong; and one more of every so many.
_ONE_IN, _ONE_MORE_IN = 6, 20
# In km/s: a companion that blending may move by this much has settled on the primary's lines.
_DRAGGED = 2.0
# A companion with under this share of the primary's light is measured better on its track than visit by visit.
_FAINT = 0.03


def compared(
    fits: Fits, test: str, richer: Hypothesis, simpler: Hypothesis | None, evidence: float, threshold: float
) -> Comparison:
    """With no `simpler` hypothesis, the alternative is that the model cannot show the spectrum."""
    return Comparison(
        test=test,
        fitted_to="visits" if richer.model.on_visits else "combined",
        richer=_name(fits, richer),
        simpler=_name(fits, simpler) if simpler else "unclassified",
        richer_chi2=fits[richer].chi2,
        simpler_chi2=fits[simpler].chi2 if simpler else None,
        evidence=float(evidence),
        threshold=float(threshold),
    )


def _name(fits: Fits, hypothesis: Hypothesis) -> str:
    """The model, and what its fit has used beyond the paper's."""
    parameters = fits[hypothesis].system.parameters
    used = {
        "cool_companion": (parameters.masses < 0).any(),
        "giant_companion": parameters.giants.any(),
        "rotation": parameters.rotating.any(),
        "own_light": len(parameters.lights),
        "line_strength": parameters.strength is not None,
        f"{hypothesis.network}_network": hypothesis.network != MAIN,
    }
    return "+".join([hypothesis.model.name, *filter(used.get, used)])


def is_promising(fits: Fits, free: Hypothesis, simpler: Hypothesis) -> bool:
    """Whether the added star has so much evidence that it is worth fitting under each motion."""
    return _for_added_star(fits, free, simpler).evidence > fits[free].engine.settings.evidence_threshold / MARGIN**2


def for_added_star(fits: Fits, richer: Hypothesis, simpler: Hypothesis) -> Comparison:
    """A freer system is trusted less, but its better fit takes nothing from the evidence for one that it contains."""
    found = _for_added_star(fits, richer, simpler)
    if found.ratio > MARGIN:
        return found
    contained = {fit: each for each, fit in fits.made.items() if each.stars == richer.stars and richer.contains(each)}
    others = (_for_added_star(fits, each, simpler) for fit, each in contained.items() if fit is not fits[richer])
    return max([found, *others], key=lambda each: each.ratio)


def _for_added_star(fits: Fits, richer: Hypothesis, simpler: Hypothesis) -> Comparison:
    """A third star beside a pair that moves is hard to fake. One that is free must show anew at each visit."""
    more, fewer = fits[richer], fits[simpler]
    threshold, on_visits = more.engine.settings.evidence_threshold, richer.model.on_visits
    if richer.stars == 3 and on_visits and richer.model.motion is FREE:
        threshold *= visit_weights(more.spectra).sum()
    elif richer.stars == 3 and (not on_visits or np.ptp(fewer.system.velocities, axis=0).max() > PIXEL_VELOCITY):
        threshold *= more.engine.calibration.third_star_share
    evidence = evidence_for(more, fewer, fits.remembered(weigh, more, fewer))
    return compared(fits, ADDED_STAR[richer.stars], richer, simpler, evidence, threshold)


def against_rivals(fits: Fits, richer: Hypothesis, best: Hypothesis) -> Iterator[Comparison]:
    """Against the `best` system with one star less, and against such a system with each freedom that it lacked."""
    simpler, rows = best.free, models_of(richer.stars, richer.model.on_visits)
    if richer.model.motion is STEADY:
        # Motion that is too slight to measure is still evidence.
        richer = richer.but(model=rows[rows.index(richer.model) + 1])
    yield for_added_star(fits, richer, simpler)
    changing = fits.remembered(weigh, fits[richer], fits[simpler]).changing
    plainly = _PLAINLY * (fits.engine_for(richer).settings.evidence_threshold + SEARCH_GAIN * len(fits[richer].spectra))
    if richer.stars == 3:
        lit, rival = (each.with_freedom(Freedom.OWN_LIGHT) for each in (richer, simpler.but(network=richer.network)))
        if (fits[lit], fits[rival]) != (fits[richer], fits[simpler]):
            yield for_added_star(fits, lit, rival)
    elif changing < plainly or not is_split(fits[richer].system):
        for name, engine in fits.prepared.engines.items():
            is_near = name != MAIN and lies_towards(engine, fits[richer].system.primary, NEAR)
            if name != simpler.network and (name == richer.network or name in fits.prepared.searched or is_near):
                rival = simpler.but(network=name)
                if name == richer.network or fits.belongs(fits[rival], NEAR):
                    yield for_added_star(fits, richer, rival)
        for name in dict.fromkeys((simpler.network, richer.network)):
            yield for_added_star(fits, richer, simpler.but(network=name).with_freedom(Freedom.LINE_STRENGTH))


def for_freer_motion(fits: Fits, freer: Hypothesis, stricter: Hypothesis) -> Comparison:
    """Two motions of the same stars."""
    stricter_fit, freer_fit = fits[stricter], fits[freer]
    visits, gain = len(freer_fit.spectra), (stricter_fit.chi2 - freer_fit.chi2) / freer_fit.scale
    if freer.stars == 1:
        return compared(fits, "motion", freer, stricter, *scatter_test(*velocity_series(fits, freer_fit)))
    if stricter.model.motion is STEADY:
        # Twins at rest fit as well with their velocities traded at some visits, which would pass for an orbit.
        threshold = _MOVES * freer_fit.engine.settings.visit_threshold * visits
        return compared(fits, "orbital_motion", freer, stricter, gain, threshold)
    _, misses = fits.remembered(on_a_line, freer_fit)
    by_velocities = np.sort(misses)[: visits - min(visits // _ONE_IN, 1 + visits // _ONE_MORE_IN)].sum()
    # The pixels must bear it out. What a faint companion gains by settling on the primary's lines does not count.
    dragged = (stricter_fit.normals.chi2 - freer_fit.normals.chi2)[blending_errors(freer_fit).max(1) > _DRAGGED]
    by_pixels = (gain - dragged.clip(0).sum() / freer_fit.scale) / 2
    test = "momentum" if freer.stars == 2 else "triple_momentum"
    return compared(fits, test, freer, stricter, max(min(by_velocities, by_pixels), 0.0), _OFF_THE_LINE + visits)


def for_motion_alone(fits: Fits, moving: Hypothesis) -> Comparison:
    """Of a star that no network can show, and that is its own template."""
    steady = moving.but(model=models_of(1, True)[0])
    found = compared(fits, "motion", moving, steady, *scatter_test(*velocity_series(fits, fits[moving], False)))
    return replace(found, richer="sb1+own_template", simpler="single+own_template")


def for_faint_companion(fits: Fits, pair: Hypothesis) -> Comparison:
    """A track that is steeper than any pair's is some other star's, and so no evidence."""
    track, (_, heaviest) = fits.track(pair), MOMENTUM.q_dyn_bounds
    evidence = track.evidence * (track.line.q_dyn < heaviest)
    return compared(fits, "faint_companion", pair, pair.with_stars(1), evidence, track.threshold)


def velocity_series(fits: Fits, one_star: Fit, in_range: bool = True) -> tuple[FloatArray, FloatArray]:
    """Its velocities, and the variance that each would have if it were steady."""
    if in_range:
        velocities, errors = fits.remembered(best_velocities_of, one_star)
    else:
        velocities, errors = fits.remembered(own_velocities, one_star).velocities
        # A visit that shows no lines may have been put anywhere.
        errors = np.where(errors < UNKNOWN_ERROR, errors, 100 * UNKNOWN_ERROR)
    return velocities.ravel(), errors.ravel() ** 2 + velocity_floor(one_star, in_range) ** 2


def scatter_test(velocities: FloatArray, variance: FloatArray) -> tuple[float, float]:
    """The chi2 of velocities about their mean, and its threshold."""
    mean = np.average(velocities, weights=1 / variance)
    return float(((velocities - mean) ** 2 / variance).sum()), float(chdtri(len(velocities) - 1, FALSE_ALARMS))


def may_hide_a_dwarf(fits: Fits, chosen: Hypothesis) -> bool:
    """Whether the primary moves, and is small enough, with a companion that is unseen or too faint to fit well."""
    if (
        not chosen.model.on_visits
        or chosen.model.motion is STEADY
        or chosen.stars == 3
        or is_giant(fit := fits[chosen])
    ):
        return False
    return chosen.stars == 1 or fit.engine.light_ratio(fit.system.parameters) < _FAINT


def may_show(fits: Fits, stars: int, chosen: Hypothesis, motion: Comparison | None) -> bool:
    """Whether these spectra are the ones in which to look for so many stars, beside the `chosen` system.

    Where nothing moves, the coadd is a true spectrum. Where anything does, its smeared lines would pass for two stars.
    """
    prepared, on_visits = fits.prepared, chosen.model.on_visits
    if stars == 3:
        is_one_visit = len(prepared.velocities) == 1 and not prepared.vscatter
        pair = fits[chosen].system
        return not pair.parameters.giants.any() and (on_visits or (is_one_visit and is_split(pair)))
    if not on_visits or prepared.is_scattered or (motion and motion.evidence > motion.threshold / MARGIN):
        return True
    one, two = (Hypothesis.of(count, False, chosen.network, USUAL) for count in (1, 2))
    if np.ptp(fits[two].system.velocities) > CLOSE_OFFSET and for_added_star(fits, two, one).passed:
        return True
    if not lines_change(one_star := fits[chosen.free]):
        return False
    least = one_star.engine.settings.evidence_threshold / MARGIN**2 + SEARCH_GAIN * len(one_star.spectra)
    return fits.remembered(weigh, fits[chosen.with_stars(2)], one_star).changing > least
