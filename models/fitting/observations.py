"""Spectra made ready to fit: on a model's pixels, masked, capped at S/N 200 and normalised."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import BoolArray, FloatArray, IntArray
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY, resample
from ..kernels.rows import running_mean
from ..records.target import Spectrum
from ..spectra.continuum import Continuum
from . import waves

ERROR_FLOOR = 1 / 200
# Pixels left out at each end of a chip, where a shifted model has no information.
EDGE_GUARD = 30
# A spectrum whose frame is further than this from the star is moved, by whole pixels.
FRAME_REACH = 120.0
_LEAST_ANCHORS = 20
_LEAST_PIXELS = 1000
# The most that stars' flux is, over their continuum.
_HIGHEST = 1.2
# The continuum is not trusted further than this, in pixels, beyond a chip's last good anchor.
_EXTRAPOLATION = 300


@dataclass(frozen=True, eq=False)
class Normalised:
    """One spectrum on a model's pixels. A masked pixel has flux 1 and inverse error 0."""

    spectrum: Spectrum
    frame: float
    flux: FloatArray
    inverse_error: FloatArray
    projection: FloatArray

    @cached_property
    def snr(self) -> float:
        """The survey's S/N where the file has one, else the median per pixel."""
        return self.spectrum.snr or float(np.median(self.inverse_error[self.inverse_error > 0]))


def normalise(spectrum: Spectrum, continuum: Continuum, centre: float, guard: int = EDGE_GUARD) -> Normalised | None:
    """None if too little of the spectrum is usable. `centre` is near the star's barycentric velocity."""
    far = abs(spectrum.frame - centre) > FRAME_REACH
    moved = round((centre - spectrum.frame) / PIXEL_VELOCITY) if far else 0
    index = continuum.grid_index + moved if moved else continuum.grid_index
    flux, error = (np.asarray(row.take(index, mode="clip"), np.float64) for row in (spectrum.flux, spectrum.error))
    good = np.isfinite(flux) & np.isfinite(error) & (error > 0)
    for chip in continuum.chips:
        good[chip.start : chip.start + guard] = good[chip.stop - guard : chip.stop] = False
    if np.count_nonzero(good) < _LEAST_PIXELS:
        return None
    # Some files mask by a huge error; such pixels would count as degrees of freedom.
    good &= error < 20 * _middle(error[good])
    bad = ~good
    flux[bad], error[bad] = 0.0, 1.0

    level = _rough_continuum(flux, good, continuum)
    good &= level > 0
    level[~good] = 1.0
    sigma = np.maximum(error / level, ERROR_FLOOR)
    # No sum of stars rises this far above its continuum or falls below zero.
    good &= ~_grow(np.abs(flux / level - _HIGHEST / 2) > _HIGHEST / 2 + 5 * sigma)
    frame = spectrum.frame + moved * PIXEL_VELOCITY
    return _divide_by_continuum(spectrum, frame, flux, error, good / sigma, continuum)


def reweighted(spectrum: Normalised, factors: FloatArray, continuum: Continuum) -> Normalised:
    """The spectrum with each pixel's inverse error multiplied by its factor, and its continuum fitted again."""
    kept = factors * spectrum.inverse_error
    error = 1 / np.where(kept > 0, kept, 1.0)
    again = _divide_by_continuum(spectrum.spectrum, spectrum.frame, spectrum.flux, error, kept, continuum)
    return again or replace(spectrum, inverse_error=kept)


def on_grid(spectrum: Normalised, continuum: Continuum, velocity: float) -> tuple[FloatArray, FloatArray]:
    """Flux and error on the whole grid, with a star of this barycentric velocity at rest."""
    flux, error, good = np.ones(GRID_PIXELS), np.full(GRID_PIXELS, np.inf), spectrum.inverse_error > 0
    flux[continuum.grid_index], error[continuum.grid_index[good]] = spectrum.flux, 1 / spectrum.inverse_error[good]
    return resample(flux, error, np.arange(GRID_PIXELS) + (velocity - spectrum.frame) / PIXEL_VELOCITY)


def coadd(visits: Sequence[Normalised], velocities: FloatArray, continuum: Continuum) -> Spectrum:
    """The weighted mean with the brightest star's lines aligned, as the pipeline makes it."""
    total, weights = np.zeros(GRID_PIXELS), np.zeros(GRID_PIXELS)
    for visit, velocity in zip(visits, velocities, strict=True):
        flux, sigma = on_grid(visit, continuum, velocity)
        total += flux / sigma**2
        weights += 1 / sigma**2
    covered = weights > 0
    weights[~covered] = 1.0
    snr = float(np.linalg.norm([visit.snr for visit in visits]))
    error = np.where(covered, weights**-0.5, np.inf)
    return Spectrum(total / weights, error, float(np.median(velocities)), snr, source="coadd")


def _grow(mask: BoolArray) -> BoolArray:
    """The mask with each pixel's two neighbours, into which resampling spreads a spike."""
    grown = mask.copy()
    grown[..., 1:] |= mask[..., :-1]
    grown[..., :-1] |= mask[..., 1:]
    return grown


def _middle(values: FloatArray) -> float:
    """The median, without numpy's checks."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _rough_continuum(flux: FloatArray, good: BoolArray, continuum: Continuum) -> FloatArray:
    """An unweighted fit that ignores spikes among the anchors. It is 0 where it cannot be trusted."""
    powers, values = continuum.anchor_powers, flux[continuum.anchors_by_chip]
    used, chips = good[continuum.anchors_by_chip] & continuum.filled, np.arange(len(powers))
    for _ in range(3):
        counts = used.sum(1)
        # A chip with too few anchors is fitted to all of them, and then dropped.
        weighted = powers * (used | (counts < _LEAST_ANCHORS)[:, None])[:, None]
        coefficients = np.linalg.solve(weighted @ powers.mT, weighted @ values[..., None])
        misses = np.where(used, np.abs(values - (coefficients.mT @ powers)[:, 0]), np.inf)
        middle, mean = np.sort(misses)[chips, counts // 2], (values * used).sum(1) / np.maximum(counts, 1)
        used &= misses <= np.maximum(10 * middle, 0.05 * np.abs(mean))[:, None]
        if np.count_nonzero(used) == counts.sum():
            break
    level = np.zeros(len(flux))
    for chip, anchors, kept, own in zip(continuum.chips, continuum.anchors_by_chip, used, coefficients, strict=True):
        if len(anchors := anchors[kept]) >= _LEAST_ANCHORS:
            trusted = slice(max(chip.start, anchors[0] - _EXTRAPOLATION), min(chip.stop, anchors[-1] + _EXTRAPOLATION))
            np.matmul(own[:, 0], continuum.powers[:, trusted], out=level[trusted])
    return level


def _divide_by_continuum(
    spectrum: Spectrum,
    frame: float,
    flux: FloatArray,
    error: FloatArray,
    inverse_error: FloatArray,
    continuum: Continuum,
) -> Normalised | None:
    """Fit the continuum with the weights that the model's continuum will get too."""
    good, weight = inverse_error > 0, inverse_error[continuum.anchors] ** 2
    for chip, part in zip(continuum.chips, continuum.chip_anchors, strict=True):
        if np.count_nonzero(weight[part]) < _LEAST_ANCHORS:
            good[chip], weight[part] = False, 1.0
    projection = continuum.projection(weight)
    level = continuum.evaluate(projection, flux)
    good &= level > 0
    if np.count_nonzero(good) < _LEAST_PIXELS:
        return None
    bad = ~good
    level[bad] = 1.0
    relative, inverse_error = flux / level, np.minimum(level / error, 1 / ERROR_FLOOR)
    relative[bad], inverse_error[bad] = 1.0, 0.0
    return Normalised(spectrum, frame, relative, inverse_error, projection)


class Observations:
    """Spectra that are fitted together, stacked for the kernels. Given the chips' edges, their fits allow for waves."""

    def __init__(self, members: Sequence[Normalised], centre: float, wavy_chips: tuple[int, ...] = ()) -> None:
        self.members, self.centre, self.wavy_chips = tuple(members), centre, wavy_chips
        self.indices: IntArray = np.arange(len(members))
        self.frames = np.array([member.frame for member in members], dtype=np.float64)
        self.flux: FloatArray = np.array([member.flux for member in members], dtype=np.float32)
        self.inverse_error: FloatArray = np.array([m.inverse_error for m in members], dtype=np.float32)
        self.projections: FloatArray = np.array([member.projection for member in members], dtype=np.float32)
        self.pixels = int(np.count_nonzero(self.inverse_error))

    def __len__(self) -> int:
        return len(self.members)

    def select(self, which: IntArray) -> "Observations":
        if len(which) == len(self):
            return self
        chosen = Observations([self.members[i] for i in which], self.centre, self.wavy_chips)
        vars(chosen).update({name: vars(self)[name][which] for name in ("lines", "whitening") if name in vars(self)})
        return chosen

    def with_inverse_error(self, inverse_error: FloatArray) -> "Observations":
        """The continuum keeps its weights."""
        other = copy(self)
        other.inverse_error, other.weight = inverse_error, inverse_error**2
        vars(other).pop("whitening", None)
        return other

    def waves_in(self, residuals: FloatArray) -> FloatArray | float:
        """The most probable ones."""
        return waves.most_probable(residuals * self.weight, self.whitening, self.wavy_chips) if self.wavy_chips else 0.0

    @property
    def without_waves(self) -> "Observations":
        other = copy(self)
        other.wavy_chips = ()
        vars(other).pop("whitening", None)
        return other

    @cached_property
    def whitening(self) -> FloatArray:
        if not self.wavy_chips:
            return np.empty((len(self), 0, 3), np.float32)
        return waves.whitening(self.weight, self.snr, self.wavy_chips)

    @cached_property
    def snr(self) -> FloatArray:
        return np.array([member.snr for member in self.members])

    @cached_property
    def weight(self) -> FloatArray:
        return self.inverse_error**2

    @cached_property
    def lines(self) -> FloatArray:
        """The flux about its running mean, which leaves errors of the continuum out."""
        mean = running_mean(self.flux, self.inverse_error)
        lines: FloatArray = (self.inverse_error > 0) * (self.flux / np.maximum(mean, 0.1) - 1)
        return lines
