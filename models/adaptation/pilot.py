"""The stars on which a model is adapted and tried, and what is kept of each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..audit.errors import fit_halves
from ..base.arrays import FloatArray, IntArray
from ..base.errors import FitError
from ..base.seeds import seeded
from ..classification.classify import classify
from ..classification.hypotheses import Hypothesis
from ..fitting.engine import Engine
from ..fitting.optimiser import Fit
from ..measurement.analysis import Analysis, analyse
from ..population.injection import on_the_grid, with_companion
from ..records.target import NORTH, SOUTH, Target, is_southern
from ..spectra.settings import MAIN, ModelSettings
from ..training.training_set import at_rest
from .singles import Record, may_be_single

# For each telescope: the most stars of the main network, and of each other one.
MAIN_STARS, OTHER_STARS = 2600, 600
# The share of them that is kept for the trial, and the share of those whose halves are fitted too.
ON_TRIAL, _HALVED = 0.25, 0.25
# The cells over which the stars are spread.
_CELL = {"teff": 250.0, "logg": 0.5, "feh": 0.2}
# The mass ratios of the companions that a network would miss, had it learnt binaries as single stars. Heavier ones
# differ so little from the primary that the old model's error would account for much of what it finds.
_RATIOS = (0.5, 0.75)
# On the other networks a blended companion never counts. There it has the star's own lines, with this share of the
# light and this offset in km/s.
_LIGHT, _APART = (0.03, 0.3), 30.0


def choose_pilot(stars: Mapping[str, FloatArray], settings: ModelSettings) -> IntArray:
    """Indices into the columns `teff`, `logg` and `feh` of a catalog (NaN if unknown) and `south`, best star first.

    Each cell of the labels gets stars in proportion to the square root of its count. Rare kinds are then well
    represented, while a cell of a few wrong labels is not. Stars with no labels make up the number.
    """
    unknown, taken = np.isnan(sum(stars[name] for name in _CELL)), list[IntArray]()
    cells = np.column_stack([stars[name] // width for name, width in _CELL.items()])
    for free in (stars["south"] == 0, stars["south"] == 1):
        room = 0
        for network in settings.all_networks:
            low, high = (np.array([[getattr(end, name)] for name in _CELL]) for end in (network.lower, network.upper))
            covered = free & np.all(
                [(low[n] <= stars[name]) & (stars[name] <= high[n]) for n, name in enumerate(_CELL)], 0
            )
            members, most = np.flatnonzero(covered), MAIN_STARS if network.name == MAIN else OTHER_STARS
            taken.append(members[_spread(cells[members])[:most]])
            free, room = free & ~covered, room + most - len(taken[-1])
        taken.append(np.flatnonzero(free & unknown)[:room])
    return np.concatenate(taken)


def _spread(cells: FloatArray) -> IntArray:
    _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    order, rank = np.argsort(cell := cell.ravel(), kind="stable"), np.empty(len(cells))
    rank[order] = np.arange(len(cells)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.argsort((rank + 0.5) / np.sqrt(counts[cell]), kind="stable")


def measure_star(engine: Engine, target: Target, is_new_model: bool) -> tuple[Record, FloatArray | None]:
    """Its record; and for a star that may be trained on, (2, pixels): its flux and inverse error at rest."""
    engine, rng = engine.serving(target.telescopes), seeded(f"{target.apogee_id} pilot")
    analysis, on_trial = analyse(target, engine, fit_orbit=False), bool(rng.random() < ON_TRIAL)
    record, lone = _record_of(analysis) | {"on_trial": on_trial}, None
    if SOUTH not in target.telescopes or is_southern(target.telescopes):
        record["model_for"] = SOUTH if is_southern(target.telescopes) else NORTH
    if record["fitted_to"] == "combined" and record["star_type"] not in (None, "other"):
        decision = analysis.classified.decision
        lone = decision.fits[Hypothesis.of(1, False, decision.chosen.network)]
        if not lone.system.parameters.rotating.any():
            record |= {"lone_labels": list(map(float, lone.system.primary)), "lone_chi2": lone.reduced_chi2}
        if decision.chosen.stars == 1 and decision.chosen.network == MAIN:
            pair = decision.fits[decision.chosen.with_stars(2)]
            discount = pair.engine.calibration.discount_at(pair.engine.mass_ratios(pair.system.parameters)[1])
            record["is_pair_undiscounted"] = bool(decision.tests["second_star"].ratio * discount > 1)
    if is_new_model and rng.spawn(1)[0].random() < _HALVED:
        record["halves"] = [_scalars(half) for half in fit_halves(engine, target)]
    if lone is None or not may_be_single(record):
        return record, None
    try:
        if not on_trial:
            return record, np.array(at_rest(target, engine, float(lone.system.velocities[0, 0])), np.float32)
        if record["class"] == "single":
            record["injection_found"] = _shows_a_companion(engine, lone, rng)
    except FitError:
        pass
    return record, None


def _record_of(analysis: Analysis) -> Record:
    values = analysis.result.to_dict()
    return _scalars(values) | {
        "flags": values["flags"],
        "visits": [
            {key: visit[key] for key in ("snr", "v1", "v1_err")} | {"visit": n}
            for n, visit in enumerate(values["visits"])
        ],
        "brightness": analysis.brightness and analysis.brightness._asdict(),
        "network": analysis.classified.decision.chosen.network,
    }


def _scalars(values: Mapping[str, Any]) -> Record:
    return {key: value for key, value in values.items() if not isinstance(value, list | dict)}


def _shows_a_companion(engine: Engine, lone: Fit, rng: np.random.Generator) -> bool:
    """Whether the evidence for a second star passes, once one is added to this star's combined spectrum."""
    own, system, member = lone.engine, lone.system, lone.spectra.members[0]
    if own.network.name == MAIN:
        q, velocity = max(rng.uniform(*_RATIOS), own.lightest(system.primary)), float(system.velocities[0, 0])
        (blend,) = with_companion(own, lone.spectra, system.primary, velocity, q, np.zeros((1, 2)), rng)
    else:
        light, (twin,) = rng.uniform(*_LIGHT), own.predict(lone.spectra, system.parameters, system.velocities + _APART)
        with np.errstate(divide="ignore"):
            flux, error = (1 - light) * member.flux + light * twin, 1 / member.inverse_error
        blend = on_the_grid(own, flux, error, member.frame, member.snr, None)
    test = classify(engine, Target("injection", blend)).decision.tests.get("second_star")
    return bool(test and test.passed)
