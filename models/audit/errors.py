"""Whether stated errors are large enough: between halves of the visits, two mass ratios, and steady stars' visits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..layout.stars import SHARED_LABELS, Star
from ..measurement.analysis import analyse
from ..measurement.gravity import main_sequence_gravity
from ..records.target import Target

COMPARED = (*SHARED_LABELS, "q_spec")
LEAST_COMPARED = 20
# Errors are called too small if the misses are this many times wider, by two standard errors.
TOO_SMALL = 1.2
# In dex: a generous allowance for how far K dwarfs' true log g lies from one isochrone's.
_GRAVITY_SPREAD = 0.07
# The median size of a normal variable.
_MEDIAN_MISS = 0.6745


def fit_halves(engine: Engine, target: Target) -> list[dict[str, Any]]:
    """Two rows of `halves`, or none for a star with one visit. The visits are dealt out in turn, by S/N."""
    ranked = sorted(range(len(target.visits)), key=lambda n: -(target.visits[n].snr or 0.0))
    halves = [tuple(target.visits[n] for n in sorted(ranked[half::2])) for half in range(2 if len(ranked) > 1 else 0)]
    return [
        analyse(replace(target, combined=None, visits=visits, vscatter=None), engine, False).result.to_dict()
        | {"half": half}
        for half, visits in enumerate(halves, 1)
    ]


def judged(ratio: float | None, stars: int) -> dict[str, Any]:
    """`ratio` is the misses' width over the stated one. From so many stars, its log is good to 1 / sqrt(stars)."""
    too_small = None if ratio is None else ratio * math.exp(-2 / math.sqrt(stars)) > TOO_SMALL
    return {"stars": stars, "ratio": ratio, "too_small": too_small}


def agreement(misses: FloatArray, errors: FloatArray, shared: FloatArray | float = 0.0) -> dict[str, Any]:
    """The share of misses `within` one error, and by what `ratio` the `errors` must grow for that to be 68%.

    `shared` is another measurement's error, which is taken as right.
    """
    known = np.isfinite(misses + errors + shared) & (errors > 0)
    misses, errors, shared = misses[known], errors[known], np.broadcast_to(shared, known.shape)[known]
    if len(misses) < LEAST_COMPARED:
        return judged(None, len(misses)) | {"within": None}
    ratio = _root(lambda factor: np.percentile(np.abs(misses) / np.hypot(factor * errors, shared), 68.3) - 1)
    return judged(ratio, len(misses)) | {"within": float(np.mean(np.abs(misses) < np.hypot(errors, shared)))}


def gravity_agreement(engine: Engine, k_dwarfs: Mapping[str, FloatArray]) -> dict[str, Any]:
    """`agreement` of their log g with the main sequence's."""
    stars = (Star(teff, 0.0, feh, 0.0, 0.0) for teff, feh in zip(k_dwarfs["teff"], k_dwarfs["feh"], strict=True))
    expected = [main_sequence_gravity(engine, star) for star in stars]
    return agreement(k_dwarfs["logg"] - expected, k_dwarfs["logg_err"], _GRAVITY_SPREAD)


def velocity_floor(changes: FloatArray, errors: FloatArray) -> float | None:
    """In km/s: what each visit's error lacks, from the changes between steady stars' visits and their errors."""
    if len(changes) < 5 * LEAST_COMPARED:
        return None
    return _root(lambda floor: np.median(np.abs(changes) / np.hypot(errors, math.sqrt(2) * floor)) - _MEDIAN_MISS)


def _root(falling: Callable[[float], Any], least: float = 1e-3, most: float = 100.0) -> float:
    if falling(least) <= 0 or falling(most) >= 0:
        return least if falling(least) <= 0 else most
    return float(brentq(falling, least, most, rtol=1e-3))
