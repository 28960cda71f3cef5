"""Each star's labels, radius and mass, from a system's parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..base.arrays import FloatArray
from ..kernels.isochrone import describe_stars, radii
from ..layout.stars import SPIN, Companion, Labels, Parameters, Star
from ..spectra.bundle import SEQUENCE_TOP, SOLAR_LOGG, TWIN_RATIO, Bundle
from ..spectra.settings import EVOLVED_MASSES, Network
from .packing import pack_radius, pack_secondary, with_fixed_primary

MAX_STARS = 3
# In km/s: the vmacro of a star that rotates.
HELD_VMACRO = 5.0


@dataclass(frozen=True)
class Floor:
    """How light a companion can be.

    At u = 0 it has the Teff `coolest`, or the mass ratio `lightest` if that is heavier. With a network for cooler
    stars it goes on to the Teff `cooler` at u = -1. Below the last of these it only dims.
    """

    coolest: float
    lightest: float = 0.0
    cooler: float | None = None

    @property
    def mass(self) -> float:
        """The least u at which a companion is a real star."""
        return 0.0 if self.cooler is None else -1.0


class Isochrone:
    """The stars that go with a primary on this network. It holds scratch arrays: use one a thread.

    A dwarf's companions lie on its isochrone. An evolved star's age and radius are too uncertain for that, so its
    companions lie on a fixed main sequence, from SEQUENCE_TOP down, and each has its own light.
    """

    def __init__(self, bundle: Bundle, network: Network, floor: Floor) -> None:
        settings = bundle.settings
        self.floor, self.own_light = floor, network not in settings.sequence
        self.held_vmacro = float(np.clip(HELD_VMACRO, settings.lower.broadening, settings.upper.broadening))
        centre, first, second, last = pack_radius(bundle, bundle.part_of(network, "radius"))
        self._radius = (centre, first, second, last, np.zeros_like(first))
        self._secondary = pack_secondary(bundle, bundle.part_of(network, "secondary"))
        if self.own_light:
            self._secondary = with_fixed_primary(self._secondary, *SEQUENCE_TOP)
        self.is_cool = network in settings.sequence[1:]
        self._make_scratch()

    def _make_scratch(self) -> None:
        floor, twin_ratio = self.floor, 2.0 if self.own_light else TWIN_RATIO
        limits = (twin_ratio, floor.coolest, floor.lightest, floor.cooler or 0.0, SPIN, self.held_vmacro)
        self._limits = tuple(map(float, limits))
        self._labels, self._radii, self._ratios = (np.zeros((MAX_STARS, size)) for size in (5, 4, 7))
        chain, lights = np.zeros((MAX_STARS, 2, 6)), np.zeros((MAX_STARS, 2))
        self._described = (np.zeros((2, 5)), np.zeros((2, 4)), self._labels, chain, self._ratios, lights)

    def _describe(self, parameters: Parameters) -> None:
        describe_stars(self._secondary, self._limits, parameters.vector, parameters.stars, *self._described)

    def describe(self, parameters: Parameters) -> list[Star]:
        """Each star's own labels. Its broadening is its vmacro, even if it rotates."""
        self._describe(parameters)
        return [Star(*labels) for labels in self._labels[: parameters.stars].tolist()]

    def mass_ratios(self, parameters: Parameters) -> FloatArray:
        """Each star's mass over the primary's, which comes first."""
        self._describe(parameters)
        ratios = self._ratios[: parameters.stars, 0].copy()
        if self.own_light:
            primary = parameters.primary
            teff, logg = SEQUENCE_TOP
            dwarfs = 1 + np.flatnonzero(~parameters.giants)
            ratios[dwarfs] *= self._mass_from_gravity(primary.but(teff=teff, logg=logg)) / self.mass(primary)
        return ratios

    def ratio_slopes(self, parameters: Parameters, star: int) -> FloatArray:
        """The derivatives of a companion's mass ratio by `parameters_behind(star)`, for a primary of known mass."""
        ratio = self.mass_ratios(parameters)[star]
        on_sequence, slopes = self._ratios[star, 0], self._ratios[star, 1:]
        return np.asarray(slopes * (ratio / on_sequence))

    def radius(self, star: Star) -> float:
        """In solar radii, from a star's own labels."""
        radii(*self._radius, np.array([star], np.float64), 1, self._radii)
        return float(self._radii[0, 0])

    def mass(self, primary: Star) -> float:
        """In solar masses."""
        if self.own_light:
            return float(np.clip(self._mass_from_gravity(primary), *EVOLVED_MASSES))
        return self._mass_from_gravity(self.on_main_sequence(primary))

    def on_main_sequence(self, primary: Star) -> Star:
        """The main sequence knows a cool dwarf's log g better than its spectrum does. Other stars stay as they are."""
        return primary.but(logg=self._twins_gravity(primary)) if self.is_cool else primary

    def _mass_from_gravity(self, star: Star) -> float:
        return float(10 ** (star.logg - SOLAR_LOGG) * self.radius(star) ** 2)

    def _twins_gravity(self, primary: Star) -> float:
        weights, biases, outputs = np.split(self._secondary, [4, 5], axis=1)
        neurons = expit(weights @ [*primary.radius_inputs(), 1.0] + biases.ravel())
        _, logg = np.append(neurons[:-1], 1.0) @ outputs
        return float(logg)

    def ratio_at(self, primary: Star, mass: float) -> float:
        """The mass ratio of a companion of this u."""
        return self.to_labels(Parameters.of(primary, Companion(mass, 0.0))).secondary.mass

    def lightest(self, primary: Star) -> float:
        """The least mass ratio that the model can show."""
        return self.ratio_at(primary, self.floor.mass)

    def to_labels(self, parameters: Parameters) -> Labels:
        """Each u becomes its mass ratio."""
        return Labels(parameters.with_masses(self.mass_ratios(parameters)[1:]).vector)

    def to_parameters(self, labels: Labels) -> Parameters:
        """Each mass ratio becomes its u, or the nearest that the model can show."""
        return Parameters(labels.with_masses(self.masses_for(labels.primary, labels.masses)).vector)

    def masses_for(self, primary: Star, ratios: FloatArray) -> FloatArray:
        """The u of each of these mass ratios, or the nearest that the model can show."""
        knee, heaviest = self.ratio_at(primary, 0.0), self.ratio_at(primary, 1.0) if self.own_light else 1.0
        masses = np.clip((ratios - knee) / (heaviest - knee), 0, 1)
        if self.floor.cooler is not None:
            masses += np.clip((ratios - knee) / max(knee - self.lightest(primary), 1e-9), -1, 0)
        return np.asarray(masses)
