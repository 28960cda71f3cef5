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
from ..layout.stars import SHARED_LABELS, SPIN, Companion, Labels, Parameters, Star, spinning_at
from ..spectra.bundle import REFERENCE_WAVELENGTH, TWIN_RATIO, Bundle
from ..spectra.calibration import Calibration
from ..spectra.continuum import Continuum
from ..spectra.settings import Network, network_at
from .observations import Observations
from .packing import blocks_of, pack_pixels, pack_radius, pack_secondary, single

if TYPE_CHECKING:
    from ..spectra.emulator import Emulator

# Columns on both sides of the chips, so that a star can be shifted by 1000 km/s.
PADDING = 256
MAX_STARS = 3
_SOLAR_LOGG = 4.438
# In km/s: the limits of v sin i, and the vmacro of a star that rotates.
VSINI_BOUNDS = (1.0, 300.0)
HELD_VMACRO = 5.0


class Normals(NamedTuple):
    """For each spectrum: chi2, J^T r and J^T J. Velocities come last, in pixels."""

    chi2: FloatArray
    gradient: FloatArray
    hessian: FloatArray


class Engine:
    """A spectral model that is ready to fit stars: what `apobin.load_model` gives.

    It evaluates systems of one to three stars against spectra. It holds scratch arrays, so use one a thread.

    Parameters
    ----------
    bundle : Bundle
        The networks and their settings.

    Examples
    --------
    >>> model = apobin.load_model()
    >>> len(model.bundle.checksum)
    64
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
        self._tables = {each.name: pack_pixels(bundle, each.name, pixels) for each in self.settings.all_networks}
        self._line_pixels = (blocks, shape, self.chips)

        anchors, blocks = blocks_of(edges)
        repeated = np.diff(anchors, prepend=-1) == 0
        projection = geometry.projection(np.ones(len(geometry.anchors)))[:, anchors] * ~repeated
        table = pack_pixels(bundle, "surface", geometry.anchors[anchors])
        self._surface = (*table, blocks, single(projection.transpose(1, 0, 2)))

        centre, first, second, last = pack_radius(bundle)
        self._radius = (centre, first, second, last, np.zeros_like(first))
        self._secondary, self._sequence = pack_secondary(bundle), self.settings.sequence
        main, coolest = self._sequence[0], self._sequence[-1]
        # The labels that the primary can have, and those of them that a user allows.
        self.lower, self.upper = main.lower.but(teff=coolest.lower.teff), main.upper
        self._allowed = self.lower, self.upper
        self._coolest = self.settings.coolest_companion if coolest is main else coolest.lower.teff
        self._lightest = self._least_mass = 0.0
        self.held_vmacro = float(np.clip(HELD_VMACRO, self.lower.broadening, self.upper.broadening))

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
        tables = [table for table, *_ in (*self._tables.values(), self._surface)]
        self._neurons = aligned_zeros(max(table.shape[1] for table in tables), BLOCK)
        self._bounds: dict[bytes, tuple[Parameters, Parameters]] = {}
        self._work = (self.stars, *self._pixels, *Scratch.new())

    def with_companions_above(self, teff: float = 0.0, least_ratio: float = 0.0) -> "Engine":
        """An engine with a higher floor under its companions, and so another meaning of u."""
        other = copy(self)
        other._coolest, other._lightest = max(self._coolest, teff), max(self._lightest, least_ratio)
        other._make_scratch()
        return other

    def with_label_limits(self, lower: Star, upper: Star) -> "Engine":
        """An engine whose fits keep the shared labels between these."""
        other = self.with_companions_above()
        other._allowed = lower, upper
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

    def load(self, parameters: Parameters) -> None:
        """Put the system's rest-frame fluxes and their derivatives in `stars`."""
        vector, labels = parameters.vector, self._labels
        if (key := vector.tobytes()) == self._loaded:
            return
        self._describe(parameters)
        radii(*self._radius, labels, parameters.stars, self._radii)
        star_continua(*self._surface, vector, labels, self._radii, self._neurons, self._rows, self._continua)
        system = (vector, labels, self._chain, self._neurons, self._continua, self.stars)
        for name, chosen in self._stars_by_network(parameters.stars).items():
            table, centre = self._tables[name]
            star_fluxes(table, centre, *self._line_pixels, chosen, *system)
        for k, broadening in enumerate(parameters.broadenings.tolist()):
            if broadening > SPIN:
                broaden(self.stars[k], 7 if k else 6, broadening - SPIN, self._rows)
        self._loaded = key

    def _stars_by_network(self, count: int) -> dict[str, int]:
        """For each network that the stars last described need, a bit for each star that takes it."""
        if len(self._sequence) == 1:
            return {self._sequence[0].name: (1 << count) - 1}
        chosen: dict[str, int] = {}
        for k, labels in enumerate(self._labels[:count].tolist()):
            name = self.network_of(Star(*labels)).name
            chosen[name] = chosen.get(name, 0) | 1 << k
        return chosen

    def network_of(self, star: Star) -> Network:
        """The network that gives this star's lines."""
        return network_at(self._sequence, star.teff)

    def calibration_of(self, primary: Star) -> Calibration:
        """A system is trusted as far as its primary's network is."""
        return self.network_of(primary).calibration

    def _describe(self, parameters: Parameters) -> None:
        filled = (self._companion, self._labels, self._chain, self._ratios)
        describe_stars(self._secondary, self._limits, parameters.vector, *filled)

    def normals(
        self,
        spectra: Observations,
        parameters: Parameters,
        velocities: FloatArray,
        which: IntArray | None = None,
        vary_labels: bool = True,
    ) -> Normals:
        """`velocities` is barycentric, with a row for each spectrum in `which` (default: all)."""
        labels = len(parameters) if vary_labels else 0
        return self._compare(spectra, parameters, velocities, which, labels, self._no_models)

    def predict(self, spectra: Observations, parameters: Parameters, velocities: FloatArray) -> FloatArray:
        """Model spectra, normalised as the data are."""
        models = np.empty_like(spectra.flux)
        self._compare(spectra, parameters, velocities, None, NO_DERIVATIVES, models)
        return models

    def _compare(
        self,
        spectra: Observations,
        parameters: Parameters,
        velocities: FloatArray,
        which: IntArray | None,
        labels: int,
        models: FloatArray,
    ) -> Normals:
        self.load(parameters)
        which = spectra.indices if which is None else which
        count, stars = len(which), parameters.stars
        if velocities.shape != (count, stars):
            velocities = np.broadcast_to(velocities, (count, stars)).copy()
        rows = labels + stars
        result = Normals(np.empty(count), np.empty((count, rows)), np.empty((count, rows, rows)))
        data = (spectra.flux, spectra.inverse_error, spectra.projections, which, spectra.frames)
        normal_equations(*self._work, *data, np.ascontiguousarray(velocities, np.float64), labels, *result, models)
        return result

    def shifted_stars(self, parameters: Parameters, velocities: FloatArray) -> FloatArray:
        """(stars, pixels): each star's flux, not normalised, at its velocity on the grid."""
        self.load(parameters)
        grid = np.arange(self.stars.shape[2])
        return np.array(
            [np.interp(self.columns - v / PIXEL_VELOCITY, grid, self.stars[k, 0]) for k, v in enumerate(velocities)]
        )

    def flux_and_slopes(self, star: int) -> FloatArray:
        """Of the system that was last loaded: this star's flux, and then its derivative by each shared label."""
        return self.stars[star, : 1 + len(SHARED_LABELS)]

    def describe(self, parameters: Parameters) -> list[Star]:
        """Each star's own labels. Its broadening is its vmacro, even if it rotates."""
        self._describe(parameters)
        return [Star(*labels) for labels in self._labels[: parameters.stars].tolist()]

    def mass_ratios(self, parameters: Parameters) -> FloatArray:
        """Each star's mass over the primary's, which comes first."""
        self._describe(parameters)
        return self._ratios[: parameters.stars, 0].copy()

    def ratio_slopes(self, parameters: Parameters, star: int) -> FloatArray:
        """The derivatives of a companion's mass ratio by `parameters_behind(star)`."""
        self._describe(parameters)
        return self._ratios[star, 1:].copy()

    def luminosities(self, parameters: Parameters) -> FloatArray:
        """Each star's mean flux over the chips at a fixed distance, which stands for its H band."""
        self.load(parameters)
        chips = self.stars[: parameters.stars, 0, PADDING : self.columns[-1]]
        return np.asarray(chips.mean(1, dtype=np.float64))

    def light_ratio(self, pair: Parameters) -> float:
        """The secondary's light over the primary's."""
        primary, secondary = self.luminosities(pair)
        return float(secondary / primary)

    def radius(self, star: Star) -> float:
        """In solar radii, from a star's own labels."""
        radii(*self._radius, np.array([star], np.float64), 1, self._radii)
        return float(self._radii[0, 0])

    def mass(self, star: Star) -> float:
        """In solar masses, from a star's own labels."""
        return float(10 ** (star.logg - _SOLAR_LOGG) * self.radius(star) ** 2)

    def lightest(self, primary: Star) -> float:
        """The mass ratio at u = 0."""
        return self.to_labels(Parameters.of(primary, Companion(0.0, 0.0))).secondary.mass

    def to_labels(self, parameters: Parameters) -> Labels:
        """Each u becomes its mass ratio."""
        return Labels(parameters.with_masses(self.mass_ratios(parameters)[1:]).vector)

    def to_parameters(self, labels: Labels) -> Parameters:
        """Each mass ratio becomes its u, or the nearest that the model can show."""
        lightest = self.lightest(labels.primary)
        return Parameters(labels.with_masses(np.clip((labels.masses - lightest) / (1 - lightest), 0, 1)).vector)

    def bounds(self, parameters: Parameters) -> tuple[Parameters, Parameters]:
        """The lower and the upper limits of a system like this one: as many stars, and the same ones rotating."""
        rotating = parameters.rotating
        if (key := rotating.tobytes()) not in self._bounds:
            ends = []
            for star, mass, vsini in zip(self._allowed, (self._least_mass, 1.0), VSINI_BOUNDS, strict=True):
                limit = Parameters.of(star, *[Companion(mass, star.broadening)] * (parameters.stars - 1))
                ends.append(limit.with_broadenings(np.where(rotating, spinning_at(vsini), limit.broadenings)))
            self._bounds[key] = ends[0], ends[1]
        return self._bounds[key]

    def star_bounds(self) -> tuple[Star, Star]:
        """The limits of one star that does not rotate."""
        return self._allowed
