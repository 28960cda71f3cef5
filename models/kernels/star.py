"""Rest-frame flux of each star and its derivatives: float32, pixel-last, in blocks that stay in cache.

Indices inside the pixel loops are unsigned, or numba's check for negative ones stops vectorisation.
"""

import numpy as np
from numpy import float32, uint64

from ..arrays import FloatArray, IntArray, compiled

BLOCK = 256
_B = uint64(BLOCK)
_B2, _B3, _B4, _B5, _B6 = (uint64(n * BLOCK) for n in range(2, 7))


@compiled
def _sigmoid(z: float32) -> float32:
    """exp(z) as the 8th power of its (3, 3) Pade form at z / 8: good to 2e-7, with no library call."""
    z = z if z < float32(20) else float32(20)
    z = z if z > float32(-20) else float32(-20)
    square = z * z
    even = float32(1) + square * float32(1 / 640)
    odd = z * (float32(1 / 16) + square * float32(1 / 61440))
    rising, falling = even + odd, even - odd
    for _ in range(3):
        rising, falling = rising * rising, falling * falling
    return rising / (rising + falling)


@compiled
def _network_block(weights: FloatArray, bias: FloatArray, block: int, x: FloatArray, out: FloatArray) -> None:
    """One block of per-pixel networks: `out` gets the value, then five derivatives by the scaled labels.

    weights[block, neuron] holds five input weights, the bias and the output weight, a block of each.
    """
    x0, x1, x2, x3, x4 = x[0], x[1], x[2], x[3], x[4]
    for i in range(_B):
        out[i] = bias[block, i]
    for i in range(_B5):
        out[_B + i] = 0
    for h in range(weights.shape[1]):
        for i in range(_B):
            w0, w1, w2 = weights[block, h, i], weights[block, h, _B + i], weights[block, h, _B2 + i]
            w3, w4 = weights[block, h, _B3 + i], weights[block, h, _B4 + i]
            s = _sigmoid(weights[block, h, _B5 + i] + w0 * x0 + w1 * x1 + w2 * x2 + w3 * x3 + w4 * x4)
            value = weights[block, h, _B6 + i] * s
            slope = value - value * s
            out[i] += value
            out[_B + i] += slope * w0
            out[_B2 + i] += slope * w1
            out[_B3 + i] += slope * w2
            out[_B4 + i] += slope * w3
            out[_B5 + i] += slope * w4


@compiled
def _scaled(labels: FloatArray, scaling: FloatArray) -> FloatArray:
    x = np.empty(5, float32)
    for j in range(5):
        x[j] = labels[j] * scaling[0, j] + scaling[1, j]
    return x


@compiled
def star_continua(
    weights: FloatArray,
    bias: FloatArray,
    scaling: FloatArray,
    blocks: IntArray,
    projection: FloatArray,
    labels: FloatArray,
    chain: FloatArray,
    radius: FloatArray,
) -> FloatArray:
    """(stars, chips, 7, 5): polynomials of R^2 x the continuum of f_nu, and of its six derivatives.

    The networks are those of the continuum pixels alone. A row of `blocks` starts with its chip.
    """
    chips = blocks[-1, 0] + 1
    result = np.zeros((len(labels), chips, 7, 5), float32)
    out = np.empty(6 * BLOCK, float32)
    for k in range(len(labels)):
        x, fitted = _scaled(labels[k], scaling), np.zeros((chips, 5, 5))
        for block in range(len(blocks)):
            _network_block(weights, bias, block, x, out)
            for row in range(5):
                for term in range(5):
                    total, start = float32(0), uint64(row * BLOCK)
                    for i in range(_B):
                        total += projection[block, term, i] * out[start + i]
                    fitted[blocks[block, 0], row, term] += total
        r = radius[k, 0]
        for chip in range(chips):
            for term in range(5):
                result[k, chip, 0, term] = r * r * fitted[chip, 0, term]
                for j in range(4):
                    by_label = r * r * fitted[chip, 1 + j, term] * scaling[0, j]
                    if j < 3:
                        by_label += 2 * r * radius[k, 1 + j] * fitted[chip, 0, term]
                    for row in range(6):
                        result[k, chip, 1 + row, term] += by_label * chain[k, j, row]
    return result


@compiled
def star_fluxes(
    weights: FloatArray,
    bias: FloatArray,
    scaling: FloatArray,
    blocks: IntArray,
    geometry: FloatArray,
    labels: FloatArray,
    chain: FloatArray,
    continua: FloatArray,
    stars: FloatArray,
) -> None:
    """Fill stars[k, 0] with flux and stars[k, 1:7] with its derivatives, on the padded grid.

    A row of `blocks` is chip, first column and length; geometry[block] is x and 1 / wavelength^2.
    """
    out, level = np.empty(6 * BLOCK, float32), np.empty(BLOCK, float32)
    scaled, mix = np.empty((len(labels), 5), float32), np.empty((len(labels), 6, 5), float32)
    for k in range(len(labels)):
        x = _scaled(labels[k], scaling)
        for j in range(5):
            scaled[k, j] = x[j]
            for row in range(6):
                mix[k, row, j] = chain[k, j, row] * scaling[0, j]
    for block in range(len(blocks)):
        chip, start, length = blocks[block, 0], uint64(blocks[block, 1]), uint64(blocks[block, 2])
        for k in range(len(labels)):
            _network_block(weights, bias, block, scaled[k], out)
            c = continua[k, chip]
            c0, c1, c2, c3, c4 = c[0, 0], c[0, 1], c[0, 2], c[0, 3], c[0, 4]
            for i in range(_B):
                t = geometry[block, 0, i]
                level[i] = (c0 + t * (c1 + t * (c2 + t * (c3 + t * c4)))) * geometry[block, 1, i]
            for i in range(length):
                stars[k, 0, start + i] = out[i] * level[i]
            for row in range(1, 7 if k else 6):
                c0, c1, c2, c3, c4 = c[row, 0], c[row, 1], c[row, 2], c[row, 3], c[row, 4]
                m0, m1, m2 = mix[k, row - 1, 0], mix[k, row - 1, 1], mix[k, row - 1, 2]
                m3, m4 = mix[k, row - 1, 3], mix[k, row - 1, 4]
                for i in range(length):
                    t = geometry[block, 0, i]
                    lines = m0 * out[_B + i] + m1 * out[_B2 + i] + m2 * out[_B3 + i]
                    lines += m3 * out[_B4 + i] + m4 * out[_B5 + i]
                    tilt = (c0 + t * (c1 + t * (c2 + t * (c3 + t * c4)))) * geometry[block, 1, i]
                    stars[k, row, start + i] = lines * level[i] + out[i] * tilt
    _bridge_gaps(blocks, len(labels), stars)


@compiled
def _bridge_gaps(blocks: IntArray, count: int, stars: FloatArray) -> None:
    """Straight lines between chips, and level ones to both ends of the padding."""
    for block in range(len(blocks) + 1):
        start = blocks[block - 1, 1] + blocks[block - 1, 2] if block else 0
        stop = blocks[block, 1] if block < len(blocks) else stars.shape[2]
        if stop == start:
            continue
        for k in range(count):
            for row in range(7):
                left = stars[k, row, start - 1 if block else stop]
                right = stars[k, row, stop if block < len(blocks) else start - 1]
                step, first = (right - left) / float32(stop - start + 1), uint64(start)
                for i in range(uint64(stop - start)):
                    stars[k, row, first + i] = left + step * (float32(np.int32(i)) + float32(1))
