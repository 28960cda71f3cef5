"""The model that a user asks for, in place of the one that the tests chose."""

from dataclasses import replace

from ..base.errors import FitError
from ..fitting.engine import Engine
from ..fitting.spinning import with_rotation
from ..fitting.stages import Stage, with_pairs, with_third_star, with_tied_pair
from .verdict import Verdict

# The flags that describe the spectra, and not the choice of a class.
_KEPT = {
    "out_of_range",
    "featureless",
    "poor_fit",
    "low_snr",
    "unresolved_motion",
    "fast_rotator",
    "weak_lines",
    "wrong_star",
    "neighbour_light",
    "visits_disagree",
}


def forced(engine: Engine, verdict: Verdict, star_class: str, apogee_id: str) -> Verdict:
    verdict = replace(verdict, flags=verdict.flags & _KEPT | {"forced"})
    if star_class in ("sb1", "sb2_hidden_third") and verdict.visits is None:
        raise FitError(f"{apogee_id}: the model {star_class} needs two visits with S/N of 5 or more.")
    if verdict.visits and star_class not in ("single", "sb2"):
        verdict = replace(verdict, on_visits=True)
    stage: Stage = verdict.stage
    if star_class not in ("single", "sb1") and verdict.on_visits:
        if not stage.has_pair:
            stage = with_rotation(engine, with_pairs(engine, stage, verdict.paper.combined))
        stage = with_tied_pair(engine, stage)
    if star_class == "sb3":
        stage = with_third_star(engine, stage)
    model = "binary" if star_class == "sb2" and not verdict.on_visits else star_class
    return replace(verdict.with_stage(stage), model=model)
