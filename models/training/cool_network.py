"""The networks for dwarfs that are cooler than the published model reaches."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import fourier_gaussian

from ..base.arrays import FloatArray
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY
from ..layout.stars import LABELS, RADIUS_INPUTS, SURFACE_INPUTS, IsochroneStars, Star, StarColumns
from ..spectra.bundle import Arrays, Bundle
from ..spectra.continuum import Continuum
from ..spectra.settings import MAIN, Network
from .cool_pattern import Settl, normalised, pattern_strength
from .fixed_neurons import even_points, fit_network, forward

# In K: BT-Settl is used up to here, and the bridge to the main network above.
_BRIDGE = 3450.0
# The Gaussian width that one km/s of the published model's vmacro gives.
_WIDTH_OF_VMACRO = 0.42
_SAMPLES, _NEURONS = 1200, 48
# How fast a spectrum changes across the range of each label.
_GAINS = Star(teff=4.0, logg=0.6, feh=1.2, mgfe=0.1, broadening=1.5)
# In K: the samples reach this far beyond the range, since a network is least accurate at its edges.
_MARGIN = 40.0
# A dwarf of solar [Fe/H], whose companions trace the cool main sequence; and the mass ratios at which they do.
_TRACER, _TRACED = Star(4900.0, 4.6, 0.0, 0.0, 0.0), np.linspace(0.1, 1, 91)
_HOTTEST_PRIMARY = 4700.0


@dataclass(frozen=True, eq=False)
class CoolDwarfs:
    """What the network learns: BT-Settl with the pattern of real stars, bridged to the main network."""

    base: Bundle
    settl: Settl
    pattern: FloatArray
    continuum: Continuum

    def lines(self, star: Star) -> FloatArray:
        """Normalised flux on the model's pixels."""
        coolest_known, index = self.base.settings.lower.teff, self.continuum.grid_index
        below = star.but(teff=min(star.teff, _BRIDGE))
        flux = self.settl.lines(below, self.continuum) + pattern_strength(below.teff) * self.pattern
        if star.teff <= _BRIDGE:
            return self._broadened(flux, star)[index]
        # From each end the lines change as synthetic spectra do, and the two results are mixed.
        share, above = (star.teff - _BRIDGE) / (coolest_known - _BRIDGE), star.but(teff=coolest_known)
        flux = self._synthetic(star) + (1 - share) * (flux - self._synthetic(below)) - share * self._synthetic(above)
        return np.asarray(self._broadened(flux, star)[index] + share * forward(self.base.arrays, MAIN, np.array(above)))

    def _synthetic(self, star: Star) -> FloatArray:
        flux = forward(self.base.arrays, "surface", np.array(star[SURFACE_INPUTS]))
        return normalised(np.interp(np.arange(GRID_PIXELS), self.continuum.grid_index, flux), self.continuum)

    @staticmethod
    def _broadened(flux: FloatArray, star: Star) -> FloatArray:
        """By a Gaussian, in Fourier space so that one narrower than a pixel is right too."""
        width = _WIDTH_OF_VMACRO * star.broadening / PIXEL_VELOCITY
        return np.fft.irfft(fourier_gaussian(np.fft.rfft(flux), width, len(flux)), len(flux))


def cool_networks(dwarfs: CoolDwarfs, network: Network) -> Arrays:
    """The arrays of the network's lines, and of the radius and companions of a primary on it."""
    lower = np.array(network.lower.but(teff=network.lower.teff - _MARGIN))
    upper = np.array(network.upper.but(teff=network.upper.teff + _MARGIN))
    # Most stars have sharp lines, so most samples do.
    powers = np.array(Star(teff=1, logg=1, feh=1, mgfe=1, broadening=2))
    labels = lower + (upper - lower) * even_points(_SAMPLES, len(LABELS)) ** powers
    flux = np.array([dwarfs.lines(Star(*row)) for row in labels])
    return fit_network(network.name, labels, flux, np.array(_GAINS), _NEURONS) | _main_sequence(dwarfs.base, network)


def _main_sequence(base: Bundle, network: Network) -> Arrays:
    """A cool dwarf's log g and [Fe/H] are not measured, so its radius and its companions follow from its Teff alone."""
    tracer = _TRACER.radius_inputs()
    kilokelvins, logg = np.array([forward(base.arrays, "secondary", np.array([*tracer, q])) for q in _TRACED]).T
    track = IsochroneStars(1000 * kilokelvins, logg, np.zeros(len(logg)), _TRACED)
    radii = np.array([forward(base.arrays, "radius", row).item() for row in track.radius_inputs()])

    lower = [*network.lower.but(teff=network.lower.teff - _MARGIN).radius_inputs(), 0.1]
    upper = [*network.upper.but(teff=_HOTTEST_PRIMARY).radius_inputs(), 1.0]
    pairs = lower + np.subtract(upper, lower) * even_points(_SAMPLES, len(lower))
    primaries, (*_, ratios) = StarColumns.of(pairs[:, RADIUS_INPUTS]), pairs.T
    masses = ratios * np.interp(primaries.teff, track.teff, track.mass)
    # Below the track's end its Teff goes on falling, so that the floor under a companion is always found.
    teff = np.interp(masses, [0.0, *track.mass], [2000.0, *track.teff])
    companions = np.column_stack([teff / 1000, np.interp(masses, track.mass, track.logg)])
    radius = np.interp(primaries.teff, track.teff, radii)[:, None]
    by_teff = np.array(Star(teff=8.0, logg=0.0, feh=0.0, mgfe=0.0, broadening=0.0).radius_inputs())
    arrays = fit_network(f"{network.name}_radius", pairs[:, RADIUS_INPUTS], radius, by_teff, 16, layers=2)
    return arrays | fit_network(f"{network.name}_secondary", pairs, companions, np.array([*by_teff / 2, 4.0]), 40)
