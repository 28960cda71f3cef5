"""Spectra that come with their own wavelengths, put on the survey's grid."""

from collections.abc import Iterable

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.grid import GRID_PIXELS, grid_wavelength, resample


def onto_grid(pieces: Iterable[tuple[FloatArray, FloatArray, FloatArray]]) -> tuple[FloatArray, FloatArray]:
    """Flux and error on the grid, from each chip's rising vacuum wavelength, flux and error."""
    grid = grid_wavelength()
    flux, error = np.zeros(GRID_PIXELS), np.full(GRID_PIXELS, np.inf)
    for wavelength, values, sigma in pieces:
        covered = slice(*np.searchsorted(grid, wavelength[[0, -1]]))
        positions = np.interp(grid[covered], wavelength, np.arange(len(wavelength)))
        flux[covered], error[covered] = resample(values, sigma, positions)
    return flux, error
