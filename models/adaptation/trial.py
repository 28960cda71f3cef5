"""Whether a new network is better than the old, on stars that it has not seen."""

import math
from collections.abc import Sequence

import numpy as np

from ..base.arrays import BoolArray
from ..spectra.settings import MAIN
from .singles import Record, first_singles, light_of

LEAST_ON_TRIAL = 20
# The least share by which single stars' chi2 must fall. A smaller gain is not worth a model that nobody else has.
_WORTHWHILE = 0.01
# The discount on the evidence for near twins guards against the model's error. It is lifted if, of at least so many
# stars that are as bright as one, no more than this share would then be pairs.
_LEAST_SHOWN, _FEW = 200, 0.01
# In standard errors: a change of a count by less may be chance.
_SIGMAS = 2.0


def judged(pilot: Sequence[Record], on_trial: Sequence[Record]) -> Record:
    """The figures, each as [old, new]; and as `failure`, the first test that the new network fails, or None.
    `calibration` has the changes that the figures allow.

    `pilot` are the old model's records of one network and telescope, and `on_trial` the new model's of any stars.
    """
    refitted, light = {star["apogee_id"]: star for star in on_trial}, light_of(pilot)
    tried = np.array([star["apogee_id"] in refitted for star in pilot], bool)
    old = [star for star in pilot if star["apogee_id"] in refitted]
    both = old, [refitted[star["apogee_id"]] for star in old]
    # The new model may make a star look rotating or moving, and it then has no such fit.
    chi2 = np.array([[star.get("lone_chi2") for star in stars] for stars in both], float)
    chi2 = chi2[:, first_singles(pilot, light)[tried] & np.isfinite(chi2).all(0)]
    if (count := chi2.shape[1]) < LEAST_ON_TRIAL:
        return {"tried": count, "failure": "too_few"}
    refuted = np.array([light.refutes_pair[tried], light_of(both[1]).refutes_pair])[:, light.is_single[tried]]
    found = np.array([[star.get("injection_found") for star in stars] for stars in both], float)
    found = found[:, np.isfinite(found).all(0)] == 1
    undiscounted = np.array([star.get("is_pair_undiscounted", False) for star in both[1]], bool)[light.is_single[tried]]
    most = min(_FEW * refuted.shape[1], refuted[0].sum())
    is_measured = old[0]["network"] == MAIN and undiscounted.size >= _LEAST_SHOWN
    if is_safe := is_measured and (undiscounted | refuted[1]).sum() <= most:
        refuted[1] |= undiscounted
    failures = {
        "fit": np.median(chi2[1] / chi2[0]) > 1 - _WORTHWHILE or not _is_commoner(chi2[1] < chi2[0], chi2[1] > chi2[0]),
        "false_pairs": _is_commoner(refuted[1], refuted[0]),
        "injections": _is_commoner(found[0], found[1]),
    }
    return {
        "tried": count,
        "reduced_chi2": np.median(chi2, axis=1).tolist(),
        "single_by_brightness": refuted.shape[1],
        "false_pairs": refuted.sum(1).tolist(),
        "injected": found.shape[1],
        "injections_found": found.sum(1).tolist(),
        "calibration": {"alike_discount": 1.0} if is_safe else {},
        "failure": next(filter(failures.get, failures), None),
    }


def _is_commoner(first: BoolArray, second: BoolArray) -> bool:
    """McNemar's test: only the stars for which the two differ count."""
    return bool(first.sum() - second.sum() > _SIGMAS * math.sqrt(np.count_nonzero(first != second)))
