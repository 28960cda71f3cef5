"""BT-Settl's M dwarfs, and the lines of real ones that it lacks. Those are nearly one pattern, probably FeH."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve

from ..base.arrays import FloatArray
from ..base.grid import GRID_PIXELS, LIGHT_SPEED, PIXEL_VELOCITY, grid_wavelength
from ..fitting.observations import Normalised, on_grid
from ..layout.stars import Star
from ..spectra.continuum import Continuum
from ..spectra.gray import light_across

# In km/s: the Gaussian width of the spectrograph's lines, at R = 22,500.
_INSTRUMENT = LIGHT_SPEED / 22_500 / 2.355
# In K: the pattern has its full strength at the first, and falls by e over the second.
_PATTERN_TEFF, _PATTERN_SCALE = 2900.0, 600.0
# The prior on the pattern's depth, and what a pixel of a real star is allowed to be wrong by.
_PATTERN_DEPTH, _FLOOR = 0.04, 0.01
# In km/s: the offsets from the pipeline's velocity, and the v sin i, from which a star's motion is searched.
_OFFSETS, _SPINS = np.arange(-10.0, 11.0, 2.0), (5.0, 15.0)
_ROUNDS, _STRIPS = 2, 400


@dataclass(frozen=True, eq=False)
class Settl:
    """A quadratic fit to BT-Settl spectra (Allard et al.; Birky et al.), on APOGEE's grid at its resolution."""

    terms: FloatArray
    pivots: FloatArray
    scales: FloatArray

    @classmethod
    def of(cls, coefficients: FloatArray, pivots: FloatArray, scales: FloatArray, microns: FloatArray) -> "Settl":
        """From the fit's own arrays, whose wavelengths are evenly spaced, and in vacuum."""
        step = LIGHT_SPEED * float(np.mean(np.diff(microns)) / np.mean(microns))
        smooth = gaussian_filter1d(coefficients.T, _INSTRUMENT / step)
        return cls(np.array([np.interp(grid_wavelength(), 1e4 * microns, row) for row in smooth]), pivots, scales)

    def lines(self, star: Star, continuum: Continuum) -> FloatArray:
        """Normalised flux on the whole grid, with no broadening."""
        x = (np.array(star.radius_inputs()) - self.pivots) / self.scales
        return normalised(np.concatenate([[1.0], x, np.outer(x, x)[np.triu_indices(len(x))]]) @ self.terms, continuum)


class MDwarf(NamedTuple):
    """A real star, the labels that are assumed for it, and the pipeline's barycentric velocity."""

    spectrum: Normalised
    labels: Star
    velocity: float


class Motion(NamedTuple):
    """In km/s."""

    velocity: float
    vsini: float


def normalised(flux: FloatArray, continuum: Continuum) -> FloatArray:
    """Flux on the whole grid, over the continuum that the model's continuum pixels give it."""
    level = continuum.evaluate(continuum.projection(np.ones(len(continuum.anchors))), flux[continuum.grid_index])
    return np.asarray(flux / np.interp(np.arange(GRID_PIXELS), continuum.grid_index, level))


def pattern_strength(teff: float) -> float:
    return float(np.exp((_PATTERN_TEFF - teff) / _PATTERN_SCALE))


def solve_pattern(settl: Settl, stars: Sequence[MDwarf], continuum: Continuum) -> FloatArray:
    """What the stars add to BT-Settl's normalised flux, at rest on the whole grid and at full strength."""
    models = [settl.lines(star.labels, continuum) for star in stars]
    motions = [_motion_of(star, model, continuum) for star, model in zip(stars, models, strict=True)]
    # The pattern has no wavelengths of its own, so BT-Settl's lines set the zero point of the velocities.
    zero_point = np.mean([motion.velocity for motion in motions])
    for _ in range(_ROUNDS):
        terms = [_equations(*each, continuum) for each in zip(stars, models, motions, strict=True)]
        for n, star in enumerate(stars):
            # A star's own noise would match itself, so its motion comes from the others' pattern.
            others = pattern_strength(star.labels.teff) * _solved(terms[:n] + terms[n + 1 :])
            motions[n] = _motion_of(star, models[n] + others, continuum)
        drift = float(np.mean([motion.velocity for motion in motions]) - zero_point)
        motions = [motion._replace(velocity=motion.velocity - drift) for motion in motions]
    return _solved([_equations(*each, continuum) for each in zip(stars, models, motions, strict=True)])


def _rotation(vsini: float) -> FloatArray:
    """Gray's profile, in pixels."""
    x = (2 * np.arange(_STRIPS) + 1) / _STRIPS - 1
    light = light_across(x)
    width = abs(vsini) / PIXEL_VELOCITY
    pixels = np.arange(-int(width) - 1, int(width) + 2)
    return np.asarray(np.maximum(1 - np.abs(pixels[:, None] - x * width), 0) @ light / light.sum())


def _depths_at_rest(star: MDwarf, velocity: float, continuum: Continuum) -> tuple[FloatArray, FloatArray]:
    """Flux less 1, and its weight."""
    flux, error = on_grid(star.spectrum, continuum, velocity)
    return flux - 1, 1 / (error**2 + _FLOOR**2)


def _motion_of(star: MDwarf, model: FloatArray, continuum: Continuum) -> Motion:
    def unexplained(motion: Motion) -> float:
        depths, weight = _depths_at_rest(star, motion.velocity, continuum)
        lines = np.convolve(model - 1, _rotation(motion.vsini), "same")
        return float(1 - (weight @ (lines * depths)) ** 2 / (weight @ lines**2) / (weight @ depths**2))

    start = min((Motion(star.velocity + offset, spin) for offset in _OFFSETS for spin in _SPINS), key=unexplained)
    simplex = [start, start._replace(velocity=start.velocity + 1), start._replace(vsini=start.vsini + 3)]
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-9}
    return Motion(*minimize(lambda x: unexplained(Motion(*x)), start, method="Nelder-Mead", options=options).x)


def _convolution(profile: FloatArray) -> sparse.csr_array:
    offsets = np.arange(len(profile)) - len(profile) // 2
    return sparse.diags_array(list(profile), offsets=offsets, shape=(GRID_PIXELS, GRID_PIXELS), format="csr")


def _smoothing() -> sparse.csr_array:
    """The pattern is white noise seen through the spectrograph, so it has no feature sharper than a line."""
    profile = np.exp(-0.5 * (np.arange(-5, 6) * PIXEL_VELOCITY / _INSTRUMENT) ** 2)
    return _convolution(profile / np.linalg.norm(profile))


def _equations(
    star: MDwarf, model: FloatArray, motion: Motion, continuum: Continuum
) -> tuple[sparse.csr_array, FloatArray]:
    """One star's part of the normal equations."""
    depths, weight = _depths_at_rest(star, motion.velocity, continuum)
    rotation = _convolution(_rotation(motion.vsini))
    design = pattern_strength(star.labels.teff) * rotation @ _smoothing()
    return design.T @ sparse.diags_array(weight) @ design, design.T @ (weight * (depths - rotation @ (model - 1)))


def _solved(terms: Sequence[tuple[sparse.csr_array, FloatArray]]) -> FloatArray:
    matrix = sum((matrix for matrix, _ in terms), sparse.eye_array(GRID_PIXELS) / _PATTERN_DEPTH**2)
    return np.asarray(_smoothing() @ spsolve(matrix.tocsc(), sum(side for _, side in terms)))
