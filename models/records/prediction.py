"""The velocities that a posterior of orbits predicts. It is plain numpy, so that a result needs no compiler."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import UsageError
from ..layout.orbits import Elements
from .series import DRIFT, GAMMA_DIFF, as_bmjd

if TYPE_CHECKING:
    from astropy.table import Table

_PERCENTILES = (5, 15.865, 50, 84.135, 95)
# So many times at once keep the arrays small.
_BATCH = 1000


def prediction_table(
    orbits: Elements, extras: Mapping[str, FloatArray], drift_epoch: float | None, times: Any, error: Any
) -> "Table":
    """See `Orbit.predict`."""
    from astropy import units
    from astropy.table import Table
    from astropy.time import Time

    try:
        times = Time(times) if np.asarray(times).dtype.kind in "UM" else times
        times = times.tdb.mjd if hasattr(times, "tdb") else units.Quantity(times, "d").value
        noise = None if error is None else float(units.Quantity(error, "km/s").value)
    except (TypeError, ValueError) as cause:
        raise UsageError(f"Expected times in days and an error in km/s ({cause}).") from None
    if not np.isfinite(times := np.ravel(times)).all() or not (noise or 0.0) >= 0:
        raise UsageError("Every time must be a finite number, and the error must not be negative.")
    times = as_bmjd(times)
    # An orbit from Gaia alone has neither.
    gamma, jitter = (np.nan_to_num(orbits.to_dict().get(name, 0.0)) for name in ("gamma", "jitter"))
    stars = {"v1": (orbits.k1, gamma), "v2": (-orbits.k2, gamma + extras.get(GAMMA_DIFF, 0.0))}
    scatter = 0.0 if noise is None else np.hypot(noise, jitter) * np.random.default_rng(0).normal(size=orbits.count)
    batches = np.array_split(times[:, None], len(times) // _BATCH + 1)
    table = Table({"bmjd": times * units.day})
    for name, (amplitude, level) in stars.items():
        if np.isfinite(amplitude).all():
            velocities = (
                level + scatter + amplitude * _curve(orbits, time) + extras.get(DRIFT, 0) * (time - (drift_epoch or 0))
                for time in batches
            )
            low, under, median, over, high = np.hstack([np.percentile(v, _PERCENTILES, axis=1) for v in velocities])
            ends = {"": median, "_minus": median - under, "_plus": over - median, "_low": low, "_high": high}
            table.update({name + end: values * units.km / units.s for end, values in ends.items()})
    return table


def _curve(orbits: Elements, time: FloatArray) -> FloatArray:
    """cos(nu + omega) + e cos(omega). Newton's method solves Kepler's equation, from Danby's (1987) first guess."""
    e, mean = orbits.e, 2 * np.pi * ((time - orbits.tp) / orbits.period % 1)
    anomaly = mean + 0.85 * e * np.sign(np.sin(mean))
    while np.abs(step := (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))).max(initial=0) > 1e-9:
        anomaly -= step
    true = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2))
    return np.asarray(np.cos(true + orbits.omega) + e * np.cos(orbits.omega))
