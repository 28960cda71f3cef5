"""Finding every star's velocity at every visit, for labels that are roughly right."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.scan import correlate, highest_peaks, overlaps, pair_gains
from ..layout.stars import Parameters
from .engine import Engine, Normals
from .motion import FREE
from .observations import Observations
from .optimiser import Fit, System
from .polish import polish_velocities

# In km/s either side of the survey's velocity.
REACH = 300.0
# In km/s: lines closer than this are blended. So is one within a rotator's profile, where a spot could stand.
BLENDED = 12.0
# A visit moves to another minimum only for at least this fall in chi2.
_WORTH_MOVING = 3.0


def scan(
    engine: Engine,
    spectra: Observations,
    parameters: Parameters,
    known: FloatArray | None = None,
    peaks: int = 1,
    reach: float = REACH,
) -> FloatArray:
    """(spectra, peaks, stars): the best velocities on a grid of whole pixels, best first.

    The grid passes through the first `known` velocity of each spectrum; if it missed a bright star,
    a faint one would be spent on making up the difference. A triple's primary is tried at each known one.
    """
    stars, half = parameters.stars, round(reach / PIXEL_VELOCITY)
    lags = 2 * half + 1
    known = np.full((len(spectra), 1), spectra.centre) if known is None else known
    templates = engine.templates(parameters)
    overlap = overlaps(templates, lags) if stars > 1 else np.empty((0, 0, 0))
    lowest = spectra.centre + (known[:, 0] - spectra.centre) % PIXEL_VELOCITY - half * PIXEL_VELOCITY
    found = np.empty((len(spectra), peaks, stars))
    for n, first in enumerate((lowest - spectra.frames) / PIXEL_VELOCITY):
        sums = correlate(templates, spectra.lines[n], spectra.weight[n], engine.chips, first, lags)
        if stars == 1:
            found[n] = highest_peaks(np.maximum(sums[0], 0) ** 2 / (sums[1] + 1e-30), peaks)[:, 1:2]
        elif stars == 2:
            found[n] = highest_peaks(pair_gains(sums, overlap, 0), peaks)[:, :2]
        else:
            places = {min(max(round((v - lowest[n]) / PIXEL_VELOCITY), 0), lags - 1) for v in known[n]}
            rows = [(p, *row) for p in sorted(places) for row in highest_peaks(pair_gains(sums, overlap, p), peaks)]
            found[n] = [row[:3] for row in sorted(rows, key=lambda row: -row[3])[:peaks]]
    return lowest[:, None, None] + found * PIXEL_VELOCITY


def orderings(velocities: FloatArray) -> FloatArray:
    """(spectra, orderings, stars): the velocities dealt to the stars in every way, unchanged first."""
    return velocities[:, list(permutations(range(velocities.shape[1])))]


def try_velocities(
    engine: Engine, spectra: Observations, system: System, candidates: FloatArray, race: bool = False
) -> tuple[FloatArray, Normals]:
    """Polish (spectra, candidates, stars); the normals get the same two leading axes."""
    which = np.repeat(spectra.indices, candidates.shape[1])
    flat = replace(system, velocities=candidates.reshape(len(which), -1))
    velocities, normals = polish_velocities(engine, spectra, flat, which, race=race)
    grouped = (part.reshape(*candidates.shape[:2], *part.shape[1:]) for part in normals)
    return velocities.reshape(candidates.shape), Normals(*grouped)


def best_velocities(engine: Engine, spectra: Observations, system: System, candidates: FloatArray) -> System:
    velocities, normals = try_velocities(engine, spectra, system, candidates, race=system.motion is FREE)
    return replace(system, velocities=velocities[spectra.indices, normals.chi2.argmin(1)])


def placed(
    engine: Engine, spectra: Observations, parameters: Parameters, known: FloatArray | None = None, reach: float = REACH
) -> System:
    """These stars, at their best velocities in each spectrum."""
    candidates = scan(engine, spectra, parameters, known, min(parameters.stars, 2), reach)
    return best_velocities(engine, spectra, System(parameters, candidates[:, 0]), candidates)


def with_lower_minima(fit: Fit) -> System | None:
    """A free system, if by a new scan or by stars that trade places any spectrum finds a lower minimum."""
    engine, spectra, system = fit.engine, fit.spectra, fit.system
    scanned = scan(engine, spectra, system.parameters, system.velocities, min(system.stars, 2))
    candidates = np.concatenate([scanned, orderings(system.velocities)[:, 1:]], axis=1)
    new = np.abs(candidates - system.velocities[:, None]).max(2) > PIXEL_VELOCITY / 2
    if not new.any():
        return None
    trials, chi2 = replace(system, velocities=candidates[new]), np.full(new.shape, np.inf)
    which = spectra.indices.repeat(new.sum(1))
    candidates[new], normals = polish_velocities(engine, spectra, trials, which, race=True, holder=fit)
    chi2[new] = normals.chi2
    moves = chi2.min(1) < fit.normals.chi2 - _WORTH_MOVING
    chosen = np.where(moves[:, None], candidates[spectra.indices, chi2.argmin(1)], system.velocities)
    return replace(system, velocities=chosen) if moves.any() else None
