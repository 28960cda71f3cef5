"""The emulator's spectra and their derivatives, from the compiled kernels."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray, aligned_zeros
from ..base.errors import ModelError
from ..base.grid import PIXEL_VELOCITY, grid_wavelength
from ..kernels.isochrone import describe_stars, radii
from ..kernels.lanes import BLOCK, WIDTH
from ..kernels.rotation import broaden
from ..kernels.star import star_continua, star_fluxes
from ..kernels.visit import NO_DERIVATIVES, Scratch, normal_equations
from ..spectra.bundle import REFERENCE_WAVELENGTH, TWIN_RATIO, Bundle
from ..spectra.continuum import Continuum
from .broadening import HELD_VMACRO, SPIN, VSINI_BOUNDS
from .observations import Observations
from .packing import blocks_of, pack_pixels, pack_radius, pack_secondary, single

if TYPE_CHECKING:
    from ..spectra.emulator import Emulator

# Columns on both sides of the chips, so that a star can be shifted by 1000 km/s.
PADDING = 256
MAX_STARS = 3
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

        starts, lengths, edges = geometry.chip_edges[:-1], np.diff(geometry.chip_edges), geometry.anchor_edges
        if np.diff(edges).min() < WIDTH:
            raise ModelError(f"{bundle.name}: each chip needs at least {WIDTH} continuum pixels.")
        self.chips = np.column_stack([self.columns[starts], starts, lengths, edges[:-1], edges[1:]])

        pixels, blocks = blocks_of(geometry.chip_edges)
        per_wavelength = (REFERENCE_WAVELENGTH / grid_wavelength()[geometry.grid_index]) ** 2
        shape = single(np.stack([geometry.x[pixels], per_wavelength[pixels]], axis=1))
        self._lines = (*pack_pixels(bundle, "normalized", pixels), blocks, shape, self.chips)

        anchors, blocks = blocks_of(edges)
        repeated = np.diff(anchors, prepend=-1) == 0
        projection = geometry.projection(np.ones(len(geometry.anchors)))[:, anchors] * ~repeated
        table = pack_pixels(bundle, "surface", geometry.anchors[anchors])
        self._surface = (*table, blocks, single(projection.transpose(1, 0, 2)))

        centre, first, second, last = pack_radius(bundle)
        self._radius = (centre, first, second, last, np.zeros_like(first))
        self._secondary, self._coolest, self._lightest = pack_secondary(bundle), self.settings.coolest_companion, 0.0
        self._least_mass, self._label_limits = 0.0, (self.settings.lower[:4], self.settings.upper[:4])
        self.held_vmacro = float(np.clip(HELD_VMACRO, self.settings.lower[4], self.settings.upper[4]))

        self._pixels = (self.chips, geometry.anchors - np.repeat(starts, np.diff(edges)), single(geometry.x))
        self._no_models = np.empty((0, len(geometry.x)), np.float32)
        self._make_scratch()

    def _make_scratch(self) -> None:
        width = -(-(self.columns[-1] + PADDING) // (2 * WIDTH)) * 2 * WIDTH
        self.stars, self._loaded = aligned_zeros(MAX_STARS, 7, width), b""
        self._limits = (TWIN_RATIO, float(self._coolest), float(self._lightest), SPIN, self.held_vmacro)
        self._companion, self._labels, self._radii = (
            np.zeros((2, 5)),
            np.zeros((MAX_STARS, 5)),
            np.zeros((MAX_STARS, 4)),
        )
        self._chain, self._ratios = np.zeros((MAX_STARS, 2, 6)), np.zeros((MAX_STARS, 7))
        self._continua, self._rows = aligned_zeros(MAX_STARS, len(self.chips), 5, 5), aligned_zeros(3, width)
        self._neurons = aligned_zeros(max(self._lines[0].shape[1], self._surface[0].shape[1]), BLOCK)
        self._work = (self.stars, *self._pixels, *Scratch.new())

    def with_companions_above(self, teff: float = 0.0, least_ratio: float = 0.0) -> "Engine":
        """An engine with a higher floor under its companions, and so another meaning of u."""
        other = copy(self)
        other._coolest, other._lightest = max(self._coolest, teff), max(self._lightest, least_ratio)
        other._make_scratch()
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
        parameters = self._describe(parameters)
        labels, widths = self._labels, parameters[4::2].tolist()
        radii(*self._radius, labels, len(widths), self._radii)
        star_continua(*self._surface, parameters, labels, self._radii, self._neurons, self._rows, self._continua)
        star_fluxes(*self._lines, parameters, labels, self._chain, self._neurons, self._continua, self.stars)
        for k, width in enumerate(widths):
            if width > SPIN:
                broaden(self.stars[k], 7 if k else 6, width - SPIN, self._rows)
        self._loaded = key

    def _describe(self, parameters: FloatArray) -> FloatArray:
        """Returns the parameters as the kernels take them."""
        if len(parameters) not in (5, 7, 9):
            raise ValueError(f"One to three stars have 5, 7 or 9 parameters, not {len(parameters)}.")
        parameters = np.ascontiguousarray(parameters, np.float64)
        describe_stars(
            self._secondary, self._limits, parameters, self._companion, self._labels, self._chain, self._ratios
        )
        return parameters

    def normals(
        self,
        spectra: Observations,
        parameters: FloatArray,
        velocities: FloatArray,
        which: IntArray | None = None,
        vary_labels: bool = True,
    ) -> Normals:
        """`velocities` is barycentric, with a row for each spectrum in `which` (default: all)."""
        labels = len(parameters) if vary_labels else 0
        return self._compare(spectra, parameters, velocities, which, labels, self._no_models)

    def predict(self, spectra: Observations, parameters: FloatArray, velocities: FloatArray) -> FloatArray:
        """Model spectra, normalised as the data are."""
        models = np.empty_like(spectra.flux)
        self._compare(spectra, parameters, velocities, None, NO_DERIVATIVES, models)
        return models

    def _compare(
        self,
        spectra: Observations,
        parameters: FloatArray,
        velocities: FloatArray,
        which: IntArray | None,
        labels: int,
        models: FloatArray,
    ) -> Normals:
        self.load(parameters)
        which = spectra.indices if which is None else which
        count, stars = len(which), len(parameters) // 2 - 1
        if velocities.shape != (count, stars):
            velocities = np.broadcast_to(velocities, (count, stars)).copy()
        rows = labels + stars
        result = Normals(np.empty(count), np.empty((count, rows)), np.empty((count, rows, rows)))
        data = (spectra.flux, spectra.inverse_error, spectra.projections, which, spectra.frames)
        normal_equations(*self._work, *data, np.ascontiguousarray(velocities, np.float64), labels, *result, models)
        return result

    def shifted_stars(self, parameters: FloatArray, velocities: FloatArray) -> FloatArray:
        """(stars, pixels): each star's flux, not normalised, at its velocity on the grid."""
        self.load(parameters)
        grid = np.arange(self.stars.shape[2])
        return np.array(
            [np.interp(self.columns - v / PIXEL_VELOCITY, grid, self.stars[k, 0]) for k, v in enumerate(velocities)]
        )

    def describe(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each star's own five labels, and its mass ratio followed by that ratio's six derivatives."""
        count = len(self._describe(parameters)) // 2 - 1
        return self._labels[:count].copy(), self._ratios[:count].copy()

    def luminosities(self, parameters: FloatArray) -> FloatArray:
        """Each star's mean flux over the chips at a fixed distance, which stands for its H band."""
        self.load(parameters)
        chips = self.stars[: len(parameters) // 2 - 1, 0, PADDING : self.columns[-1]]
        return np.asarray(chips.mean(1, dtype=np.float64))

    def radius(self, star: FloatArray) -> float:
        """In solar radii, from a star's own labels."""
        radii(*self._radius, np.array(star[None], np.float64), 1, self._radii)
        return float(self._radii[0, 0])

    def mass(self, star: FloatArray) -> float:
        """In solar masses, from a star's own labels."""
        return float(10 ** (star[1] - _SOLAR_LOGG) * self.radius(star) ** 2)

    def lightest(self, primary: FloatArray) -> float:
        """The mass ratio at u = 0."""
        self._describe(np.array([*primary[:3], 0.0, 0.0, 0.0, 0.0]))
        return float(self._ratios[1, 0])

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
