"""The emulator's spectra and their derivatives, from the compiled kernels."""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.arrays import FloatArray, IntArray, aligned_zeros
from ..base.errors import ModelError
from ..base.grid import PIXEL_VELOCITY, grid_wavelength
from ..kernels.descent import NORMALS, NOTHING, SPECTRA, descend
from ..kernels.lanes import BLOCK, WIDTH
from ..kernels.rows import SMOOTHING, spline_values
from ..kernels.system import Networks, fill_system
from ..kernels.visit import NO_DERIVATIVES, Scratch, normal_equations
from ..layout.stars import SHARED_LABELS, Companion, Parameters, Star, spinning_at
from ..records.target import is_southern
from ..spectra.bundle import REFERENCE_WAVELENGTH, Bundle
from ..spectra.calibration import Calibration
from ..spectra.continuum import Continuum
from ..spectra.settings import MAIN, Network, shares_at
from .isochrone import MAX_STARS, Floor, Isochrone
from .lines import Lines
from .motion import MOMENTUM, WITH_COOL_COMPANION, WITH_EVOLVED_PRIMARY, Momentum
from .observations import Observations
from .packing import blocks_of, pack_pixels, single
from .recent import Loaded, RecentSystems

if TYPE_CHECKING:
    from ..spectra.emulator import Emulator

# Columns on both sides of the chips, so that a star can be shifted by 1000 km/s.
PADDING = 256
# In km/s: the limits of v sin i.
VSINI_BOUNDS = (1.0, 300.0)
# The limits of a companion's own light: from a quarter of a dwarf's, beside a primary that is larger than its labels
# say, to that of a subgiant.
LIGHT_BOUNDS = (-1.5, 2.5)
# The limits of the log of the strength of a star's lines.
STRENGTH_BOUNDS = (-2.3, 0.4)
# In K: how far a primary on a cooler network may pass into the main one's range, as the hotter of a pair does.
_OVERLAP = 400.0
_LEAST_ANCHORS, _MOST_NETWORKS = 8, 3
# How many systems' luminosities are kept. Finding a mass from its light asks for the same ones again and again.
_REMEMBERED = 64
# About how much the log of a companion's light rises with u; and the last step in u in finding a mass from its light.
_LIGHT_SLOPE, _PRECISION, _MOST_SECANTS = 1.8, 3e-3, 12
# A typical star's labels, as shares of their ranges.
_TYPICAL = Star(teff=0.5, logg=0.5, feh=0.62, mgfe=0.4, broadening=0.15)


class Normals(NamedTuple):
    """For each spectrum: chi2, J^T r and J^T J. Velocities come last, in pixels."""

    chi2: FloatArray
    gradient: FloatArray
    hessian: FloatArray


class Descent(NamedTuple):
    """What `kernels.descent.descend` returns."""

    half: int
    loaded: int
    evaluations: int
    chi2: float
    promised: float


class Engine(Isochrone):
    """A spectral model that is ready to fit stars: what `apobin.load_model` gives.

    It evaluates systems of one to three stars against spectra. It holds scratch arrays, which the engines made
    from it share, so load one for each thread.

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
        if np.diff(edges).min() < _LEAST_ANCHORS or edges[-1] < WIDTH:
            raise ModelError(f"{bundle.name}: each chip needs at least {_LEAST_ANCHORS} continuum pixels.")
        self.chips = np.column_stack([self.columns[starts], starts, lengths, edges[:-1], edges[1:]])

        pixels, blocks = blocks_of(geometry.chip_edges)
        per_wavelength = (REFERENCE_WAVELENGTH / grid_wavelength()[geometry.grid_index]) ** 2
        shape = single(np.stack([geometry.x[pixels], per_wavelength[pixels]], axis=1))
        self._lines = {each.name: Lines(bundle, each.name, pixels) for each in self.settings.all_networks}
        self._line_pixels = (blocks, shape, self.chips)

        anchors, blocks = blocks_of(edges)
        repeated = np.diff(anchors, prepend=-1) == 0
        projection = geometry.projection(np.ones(len(geometry.anchors)))[:, anchors] * ~repeated
        table = pack_pixels(bundle, "surface", geometry.anchors[anchors])
        self._surface = (*table, blocks, single(projection.transpose(1, 0, 2)))

        self._pixels = (self.chips, geometry.anchors - np.repeat(starts, np.diff(edges)), single(geometry.x))
        self._no_models = np.empty((0, len(geometry.x)), np.float32)
        self.width = int(-(-(self.columns[-1] + PADDING) // (2 * WIDTH)) * 2 * WIDTH)
        self._recent, self._scratch = RecentSystems(self.width), (*self._pixels, *Scratch.new())
        most_rows = max(each.shape[1] for each in (table[0], *(lines.table for lines in self._lines.values())))
        self._shared_scratch = {
            "neurons": aligned_zeros(most_rows * BLOCK),
            "continua": aligned_zeros(MAX_STARS, len(self.chips), 5, 5),
            "rows": aligned_zeros(3, self.width),
            "spare_stars": aligned_zeros(MAX_STARS, 7, self.width),
            "running_sums": np.empty((2, self.width + SMOOTHING + 1)),
        }
        self._sequence, self._is_veiled = self.settings.sequence, False
        self._put_primary_on(self._sequence[0])

    def _put_primary_on(self, network: Network) -> None:
        main, coolest = self._sequence[0], self._sequence[-1]
        floor = Floor(self.settings.coolest_companion, cooler=None if coolest is main else coolest.lower.teff)
        # The labels that the primary can have, and those of them that a user allows.
        self.network, self.lower, self.upper = network, network.lower, network.upper
        if network in self._sequence[1:]:
            floor, self.upper = Floor(coolest.lower.teff), network.upper.but(teff=network.upper.teff + _OVERLAP)
        self._allowed, self._dimming = (self.lower, self.upper), 0.0
        Isochrone.__init__(self, self.bundle, network, floor)

    def _make_scratch(self) -> None:
        super()._make_scratch()
        # With a system's parameters, this says what its spectra are.
        self._meaning = repr((self.network.name, len(self._sequence), self._limits, self._is_veiled))
        in_order = [*self._sequence, *[self.network] * self.own_light]
        # A tuple of another length would be compiled anew.
        lines = [self._lines[each.name] for each in in_order + in_order[:1] * (_MOST_NETWORKS - len(in_order))]
        self._networks = Networks(
            self._secondary,
            self._limits,
            *self._described,
            radius=self._radius,
            radii=self._radii,
            surface=self._surface,
            tables=tuple(each.table for each in lines),
            centres=tuple(each.centre for each in lines),
            shared=tuple(each.shared for each in lines),
            pixels=self._line_pixels,
            seams=np.array([each.lower.teff for each in self._sequence[:-1]], np.float64),
            evolved=len(self._sequence) if self.own_light else -1,
            is_veiled=self._is_veiled,
            **self._shared_scratch,
        )
        self._bounds: dict[tuple[int, bytes], tuple[Parameters, Parameters]] = {}
        self._light: dict[bytes, FloatArray] = {}
        self._companion_lines: dict[tuple[Companion, int], FloatArray] = {}

    def _changed(self, **changes: Any) -> "Engine":
        """Another engine on the same weights."""
        other = copy(self)
        for made_from_this_one in ("emulator", "main_only", "rivals", "with_dim_companions", "veiled"):
            vars(other).pop(made_from_this_one, None)
        vars(other).update(changes)
        other._make_scratch()
        return other

    def with_companions_above(self, teff: float = 0.0, least_ratio: float = 0.0) -> "Engine":
        """An engine with a higher floor under its companions, and so another meaning of u."""
        return self._changed(floor=Floor(max(self.floor.coolest, teff), max(self.floor.lightest, least_ratio)))

    def with_label_limits(self, lower: Star, upper: Star) -> "Engine":
        """An engine whose fits keep the shared labels between these."""
        return self._changed(_allowed=(lower, upper))

    @cached_property
    def with_dim_companions(self) -> "Engine":
        """An engine whose fits may dim a companion that is the lightest star which the model can show."""
        return self._changed(_dimming=1.0)

    @cached_property
    def veiled(self) -> "Engine":
        """An engine in which light with no lines is what weakens a lone star's, so that broad ones weaken too."""
        return self._changed(_is_veiled=True)

    @cached_property
    def main_only(self) -> "Engine":
        """With no cooler network for companions: the paper's method runs on this. A rival stays as it is."""
        if len(self._sequence) == 1 or self.network != self._sequence[0]:
            return self
        return self._changed(floor=replace(self.floor, cooler=None), _sequence=self._sequence[:1])

    @cached_property
    def rivals(self) -> tuple["Engine", ...]:
        """An engine for a primary on each of the further networks. A rival has none."""
        networks = self.settings.networks if self.network.name == MAIN else ()
        engines = tuple(self._changed(_sequence=self.settings.sequence) for _ in networks)
        for engine, network in zip(engines, networks, strict=True):
            engine._put_primary_on(network)
        return engines

    def matching(self, checksum: str) -> "Engine | None":
        """The engine of the model with this checksum, if this one's model is that or holds it."""
        if (bundle := self.bundle.matching(checksum)) is None:
            return None
        return self if bundle is self.bundle else self._of_main_bundle

    @cached_property
    def _of_main_bundle(self) -> "Engine":
        return Engine(self.bundle.main_only)

    def serving(self, telescopes: frozenset[str]) -> "Engine":
        """This engine, or the southern model's if there is one and the star is for it."""
        return (is_southern(telescopes) and self._south) or self

    @cached_property
    def _south(self) -> "Engine | None":
        return Engine(self.bundle.south) if self.bundle.south else None

    @cached_property
    def unadapted(self) -> "Engine | None":
        """That of the main network as it was before any adapting, if it has been adapted."""
        return Engine(self.bundle.unadapted) if self.bundle.unadapted else None

    def holding(self, primary: Star) -> "Engine":
        """This engine or the rival on whose network a primary of these labels belongs."""
        network = self.settings.network_for(primary)
        return next((rival for rival in self.rivals if rival.network == network), self)

    @property
    def calibration(self) -> Calibration:
        """A system is trusted as far as its primary's network is."""
        return self.network.calibration

    @property
    def momentum(self) -> Momentum:
        """The motion of an isolated pair of the stars that this engine can show."""
        if self.own_light:
            return WITH_EVOLVED_PRIMARY
        return MOMENTUM if self.floor.cooler is None else WITH_COOL_COMPANION

    @cached_property
    def emulator(self) -> "Emulator":
        """Made on first use, since torch takes seconds to import."""
        from ..spectra.emulator import Emulator

        return Emulator(self.bundle, self.network)

    def load(self, parameters: Parameters) -> FloatArray:
        """(stars, 7, width): the B-splines of each star's flux and derivatives. Another system may overwrite them."""
        return self._loaded(parameters).stars[: parameters.stars]

    def templates(self, parameters: Parameters, smoothing: int = SMOOTHING) -> FloatArray:
        """(stars, width): each star's flux about its running mean, as a fraction of the system's light."""
        return self._loaded(parameters).templates(parameters.stars, smoothing)

    def companion_lines(self, companion: Companion, smoothing: int = SMOOTHING) -> FloatArray:
        """(1, width): its template beside a typical primary. A scan for its lines needs only their pattern."""
        if (key := (companion, smoothing)) not in self._companion_lines:
            self._companion_lines[key] = self.templates(Parameters.of(self.typical_star(), companion), smoothing)[1:]
        return self._companion_lines[key]

    def typical_star(self, warmth: float = 0.5) -> Star:
        """Of this network. Its Teff lies that share of the way through the range."""
        lower, upper = map(np.array, self.star_bounds())
        return Star(*(lower + (upper - lower) * np.array(_TYPICAL.but(teff=warmth))).tolist())

    def _key(self, parameters: Parameters) -> tuple[str, bytes]:
        return self._meaning, parameters.vector.tobytes()

    def _loaded(self, parameters: Parameters) -> Loaded:
        key = self._key(parameters)
        if (loaded := self._recent.take(key)) is None:
            loaded = self._recent.room()
            fill_system(self._networks, parameters.vector, parameters.stars, loaded.stars)
        self._recent.keep(key, loaded)
        return loaded

    def descend(
        self, spectra: Observations, start: Parameters, has_normals: bool, roles: IntArray, box: FloatArray, *rest: Any
    ) -> Descent:
        """Run `kernels.descent.descend`, whose arguments from the tolerance on are the `rest`."""
        key, common = self._key(start), rest[3]
        found = self._recent.take(key)
        room, known = found or self._recent.room(), NORMALS if has_normals else SPECTRA if found else NOTHING
        data = (self._scratch, self._data_of(spectra, spectra.indices), self._no_models)
        end = Descent(*descend(self._networks, room.stars, *data, roles, len(start), box, known, *rest))
        if end.loaded == end.half:
            self._recent.keep(self._key(Parameters(common[end.half, : len(start)])), room.emptied())
        elif found and end.loaded < 0:
            self._recent.keep(key, found)
        else:
            self._recent.give_up(room)
        return end

    @staticmethod
    def _data_of(spectra: Observations, which: IntArray) -> tuple[Any, Any, Any, Any, Any, Any]:
        return spectra.flux, spectra.inverse_error, spectra.projections, spectra.whitening, which, spectra.frames

    def networks_of(self, parameters: Parameters) -> list[Network]:
        """For each star, the network that gives most of its lines."""
        if len(self._sequence) == 1 and not self.own_light:
            return [self.network] * parameters.stars
        shares = (shares_at(self._sequence, star.teff) for star in self.describe(parameters))
        networks = [max(each, key=lambda part: part.share).network for each in shares]
        evolved = [self.own_light, *parameters.giants]
        return [self.network if is_evolved else each for is_evolved, each in zip(evolved, networks, strict=True)]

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
        fluxes = self._loaded(parameters).stars
        which = spectra.indices if which is None else which
        count, stars = len(which), parameters.stars
        if velocities.shape != (count, stars):
            velocities = np.broadcast_to(velocities, (count, stars)).copy()
        rows = labels + stars
        result = Normals(np.empty(count), np.empty((count, rows)), np.empty((count, rows, rows)))
        velocities = np.ascontiguousarray(velocities, np.float64)
        normal_equations(fluxes, *self._scratch, *self._data_of(spectra, which), velocities, labels, *result, models)
        return result

    def shifted_stars(self, parameters: Parameters, velocities: FloatArray) -> FloatArray:
        """(stars, pixels): each star's flux, not normalised, at its velocity on the grid."""
        pairs = zip(self.load(parameters)[:, 0], velocities, strict=True)
        return np.array([spline_values(star, -v / PIXEL_VELOCITY)[self.columns] for star, v in pairs], np.float64)

    def flux_and_slopes(self, parameters: Parameters) -> FloatArray:
        """For each star: its flux, and then its derivative by each shared label."""
        return spline_values(self.load(parameters)[:, : 1 + len(SHARED_LABELS)])

    def luminosities(self, parameters: Parameters) -> FloatArray:
        """Each star's mean flux over the chips at a fixed distance, which stands for its H band."""
        if (key := parameters.vector.tobytes()) not in self._light:
            if len(self._light) == _REMEMBERED:
                del self._light[next(iter(self._light))]
            chips = self.load(parameters)[:, 0, PADDING : self.columns[-1]]
            self._light[key] = chips.sum(1, dtype=np.float64) / chips.shape[1]
        return self._light[key].copy()

    def light_ratio(self, pair: Parameters) -> float:
        """The secondary's light over the primary's."""
        primary, secondary = self.luminosities(pair)
        return float(secondary / primary)

    def mass_with_light(self, primary: Star, light: float, guess: float = 0.0) -> float:
        """The u of a dwarf with this light over the primary's: by secants, since its log is nearly straight in u."""

        def excess(mass: float) -> float:
            return math.log(self.light_ratio(Parameters.of(primary, Companion(mass, primary.broadening))) / light)

        primary, low, high = primary.but(broadening=self.held_vmacro), self.floor.mass, 1.0
        mass = max(guess, low)
        miss, slope = excess(mass), _LIGHT_SLOPE
        for _ in range(_MOST_SECANTS):
            low, high = (low, mass) if miss > 0 else (mass, high)
            step = min(max(mass - miss / slope, low), high) - mass
            if abs(step) < _PRECISION:
                break
            mass, before = mass + step, miss
            miss = excess(mass)
            slope = max((miss - before) / step, _LIGHT_SLOPE / 10)
        return min(max(mass - miss / slope, low), high)

    def dwarf_with_light(self, primary: Star, light: float) -> Companion:
        """With light of its own, which makes up the difference if no dwarf of the model is so faint."""
        dwarf = Companion(self.mass_with_light(primary, light), self.held_vmacro, 0.0)
        return dwarf._replace(light=math.log(light / self.light_ratio(Parameters.of(primary, dwarf))))

    def bounds(self, parameters: Parameters) -> tuple[Parameters, Parameters]:
        """The lower and the upper limits of a system like this one: as many stars, and the same ones rotating."""
        rotating, giants = parameters.rotating, parameters.giants
        if (key := (len(parameters), rotating.tobytes() + giants.tobytes())) not in self._bounds:
            masses, dwarfs = (self.floor.mass - self._dimming, 1.0), (self.settings.lower, self.settings.upper)
            lights = LIGHT_BOUNDS if len(parameters.lights) else (None, None)
            ends = []
            for star, own, dwarf, mass, light, vsini, strength in zip(
                self._allowed,
                (self.lower, self.upper),
                dwarfs,
                masses,
                lights,
                VSINI_BOUNDS,
                STRENGTH_BOUNDS,
                strict=True,
            ):
                limit = Parameters.of(star, *[Companion(mass, dwarf.broadening, light)] * (parameters.stars - 1))
                limit = limit.with_masses(np.where(giants, own.teff, limit.masses))
                limit = limit if parameters.strength is None else limit.with_strength(strength)
                ends.append(limit.with_broadenings(np.where(rotating, spinning_at(vsini), limit.broadenings)))
            self._bounds[key] = ends[0], ends[1]
        return self._bounds[key]

    def star_bounds(self) -> tuple[Star, Star]:
        """The limits of one star that does not rotate."""
        return self._allowed
