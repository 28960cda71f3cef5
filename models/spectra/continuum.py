"""The pseudo-continuum: a 4th-order polynomial on each chip, fitted to the continuum pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
        self.extents = np.array(
            [(a.start, a.stop, b.start, b.stop) for a, b in zip(self.chips, self.chip_anchors, strict=True)]
        )
        # Each chip's anchors side by side, so that one call of numpy serves all chips. Spare places have no power.
        counts = np.diff(self.anchor_edges)
        self.filled = np.arange(counts.max()) < counts[:, None]
        self.anchors_by_chip = self.by_chip(self.anchors)
        self.anchor_powers = self.powers.T[self.anchors_by_chip].mT * self.filled[:, None]

    def by_chip(self, values: NDArray[Any]) -> NDArray[Any]:
        """(chips, places): the values at the anchors, and zero in the spare places."""
        table = np.zeros(self.filled.shape, values.dtype)
        table[self.filled] = values
        return table

    def projection(self, weight: FloatArray) -> FloatArray:
        """(5, anchors): its slice for a chip turns flux at that chip's anchors into coefficients.

        `weight` is the inverse variance at the anchors.
        """
        weighted = self.anchor_powers * self.by_chip(weight)[:, None]
        by_chip = np.linalg.inv(weighted @ self.anchor_powers.mT) @ weighted
        return np.concatenate(
            [rows[:, : part.stop - part.start] for rows, part in zip(by_chip, self.chip_anchors, strict=True)], axis=1
        )

    def evaluate(self, projection: FloatArray, flux: FloatArray) -> FloatArray:
        """The continuum of `flux` at every pixel."""
        at_anchors = flux[self.anchors]
        return np.concatenate(
            [
                (projection[:, anchors] @ at_anchors[anchors]) @ self.powers[:, chip]
                for chip, anchors in zip(self.chips, self.chip_anchors, strict=True)
            ]
        )
