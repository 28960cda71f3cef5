"""The photocentre's path, in coordinates that stay regular for round orbits and for those seen face on.

A place on the sky is north plus i times east. In the orbit's plane the star is at z = (X + iY) exp(i phi), where phi is
the mean anomaly's lag at time 0, so that a round orbit has z = exp(2 pi i f t). On the sky it is at U z + V conj(z).
Then |U| and |V| are a0 (1 +- cos i) / 2, arg U = Omega + omega - phi, and arg V = Omega - omega + phi.
"""

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..kernels.orbit_curve import shapes_at
from ..layout.orbits import Points
from ..layout.sky import SkyOrbit

ComplexArray = np.ndarray[Any, np.dtype[np.complexfloating[Any, Any]]]


class Path(NamedTuple):
    """(orbits, times). `z` is in semi-major axes. The velocity curve is Re[`swing` exp(i (omega - phi))]."""

    z: ComplexArray
    swing: ComplexArray


def path_of(frequency: FloatArray, eccentricity: ComplexArray, time: FloatArray) -> Path:
    """`eccentricity` is e exp(i phi)."""
    e, phi = np.abs(eccentricity), np.angle(eccentricity)
    turns = np.array([[0.0], [-np.pi / 2]])
    points = Points.of(frequency=frequency, longitude=turns, e=e, omega=phi + turns)
    cosine, sine = np.split(shapes_at(points.values.reshape(-1, 4), time), 2)
    swing = cosine + 1j * sine
    direction = swing - eccentricity[:, None]
    return Path(direction * ((1 - e**2)[:, None] / (1 + (direction * eccentricity.conj()[:, None]).real)), swing)


def places_of(orbits: SkyOrbit, z: ComplexArray) -> ComplexArray:
    return np.asarray(orbits.u[:, None] * z + orbits.v[:, None] * z.conj())


def along_scan(places: ComplexArray, angles: FloatArray) -> FloatArray:
    return np.asarray(places.real * np.cos(angles) + places.imag * np.sin(angles))
