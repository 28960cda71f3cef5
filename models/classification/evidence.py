"""How surely the spectra hold one more star, when the model is wrong in ways that no exposure averages out.

The difference between the richer and the simpler fit is the signal. What a star's own freedom could imitate is
projected out of it, and the rest is matched to the residual. The match is judged against its own scatter along the
spectrum, so a real companion must show at all its lines.

Model error stands still in a star's frame. So the signal is split into the part that all visits share in that
frame, and the part that changes between them, which no error of the model can give.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray, aligned_zeros
from ..base.grid import PIXEL_VELOCITY
from ..fitting.blending import is_split
from ..fitting.engine import Engine
from ..fitting.line_shapes import BLOCK, WIDTH, profile_step, shape_modes
from ..fitting.observations import Observations
from ..fitting.optimiser import Fit
from ..fitting.rest_frame import mean_of, moved, on_the_grid
from ..fitting.screening import WIDEST_CHANGE, WIDTH_SCATTER
from ..kernels.products import fill_products, fill_remainders
from ..kernels.rows import shifted
from ..layout.stars import SHARED_LABELS
from ..records.flags import FAST
from .prepared import MIN_VISIT_SNR

# What each free velocity of a new star gains from noise alone, having been searched for.
SEARCH_GAIN = 4.0
# Each mode's prior width as (for all chips, for each chip). A star's modes are its lines, then their first four
# derivatives by pixel: depth, shift, width, skew and the weight of the wings.
SHARED_MODES = [(0.1, 0.03), (1.0, 0.05), (1.0, 0.1), (0.05, 0.02), (0.05, 0.02)]
VISIT_MODES = [(0.02, 0.02), (1.0, 0.03), (WIDTH_SCATTER, 0.04), (0.02, 0.02), (0.01, 0.01)]
# The same for a rotating star, over a share of its profile. Spots, tides and eclipses change that from visit to visit.
PROFILE_MODES = [(0.3, 0.03)] * 4
_LABEL_WIDTHS = {"teff": 500.0, "logg": 0.5, "feh": 0.3, "mgfe": 0.3}
LABEL_MODES = [(_LABEL_WIDTHS[label], 0.0) for label in SHARED_LABELS]
# The share of a change in the line-spread function that the modes miss, being only a few differences of pixels.
_LEAK = 0.05
CONTINUUM_MODES = [(0.0, 1.0)] * 5
# In columns, on any processor.
_WIDEST_VECTOR = 16


class Evidence(NamedTuple):
    """Each is a squared signal-to-noise ratio."""

    steady: float
    changing: float


def evidence_for(richer: Fit, simpler: Fit, parts: Evidence) -> float:
    """The one formula for an added star: its `parts`, less what the networks' errors and the search could give."""
    system, engine, (steady, changing) = richer.system, richer.engine, parts
    searched = max(system.own.shape[1] - simpler.system.own.shape[1], 0) * len(richer.spectra)
    changing = max(changing - SEARCH_GAIN * searched, 0.0)
    if not (split := is_split(system)):
        weight = min(each.calibration.blend_weight for each in simpler.engine.networks_of(simpler.system.parameters))
        # The errors of a companion's lines move with it, so they change between visits too.
        steady, changing = weight * steady, changing * (weight if simpler.system.stars > 1 else 1.0)
    lightest = 1 + int(system.parameters.masses.argmin())
    network = engine.networks_of(system.parameters)[lightest]
    if network != engine.network and not (split and system.parameters.widths[lightest] <= FAST):
        steady /= network.calibration.companion_discount
    if system.stars == 2:
        steady /= engine.calibration.discount_at(engine.mass_ratios(system.parameters)[1])
    return steady + changing


def visit_weights(spectra: Observations) -> FloatArray:
    """How much each counts. A faint visit's errors are far from Gaussian, and a real star shows in better ones too."""
    return np.asarray(np.minimum(spectra.snr / min(spectra.snr.max(), MIN_VISIT_SNR), 1.0) ** 2)


def weigh(richer: Fit, simpler: Fit) -> Evidence:
    """Both are fits to the same spectra."""
    if richer.chi2 >= simpler.chi2:
        return Evidence(0.0, 0.0)
    engine, spectra, system = simpler.engine, simpler.spectra, simpler.system
    spins = system.parameters.vsini
    steps = [profile_step(vsini) for vsini in spins]
    lines = engine.templates(system.parameters)
    shifts = (system.velocities - spectra.frames[:, None]) / PIXEL_VELOCITY
    values, weight = on_the_grid(engine, spectra, richer.model - simpler.model, spectra.flux - simpler.model)
    weight *= visit_weights(spectra)[:, None]
    values, weight = moved(values, weight, shifts[:, 0])
    mean, total = mean_of(values, weight)

    offsets = np.median(shifts[:, :1] - shifts, axis=0)
    stars = np.stack(list(map(shifted, engine.flux_and_slopes(system.parameters), offsets)))
    own = np.stack([shifted(row, offset) for row, offset in zip(lines, offsets, strict=True)])
    flux, slopes = stars[:, 0].sum(0), stars[:, 1:]
    modes = np.concatenate([*map(shape_modes, own, spins), *(slopes / flux)])
    priors = _priors_of(SHARED_MODES, steps) + LABEL_MODES * system.stars
    depth_errors = [network.calibration.depth_error for network in engine.networks_of(system.parameters)]
    # Each star's lines are as wrong as its own network's.
    of_lines = np.array(depth_errors, np.float32) @ own
    variance = 1 / (total + 1e-9) + engine.calibration.continuum_error**2 + of_lines**2
    steady = _significance(engine, mean[None], 1 / variance[None], modes[None], priors)
    if len(spectra) == 1:
        return Evidence(steady, 0.0)

    values = values - mean
    for star in range(1, system.stars):
        values, weight = moved(values, weight, shifts[:, star] - shifts[:, star - 1])
        values -= mean_of(values, weight)[0]
    offsets = shifts[:, -1:] - shifts
    # One star's modes are the same at every visit, in its own frame.
    modes = np.array([_modes_at(lines, row, spins) for row in (offsets if system.stars > 1 else offsets[:1])])
    widest = float((weight * modes[:, WIDTH] ** 2).sum(1).max()) * (WIDEST_CHANGE * WIDTH_SCATTER) ** 2
    return Evidence(steady, _significance(engine, values, weight, modes, _priors_of(VISIT_MODES, steps), widest))


def _modes_at(lines: FloatArray, offsets: FloatArray, spins: FloatArray) -> FloatArray:
    return np.concatenate(list(map(shape_modes, map(shifted, lines, offsets), spins)))


def _priors_of(of_any_star: list[tuple[float, float]], steps: list[int]) -> list[tuple[float, float]]:
    return [prior for step in steps for prior in of_any_star + PROFILE_MODES * (step > 1)]


@cache
def _prior(priors: tuple[tuple[float, float], ...], chips: int) -> FloatArray:
    common, by_chip = np.array([*priors, *CONTINUUM_MODES]).T ** 2
    return np.asarray(np.kron(np.ones((chips, chips)), np.diag(common)) + np.diag(np.tile(by_chip, chips)))


@cache
def _powers(edges: tuple[int, ...]) -> FloatArray:
    x = np.concatenate([np.linspace(-1, 1, length) for length in np.diff(edges)])
    return np.vander(x, len(CONTINUUM_MODES), increasing=True).T.astype(np.float32, order="C")


def _significance(
    engine: Engine,
    values: FloatArray,
    weight: FloatArray,
    modes: FloatArray,
    priors: list[tuple[float, float]],
    leaky: float = 0.0,
) -> float:
    """`values` is signal and residual (spectra, 2, columns), and each spectrum has its own share of each mode.

    Of the chi2 that the modes absorb, up to `leaky` may be the instrument's, and so have leaked past them.
    """
    starts, lengths = engine.chips[:, 0], engine.chips[:, 2]
    gaps = (starts[1:] + starts[:-1] + lengths[:-1]) // 2
    edges = [0, *(gaps - gaps % _WIDEST_VECTOR).tolist(), weight.shape[1]]
    prior, count = _prior(tuple(priors), len(starts)), len(priors) + len(CONTINUUM_MODES)
    root = np.sqrt(weight, dtype=np.float32)
    white = (values * root[:, None]).astype(np.float32, copy=False)
    left, gram, pull = np.empty(white.shape, np.float32), np.zeros(prior.shape), np.empty((len(prior), 2))
    chips = [(*ends, slice(n * count, (n + 1) * count)) for n, ends in enumerate(pairwise(edges))]
    # One spectrum at a time, so that its basis stays in the cache.
    basis, products = aligned_zeros(count + 2, weight.shape[1]), np.empty((count + 2, count + 2))
    for n in range(len(weight)):
        np.multiply(modes[n % len(modes)], root[n], out=basis[: len(priors)])
        np.multiply(_powers(tuple(edges)), root[n], out=basis[len(priors) : count])
        basis[count:] = white[n]
        for start, stop, rows in chips:
            fill_products(basis, start, stop, products)
            gram[rows, rows], pull[rows] = products[:count, :count], products[:count, count:]
        shares = (prior @ np.linalg.solve(gram @ prior + np.eye(len(prior)), pull)).astype(np.float32)
        for start, stop, rows in chips:
            fill_remainders(basis, start, stop, shares[rows], left[n])
    signal, residual = left.transpose(1, 0, 2)

    match, information = (signal * white[:, 1]).sum(dtype=np.float64), (signal * white[:, 0]).sum(dtype=np.float64)
    if match <= 0 or information <= 0:
        return 0.0
    leftover = (signal * (residual - np.float32(match / information) * signal)).sum(0)
    blocks = np.add.reduceat(leftover, np.arange(0, len(leftover), BLOCK), dtype=np.float64)
    inflation = max(blocks @ blocks / (signal * signal).sum(dtype=np.float64), 1.0)
    leaked = _LEAK * min(float((white[:, 0] ** 2).sum()) - information, leaky)
    return float(max(match**2 / information / inflation - leaked, 0.0))
