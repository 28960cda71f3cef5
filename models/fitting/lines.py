"""The networks of lines, laid out for the kernels, and the seam between two of them."""

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..spectra.bundle import Bundle
from .packing import pack_pixels, pack_shared_neurons


class Lines:
    """One network. Either each pixel has neurons of its own, or all pixels share them."""

    def __init__(self, bundle: Bundle, name: str, pixels: IntArray) -> None:
        if bundle.shares_neurons(name):
            self.table, self.centre, self.shared = pack_shared_neurons(bundle, name, pixels)
        else:
            self.table, self.centre = pack_pixels(bundle, name, pixels)
            self.shared = np.empty((0, len(self.centre) + 1))


def blend_into(warm: FloatArray, cool: FloatArray, share: float, slope: float, teff_slopes: FloatArray) -> None:
    """Make `cool`, a star's flux and then its derivatives, the mix in which `warm` has this share.

    `slope` is the share's derivative by the star's Teff, and `teff_slopes` that Teff's by each parameter.
    """
    difference = warm - cool
    flux_difference = difference[0].copy()
    difference *= np.float32(share)
    difference[1:] += (slope * teff_slopes).astype(np.float32)[:, None] * flux_difference
    cool += difference
