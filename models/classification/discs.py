"""The signs of a young star's disc: hydrogen's lines in emission, and light of its own that veils the star's lines."""

from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import GRID_PIXELS, LOG_START, LOG_STEP, PIXEL_VELOCITY
from ..fitting.line_shapes import DEPTH, SHIFT, WIDTH, line_modes, shape_modes
from ..fitting.observations import Observations
from ..fitting.optimiser import Fit
from ..fitting.rest_frame import at_rest, mean_of
from ..fitting.screening import WIDEST_CHANGE, WIDTH_SCATTER
from ..kernels.rows import running_mean
from ..kernels.scan import correlate
from ..records.target import Spectrum, Target

# The pixel of each of the Brackett lines from level 11 to 20, at rest. The constant is Rydberg's, for angstroms.
_BRACKETT = (-np.log10(1.096776e-3 * (1 / 4**2 - 1 / np.arange(11, 21) ** 2)) - LOG_START) / LOG_STEP
# So many of them are tested, and all but one must show emission.
_STRONGEST = 4
# In pixels from a line's centre: its core; and where its flanks begin and end. All within the flanks is masked.
_CORE, _FLANKS, _FLANKS_END = 30, 95, 135
# The least height of emission, as a share of the continuum; and to add in quadrature, as a share of a pixel's noise.
_LEAST_HEIGHT, _OF_NOISE = 0.006, 0.6
# Depths are made equal if they differ by this share and this chi2 a visit.
_LEAST_CHANGE, _LEAST_GAIN = 0.04, 50.0
# Veiling leaves the lines' pattern alone, so all other changes must hold under this share of its chi2.
_OTHER_CHANGES = 0.08
# The highest peak of a scan that holds nothing, as a squared signal-to-noise ratio; and its reach in pixels.
_BY_CHANCE, _LAGS = 12.0, 72
# A visit whose lines are under this share of another's is of another star, or of none.
_LEAST_DEPTH = 0.3


def shows_emission(lone: Fit) -> bool:
    """Whether the lines' cores stand above their flanks, both in the data and against the star's model."""
    spectra, grid = lone.spectra, lone.engine.continuum.grid_index
    shifts = (lone.system.velocities[:, 0] - spectra.frames) / PIXEL_VELOCITY
    edges = np.array([-_FLANKS_END, -_FLANKS, -_CORE, _CORE, _FLANKS, _FLANKS_END])
    sums = np.zeros((3, _STRONGEST, len(edges)))
    for shift, flux, model, weight in zip(shifts, spectra.flux, lone.model, spectra.weight, strict=True):
        starts = np.searchsorted(grid, _BRACKETT[_STRONGEST - 1 :: -1, None] + shift + edges).clip(0, len(grid) - 1)
        rows = np.array([weight, weight * flux, weight * (flux - model)])
        sums += np.add.reduceat(rows, starts.ravel(), axis=1).reshape(sums.shape)
    core, flanks = sums[..., 2], sums[..., 0] + sums[..., 4]
    heights = (core[1:] / (core[0] + 1e-9) - flanks[1:] / (flanks[0] + 1e-9)).min(0) * (core[0] * flanks[0] > 0)
    return bool(np.sort(heights)[1] > np.hypot(_LEAST_HEIGHT, _OF_NOISE / np.linalg.norm(spectra.snr)))


def without_emission(target: Target, velocity: float, in_the_coadd: float) -> Target:
    """With hydrogen's lines masked, for a star of about this barycentric velocity at the visits."""

    def masked(spectrum: Spectrum, star: float) -> Spectrum:
        centres = _BRACKETT[:, None] + (star - spectrum.frame) / PIXEL_VELOCITY
        inside = (np.abs(np.arange(GRID_PIXELS) - centres) < _FLANKS).any(0)
        return replace(spectrum, error=np.where(inside, np.inf, spectrum.error))

    visits = tuple(masked(visit, velocity) for visit in target.visits)
    return replace(target, visits=visits, combined=target.combined and masked(target.combined, in_the_coadd))


def line_depths(lone: Fit, spectra: Observations) -> FloatArray:
    """At each visit, as a share of the deepest. They are all 1 unless veiling is what changes the lines.

    `spectra` are the fit's, without their spikes.
    """
    equal = np.ones(len(spectra))
    if len(spectra) == 1:
        return equal
    (depths, widths), (of_depths, of_widths) = _depths_and_widths(lone, spectra)
    mean = np.average(depths, weights=of_depths)
    gain = float(of_depths @ (depths - mean) ** 2)
    if np.ptp(depths) < _LEAST_CHANGE * mean or gain < _LEAST_GAIN * len(depths):
        return equal
    # A visit's depth is trusted as far as it is measured.
    depths = mean + (depths - mean) * (1 - 1 / (1 + of_depths * gain / of_depths.sum()))
    if depths.min() < _LEAST_DEPTH * depths.max():
        return equal
    widths, of_widths = widths / depths, of_widths * depths**2
    changes = (widths - np.average(widths, weights=of_widths)) ** 2 / (WIDTH_SCATTER**2 + 1 / of_widths)
    is_veiled = changes.max() < WIDEST_CHANGE**2 and _other_changes(lone, spectra, depths) < _OTHER_CHANGES * gain
    return depths / depths.max() if is_veiled else equal


def _depths_and_widths(lone: Fit, spectra: Observations) -> tuple[FloatArray, FloatArray]:
    """(2, spectra): the lines' depth and extra width against the model's; and the inverse variances of both."""
    values, weights = [], []
    lines = lone.model / running_mean(lone.model, np.ones_like(lone.model)) - 1
    for model, data, weight in zip(lines, spectra.lines, spectra.weight, strict=True):
        weighted = (modes := line_modes(model, orders=3)) * weight
        covariance = np.linalg.inv(weighted @ modes.T + np.eye(3))
        values.append((covariance @ (weighted @ data))[[DEPTH, WIDTH]])
        weights.append(1 / covariance.diagonal()[[DEPTH, WIDTH]])
    return np.transpose(values), np.transpose(weights)


def _other_changes(lone: Fit, spectra: Observations, depths: FloatArray) -> float:
    """With the depths made equal: the chi2 that each visit would gain by its own labels, or by a second star."""
    engine, parameters = lone.engine, lone.system.parameters
    lines, weight = at_rest(engine, spectra, spectra.lines / depths[:, None], lone.system.velocities[:, 0])
    weight *= depths[:, None] ** 2
    template, (flux, *slopes) = engine.templates(parameters), engine.flux_and_slopes(parameters)[0]
    by_labels = np.array(slopes) / np.maximum(flux, flux.mean() / 10)
    by_labels -= running_mean(by_labels, np.ones_like(by_labels))
    modes = np.vstack([shape_modes(template[0], parameters.vsini[0]), by_labels]).astype(np.float64)
    # The aligned rows have a column for each pixel of the grid.
    chips, free, total = engine.chips.copy("K"), [DEPTH, SHIFT, WIDTH], 0.0
    chips[:, 1] = chips[:, 0]
    for change, own in zip(lines - mean_of(lines, weight)[0], weight, strict=True):
        gram, pulls = modes * own @ modes.T + 1e-9 * np.eye(len(modes)), modes * own @ change
        shares = np.linalg.solve(gram, pulls)
        total += pulls @ shares - pulls[free] @ np.linalg.solve(gram[np.ix_(free, free)], pulls[free]) - len(modes)
        left = (change - shares @ modes).astype(np.float32)
        match, power = correlate(template, left, own, chips, -float(_LAGS), 2 * _LAGS + 1)[:, 0]
        total += max(float((match**2 / (power + 1e-9)).max()) - _BY_CHANCE, 0.0)
    return total


def unveiled(visits: Observations, depths: FloatArray) -> Observations:
    """With the lines of every visit as deep as the deepest."""
    if depths.min() == 1:
        return visits
    members = [
        replace(each, flux=1 + (each.flux - 1) / depth, inverse_error=each.inverse_error * depth)
        for each, depth in zip(visits.members, depths, strict=True)
    ]
    return Observations(members, visits.centre)
