"""Spectra made ready to fit: on a model's pixels, masked, capped at S/N 200 and normalised."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY, resample
from ..kernels.normalising import TERMS, divide_by_continuum, weigh_pixels
from ..kernels.rows import running_mean
from ..records.target import Spectrum
from ..spectra.continuum import Continuum
from . import waves

ERROR_FLOOR = 1 / 200
# Error bars may be too small by this factor in variance before the excess counts against a model.
ERROR_SLACK = 1.5
# Pixels left out at each end of a chip, where a shifted model has no information.
EDGE_GUARD = 30
# A spectrum whose frame is further than this from the star is moved, by whole pixels.
FRAME_REACH = 120.0
_LEAST_PIXELS = 1000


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

    rows, inverse_error = np.zeros((4, len(flux))), np.empty(len(flux))
    weigh_pixels(flux, error, good, ERROR_FLOOR, *_geometry(continuum), rows, inverse_error)
    return _over_its_continuum(spectrum, spectrum.frame + moved * PIXEL_VELOCITY, flux, error, inverse_error, continuum)


def reweighted(spectrum: Normalised, factors: FloatArray, continuum: Continuum) -> Normalised:
    """The spectrum with each pixel's inverse error multiplied by its factor, and its continuum fitted again."""
    kept = factors * spectrum.inverse_error
    error = 1 / np.where(kept > 0, kept, 1.0)
    again = _over_its_continuum(spectrum.spectrum, spectrum.frame, spectrum.flux, error, kept.copy(), continuum)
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


def _middle(values: FloatArray) -> float:
    """The median, without numpy's checks."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _geometry(continuum: Continuum) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """As the kernels take it, with their scratch."""
    return continuum.extents, continuum.anchors, continuum.x, np.empty((TERMS + 2, 2 * TERMS))


def _over_its_continuum(
    spectrum: Spectrum,
    frame: float,
    flux: FloatArray,
    error: FloatArray,
    inverse_error: FloatArray,
    continuum: Continuum,
) -> Normalised | None:
    """Fit the continuum with the weights that the model's continuum will get too. It overwrites `inverse_error`."""
    relative, projection = np.empty(len(flux)), np.empty((TERMS, len(continuum.anchors)))
    divide_by_continuum(flux, error, ERROR_FLOOR, *_geometry(continuum), relative, inverse_error, projection)
    is_usable = np.count_nonzero(inverse_error > 0) >= _LEAST_PIXELS
    return Normalised(spectrum, frame, relative, inverse_error, projection) if is_usable else None


class Observations:
    """Spectra that are fitted together, stacked for the kernels. Given the chips' edges, their fits allow for waves."""

    def __init__(self, members: Sequence[Normalised], centre: float, wavy_chips: tuple[int, ...] = ()) -> None:
        self.members, self.centre, self.wavy_chips = tuple(members), centre, wavy_chips
        self.indices: IntArray = np.arange(len(members))
        self.frames = np.array([member.frame for member in members], dtype=np.float64)
        self.flux: FloatArray = np.array([member.flux for member in members], dtype=np.float32)
        self.inverse_error: FloatArray = np.array([m.inverse_error for m in members], dtype=np.float32)
        self.projections: FloatArray = np.array([member.projection for member in members], dtype=np.float32)
        self.pixels = int(np.count_nonzero(self.inverse_error > 0))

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
