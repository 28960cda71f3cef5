"""One call of every compiled kernel, so that no target waits for the compiler."""

import gc
from dataclasses import replace

import numpy as np

from ..base.grid import GRID_PIXELS
from ..classification.evidence import weigh
from ..classification.fits import refit
from ..fitting.engine import Engine
from ..fitting.observations import Observations, normalise
from ..fitting.optimiser import System
from ..fitting.velocity_search import with_lower_minima
from ..kernels.orbit_curve import shapes_at
from ..kernels.orbit_draws import marginal_likelihoods
from ..kernels.orbit_likelihood import log_posterior, normal_equations
from ..kernels.rows import shifted
from ..layout.stars import Companion, Parameters, Star, spinning_at
from ..orbits.search import band_of, find_modes
from ..records.series import Knowledge, Series
from ..records.target import Spectrum
from ..spectra.synthetic import synthetic_bundle


def warm_up() -> None:
    """Compile or load every kernel. All objects that exist by then are frozen, and so are never collected."""
    # The compiler makes millions of objects, and looking through them for cycles takes a fifth of its time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        _fit_a_spectrum()
        _fit_an_orbit()
    finally:
        gc.freeze()
        if collecting:
            gc.enable()


def _fit_a_spectrum() -> None:
    engine = Engine(synthetic_bundle())
    flat = normalise(Spectrum(np.ones(GRID_PIXELS), np.ones(GRID_PIXELS)), engine.continuum, 0.0)
    assert flat is not None
    spectra = Observations([flat], 0.0)
    stars = Parameters.of(Star(5800, 4.4, 0, 0, spinning_at(30)), Companion(0.5, 5))
    for star in engine.describe(stars):
        engine.radius(star)
    # A read-only array is another type to the compiler.
    shifted(engine.templates(stars), 0.5)
    pair = refit(engine, spectra, [System(stars, np.array([[0.0, 20.0]]))], tolerance=np.inf)
    with_lower_minima(pair)
    weigh(pair, replace(pair, chi2=np.inf))


def _fit_an_orbit() -> None:
    time = np.geomspace(1, 30, 9)
    known = Knowledge((6.0, 7.0), circular=True)
    series = Series(time, np.outer(np.cos(time), [20, -30]), np.ones((len(time), 2)), known=known)
    mode, data = find_modes(series)[0], (time, series.velocity, series.error, series.design)
    normal_equations(mode.orbit, *data, band_of(series), mode.jitter)
    log_posterior(np.ones((1, 8)), *data, series.source, band_of(series), np.ones(3))
    marginal_likelihoods(shapes_at(np.zeros((2, 4)), time), np.ones(2), time, time, 1.0, np.ones((2, 2)), 1.0)
