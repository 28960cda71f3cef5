"""One step of the decision on a class, and how it is put in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# A test is marginal within this factor of its threshold.
MARGIN = 1.5
# Each test: what its evidence is, and the decimals that it is printed with.
TESTS = {
    "motion": ("the chi2 of its velocities about their mean", 0),
    "second_star": ("the evidence for a second star", 0),
    "third_star": ("the evidence for a third star", 0),
    "orbital_motion": ("the gain in chi2 from letting the stars move", 0),
    "momentum": ("the chi2 of their velocities against those of an isolated pair", 0),
    "triple_momentum": ("the chi2 of their velocities against those of a pair and a steady star", 0),
    "not_a_giant": ("a giant is given no second star, and the primary's log g", 2),
    "not_in_step": ("two stars that move together are taken for one, and the independence of their motions", 2),
    "lines_part": ("stars whose lines never separate are taken for one, and their widest offset in line widths", 2),
    "resemblance": ("the correlation of the model with the data", 2),
    "within_range": ("the distance of a label from the model's limit, as a share of its range,", 3),
    "line_strength": ("the depth of the lines, as a share of the model's,", 2),
}
_WORDS = {
    "single": "one steady star",
    "binary": "two stars",
    "sb1": "one star that moves",
    "steady_pair": "two steady stars",
    "sb2": "two stars that orbit each other",
    "sb2_hidden_third": "two stars that move freely",
    "pair_and_steady": "an orbiting pair and a steady star",
    "sb3": "three stars at any velocities",
    "unclassified": "a star beyond the model",
    "cool_companion": "a cool companion",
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
    what, decimals = TESTS[test]
    return f"{what} is {evidence:,.{decimals}f}, against a threshold of {threshold:,.{decimals}f}"


def _hypothesis_in_words(name: str, chi2: float | None) -> str:
    model, *used = (_WORDS.get(part, part.replace("_", " ")) for part in name.split("+"))
    return model + (f", with {' and '.join(used)}" if used else "") + ("" if chi2 is None else f" (chi2 {chi2:,.0f})")


def comparison_in_words(record: Mapping[str, Any]) -> str:
    """`record` is a comparison as `--json` prints it."""
    richer, simpler = (_hypothesis_in_words(record[side], record[f"{side}_chi2"]) for side in ("richer", "simpler"))
    spectra = "the visits" if record["fitted_to"] == "visits" else "the combined spectrum"
    because = test_in_words(record["test"], record["evidence"], record["threshold"])
    answer = f"{'Yes' if record['passed'] else 'No'}: {because}." + " This decides the class." * record["decisive"]
    return f"In {spectra}, is it {richer}, rather than {simpler}? {answer}"
