"""Measuring the classifier against a known truth, and recalibrating its thresholds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import Any

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..base.errors import InputError
from ..fitting.engine import Engine
from ..records.results import CLASSES, Result
from ..spectra.bundle import Bundle
from .systems import Truth

# `bodies` counts all the stars of a system, and `seen` those that give light. `dv` is the largest offset
# between the first two of them at any visit.
TRUTH_COLUMNS = ("bodies", "seen", "teff", "logg", "feh", "mgfe", "vsini", "q", "teff2", "dv", "period", "e", "snr")
DOUBLE_LINED = ("sb2", "sb2_hidden_third", "sb3")
MULTIPLE = ("sb1", *DOUBLE_LINED)
# In km/s: a seventh of the resolution.
NO_OFFSET = 2.0
BINS = {
    "q": (0.4, 0.55, 0.65, 0.75, 0.85, 0.95, 1.0),
    "dv": (0, 2, 5, 10, 15, 30, 400),
    "teff": (4200, 5000, 5500, 6000, 6500, 7000),
    "snr": (0, 70, 100, 150, 250, 10_000),
}
_RECOVERED = {"teff": "teff", "logg": "logg", "feh": "feh", "mgfe": "mgfe", "q": "q_spec"}
Columns = dict[str, FloatArray]


def describe_truth(engine: Engine, truth: Truth) -> list[float]:
    """The values of TRUTH_COLUMNS; NaN where one does not apply."""
    seen = truth.velocities.shape[1]
    teff2 = engine.describe(engine.to_parameters(truth.labels))[1].teff if seen > 1 else np.nan
    offset = np.abs(truth.velocities[:, 0] - truth.velocities[:, 1]).max() if seen > 1 else np.nan
    orbit = (np.nan, np.nan) if truth.orbit is None else (truth.orbit.period, truth.orbit.e)
    bodies = {"binary": 2, "triple": 3}.get(truth.kind, 1)
    labels = truth.labels.primary.shared_labels().values()
    values = (bodies, seen, *labels, truth.spins[0], truth.q or np.nan, teff2, offset, *orbit, truth.snr)
    return [float(value) for value in values]


def confusion(rows: Iterable[str], columns: Iterable[str]) -> dict[str, dict[str, int]]:
    counts = Counter(zip(rows, columns, strict=True))
    return {row: {name: counts[row, name] for name in CLASSES} for row in sorted({row for row, _ in counts})}


def _kinds(truth: Columns) -> list[str]:
    names = {
        (1, 1): "single",
        (2, 1): "binary, one seen",
        (2, 2): "binary",
        (3, 2): "triple, two seen",
        (3, 3): "triple",
    }
    keys = zip(truth["bodies"], truth["seen"], truth["vsini"], strict=True)
    return [
        "single, hot rotator" if bodies == 1 and vsini > 0 else names.get((bodies, seen), "other")
        for bodies, seen, vsini in keys
    ]


def measure(truth: Columns, results: Sequence[Result], coolest: float) -> dict[str, Any]:
    """Every figure with vetting (`class`) and without (`paper_class`). A share is [hits, trials]."""
    kinds = np.array(_kinds(truth))
    binary = (kinds == "binary") & (truth["teff2"] > coolest)
    bright, q = binary & (truth["snr"] >= 100), truth["q"]
    uncertain = np.array(["model_uncertain" in result.flags for result in results])
    report: dict[str, Any] = {"targets": len(results)}
    for key, verdicts in (
        ("class", [r.star_class for r in results]),
        ("paper_class", [r.paper_class or "unclassified" for r in results]),
    ):
        multiple, found = np.isin(verdicts, MULTIPLE), np.isin(verdicts, DOUBLE_LINED)
        report[key] = {
            "confusion": confusion(kinds.tolist(), verdicts),
            "shares": {
                "single stars called multiple": _share(multiple, kinds == "single"),
                "the same, without model_uncertain": _share(multiple & ~uncertain, kinds == "single"),
                "hot fast rotators called multiple": _share(multiple, kinds == "single, hot rotator"),
                "binaries called triple": _share(np.isin(verdicts, DOUBLE_LINED[1:]), truth["bodies"] == 2),
                "found: S/N >= 100, 0.55 < q < 0.75, no offset": _share(
                    found, bright & (q > 0.55) & (q < 0.75) & (truth["dv"] < NO_OFFSET)
                ),
                "found: S/N >= 100, q > 0.55, offset > 15 km/s": _share(
                    found, bright & (q > 0.55) & (truth["dv"] > 15)
                ),
            },
            "completeness": {
                name: [
                    _share(found, binary & (truth[name] > low) & (truth[name] <= high)) for low, high in pairwise(edges)
                ]
                for name, edges in BINS.items()
            },
        }
    misses = label_misses(truth, results, coolest)
    report["median_error"] = {
        name: float(np.median(np.abs(miss))) if len(miss) else None for name, miss in misses.items()
    }
    report["intervals_that_hold"] = _intervals_that_hold(truth, results)
    stated, lit = np.array([result.p_multiple for result in results], float), truth["seen"] > 1
    fifths = [(stated >= low) & (stated < low + 0.2) for low in np.arange(5) / 5]
    report["p_multiple"] = [
        {"stars": int(k.sum()), "stated": float(stated[k].mean()), "true": float(lit[k].mean())}
        for k in fifths
        if k.any()
    ]
    return report


def _intervals_that_hold(truth: Columns, results: Sequence[Result]) -> dict[str, list[int]]:
    shares = {}
    for name, key in _RECOVERED.items():
        values, errors = (np.array([getattr(result, key + end) for result in results], float) for end in ("", "_err"))
        known = np.isfinite(values + errors + truth[name]) & (truth["bodies"] < 3)
        shares[key] = _share(np.abs(values - truth[name]) < errors, known)
    return shares


def label_misses(truth: Columns, results: Sequence[Result], coolest: float) -> Columns:
    """Fitted less true labels, for the binaries that were classed as SB2."""
    measured = [result.star_class == "sb2" and None not in (result.q_spec, result.feh) for result in results]
    chosen = (truth["bodies"] == 2) & (truth["teff2"] > coolest) & measured
    return {
        name: np.array([getattr(result, key) for result in compress(results, chosen)]) - truth[name][chosen]
        for name, key in _RECOVERED.items()
    }


def _share(hits: BoolArray, among: BoolArray) -> list[int]:
    return [int((hits & among).sum()), int(among.sum())]


def calibrate(bundle: Bundle, controls: Sequence[Result], rate: float) -> tuple[Bundle, float]:
    """The bundle with thresholds that at most `rate` of the controls pass, and the scale of Table B1's delta chi2."""
    controls = [result for result in controls if "out_of_range" not in result.flags]
    if len(controls) * rate < 1:
        raise InputError(
            f"{len(controls)} usable control stars cannot show a rate of {rate:g}; it takes {int(np.ceil(1 / rate))}."
        )
    table = bundle.settings.binary_thresholds
    # The largest scale at which each star still passes.
    passing = [max((r.delta_chi2 / delta for delta, f_imp in table if r.f_imp >= f_imp), default=0.0) for r in controls]
    scale = max(float(np.sort(passing)[-1 - int(len(controls) * rate)]) * 1.0001, 0.01)
    evidence = np.sort([result.second_star or 0.0 for result in controls])[-1 - int(len(controls) * rate)]
    threshold = max(float(evidence) * 1.0001, 1.0)

    def rescaled(model: Bundle) -> Bundle:
        """With its related models, which judge some of the stars."""
        own = tuple((delta * scale, f_imp) for delta, f_imp in table)
        settings = replace(model.settings, binary_thresholds=own, evidence_threshold=threshold)
        unadapted, south = (rescaled(each) if each else None for each in (model.unadapted, model.south))
        return replace(model, settings=settings, unadapted=unadapted, south=south)

    record = {"false_positive_rate": rate, "control_stars": len(controls), "scale": scale, "from": bundle.checksum}
    record["evidence_threshold"] = threshold
    return replace(rescaled(bundle), provenance=bundle.provenance | {"calibration": record}), scale
