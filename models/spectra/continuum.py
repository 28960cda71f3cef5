"""The pseudo-continuum: a 4th-order polynomial on each chip, fitted to the continuum pixels."""

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..base.grid import chip_pixels

TERMS = 5


class Continuum:
    """Geometry of a model's pixels: the chips laid end to end.

    Powers of x in [-1, 1] span the same fits as the paper's Chebyshev series.
    """

    def __init__(self, chips: tuple[tuple[int, int], ...], is_anchor: BoolArray) -> None:
        lengths = [stop - start for start, stop in chips]
        self.grid_index = chip_pixels(chips)
        self.chip_edges = np.concatenate([[0], np.cumsum(lengths)])
        self.x = np.concatenate([np.linspace(-1, 1, length) for length in lengths])
        self.anchors = np.flatnonzero(is_anchor)
        self.anchor_edges = np.searchsorted(self.anchors, self.chip_edges)
        self.powers = np.vander(self.x, TERMS, increasing=True).T.copy()
        self.chips = [slice(a, b) for a, b in zip(self.chip_edges, self.chip_edges[1:], strict=False)]
        self.chip_anchors = [slice(a, b) for a, b in zip(self.anchor_edges, self.anchor_edges[1:], strict=False)]
        self._anchor_powers = self.powers.take(self.anchors, axis=1)

    def projection(self, weight: FloatArray) -> FloatArray:
        """(5, anchors): its slice for a chip turns flux at that chip's anchors into coefficients.

        `weight` is the inverse variance at the anchors.
        """
        projection = np.empty((TERMS, len(self.anchors)))
        for chip in self.chip_anchors:
            powers = self._anchor_powers[:, chip]
            weighted = powers * weight[chip]
            projection[:, chip] = np.linalg.inv(weighted @ powers.T) @ weighted
        return projection

    def evaluate(self, projection: FloatArray, flux: FloatArray) -> FloatArray:
        """The continuum of `flux` at every pixel."""
        at_anchors = flux[self.anchors]
        return np.concatenate(
            [
                (projection[:, anchors] @ at_anchors[anchors]) @ self.powers[:, chip]
                for chip, anchors in zip(self.chips, self.chip_anchors, strict=True)
            ]
        )
