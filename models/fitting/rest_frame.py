"""A target's spectra in the frame of one of its stars, whose lines are then the same at each visit."""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.rows import shifted
from .engine import Engine
from .observations import Observations


def on_the_grid(engine: Engine, spectra: Observations, *arrays: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(spectra, arrays, columns) and the weights, with the gaps between the chips put back.

    The last array is of the data, so it is 0 where they are masked.
    """
    grid = np.zeros((len(spectra), len(arrays) + 1, engine.width), np.float32)
    rows = np.stack([*arrays, spectra.weight], axis=1)
    rows[:, -2] *= spectra.weight > 0
    for column, pixel, length in engine.chips[:, :3]:
        grid[..., column : column + length] = rows[..., pixel : pixel + length]
    return grid[:, :-1], grid[:, -1]


def moved(values: FloatArray, weight: FloatArray, shifts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each spectrum's rows and weights, from so many pixels further on."""
    weight = np.array([np.roll(row, -int(np.floor(shift))) for row, shift in zip(weight, shifts, strict=True)])
    weight[:, :-1] = np.minimum(weight[:, :-1], weight[:, 1:])
    return np.array([shifted(*spectrum) for spectrum in zip(values, shifts, strict=True)]), weight


def at_rest(
    engine: Engine, spectra: Observations, values: FloatArray, velocities: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Values on the spectra's pixels and their weights, as (spectra, columns) in the frame of a star that moves so."""
    rows, weight = moved(*on_the_grid(engine, spectra, values), (velocities - spectra.frames) / PIXEL_VELOCITY)
    return rows[:, 0], weight


def mean_of(values: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Over the spectra; and their total weight."""
    total = weight.sum(0)
    return np.einsum("n...c,nc->...c", values, weight) / (total + 1e-9), total
