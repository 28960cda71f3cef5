"""An astrometric row of `nss_two_body_orbit`, as a Gaussian.

Gaia's covariance comes from a linear fit about its best orbit, so it is as true in any coordinates. In ours it also
describes a nearly round orbit, whose time of periastron and Thiele-Innes elements lie on a ring.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import FloatArray
from ..layout.sky import SkyOrbit
from ..records.astrometry import DR3_EPOCH, THIELE_INNES, Solution
from .geometry import ComplexArray
from .wobble import Mode

# The factor by which these parallaxes' errors are too small (Nagarajan and El-Badry 2024).
_PARALLAX_ERRORS = 1.5
# The error of an eccentricity that Gaia held at zero.
_ROUND = 0.05
_OF_VELOCITIES = ("h_thiele_innes", "c_thiele_innes")
_SKY = len(SkyOrbit.names())


@dataclass(frozen=True, eq=False)
class CatalogOrbit:
    """`mean` is a `SkyOrbit`. If Gaia's velocities were fitted too, a1 sin i exp(i (omega - phi)) in au follows it."""

    mean: FloatArray
    covariance: FloatArray
    origin: float = DR3_EPOCH

    @classmethod
    def of(cls, solution: Solution) -> "CatalogOrbit":
        names, values = list(solution.parameters), np.asarray(solution.estimates)
        covariance = np.reshape(solution.covariance, (len(names), -1))
        steps = 1e-5 * np.sqrt(np.diag(covariance))
        ahead, behind = (_regular(names, values + sign * np.diag(steps)) for sign in (1, -1))
        slopes = (ahead - behind).T / (2 * steps) * np.where(np.array(names) == "parallax", _PARALLAX_ERRORS, 1)
        spread = slopes @ covariance @ slopes.T
        held = 0.0 if "eccentricity" in names else _ROUND**2
        spread[:_SKY, :_SKY] += np.diag(
            SkyOrbit.of(frequency=0, eccentricity=held + held * 1j, u=0, v=0, parallax=0).values
        )
        # The correlations were rounded, so the matrix may not be quite positive.
        errors = np.outer(*[np.sqrt(np.abs(np.diag(spread)))] * 2)
        sizes, axes = np.linalg.eigh(spread / errors)
        return cls(_regular(names, values[None])[0], (axes * np.maximum(sizes, 1e-4)) @ axes.T * errors)

    @property
    def mode(self) -> Mode:
        return Mode(SkyOrbit(self.mean[:_SKY]), self.covariance[:_SKY, :_SKY], 0.0)

    @property
    def has_velocities(self) -> bool:
        return len(self.mean) > _SKY

    @cached_property
    def _whitening(self) -> FloatArray:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariance)))

    def chi2(self, orbits: SkyOrbit) -> FloatArray:
        return np.asarray((((orbits.values - self.mean[:_SKY]) @ self._whitening[:_SKY, :_SKY].T) ** 2).sum(1))

    def chi2_of_velocities(self, orbits: SkyOrbit, sizes: ComplexArray) -> FloatArray:
        """Given the orbits. `sizes` are as the end of `mean`, and their last axis is the orbits'."""
        misses = np.stack([sizes.real, sizes.imag], axis=-1) - self.mean[_SKY:]
        given = (orbits.values - self.mean[:_SKY]) @ self._whitening[_SKY:, :_SKY].T
        return np.asarray(((given + misses @ self._whitening[_SKY:, _SKY:].T) ** 2).sum(-1))


def _regular(names: list[str], rows: FloatArray) -> FloatArray:
    stated = dict(zip(names, rows.T, strict=True))
    a, b, f = (stated[name] for name in THIELE_INNES[:3])
    g = stated[THIELE_INNES[3]] if THIELE_INNES[3] in stated else -a * f / b
    turn = np.exp(2j * np.pi * stated["t_periastron"] / stated["period"])
    sky = SkyOrbit.of(
        frequency=1 / stated["period"],
        eccentricity=stated.get("eccentricity", 0.0) * turn,
        u=(a + g + 1j * (b - f)) / 2 / turn,
        v=(a - g + 1j * (b + f)) / 2 * turn,
        parallax=stated["parallax"],
    )
    if not set(_OF_VELOCITIES) <= stated.keys():
        return sky.values
    size = (stated[_OF_VELOCITIES[0]] + 1j * stated[_OF_VELOCITIES[1]]) / turn
    return np.column_stack([sky.values, size.real, size.imag])
