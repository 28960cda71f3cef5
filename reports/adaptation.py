"""How a run's adapting is going, and what it gained, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..db.jobs import STAGES
from ..models.base.words import plural
from ..models.records.target import SOUTH
from ..models.spectra.settings import MAIN

_WORK = {
    "pilot": ("fitting a pilot", "star"),
    "training": ("training", "network"),
    "trial": ("trying the new model on stars that it has not seen", "star"),
    "verdict": ("judging and calibrating", "network"),
}
_FAILURES = {
    "too_few": "too few clean single stars were fitted for it",
    "fit": "the new one fitted no better",
    "false_pairs": "the new one found more false pairs",
    "injections": "the new one found fewer injected companions",
    "error": "a job failed",
    "untried": "its trial was not finished",
}


def network_in_words(record: Mapping[str, Any]) -> str:
    name = "main" if record["network"] == MAIN else record["network"]
    return f"{'southern ' * (record['telescope'] == SOUTH)}{name} network"


def stage_in_words(state: Mapping[str, Any]) -> str:
    """`state` is one of `db.adaptation.adaptations`."""
    (words, unit), number = _WORK[state["stage"]], STAGES.index(state["stage"]) + 1
    done = f"{state['done']:,} of " * bool(state["done"])
    return (
        f"The run {state['run']} is adapting its model. Stage {number} of {len(STAGES)}: {words} "
        f"({done}{plural(state['jobs'], unit)})."
    )


def verdicts_in_words(report: Mapping[str, Any]) -> Iterator[str]:
    """`report` is `runs.adaptation`."""
    if not report["pilot"]:
        yield "The run is too small to adapt the model, so it uses the model as it was."
        return
    outcome = "The model was adapted" if report["is_adapted"] else "The run uses the model as it was,"
    yield f"{outcome} after a pilot of {plural(report['pilot'], 'star')}."
    if report["unfitted"]:
        yield f"  {report['unfitted']:,} of them could not be fitted, such as {report['example']}"
    for each in report["networks"]:
        name = network_in_words(each)
        if failure := each["failure"]:
            yield f"  The {name} was not adapted: {_FAILURES[failure]}. {each.get('error', '')}".rstrip()
        else:
            stars, rounds = plural(each["rounds"][-1]["stars"], "single star"), plural(len(each["rounds"]), "round")
            yield f"  The {name} was adapted to {stars} in {rounds}."
        if "reduced_chi2" in each:
            yield from (f"    {line}" for line in _figures(each))


def _figures(trial: Mapping[str, Any]) -> Iterator[str]:
    yield "Reduced chi2 of {:,} other single stars: from {:.3f} to {:.3f}.".format(
        trial["tried"], *trial["reduced_chi2"]
    )
    if count := trial["single_by_brightness"]:
        yield "False pairs among {:,} stars that are single by brightness: from {} to {}.".format(
            count, *trial["false_pairs"]
        )
    else:
        yield "False pairs were not counted, since no star's brightness shows it to be single."
    yield "Injected companions found, of {:,}: from {} to {}.".format(trial["injected"], *trial["injections_found"])
    if changed := trial.get("calibration"):
        yield f"Calibrated: {', '.join(sorted(changed))}."
