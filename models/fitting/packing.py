"""A model's weights, laid out for the compiled kernels."""

import numpy as np

from ..arrays import FloatArray, IntArray
from ..kernels.star import BLOCK
from ..spectra.bundle import LABELS, Bundle


def single(array: FloatArray) -> FloatArray:
    return np.ascontiguousarray(array, dtype=np.float32)


def blocks_of(edges: IntArray) -> tuple[IntArray, IntArray]:
    """Indices (blocks, BLOCK), each block within one chip, and each block's chip, start and length."""
    table = np.array(
        [
            (chip, start, min(BLOCK, edges[chip + 1] - start))
            for chip in range(len(edges) - 1)
            for start in range(edges[chip], edges[chip + 1], BLOCK)
        ]
    )
    return table[:, 1:2] + np.minimum(np.arange(BLOCK), table[:, 2:3] - 1), table


def _values(bundle: Bundle, network: str, *keys: str) -> list[FloatArray]:
    return [np.asarray(bundle.arrays[f"{network}.{key}"], np.float64) for key in keys]


def _scaling(bundle: Bundle, network: str) -> FloatArray:
    """Slope and offset that take labels to the network's inputs."""
    low, high = _values(bundle, network, "x_min", "x_max")
    return np.array([1 / (high - low), -low / (high - low) - 0.5])


def pack_pixels(bundle: Bundle, network: str, pixels: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    first, hidden_bias, last, bias = _values(bundle, network, "w0", "b0", "w1", "b1")
    unused = len(LABELS) - first.shape[2]
    columns = [first, np.zeros((*first.shape[:2], unused)), hidden_bias[..., None], last[..., None]]
    weights = np.concatenate(columns, axis=2)[pixels].transpose(0, 2, 3, 1)
    return (
        single(weights.reshape(*weights.shape[:2], -1)),
        single(bias[pixels]),
        np.pad(_scaling(bundle, network), ((0, 0), (0, unused))),
    )


def dense_layers(bundle: Bundle, network: str) -> list[FloatArray]:
    """Each layer with its bias as a last column; the first takes unscaled labels."""
    layers = range(sum(key.startswith(f"{network}.w") for key in bundle.arrays))
    weights, biases = (_values(bundle, network, *(f"{kind}{i}" for i in layers)) for kind in "wb")
    slope, offset = _scaling(bundle, network)
    weights[0], biases[0] = weights[0] * slope, biases[0] + weights[0] @ offset
    return [np.ascontiguousarray(np.column_stack(layer)) for layer in zip(weights, biases, strict=True)]


def pack_secondary(bundle: Bundle) -> FloatArray:
    hidden, output = dense_layers(bundle, "secondary")
    return np.ascontiguousarray(np.column_stack([np.pad(hidden, ((0, 1), (0, 0))), output.T * [1000.0, 1.0]]))
