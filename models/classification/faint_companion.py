"""A search of all the visits at once for a faint star that moves against the primary, on a line of momentum.

In the primary's frame the model's error is the same at every visit, so it goes with the visits' mean. What remains
is matched to a dwarf's lines at every offset. The companion of mass ratio q lies (1 + 1 / q)(gamma - v1) from the
primary, so each q and gamma is a track through those matches, along which they are summed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..base.arrays import BoolArray, FloatArray, IntArray
from ..base.grid import PIXEL_VELOCITY
from ..fitting.engine import Engine
from ..fitting.line_shapes import shape_modes
from ..fitting.optimiser import Box, Fit, System
from ..fitting.rest_frame import at_rest, mean_of
from ..fitting.velocity_search import BLENDED
from ..fitting.visit_velocities import Velocities
from ..kernels.rows import running_mean
from ..layout.stars import Companion, MomentumLine, Parameters, broadening_name, light_name, mass_name
from ..records.visit import UNKNOWN_ERROR
from .evidence import visit_weights

# The chance that a dark companion passes the test.
_FALSE_ALARMS = 1e-4
# The u of the dwarfs whose lines are sought: this far above the lightest that the model can show, and a K dwarf.
_ABOVE_FLOOR, _K_DWARF = 0.05, 0.25
# In pixels: broader features than this are the continuum's; and how far the matches reach.
_SMOOTHING, _LAGS = 41, 250
# The matches are sampled so many times a pixel; and tracks this many pixels apart are independent.
_SAMPLES, _RESOLVED = 4, 2.0
# In km/s: the greatest mean offset of a companion from the primary.
_MOST_OFFSET = 400.0
# In errors: a visit shows the companion by itself; and what is added to the best light for its upper limit.
_SHOWS_ALONE, _LIMIT_ERRORS = 4.0, 2.0
# A real M dwarf's lines match the model's with as little as this share of its light.
_LEAST_EFFICIENCY = 0.6
# The least share of the threshold by which a companion must beat light in one visit alone.
_BEYOND_ONE_VISIT = 0.35
# A track says nothing if under this share of its signal is left, since the sums are not exact.
_LEAST_LEFT = 0.03
# However few tracks are searched, the finer grid about the best one counts as so many.
_LEAST_TRIALS = 10


class Track(NamedTuple):
    """The best track, and the limit from all of them.

    Attributes
    ----------
    line, line_errors
        Its q_dyn may lie beyond the limits of a pair, up to that of a steady star.
    evidence, threshold
        The squared signal-to-noise ratio of the companion's lines; and what that must pass, for so large a search.
    light, light_error, light_max
        Shares of the system's light. The last is the most that a companion on any track could have.
    velocities
        The companion's, as each visit alone gives them. Where one does not show it, they are the track's.
    shares
        Each visit's, of the evidence.
    profile
        Offsets from the track in km/s, and the signal-to-noise ratio of the sum at each.
    """

    line: MomentumLine
    line_errors: MomentumLine
    evidence: float
    threshold: float
    light: float
    light_error: float
    light_max: float
    velocities: Velocities
    shares: FloatArray
    profile: tuple[FloatArray, FloatArray]


class Tracks(NamedTuple):
    """The least and the greatest q_dyn and gamma that are worth a search."""

    least: MomentumLine
    greatest: MomentumLine

    def hold(self, slopes: FloatArray, middles: FloatArray, mean: float) -> BoolArray:
        """(slopes, middles), with a step of that grid to spare. `mean` is the primary's velocity."""
        (lightest, lowest), (heaviest, highest) = self
        step, rows = slopes[1] - slopes[0], slopes[:, None]
        in_slope = (rows > 1 + 1 / heaviest - step) & (rows < 1 + 1 / lightest + step)
        return np.asarray(
            in_slope
            & (middles > (lowest - mean) * rows - PIXEL_VELOCITY)
            & (middles < (highest - mean) * rows + PIXEL_VELOCITY)
        )


class _Matches(NamedTuple):
    """For one template. Each array's last axis is the offset from the primary, in samples from -_LAGS pixels.

    `found` is each visit's weighted sum of residual times template, and `weights` its share of the mean visit.
    `overlap` is the template's sum with itself, and `absorbed` its sum with each of the primary's orthonormal modes.
    """

    found: FloatArray
    weights: FloatArray
    overlap: FloatArray
    absorbed: FloatArray

    def along(self, slopes: FloatArray, middles: FloatArray, motion: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The match of each visit (slopes, middles, visits), and the whole track's to itself (slopes, middles).

        On a track the companion's offset is its middle less its slope times the primary's motion.
        """
        swings, weights, whole = -slopes[:, None] * motion, self.weights, self.overlap.max()
        places = _places(middles[:, None] + swings[:, None])
        # The visits' mean holds some of the companion, and the primary's modes take some more.
        in_mean = self.overlap[_places(swings[:, :, None] - swings[:, None])] @ weights @ weights
        in_modes = (self.absorbed**2).sum(0)[places] @ weights
        in_both = sum((mode[places] @ weights) ** 2 for mode in self.absorbed)
        power = (changing := whole - in_mean[:, None]) - in_modes + in_both
        is_left = power > _LEAST_LEFT * (changing + _LEAST_LEFT * whole)
        return self.found[np.arange(len(motion)), places] * is_left[..., None], np.where(is_left, power, 1e-6)

    @property
    def variance(self) -> FloatArray:
        """Of each visit's match."""
        return np.asarray(self.overlap.max() * self.weights * (1 - self.weights) + 1e-9)

    def evidence(self, found: FloatArray, power: FloatArray) -> FloatArray:
        """From what `along` gives. A companion must gain more than stray light in its best visit would."""
        gain, by_one_visit = found.sum(-1).clip(0) ** 2 / power, (found.clip(0) ** 2 / self.variance).max(-1)
        return np.asarray(np.minimum(gain, (gain - by_one_visit).clip(0) / _BEYOND_ONE_VISIT))


def _places(offsets: FloatArray) -> IntArray:
    """Of offsets in km/s, in the matches."""
    last = 2 * _LAGS * _SAMPLES
    return np.asarray((offsets * (_SAMPLES / PIXEL_VELOCITY) + (last + 1) / 2).astype(np.intp).clip(0, last))


def best_track(engine: Engine, lone: Fit, tracks: Tracks | None = None) -> Track:
    """`lone` is one star at two or more visits, and the engine has the networks for its companion."""
    v1 = lone.system.velocities[:, 0]
    mean = float(np.average(v1, weights=lone.spectra.weight.sum(1)))
    motion, (lightest, _) = v1 - mean, engine.momentum.q_dyn_bounds
    # One step of either moves no visit by more than a pixel. A slope of 1 is a steady star.
    slopes = np.linspace(1, 1 + 1 / lightest, 2 + math.ceil(np.abs(motion).max() / lightest / PIXEL_VELOCITY))
    middles, trials, limit, peaks = np.arange(-_MOST_OFFSET, _MOST_OFFSET, PIXEL_VELOCITY), 0.0, 0.0, []
    searched = np.ones((len(slopes), len(middles)), bool)
    searched = held if tracks and (held := tracks.hold(slopes, middles, mean)).any() else searched
    for matches in _matches_of(engine, lone):
        found, power = matches.along(slopes, middles, motion)
        total = found.sum(2)
        trials += max(searched.sum() / _RESOLVED**2, _LEAST_TRIALS)
        limit = max(limit, float((total / power + _LIMIT_ERRORS / np.sqrt(power))[searched].max()))
        row, column = np.unravel_index((evidence := matches.evidence(found, power) * searched).argmax(), power.shape)
        peaks.append((evidence[row, column], matches, slopes[row], middles[column]))
    _, matches, slope, middle = max(peaks, key=lambda peak: peak[0])
    steps = np.linspace(-1.5, 1.5, 25)
    slopes, middles = np.maximum(slope + steps * (slopes[1] - slopes[0]), 1.01), middle + steps * PIXEL_VELOCITY
    found, power = matches.along(slopes, middles, motion)
    evidence = matches.evidence(found, power)
    best = np.unravel_index(evidence.argmax(), evidence.shape)
    line, errors = _line_of(np.exp((evidence - evidence[best]) / 2), slopes, middles, mean)
    on_track = line.gamma + (line.gamma - v1) / line.q_dyn
    is_split = np.abs(on_track - v1).max() > max(BLENDED, lone.system.parameters.widths[0])
    offsets = np.arange(-_MOST_OFFSET, _MOST_OFFSET, PIXEL_VELOCITY / 2)
    (beside,), (its_power,) = matches.along(slopes[[best[0]]], middles[best[1]] + offsets, motion)
    return Track(
        line,
        errors,
        evidence=float(evidence[best] * is_split),
        threshold=2 * math.log(trials / _FALSE_ALARMS),
        light=float(found[best].sum() / power[best]),
        light_error=float(power[best] ** -0.5),
        light_max=limit / _LEAST_EFFICIENCY,
        velocities=_at_each_visit(matches, v1, on_track),
        shares=found[best].clip(0) / max(found[best].clip(0).sum(), 1e-9),
        profile=(offsets, beside.sum(1) / np.sqrt(its_power)),
    )


def _line_of(
    likelihood: FloatArray, slopes: FloatArray, middles: FloatArray, mean: float
) -> tuple[MomentumLine, MomentumLine]:
    """The means and the standard deviations over a grid of tracks."""
    grids = np.broadcast_arrays(1 / (slopes[:, None] - 1), mean + middles / slopes[:, None])
    means = [float(np.average(grid, weights=likelihood)) for grid in grids]
    spreads = (np.average((grid - at) ** 2, weights=likelihood) for grid, at in zip(grids, means, strict=True))
    # A sharp peak falls between the grid's points.
    steps = (means[0] ** 2 * np.diff(slopes).max(), np.diff(middles).max() / slopes.mean())
    return MomentumLine(*means), MomentumLine(*(math.sqrt(a + b**2 / 4) for a, b in zip(spreads, steps, strict=True)))


def _at_each_visit(matches: _Matches, v1: FloatArray, on_track: FloatArray) -> Velocities:
    values, errors, offsets = on_track.copy(), np.full(len(v1), UNKNOWN_ERROR), _offsets()
    (middle, peak), reach = (len(offsets) // 2, matches.overlap.max()), 2 * _SAMPLES
    curvature = 2 * (1 - matches.overlap[middle + _SAMPLES] / peak) / PIXEL_VELOCITY**2
    noise = np.sqrt(matches.variance)
    for n, place in enumerate(_places(on_track - v1).clip(reach, len(offsets) - reach - 1)):
        heights = matches.found[n, place - reach : place + reach + 1] / noise[n]
        if (height := heights.max()) > _SHOWS_ALONE and 0 < (top := heights.argmax()) < 2 * reach:
            values[n], errors[n] = v1[n] + offsets[place - reach + top], 1 / (height * curvature**0.5)
    return Velocities(values[:, None], errors[:, None])


def _offsets() -> FloatArray:
    return np.linspace(-_LAGS, _LAGS, 2 * _LAGS * _SAMPLES + 1) * PIXEL_VELOCITY


def _matches_of(engine: Engine, lone: Fit) -> Iterator[_Matches]:
    spectra, parameters = lone.spectra, lone.system.parameters
    misses = spectra.flux - lone.model
    misses -= running_mean(misses, spectra.weight, _SMOOTHING)
    residuals, weight = at_rest(engine, spectra, misses, lone.system.velocities[:, 0])
    weight *= visit_weights(spectra)[:, None]
    modes = shape_modes(engine.templates(parameters, _SMOOTHING)[0], parameters.vsini[0])
    templates, size = np.array(list(_templates(engine, parameters))), fft.next_fast_len(engine.width, real=True)
    transforms = fft.rfft(templates, size).conj()

    def correlations(rows: FloatArray, transform: FloatArray, samples: int = _SAMPLES) -> FloatArray:
        sums = fft.irfft(fft.rfft(rows, size) * transform, size * samples) * samples
        return np.concatenate([sums[..., -_LAGS * samples :], sums[..., : _LAGS * samples + 1]], axis=-1)

    # No companion is at most of these offsets, so they show what each visit's true noise gives.
    noise = _robust_variance(correlations(_changes(residuals, weight, modes), transforms[0], 1))
    expected = (weight * (1 - weight / (weight.sum(0) + 1e-9))) @ templates[0] ** 2
    weight /= np.maximum(noise / (expected + 1e-9), 1.0)[:, None]
    changes, weights = _changes(residuals, weight, modes), weight.sum(1) / weight.sum()
    total: FloatArray = weight.sum(0)
    basis = np.linalg.inv(np.linalg.cholesky(modes * total @ modes.T + np.eye(len(modes)))).astype(np.float32) @ modes
    # Spots on a rotating star look like a cool companion within its lines.
    apart = np.abs(_offsets()) >= parameters.vsini[0]
    for template, transform in zip(templates, transforms, strict=True):
        found, overlap, absorbed = np.split(
            correlations(np.vstack([changes, template * total, basis * total]), transform),
            [len(weights), len(weights) + 1],
        )
        yield _Matches(found * apart, weights, (overlap[0] + overlap[0, ::-1]) / 2, absorbed)


def _templates(engine: Engine, primary: Parameters) -> Iterator[FloatArray]:
    """Each dwarf's lines, as a share of its own light."""
    for mass in dict.fromkeys((engine.floor.mass + _ABOVE_FLOOR, _K_DWARF)):
        pair = primary.with_companion(Companion(mass, engine.held_vmacro, 0.0))
        yield engine.templates(pair, _SMOOTHING)[1] * np.float32(1 + 1 / engine.light_ratio(pair))


def _changes(residuals: FloatArray, weight: FloatArray, modes: FloatArray) -> FloatArray:
    """The weighted residuals, without their mean and without any change in the shape of the primary's lines."""
    changes = residuals - mean_of(residuals, weight)[0]
    for row, own in zip(changes, weight, strict=True):
        weighted = modes * own
        row -= np.linalg.solve(weighted @ modes.T + np.eye(len(modes)), weighted @ row).astype(np.float32) @ modes
    return np.asarray(changes * weight)


def _robust_variance(rows: FloatArray) -> FloatArray:
    """A companion's own peak is clipped."""
    squares = rows**2
    return np.asarray(np.minimum(squares, 20 * np.median(squares, axis=1, keepdims=True)).mean(1))


def on_its_track(engine: Engine, lone: System, track: Track) -> System:
    """The star with a dwarf of the track's light."""
    v1, (q_dyn, gamma) = lone.velocities[:, 0], track.line
    companion = engine.dwarf_with_light(lone.primary, max(track.light, track.light_error) / (1 - min(track.light, 0.5)))
    velocities = np.column_stack([v1, gamma + (gamma - v1) / q_dyn])
    return System(lone.parameters.with_companion(companion), velocities, engine.momentum, np.array(track.line))


def all_but_the_labels(pair: System) -> Box:
    """What a fit of such a pair holds. So faint a star would otherwise be spent on the primary's errors."""
    values = dict(zip(pair.parameters.names, pair.parameters.vector.tolist(), strict=True)) | pair.line._asdict()
    names = (broadening_name(0), mass_name(1), broadening_name(1), light_name(1), *pair.line._fields)
    return {name: (values[name], values[name]) for name in names}
