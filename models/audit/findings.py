"""From a run's stars to the audit's numbers, and from those to a calibration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import logit

from ..base.arrays import BoolArray, FloatArray
from ..fitting.engine import Engine
from ..layout.stars import SHARED_LABELS
from ..measurement.gravity import TEFFS
from ..records.brightness import LEAST_SINGLES
from ..spectra.calibration import Calibration
from .errors import COMPARED, LEAST_COMPARED, agreement, gravity_agreement, judged, velocity_floor
from .purity import LEAST_PAIRS, Pairs, draws_of_reality, measured_purity, purity_of
from .zero_point import ZeroPoint, label_error_ratio

Columns = Mapping[str, FloatArray]
BINS = {
    "teff": (4200, 5000, 5600, 6200, 7000),
    "feh": (-1.0, -0.45, -0.25, 0.0, 0.5),
    "snr": (0, 100, 200, 100_000),
    "p_spectrum": (0.0, 0.5, 0.9, 0.99, 1.0),
}
# The most by which a calibration changes the odds of a pair, either way.
_MOST_CHANGE = 30.0


@dataclass(frozen=True, eq=False)
class Sample:
    """What the audit reads of a run, as columns. `db/audit.py` says what each holds."""

    singles: Columns
    steady_pairs: Columns
    moving_pairs: Columns
    halves: Columns
    steps: Columns
    k_dwarfs: Columns


def calibrated_pairs(stars: Columns, zero_point: ZeroPoint) -> Pairs:
    """Their `primary_` labels are the fitted pair's, and the others those of one star."""
    shift, of_primary = zero_point.at(stars), zero_point.at({name: stars[f"primary_{name}"] for name in SHARED_LABELS})
    expected = stars["raw_fit"] - shift + of_primary
    return Pairs(stars["raw"] - shift, zero_point.error(stars), expected, stars["uncertain"] == 1)


def _purities(stars: Columns, pairs: Pairs) -> dict[str, Any]:
    def stated(which: BoolArray) -> dict[str, Any]:
        return {
            name: float(stars[name][which].mean()) if which.any() else None for name in ("p_spectrum", "p_multiple")
        }

    def of(which: BoolArray) -> dict[str, Any]:
        return measured_purity(pairs.select(which)) | stated(which)

    draws, secure, corner = draws_of_reality(pairs), stars["secure"] == 1, stars["uncertain"] == 1
    values = purity_of(draws) | stated(np.ones(len(secure), bool))
    # `secure` rests on the brightness, so those pairs are no fair sample for a mixture of their own.
    values |= {"secure": purity_of(draws[:, secure]) | stated(secure), "uncertain_corner": of(corner)}
    values["outside_corner"] = of(~corner)
    for name, edges in BINS.items():
        places = np.searchsorted(edges[1:-1], stars[name], "right")
        values[f"by_{name}"] = [
            {"low": low, "high": high} | of(places == n) for n, (low, high) in enumerate(pairwise(edges))
        ]
    return values


def _halves(stars: Columns) -> dict[str, Any]:
    count, values = len(stars["same_class"]), dict[str, Any]()
    for name, which in (("same_class", slice(None)), ("same_class_if_secure", stars["both_secure"] == 1)):
        values[name] = float(np.mean(agree)) if len(agree := stars["same_class"][which]) >= LEAST_COMPARED else None
    alike = stars["same_class"] == 1
    return {
        "stars": count,
        **values,
        **{name: agreement(stars[name][alike], stars[f"{name}_err"][alike]) for name in COMPARED},
    }


def findings(sample: Sample, engine: Engine) -> tuple[dict[str, Any], ZeroPoint | None]:
    """Keyed as `apobin audit --json` prints them. What cannot be measured is None, and `not_measured` says why."""
    singles, pairs, moving = sample.singles, sample.steady_pairs, sample.moving_pairs
    count, zero_point, lacking = len(singles["raw"]), None, []
    values: dict[str, Any] = {"singles_with_parallax": count, "steady_pairs": len(pairs["raw"])}
    values |= dict.fromkeys(
        ["purity", "purity_err", "p_spectrum", "p_multiple", "secure", "uncertain_corner", "outside_corner"]
    )
    values |= {f"by_{name}": [] for name in BINS}
    if count < LEAST_SINGLES:
        lacking.append(
            f"Purity needs {LEAST_SINGLES} single dwarfs with a parallax and a magnitude; the run has {count}."
        )
    else:
        zero_point = ZeroPoint.fitted(singles)
        if len(pairs["raw"]) < LEAST_PAIRS:
            lacking.append(f"Purity needs {LEAST_PAIRS} steady pairs with a parallax; the run has {len(pairs['raw'])}.")
        else:
            values |= _purities(pairs, calibrated_pairs(pairs, zero_point))
    values["halves"] = _halves(sample.halves)
    values["label_errors"] = judged(*(label_error_ratio(singles, engine.calibration) or (None, 0)))
    values["cool_gravities"] = gravity_agreement(engine, sample.k_dwarfs)
    values["mass_ratios"] = agreement(moving["q_spec"] - moving["q_dyn"], moving["q_spec_err"], moving["q_dyn_err"])
    values["velocity_floor"] = velocity_floor(sample.steps["change"], sample.steps["error"])
    values["stated_velocity_floor"] = engine.calibration.velocity_floor
    needs = {
        f"The halves need {LEAST_COMPARED} stars with two good visits, and their files.": values["halves"][
            "same_class"
        ],
        f"The labels' errors need {LEAST_SINGLES // 2} single dwarfs above 5600 K with a parallax.": values[
            "label_errors"
        ]["ratio"],
        f"The error of log g needs {LEAST_COMPARED} single dwarfs under 5000 K.": values["cool_gravities"]["ratio"],
        f"The error of q_spec needs {LEAST_COMPARED} pairs with a q_dyn.": values["mass_ratios"]["ratio"],
        f"The velocities' floor needs {5 * LEAST_COMPARED} repeat visits of steady stars.": values["velocity_floor"],
    }
    tests = {"labels": values["label_errors"], "logg": values["cool_gravities"], "q_spec": values["mass_ratios"]}
    tests |= {f"{name} between halves": values["halves"][name] for name in COMPARED}
    values["errors_too_small"] = [name for name, test in tests.items() if test["too_small"]]
    return values | {"not_measured": lacking + [text for text, value in needs.items() if value is None]}, zero_point


def _odds_factor(group: Mapping[str, Any] | None) -> float:
    """What takes the stated probability to the measured purity, if the two differ by over two errors."""
    if not group or group["purity"] is None or abs(group["purity"] - group["p_spectrum"]) < 2 * group["purity_err"]:
        return 1.0
    change = logit(np.clip(group["purity"], 0.01, 0.99)) - logit(np.clip(group["p_spectrum"], 0.01, 0.99))
    return float(np.clip(math.exp(change), 1 / _MOST_CHANGE, _MOST_CHANGE))


def recalibrated(calibration: Calibration, values: Mapping[str, Any]) -> Calibration:
    """No error is ever lowered, since the audit cannot see one that all stars share."""

    def factor(*tests: Mapping[str, Any]) -> float:
        return float(max(1.0, *(test["ratio"] or 1.0 for test in tests)))

    changes: dict[str, Any] = {}
    for label in SHARED_LABELS:
        wider = factor(values["label_errors"], values["halves"][label])
        cool = max(wider, factor(values["cool_gravities"])) if label == "logg" else wider
        errors = np.interp(calibration.error_teffs, TEFFS, (cool, wider)) * getattr(calibration, f"{label}_errors")
        changes[f"{label}_errors"] = tuple(errors.tolist())
    wider = factor(values["mass_ratios"], values["halves"]["q_spec"])
    changes |= {name: wider * getattr(calibration, name) for name in ("q_error_blended", "q_error_apart")}
    changes["velocity_floor"] = max(calibration.velocity_floor, values["velocity_floor"] or 0.0)
    outside, corner = _odds_factor(values["outside_corner"]), values["uncertain_corner"]
    changes["odds_at_threshold"] = calibration.odds_at_threshold * outside
    changes["uncertain_odds"] = calibration.uncertain_odds * _odds_factor(corner) / outside
    if _odds_factor(corner) > 1:
        changes["uncertain_ceiling"] = float(np.clip(corner["purity"], calibration.uncertain_ceiling, 0.99))
    return replace(calibration, **changes)
