"""The vectors that describe a photocentre's orbit. `models.astrometry.geometry` defines their coordinates."""

from typing import Any, Self

import numpy as np

from .columns import Column, Named


class SkyOrbit(Named):
    """The frequency in 1/d, e exp(i phi), and U, V and the parallax in mas."""

    __slots__ = ()
    frequency = Column(0)
    e_cos_phi = Column(1)
    e_sin_phi = Column(2)
    u_real = Column(3)
    u_imaginary = Column(4)
    v_real = Column(5)
    v_imaginary = Column(6)
    parallax = Column(7)

    @classmethod
    def of(cls, *, frequency: Any, eccentricity: Any, u: Any, v: Any, parallax: Any) -> Self:
        parts = [part for each in (eccentricity, u, v) for part in (np.real(each), np.imag(each))]
        return cls._from_columns(**dict(zip(cls.names(), (frequency, *parts, parallax), strict=True)))

    @property
    def eccentricity(self) -> Any:
        return self.e_cos_phi + 1j * self.e_sin_phi

    @property
    def u(self) -> Any:
        return self.u_real + 1j * self.u_imaginary

    @property
    def v(self) -> Any:
        return self.v_real + 1j * self.v_imaginary


class JointWalkers(Named):
    """A `SkyOrbit` with the roots of U and V in their place, which makes an isotropic prior flat but for a0.

    The logs of the first star's mass, of the light ratio in G and of each instrument's jitter follow.
    """

    __slots__ = ()
    roots = Column(slice(8))
    log_mass = Column(8)
    log_light = Column(9)
    log_jitters = Column(slice(10, None))

    @classmethod
    def of(cls, sky: SkyOrbit, log_mass: Any, log_light: Any, log_jitters: Any) -> Self:
        """Each root is taken on the side of the first orbit's, so that neighbours stay together."""
        u, v = (np.sqrt(each / each[0]) * np.sqrt(each[0]) for each in (sky.u, sky.v))
        roots = SkyOrbit.of(frequency=sky.frequency, eccentricity=sky.eccentricity, u=u, v=v, parallax=sky.parallax)
        return cls(np.column_stack([roots.values, log_mass, log_light, log_jitters]))

    @property
    def sky(self) -> SkyOrbit:
        roots = SkyOrbit(self.roots)
        shape = {"frequency": roots.frequency, "eccentricity": roots.eccentricity, "parallax": roots.parallax}
        return SkyOrbit.of(u=roots.u**2, v=roots.v**2, **shape)
