"""Kepler's equation, and the velocity curve of an orbit in the coordinates of `orbit_likelihood`."""

import math

import numpy as np

from ..base.arrays import FloatArray
from .compiling import compiled, helper, inlined

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, 0, -1))


@inlined
def _series(c: tuple[float, ...], x: float) -> float:
    c8, c7, c6, c5, c4, c3, c2, c1, c0 = c
    low = c0 + x * (c1 + x * (c2 + x * c3))
    return low + x * x * x * x * (c4 + x * (c5 + x * (c6 + x * (c7 + x * c8))))


@helper
def _true_anomalies(angle: FloatArray, other: FloatArray) -> None:
    """Mean anomalies in `angle` and eccentricities in `other` become the true anomalies' cosines and sines.

    Markley's (1995) solution of Kepler's equation. With no branch and no call in it, the loop runs on vectors.
    """
    for n in range(len(angle)):
        signed, e = angle[n] - math.tau * np.floor(angle[n] / math.tau + 0.5), other[n]
        m = abs(signed)
        alpha = (3 * math.pi**2 + 1.6 * math.pi * (math.pi - m) / (1 + e)) / (math.pi**2 - 6)
        d = 3 * (1 - e) + alpha * e
        q, r = 2 * alpha * d * (1 - e) - m * m, (3 * alpha * d * (d - 1 + e) + m * m) * m
        cube = r + math.sqrt(q * q * q + r * r)
        # The cube root, from the power 5 / 16 and two of Halley's steps.
        root = math.sqrt(math.sqrt(cube))
        root *= math.sqrt(math.sqrt(root))
        root *= (root * root * root + 2 * cube) / (2 * root * root * root + cube)
        root *= (root * root * root + 2 * cube) / (2 * root * root * root + cube)
        w = root * root
        anomaly = (2 * r * w / (w * w + w * q + q * q) + m) / d
        x = anomaly - math.pi / 2
        sine, cosine = 1 + x * x * _series(_COSINE, x * x), -x * _series(_SINE, x * x)
        miss, slope = anomaly - e * sine - m, 1 - e * cosine
        step = -miss * slope / (slope * slope - miss * e * sine / 2)
        step = -miss / (slope + step * e * (sine / 2 + step * cosine / 6))
        level, turn = 1 - step * step / 2, step - step * step * step / 6
        sine, cosine = sine * level + turn * cosine, cosine * level - turn * sine
        inverse = 1 / (1 - e * cosine)
        angle[n], other[n] = (cosine - e) * inverse, math.copysign(math.sqrt(1 - e * e) * sine * inverse, signed)


@compiled
def fill_curve(orbit: FloatArray, time: FloatArray, out: FloatArray) -> None:
    """out[0] is the curve, and out[1] scratch. If there are five rows, the last four become the derivatives."""
    e, omega = math.sqrt(orbit[2] * orbit[2] + orbit[3] * orbit[3]), math.atan2(orbit[3], orbit[2])
    cos_w, sin_w, e = orbit[2] / e if e else 1.0, orbit[3] / e if e else 0.0, e if e > 1e-9 else 1e-9
    omega = omega if orbit[2] or orbit[3] else 0.0
    for n in range(len(time)):
        out[0, n], out[1, n] = math.tau * orbit[0] * time[n] + orbit[1] - omega, e
    _true_anomalies(out[0], out[1])
    for n in range(len(time)):
        c, s, flat = out[0, n], out[1, n], 1 - e * e
        out[0, n] = (c + e) * cos_w - s * sin_w
        if len(out) == 5:
            fall, rate = -(s * cos_w + c * sin_w), (1 + e * c) * (1 + e * c) / (flat * math.sqrt(flat))
            by_e, by_omega = fall * s * (2 + e * c) / flat + cos_w, fall * (1 - rate) / e - sin_w
            out[1, n], out[2, n] = fall * rate * math.tau * time[n], fall * rate
            out[3, n], out[4, n] = cos_w * by_e - sin_w * by_omega, sin_w * by_e + cos_w * by_omega


def curve(orbit: FloatArray, time: FloatArray, slopes: bool) -> FloatArray:
    """(epochs, 1 or 5): cos(nu + omega) + e cos(omega), then if asked its derivatives by the first four coordinates."""
    out = np.empty((5 if slopes else 2, len(time)))
    fill_curve(np.array(orbit, np.float64), np.array(time, np.float64), out)
    return out[: 5 if slopes else 1].T


@compiled
def _fill_shapes(points: FloatArray, time: FloatArray, scratch: FloatArray, out: FloatArray) -> None:
    for k in range(len(points)):
        scratch[0, k], scratch[1, k] = points[k, 3], 0.0
    # In a circle the two anomalies are one, so this gives the cosine and sine of omega.
    _true_anomalies(scratch[0], scratch[1])
    for n in range(len(time)):
        for k in range(len(points)):
            out[n, k], scratch[2, k] = math.tau * points[k, 0] * time[n] + points[k, 1] - points[k, 3], points[k, 2]
        _true_anomalies(out[n], scratch[2])
        for k in range(len(points)):
            out[n, k] = (out[n, k] + points[k, 2]) * scratch[0, k] - scratch[2, k] * scratch[1, k]


def shapes_at(points: FloatArray, time: FloatArray) -> FloatArray:
    """(points, epochs): the curve of each frequency, mean longitude, e and omega."""
    out = np.empty((len(time), len(points)))
    _fill_shapes(np.ascontiguousarray(points), time, np.empty((3, len(points))), out)
    return out.T
