"""The networks of lines, laid out for the kernels."""

import numpy as np

from ..base.arrays import IntArray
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
