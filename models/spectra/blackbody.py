"""Planck's law."""

import numpy as np

from ..base.arrays import FloatArray

# hc / k in angstrom kelvins.
_RADIATION = 1.4388e8


def blackbody(teff: FloatArray, wavelength: FloatArray) -> FloatArray:
    """f_nu (stars, pixels), in a unit that is near 1 for the Sun."""
    return np.asarray(4 * (16000 / wavelength) ** 3 / np.expm1(_RADIATION / wavelength / teff[:, None]))
