"""One step of the decision on a class, and how it is put in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

# A test is marginal within this factor of its threshold.
MARGIN = 1.5


class Test(NamedTuple):
    """What passing it answers with yes; what its evidence is; and the decimals that it is printed with."""

    question: str
    evidence: str
    decimals: int = 0


TESTS = {
    "motion": Test("If there is one star, does it move?", "the chi2 of its velocities about their mean"),
    "second_star": Test("Is there a second star?", "the evidence for a second star"),
    "faint_companion": Test("Do all the visits together show a faint companion?", "the evidence for a faint companion"),
    "third_star": Test("Is there a third star?", "the evidence for a third star"),
    "orbital_motion": Test("If there are two stars, do they move?", "the gain in chi2, divided by the reduced chi2,"),
    "momentum": Test(
        "If there are two stars, does their motion need a third body?",
        "the chi2 of the velocities about a line of constant momentum",
    ),
    "triple_momentum": Test(
        "If there are three stars, do all of them move?",
        "the chi2 of the velocities against a pair and a steady star",
    ),
    "not_a_giant": Test(
        "Is star 1 small enough to show a companion?", "a giant is given no dwarf companion, and its log g", 2
    ),
    "giants_part": Test(
        "Do the two giants' lines separate, and move against each other?",
        "the lesser of their separation and motion, in thresholds,",
        2,
    ),
    "own_lines": Test(
        "Does the second star show lines of its own?", "the lesser of their separation and sharpness, in thresholds,", 2
    ),
    "not_in_step": Test("Do the two stars move independently?", "the independence of the two sets of velocities", 2),
    "lines_part": Test(
        "Do the three stars' lines ever separate?", "the least separation of the lines, in line widths,", 2
    ),
    "resemblance": Test("Does the model match the spectrum?", "the correlation of the model with the data", 2),
    "within_range": Test(
        "Is the star within the model's range?", "its distance from the range's edge, over the range's width,", 3
    ),
    "line_strength": Test(
        "Are the lines deep enough for the model?", "the lines' depth, as a share of the model's,", 2
    ),
}
# The other tests are of one fit alone.
_OF_TWO_FITS = ("motion", "second_star", "third_star", "orbital_motion", "momentum", "triple_momentum")
_WORDS = {
    "single": "one steady star",
    "binary": "two stars",
    "sb1": "one star that moves",
    "steady_pair": "two steady stars",
    "sb2": "two stars that orbit each other",
    "faint_pair": "one star that moves about a faint one",
    "sb2_hidden_third": "two stars that move freely",
    "pair_and_steady": "an orbiting pair and a steady star",
    "sb3": "three stars at any velocities",
    "unclassified": "a star beyond the model",
    "cool_companion": "a cool companion",
    "giant_companion": "a giant companion",
    "own_template": "its other visits as the template",
    "own_light": "companions of any brightness",
    "line_strength": "lines of any depth",
    "cool_network": "a cool dwarf as the primary",
    "evolved_network": "a subgiant or giant as the primary",
}


@dataclass(frozen=True)
class Comparison:
    """One test between two hypotheses, as in `Result.comparisons`. The richer one wins if `passed`.

    Attributes
    ----------
    test : str
        What was tested, such as "second_star" or "motion".
    fitted_to : str
        "combined" or "visits".
    richer, simpler : str
        Each is the name of a model, then what its fit used beyond the paper's, as in "sb2+rotation". Where the test is
        whether the model can show the spectrum at all, `simpler` is "unclassified".
    richer_chi2, simpler_chi2 : float or None
        Of the two fits, on the same pixels. "unclassified" has none.
    evidence, threshold : float
        The value of the test, and the value above which it is passed.
    decisive : bool
        Whether this is the comparison that `Result.decided_by` names.
    passed : bool
        Whether the evidence is above the threshold.
    ratio : float
        The evidence in thresholds.

    Examples
    --------
    >>> target = apobin.read_target("spectra/2M19245882+4714573")
    >>> result = apobin.fit(target, apobin.load_model())
    >>> [(each.test, each.passed) for each in result.comparisons if each.decisive]
    [('second_star', True)]
    """

    test: str
    fitted_to: str
    richer: str
    simpler: str
    richer_chi2: float
    simpler_chi2: float | None
    evidence: float
    threshold: float
    decisive: bool = False

    @property
    def passed(self) -> bool:
        """Whether the evidence is above the threshold."""
        return self.evidence > self.threshold

    @property
    def ratio(self) -> float:
        """The evidence in thresholds."""
        return self.evidence / self.threshold


def test_in_words(test: str, evidence: float, threshold: float) -> str:
    _, what, decimals = TESTS[test]
    return f"{what} is {evidence:,.{decimals}f}, against a threshold of {threshold:,.{decimals}f}"


def in_words(name: str) -> str:
    """`name` is that of a model, or of a freedom of its fit."""
    return _WORDS.get(name, name.replace("_", " "))


def _hypothesis_in_words(name: str, chi2: float | None) -> str:
    model, *used = map(in_words, name.split("+"))
    return model + (f", with {' and '.join(used)}" if used else "") + ("" if chi2 is None else f" (chi2 {chi2:,.0f})")


def comparison_in_words(record: Mapping[str, Any]) -> str:
    """`record` is a comparison as `--json` prints it. A second line names the two fits that it compares."""
    richer, simpler = (_hypothesis_in_words(record[side], record[f"{side}_chi2"]) for side in ("richer", "simpler"))
    spectra = "the visits" if record["fitted_to"] == "visits" else "the combined spectrum"
    because = test_in_words(record["test"], record["evidence"], record["threshold"])
    answer = f"{'Yes' if record['passed'] else 'No'}: {because}." + " This decides the class." * record["decisive"]
    if record["test"] in _OF_TWO_FITS:
        answer += f"\nFits to {spectra}: {richer}, against {simpler}."
    return f"{TESTS[record['test']].question} {answer}"
