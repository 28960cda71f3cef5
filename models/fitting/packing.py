"""A model's weights, laid out for the compiled kernels."""

from itertools import pairwise

import numpy as np

from ..base.arrays import FloatArray, IntArray, aligned_zeros
from ..kernels.lanes import BLOCK, WIDTH
from ..layout.stars import LABELS
from ..spectra.bundle import Bundle


def single(array: FloatArray) -> FloatArray:
    result = aligned_zeros(*array.shape)
    result[:] = array
    return result


def blocks_of(edges: IntArray) -> tuple[IntArray, IntArray]:
    """Indices (blocks, BLOCK), each block within one chip, whose last index repeats; and each chip's first block."""
    chips = [
        np.minimum(np.arange(start, stop, BLOCK)[:, None] + np.arange(BLOCK), stop - 1)
        for start, stop in pairwise(edges)
    ]
    return np.concatenate(chips), np.cumsum([0, *map(len, chips)])


def _values(bundle: Bundle, network: str, *keys: str) -> list[FloatArray]:
    return [np.asarray(bundle.arrays[f"{network}.{key}"], np.float64) for key in keys]


def _scaling(bundle: Bundle, network: str) -> tuple[FloatArray, FloatArray]:
    """The slope and the centre that take labels to the network's inputs."""
    low, high = _values(bundle, network, "x_min", "x_max")
    return 1 / (high - low), (low + high) / 2


def pack_pixels(bundle: Bundle, network: str, pixels: IntArray) -> tuple[FloatArray, FloatArray]:
    """The table and the centre of `kernels.star`."""
    first, hidden_bias, last, bias = _values(bundle, network, "w0", "b0", "w1", "b1")
    (slope, centre), unused = _scaling(bundle, network), len(LABELS) - first.shape[2]
    columns = [first * slope, np.zeros((*first.shape[:2], unused)), hidden_bias[..., None], last[..., None]]
    rows = np.column_stack([bias + last.sum(1) / 2, np.concatenate(columns, axis=2).reshape(len(bias), -1) / 2])
    return single(rows[pixels].mT), np.pad(centre, (0, unused))


def pack_shared_neurons(bundle: Bundle, network: str, pixels: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The table, the centre and the shared neurons of `kernels.star`."""
    first, hidden_bias, last, bias = _values(bundle, network, "w0", "b0", "w1", "b1")
    slope, centre = _scaling(bundle, network)
    rows = np.column_stack([bias + last.sum(1) / 2, last / 2])
    return single(rows[pixels].mT), centre, np.ascontiguousarray(np.column_stack([first * slope, hidden_bias]) / 2)


def _layers(bundle: Bundle, network: str) -> tuple[list[FloatArray], list[FloatArray]]:
    layers = range(sum(key.startswith(f"{network}.w") for key in bundle.arrays))
    weights, biases = (_values(bundle, network, *(f"{kind}{i}" for i in layers)) for kind in "wb")
    return weights, biases


def pack_radius(bundle: Bundle, name: str) -> tuple[FloatArray, ...]:
    """The centre, then each layer for tanh neurons: a row for each input and then the bias, in whole vectors."""
    (weights, biases), (slope, centre), tables = _layers(bundle, name), _scaling(bundle, name), []
    for depth, (weight, bias) in enumerate(zip(weights, biases, strict=True)):
        weight, bias = (weight / 2, bias + weight.sum(1) / 2) if depth else (weight * slope, bias)
        inputs = -weight.shape[1] % WIDTH if depth else 0
        table = np.vstack([np.pad(weight.T, ((0, inputs), (0, 0))), bias])
        tables.append(single(np.pad(table / 2, ((0, 0), (0, -len(bias) % WIDTH))) if depth < 2 else table[:, 0]))
    return centre, *tables


def pack_secondary(bundle: Bundle, name: str) -> FloatArray:
    (first, last), (hidden_bias, bias) = _layers(bundle, name)
    slope, centre = _scaling(bundle, name)
    hidden = np.column_stack([first * slope, hidden_bias - first @ (slope * centre)])
    output = np.column_stack([last, bias]).T * [1000.0, 1.0]
    return np.ascontiguousarray(np.column_stack([np.pad(hidden, ((0, 1), (0, 0))), output]))


def with_fixed_primary(secondary: FloatArray, teff: float, logg: float) -> FloatArray:
    """The packed network of companions, made to ignore the primary's Teff and log g and to take these."""
    by_teff, by_logg, by_feh, by_ratio, bias, *outputs = secondary.T
    columns = [0 * by_teff, 0 * by_logg, by_feh, by_ratio, bias + teff * by_teff + logg * by_logg, *outputs]
    return np.ascontiguousarray(np.column_stack(columns))
