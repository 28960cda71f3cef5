"""The emulator's spectra and their derivatives, from the compiled kernels."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import FloatArray, IntArray
from ..grid import PIXEL_VELOCITY, grid_wavelength
from ..kernels.isochrone import describe_stars, lightest_ratio, radii
from ..kernels.rotation import broaden
from ..kernels.star import BLOCK, star_continua, star_fluxes
from ..kernels.visit import WORK_ROWS, normal_equations
from ..spectra.bundle import REFERENCE_WAVELENGTH, TWIN_RATIO, Bundle
from ..spectra.continuum import Continuum
from .broadening import HELD_VMACRO, SPIN, VSINI_BOUNDS
from .observations import Observations
from .packing import blocks_of, dense_layers, pack_pixels, pack_secondary, single

if TYPE_CHECKING:
    from ..spectra.emulator import Emulator

# Columns on both sides of the chips, so that a star can be shifted by 1000 km/s.
PADDING = 256
MAX_STARS = 3
# At u = -1 a companion has e to the minus this of the light that it has at u = 0.
_DIMMING = 2.5
_SOLAR_LOGG = 4.438


class Normals(NamedTuple):
    """For each spectrum: chi2, J^T r and J^T J. Velocities come last, in pixels."""

    chi2: FloatArray
    gradient: FloatArray
    hessian: FloatArray


class Engine:
    """Evaluates systems against spectra. It holds scratch arrays: use one engine a thread.

    A system's parameters are teff, logg, feh, mgfe and broadening of the primary, then u and broadening
    of each companion, where u stands for the mass ratio (see `kernels.isochrone` and `broadening`).
    Below u = 0 a companion keeps the lines of the coolest star that the model can show, and only dims.
    """

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.settings = bundle, bundle.settings
        self.continuum = geometry = Continuum(bundle.settings.chips, bundle.arrays["continuum_pixels"])
        self.columns = geometry.grid_index - geometry.grid_index[0] + PADDING

        pixels, blocks = blocks_of(geometry.chip_edges)
        blocks[:, 1] = self.columns[blocks[:, 1]]
        per_wavelength = (REFERENCE_WAVELENGTH / grid_wavelength()[geometry.grid_index]) ** 2
        shape = np.stack([geometry.x[pixels], per_wavelength[pixels]], axis=1)
        self._lines = (*pack_pixels(bundle, "normalized", pixels), blocks, single(shape))

        anchors, blocks = blocks_of(geometry.anchor_edges)
        projection = geometry.projection(np.ones(len(geometry.anchors)))[:, anchors].transpose(1, 0, 2)
        projection = projection * (np.arange(BLOCK) < blocks[:, 2, None, None])
        self._surface = (*pack_pixels(bundle, "surface", geometry.anchors[anchors]), blocks, single(projection))

        first, second, last = dense_layers(bundle, "radius")
        self._radius = first, second, last
        self._isochrone = (pack_secondary(bundle), TWIN_RATIO, float(self.settings.coolest_companion), 0.0)
        self._least_mass, self._label_limits = 0.0, (self.settings.lower[:4], self.settings.upper[:4])
        self.held_vmacro = float(np.clip(HELD_VMACRO, self.settings.lower[4], self.settings.upper[4]))

        starts, lengths, edges = geometry.chip_edges[:-1], np.diff(geometry.chip_edges), geometry.anchor_edges
        self.chips = np.column_stack([self.columns[starts], starts, lengths, edges[:-1], edges[1:]])
        self._anchors = (geometry.anchors - np.repeat(starts, np.diff(edges))).astype(np.uint32)
        self._x = single(geometry.x)
        self._work = np.zeros((WORK_ROWS, -(-lengths.max() // 16) * 16), np.float32)
        self._no_models = np.empty((0, len(geometry.x)), np.float32)
        self.stars = np.zeros((MAX_STARS, 7, self.columns[-1] + PADDING), np.float32)
        self._loaded = b""

    def with_companions_above(self, teff: float = 0.0, least_ratio: float = 0.0) -> "Engine":
        """An engine with a higher floor under its companions, and so another meaning of u."""
        other = copy(self)
        other._isochrone = (*self._isochrone[:2], max(self._isochrone[2], teff), max(self._isochrone[3], least_ratio))
        other.stars, other._loaded = np.zeros_like(self.stars), b""
        return other

    def with_label_limits(self, lower: tuple[float, ...], upper: tuple[float, ...]) -> "Engine":
        other = self.with_companions_above()
        other._label_limits = lower, upper
        return other

    def with_dim_companions(self) -> "Engine":
        """An engine whose fits may take u below 0."""
        other = self.with_companions_above()
        other._least_mass = -1.0
        return other

    @cached_property
    def emulator(self) -> "Emulator":
        """Made on first use, since torch takes seconds to import."""
        from ..spectra.emulator import Emulator

        return Emulator(self.bundle)

    def load(self, parameters: FloatArray) -> None:
        """Put the system's rest-frame fluxes and their derivatives in `stars`."""
        key = parameters.tobytes()
        if key == self._loaded:
            return
        values = parameters.tolist()
        labels, chain, _ = describe_stars(*self._isochrone, self._within_the_model(parameters))
        dim = [(k, u) for k, u in enumerate(values[5::2], 1) if u < 0]
        for k, _u in dim:
            chain[k, :, 5] = 0.0
        continua = star_continua(*self._surface, labels, chain, radii(*self._radius, labels))
        for k, u in dim:
            continua[k] *= np.exp(_DIMMING * u)
            continua[k, :, 6] = _DIMMING * continua[k, :, 0]
        star_fluxes(*self._lines, labels, chain, continua, self.stars)
        for k, width in enumerate(values[4::2]):
            if width > SPIN:
                broaden(self.stars[k], 7 if k else 6, (width - SPIN) / PIXEL_VELOCITY, PIXEL_VELOCITY)
        self._loaded = key

    def _within_the_model(self, parameters: FloatArray) -> FloatArray:
        values = parameters.tolist()
        values[4::2] = [self.held_vmacro if width > SPIN else width for width in values[4::2]]
        values[5::2] = [max(u, 0.0) for u in values[5::2]]
        return np.array(values)

    def normals(
        self,
        spectra: Observations,
        parameters: FloatArray,
        velocities: FloatArray,
        which: IntArray | None = None,
        vary_labels: bool = True,
        models: FloatArray | None = None,
    ) -> Normals:
        """`velocities` is barycentric, with a row for each spectrum in `which` (default: all)."""
        self.load(parameters)
        which = spectra.indices if which is None else which
        shifts = (velocities - spectra.frames[which, None]) / PIXEL_VELOCITY
        return Normals(
            *normal_equations(
                self.stars,
                np.ascontiguousarray(shifts),
                len(parameters) if vary_labels else 0,
                which,
                spectra.flux,
                spectra.inverse_error,
                spectra.projections,
                self.chips,
                self._anchors,
                self._x,
                self._work,
                self._no_models if models is None else models,
            )
        )

    def predict(self, spectra: Observations, parameters: FloatArray, velocities: FloatArray) -> FloatArray:
        """Model spectra, normalised as the data are."""
        models = np.empty_like(spectra.flux)
        self.normals(spectra, parameters, velocities, vary_labels=False, models=models)
        return models

    def shifted_stars(self, parameters: FloatArray, velocities: FloatArray) -> FloatArray:
        """(stars, pixels): each star's flux, not normalised, at its velocity on the grid."""
        self.load(parameters)
        grid = np.arange(self.stars.shape[2])
        return np.array(
            [np.interp(self.columns - v / PIXEL_VELOCITY, grid, self.stars[k, 0]) for k, v in enumerate(velocities)]
        )

    def describe(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each star's own five labels, and its mass ratio followed by that ratio's six derivatives."""
        labels, _, ratios = describe_stars(*self._isochrone, self._within_the_model(parameters))
        return labels, ratios

    def luminosities(self, parameters: FloatArray) -> FloatArray:
        """Each star's mean flux over the chips at a fixed distance, which stands for its H band."""
        self.load(parameters)
        return np.asarray(self.stars[: len(parameters) // 2 - 1, 0, PADDING:-PADDING].mean(1, dtype=np.float64))

    def radius(self, star: FloatArray) -> float:
        """In solar radii, from a star's own labels."""
        return float(radii(*self._radius, np.array(star[None], np.float64))[0, 0])

    def mass(self, star: FloatArray) -> float:
        """In solar masses, from a star's own labels."""
        return float(10 ** (star[1] - _SOLAR_LOGG) * self.radius(star) ** 2)

    def lightest(self, primary: FloatArray) -> float:
        """The mass ratio at u = 0."""
        return float(lightest_ratio(*self._isochrone, primary)[0])

    def to_labels(self, parameters: FloatArray) -> FloatArray:
        """Each u becomes its mass ratio."""
        labels = parameters.copy()
        labels[5::2] = self.describe(parameters)[1][1:, 0]
        return labels

    def to_parameters(self, labels: FloatArray) -> FloatArray:
        parameters = np.array(labels, dtype=np.float64)
        lightest = self.lightest(parameters)
        parameters[5::2] = np.clip((parameters[5::2] - lightest) / (1 - lightest), 0, 1)
        return parameters

    def bounds(self, parameters: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """The limits of a system like this one, or else of one star that does not rotate."""
        lower, upper = map(list, self._label_limits)
        for k, width in enumerate([0.0] if parameters is None else parameters[4::2].tolist()):
            lower += [self._least_mass] * (k > 0) + [SPIN + VSINI_BOUNDS[0] if width > SPIN else self.settings.lower[4]]
            upper += [1.0] * (k > 0) + [SPIN + VSINI_BOUNDS[1] if width > SPIN else self.settings.upper[4]]
        return np.array(lower), np.array(upper)
