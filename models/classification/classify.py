"""A target through the first three steps. One from which a visit is dropped starts again without it."""

from dataclasses import replace
from typing import NamedTuple

from ..base.errors import FitError
from ..fitting.engine import Engine
from ..records.target import Target
from ..spectra.settings import MAIN
from .decision import Decision, decide
from .faint_companion import Tracks
from .fits import Fits
from .hypotheses import FAINT_PAIR, Hypothesis, models_of
from .limits import Limits, engines_within
from .odd_visits import DOUBT, OddVisit, oddest_visit
from .paper import PaperVerdict, follow_paper
from .preparation import prepare

_MOST_LEFT_OUT = 3
_STARS = {"single": 1, "sb1": 1, "sb2": 2, "sb2_hidden_third": 2, "sb3": 3}


class Classified(NamedTuple):
    """`paper` is of the decision's own visits and model. `paper_on_all` has every visit, and an unadapted model.

    `visits_disagree` says that a visit is odd, but could not be left out.
    """

    decision: Decision
    paper: PaperVerdict
    paper_on_all: PaperVerdict
    left_out: tuple[OddVisit, ...] = ()
    visits_disagree: bool = False


def classify(engine: Engine, target: Target, limits: Limits | None = None, tracks: Tracks | None = None) -> Classified:
    """`limits` are a user's, on the labels. `tracks` narrow the search for a faint companion."""
    decision, paper = _decided(engine, target, limits, tracks)
    as_published = _before_adapting(engine, decision.fits, paper, limits)
    first = found = Classified(decision, paper, as_published)
    while (odd := oddest_visit(engine, found.decision)) and odd.evidence > DOUBT:
        # Of two visits that show different stars, either may be the target.
        outvoted = len(found.decision.fits.prepared.velocities) > len(found.left_out) + 1 + (odd.flag == "wrong_star")
        if odd.evidence < 1 or not outvoted or len(found.left_out) == _MOST_LEFT_OUT:
            found = found._replace(visits_disagree=True)
            break
        # The survey's coadd holds that visit too. The preparation may have masked more of its pixels.
        visits = tuple(v for v in target.visits if v.flux is not odd.spectrum.flux or v.bmjd != odd.spectrum.bmjd)
        target = replace(target, visits=visits, combined=None, vscatter=None)
        found = Classified(*_decided(engine, target, limits, tracks), as_published, (*found.left_out, odd))
    if not found.decision.in_range:
        # No model fits any of its visits, so none can be odd.
        return first if not decision.in_range else found
    as_many_stars = found.decision.chosen.stars >= max(decision.chosen.stars, 2)
    # If the other visits show as many stars, those lines were a companion's.
    return first if as_many_stars and {odd.flag for odd in found.left_out} == {"neighbour_light"} else found


def _decided(
    engine: Engine, target: Target, limits: Limits | None, tracks: Tracks | None
) -> tuple[Decision, PaperVerdict]:
    fits = Fits(prepare(engine, target, limits), tracks)
    paper = follow_paper(fits, fits.prepared.searched[0])
    decision = decide(fits)
    # The authors chose their dwarfs by the labels of one star, so a multiple that passes for one is theirs to class.
    seems_dwarfs = paper.star_class is not None and decision.chosen.stars > 1
    if decision.chosen.network != paper.single.engine.network.name and not seems_dwarfs:
        paper = follow_paper(fits, decision.chosen.network)
    return decision, paper


def _before_adapting(engine: Engine, fits: Fits, paper: PaperVerdict, limits: Limits | None) -> PaperVerdict:
    """Table B1's thresholds hold only for the network that they were made with."""
    if engine.unadapted is None or paper.star_class is None:
        return paper
    (published,), start = engines_within(engine.unadapted, limits or {}), paper.single.system
    prepared = replace(fits.prepared, engines={MAIN: published}, guesses={MAIN: start})
    return follow_paper(Fits(prepared, guide=fits.made), MAIN)


def forced(decision: Decision, star_class: str, apogee_id: str) -> Decision:
    """The best hypothesis of the class that a user asks for."""
    fits, stars = decision.fits, _STARS[star_class]
    if star_class in ("sb1", "sb2_hidden_third") and not fits.prepared.has_visits:
        raise FitError(f"{apogee_id}: the model {star_class} needs two visits with S/N of 5 or more.")
    on_visits = decision.chosen.model.on_visits if star_class in ("single", "sb2") else fits.prepared.has_visits
    free = fits.best(Hypothesis.of(stars, on_visits, decision.chosen.network))
    rows = [free.but(model=model) for model in models_of(stars, on_visits) if model.star_class == star_class]
    # Of several motions of that class, the simplest that will do.
    chosen = Decision(fits, free).with_simplest_motion(rows[-1])[0] if len(rows) > 1 else rows[0]
    chosen = decision.chosen if decision.chosen.model is FAINT_PAIR and star_class == "sb2" else chosen
    return replace(decision, chosen=chosen, star_class=star_class, reason=None, in_range=True)
