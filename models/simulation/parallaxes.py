"""Distances and magnitudes for invented systems."""

import math

import numpy as np

from ..fitting.engine import Engine
from ..measurement.photometry import absolute_magnitude, colour
from ..records.target import Facts
from .systems import Truth

PARALLAX_ERROR, MAGNITUDE_ERROR = 0.02, 0.025


def measured_facts(engine: Engine, truth: Truth, rng: np.random.Generator, light: float = 1.0) -> Facts:
    """J, H, K and a parallax good to 2%, with no dust. `light` multiplies that of the truth's stars."""
    apparent, stars = rng.uniform(9, 12.5), engine.to_parameters(truth.labels)
    absolute = absolute_magnitude(engine, stars) - 2.5 * math.log10(light)
    parallax = 100 * 10 ** ((absolute - apparent) / 5)
    # A generator of their own leaves the caller's other draws as they would be without J and K.
    j_error, k_error = rng.spawn(1)[0].normal(0, MAGNITUDE_ERROR, 2).tolist()
    return Facts(
        h_mag=apparent + rng.normal(0, MAGNITUDE_ERROR),
        h_mag_err=MAGNITUDE_ERROR,
        j_mag=apparent + colour(engine, stars, "j") + j_error,
        j_mag_err=MAGNITUDE_ERROR,
        k_mag=apparent + colour(engine, stars, "k") + k_error,
        k_mag_err=MAGNITUDE_ERROR,
        a_k=0.0,
        parallax=parallax * math.exp(rng.normal(0, PARALLAX_ERROR)),
        parallax_err=parallax * PARALLAX_ERROR,
    )
