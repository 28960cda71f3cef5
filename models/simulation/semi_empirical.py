"""Binaries made by adding the spectra of two real single stars (El-Badry et al. 2018, Appendix B1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY, resample
from ..fitting.engine import Engine
from ..fitting.observations import on_grid
from ..layout.stars import Companion, Labels, Parameters, Star, StarColumns
from ..measurement.analysis import Analysis
from ..records.target import Spectrum, Target
from .systems import Truth, draw_period, single_star, with_companion

# In dex: how alike two stars' abundances must be, and how near the second must lie to the first's isochrone.
ABUNDANCE, GRAVITY = 0.05, 0.03


@dataclass(frozen=True, eq=False)
class RealStar:
    """Five labels, and the rest-frame flux and error on the grid at the model's distance."""

    labels: Star
    flux: FloatArray
    error: FloatArray
    simulated: bool


def real_star(analysis: Analysis, simulated: bool) -> RealStar:
    """The star's own lines on the model's continuum."""
    single = analysis.classified.paper.single
    engine, member, system = single.engine, single.spectra.members[0], single.system
    shift = system.velocities[0] - member.frame
    level = engine.shifted_stars(system.parameters, shift)[0] / single.model[0]
    scaled = replace(member, flux=member.flux * level, inverse_error=member.inverse_error / level)
    return RealStar(system.primary, *on_grid(scaled, engine.continuum, float(system.velocities[0, 0])), simulated)


def matching_pairs(engine: Engine, stars: Sequence[RealStar]) -> list[tuple[int, int, float]]:
    """Each primary and secondary that could share an isochrone, with their mass ratio."""
    others, pairs = StarColumns.of(star.labels for star in stars), []
    for first, primary in enumerate(star.labels for star in stars):
        systems = [Parameters.of(primary, Companion(mass, 0.0)) for mass in np.linspace(0, 1, 25)]
        track = StarColumns.of(engine.describe(system)[-1] for system in systems)
        ratios = [engine.to_labels(system).secondary.mass for system in systems]
        alike = (np.abs(others.feh - primary.feh) < ABUNDANCE) & (np.abs(others.mgfe - primary.mgfe) < ABUNDANCE)
        alike &= np.abs(np.interp(others.teff, track.teff, track.logg, np.inf, np.inf) - others.logg) < GRAVITY
        q = np.interp(others.teff, track.teff, ratios)
        pairs += [(first, int(n), float(q[n])) for n in np.flatnonzero(alike) if n != first]
    return pairs


def blend(
    apogee_id: str, engine: Engine, stars: tuple[RealStar, RealStar], q: float, rng: np.random.Generator
) -> tuple[Target, Truth]:
    """One visit at a random phase of a random orbit. The spectra bring their own noise."""
    alone = single_star(rng, stars[0].labels, np.array([57000.0]), 0.0)
    truth = with_companion(engine, rng, alone, q, draw_period(rng))
    frame, pixels = float(truth.velocities[0, 0]), np.arange(GRID_PIXELS)
    second = resample(stars[1].flux, stars[1].error, pixels - (truth.velocities[0, 1] - frame) / PIXEL_VELOCITY)
    flux, error = stars[0].flux + second[0], np.hypot(stars[0].error, second[1])
    snr = float(np.median((flux / error)[np.isfinite(error)]))
    visit = Spectrum(flux, error, frame, snr, 57000.0, frame)
    labels = Labels.of(stars[0].labels, Companion(q, stars[1].labels.broadening))
    simulated = stars[0].simulated and stars[1].simulated
    return Target(apogee_id, None, (visit,), 0.0, simulated=simulated), replace(truth, labels=labels, snr=snr)
