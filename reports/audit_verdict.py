"""An audit in words: under each heading, each figure and whether it is good."""

from collections.abc import Iterator, Mapping
from textwrap import fill
from typing import Any, NamedTuple

from ..models.audit.errors import COMPARED, TOO_SMALL
from ..models.base.words import listed, plural
from .names import stars_in_words

Values = Mapping[str, Any]
# The shares that count as good: of real pairs among the secure, of halves that agree, and of known binaries found.
_PURE, _STEADY, _COMPLETE = 0.9, 0.9, 0.8
_LABELS = {"teff": "Teff", "logg": "log g", "feh": "[Fe/H]", "mgfe": "[Mg/Fe]", "q_spec": "q_spec"}
# What is compared with a list of known binaries, and the share that should agree.
_KNOWN_VALUES = {
    "periods": ("The solved period agrees with the list's", 0.9),
    "period_ranges": ("The 90% range of an unsolved period holds the list's", 0.8),
    "mass_ratios": ("The mass ratio agrees with the list's", 0.9),
}
_CALIBRATE = "`apobin audit --calibrate DIR` writes a model that corrects this."


class Finding(NamedTuple):
    """`advice` is given only if the figure is not good. `is_good` is None for what was not measured."""

    is_good: bool | None
    text: str
    advice: str = ""

    def __str__(self) -> str:
        return (
            self.text
            if self.is_good is None
            else f"Good: {self.text}"
            if self.is_good
            else f"Poor: {self.text} {self.advice}"
        )


def purity_in_words(group: Values) -> str:
    if group["purity"] is None:
        return f"{group['steady_pairs']:,} pairs, too few to tell"
    return f"{group['purity']:.1%} \u00b1 {group['purity_err']:.1%} of {group['steady_pairs']:,}"


def _purity(values: Values) -> Iterator[Finding]:
    if values["purity"] is None:
        return
    yield Finding(
        abs(values["purity"] - values["p_spectrum"]) < 2 * values["purity_err"],
        f"{purity_in_words(values)} pairs with no velocity offset are real, and p_spectrum predicts "
        f"{values['p_spectrum']:.1%}. The two should agree within 2 sigma.",
        _CALIBRATE,
    )
    for key, which, advice in (
        ("secure", "secure ones", "Review them before you publish them."),
        ("uncertain_corner", "cool, metal-poor ones", "Count only those that are secure."),
    ):
        if (group := values[key])["purity"] is not None:
            yield Finding(
                group["purity"] >= _PURE,
                f"{purity_in_words(group)} {which} are real. That should be {_PURE:.0%} or more.",
                advice,
            )


def _errors(values: Values) -> Iterator[Finding]:
    halves = values["halves"]
    if halves["same_class"] is not None:
        yield Finding(
            halves["same_class"] >= _STEADY,
            f"Two halves of the visits show the same number of stars for {halves['same_class']:.0%} of "
            f"{halves['stars']:,} targets. That should be {_STEADY:.0%} or more.",
            "Many stars lie near a threshold, so cut on secure.",
        )
    tests = {f"{_LABELS[name]}, between halves of the visits": halves[name] for name in COMPARED}
    tests["Teff and log g, judged by the parallaxes"] = values["label_errors"]
    tests["K dwarfs' log g, against the isochrones"] = values["cool_gravities"]
    tests["q_spec, against q_dyn"] = values["mass_ratios"]
    for words, test in tests.items():
        if test["ratio"] is not None:
            text = f"{words}: the scatter is {test['ratio']:.2f} times the stated error ({test['stars']:,} stars)."
            yield Finding(not test["too_small"], text, f"The errors are too small. {_CALIBRATE}")
    if (floor := values["velocity_floor"]) is not None:
        stated = values["stated_velocity_floor"]
        text = f"Steady stars' velocities scatter by {floor:.2f} km/s beyond their errors; {stated:.2f} is allowed for."
        yield Finding(floor <= TOO_SMALL * stated, text, f"Some may pass for sb1. {_CALIBRATE}")


def _completeness(values: Values) -> Iterator[Finding]:
    if known := values["known"]:
        share = known["completeness"]
        yield Finding(
            None if share is None else share >= _COMPLETE,
            f"Of {known['stars']:,} known binaries in the run, {known['found']:,} were found, {known['secure']:,} of "
            f"them securely, and {known['unclassified']:,} are unclassified.",
            f"That is under {_COMPLETE:.0%}. Twins with no velocity offset and faint companions are often missed.",
        )
        for name, (words, least) in _KNOWN_VALUES.items():
            if count := known[name]["compared"]:
                yield Finding(
                    known[name]["agree"] >= least * count,
                    f"{words} for {known[name]['agree']:,} of {plural(count, 'star')}.",
                    f"Look at {listed(known[name]['differ'], 3)}.",
                )


def opening(values: Values) -> str:
    return f"The run {values['run']} has {stars_in_words(values['stars'], values['simulated_stars'])}."


def findings_by_heading(values: Values) -> dict[str, list[Finding]]:
    headings = {
        "Purity: are the pairs real?": list(_purity(values)),
        "Errors: are they large enough?": list(_errors(values)),
        "Completeness: are known binaries found?": list(_completeness(values)),
        "Not measured": [Finding(None, text) for text in values["not_measured"]],
    }
    return {heading: findings for heading, findings in headings.items() if findings}


def verdict(values: Values) -> str:
    parts = [opening(values)]
    for heading, findings in findings_by_heading(values).items():
        parts.append(
            "\n".join(
                [heading, *(fill(str(each), 100, initial_indent="  ", subsequent_indent="    ") for each in findings)]
            )
        )
    return "\n\n".join(parts)
