"""The third step: how many stars show, and how they move. It only reads fits and compares them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, pairwise

from ..fitting.optimiser import Fit
from ..records.comparison import Comparison
from . import comparisons, vetoes
from .fits import Fits
from .hypotheses import FAINT_PAIR, PLAIN, USUAL, Freedom, Hypothesis, models_of


@dataclass(eq=False)
class Decision:
    """`comparisons` has all that were made. `tests` has the weakest of each kind that the class rests on."""

    fits: Fits
    chosen: Hypothesis
    star_class: str = "single"
    reason: Comparison | None = None
    in_range: bool = True
    comparisons: list[Comparison] = field(default_factory=list)
    tests: dict[str, Comparison] = field(default_factory=dict)

    @property
    def fit(self) -> Fit:
        return self.fits[self.chosen]

    @property
    def nearest_star(self) -> Hypothesis:
        """For a target beyond the networks: one star at each visit, whose lines may be as weak as they are."""
        lone = self.chosen.with_stars(1).but(freedoms=USUAL)
        weakened = vetoes.with_weak_lines(self.fits, lone) if "line_strength" in self.tests else None
        return (weakened or lone).but(model=models_of(1, True)[-1])

    def choose(self, hypothesis: Hypothesis, reason: Comparison | None) -> None:
        self.chosen, self.star_class, self.reason = hypothesis, hypothesis.model.star_class, reason

    def choose_if(self, hypothesis: Hypothesis, test: Comparison) -> None:
        if not self.first_failure([test]):
            self.choose(hypothesis, test)

    def first_failure(self, tests: Iterable[Comparison]) -> Comparison | None:
        """Make and keep these comparisons, until one is not passed."""
        for test in tests:
            self.comparisons.append(test)
            self.tests[test.test] = min(self.tests.get(test.test, test), test, key=lambda each: each.ratio)
            if not test.passed:
                return test
        return None

    def with_simplest_motion(self, freest: Hypothesis) -> tuple[Hypothesis, Comparison | None]:
        """The strictest motion that the spectra allow; and the test that rules out another class's, if one does."""
        rows = (freest.but(model=model) for model in reversed(models_of(freest.stars, freest.model.on_visits)))
        ladder = [each for each in rows if freest.contains(each)]
        # `model_fits` always lists one steady star, and the paper's pair, with no freedom.
        listed = [models_of(1, freest.model.on_visits)[0], *(each.model for each in ladder if each.model.name == "sb2")]
        self.fits.make([*ladder, *(Hypothesis(model, freest.network, PLAIN) for model in listed)])
        for freer, stricter in pairwise(ladder):
            if not self.first_failure([test := comparisons.for_freer_motion(self.fits, freer, stricter)]):
                return freer, test if freer.model.star_class != stricter.model.star_class else None
        return ladder[-1], None


def decide(fits: Fits) -> Decision:
    """On the visits if they differ, and otherwise on the combined spectrum."""
    decision = _count_stars(fits, fits.prepared.has_visits)
    if decision.chosen.model.on_visits and decision.star_class == "single" and not fits.prepared.is_scattered:
        decision = _count_stars(fits, False, decision.comparisons)
    if comparisons.may_hide_a_dwarf(fits, decision.chosen):
        pair = decision.chosen.but(model=FAINT_PAIR)
        decision.choose_if(pair, comparisons.for_faint_companion(fits, pair))
    if fits.prepared.has_disc and decision.chosen.stars == 1:
        decision.chosen = fits.best(decision.chosen.with_freedom(Freedom.LINE_STRENGTH))
    if failure := decision.first_failure(vetoes.of_the_model(fits, decision.chosen)):
        decision.star_class, decision.reason, decision.in_range = "unclassified", failure, False
        # Motion needs no model, and what the models made of it no longer counts.
        decision.tests.pop("motion", None)
        if fits.prepared.has_visits:
            decision.choose_if(decision.nearest_star, comparisons.for_motion_alone(fits, decision.nearest_star))
    return decision


def _count_stars(fits: Fits, on_visits: bool, earlier: Iterable[Comparison] = ()) -> Decision:
    """Stars are added for as long as each beats all its rivals, and no veto stops it."""
    decision = Decision(fits, fits.best(Hypothesis.of(1, on_visits)), comparisons=list(earlier))
    chosen, reason = decision.with_simplest_motion(decision.chosen)
    for stars in (2, 3):
        if not comparisons.may_show(fits, stars, chosen, decision.tests.get("motion")):
            break
        richer, by_motion = fits.best(chosen.with_stars(stars)), None
        if comparisons.is_promising(fits, richer, chosen.free):
            richer, by_motion = decision.with_simplest_motion(richer)
        tests = chain(comparisons.against_rivals(fits, richer, chosen), vetoes.of_added_star(fits, richer, chosen))
        if failure := decision.first_failure(tests):
            reason = reason or failure
            break
        chosen, reason = richer, by_motion or decision.tests[comparisons.ADDED_STAR[stars]]
    decision.choose(chosen, reason)
    return decision
