"""Invented targets with the lines of real stars that no network has seen."""

from functools import cache

import numpy as np
from invented import SUN
from scipy.ndimage import uniform_filter1d

from apobin.models.base.grid import GRID_PIXELS
from apobin.models.fitting.observations import normalise, on_grid
from apobin.models.layout.stars import Labels
from apobin.models.simulation.observing import REALISTIC, observe_fluxes, rest_fluxes
from apobin.models.simulation.systems import Truth
from apobin.survey.spectra.reading import read_target

M_DWARF = "cool/aspcapStar-r6-l30e.2-2M08501918+1056436.fits"
GIANT = "out-of-range/apStar-r5-2M00004994+1621552.fits"
M_GIANT = "out-of-range/apStar-dr17-2M17335483-2753043.fits"
PIXELS = np.arange(GRID_PIXELS)


@cache
def lines_of(shared, engine, name):
    """On the whole grid, at rest."""
    spectrum = read_target(name, [shared / "spectra" / name]).combined
    flux, error = on_grid(normalise(spectrum, engine.continuum, spectrum.frame, 0), engine.continuum, spectrum.frame)
    return np.interp(PIXELS, PIXELS[np.isfinite(error)], flux[np.isfinite(error)])


def dwarf(engine, labels=SUN, vsini=0.0):
    """Its lines, on a continuum of about 1."""
    truth = Truth("", Labels(labels), np.zeros(1), np.zeros((1, 1)), 1.0, vsini=vsini)
    (flux,) = rest_fluxes(engine.emulator, truth, np.random.default_rng(0), REALISTIC)
    return flux / uniform_filter1d(flux, 1001)


def blend(engine, fluxes, velocities, snr=100, seen=None, seed=0, times=None, name="star"):
    """`velocities` has a row for each flux, `seen` a row for each visit, and `snr` is that of one visit."""
    velocities = np.array(velocities, float).T
    times = 57000 + 3.1 * np.arange(len(velocities)) if times is None else times
    truth = Truth("", Labels(SUN), times, velocities, snr * len(times) ** 0.5)
    seen = None if seen is None else np.array(seen, float)
    return observe_fluxes(name, engine.emulator, truth, fluxes, np.random.default_rng(seed), REALISTIC, seen, 0.1)
