"""A torch emulator's weights, laid out for the compiled kernels."""

from copy import copy
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..arrays import FloatArray, IntArray
from ..grid import PIXEL_VELOCITY
from ..kernels.isochrone import describe_stars, lightest_ratio, radii
from ..kernels.rotation import broaden
from ..kernels.star import BLOCK, star_continua, star_fluxes
from ..kernels.visit import WORK_ROWS, normal_equations
from ..spectra.bundle import LABELS, Bundle
from ..spectra.emulator import TWIN_RATIO, Emulator
from ..spectra.networks import DenseNetwork, PixelNetworks
from .observations import Observations

# Columns on both sides of the chips, so that a star can be shifted by 1000 km/s.
PADDING = 256
MAX_STARS = 3
ROTATING = 6
MAX_ROTATION = 300.0


class Normals(NamedTuple):
    """For each spectrum: chi2, J^T r and J^T J. Velocities come last, in pixels."""

    chi2: FloatArray
    gradient: FloatArray
    hessian: FloatArray


class Engine:
    """Evaluates systems against spectra. It holds scratch arrays: use one engine a thread.

    A system's parameters are teff, logg, feh, mgfe and vmacro of the primary, then u and vmacro
    of each companion, where u stands for the mass ratio (see `kernels.isochrone`). Six
    parameters are one star with extra rotation, the sixth being v sin i.
    """

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.settings = bundle, bundle.settings
        self.emulator = emulator = Emulator(bundle)
        self.continuum = geometry = emulator.continuum
        self.columns = geometry.grid_index - geometry.grid_index[0] + PADDING

        pixels, blocks = _blocks(geometry.chip_edges)
        blocks[:, 1] = self.columns[blocks[:, 1]]
        shape = np.stack([geometry.x[pixels], emulator.per_wavelength[pixels]], axis=1)
        self._lines = (*_pack_pixels(emulator.normalized, pixels), blocks, _single(shape))

        anchors, blocks = _blocks(geometry.anchor_edges)
        projection = geometry.projection(np.ones(len(geometry.anchors)))[:, anchors].transpose(1, 0, 2)
        projection = projection * (np.arange(BLOCK) < blocks[:, 2, None, None])
        self._surface = (
            *_pack_pixels(emulator.surface, geometry.anchors[anchors]),
            blocks,
            _single(projection),
        )

        self._radius = _pack_dense(emulator.radius)
        coolest = float(self.settings.coolest_companion)
        self._isochrone = (_pack_secondary(emulator.secondary), TWIN_RATIO, coolest, 0.0)

        starts, lengths, edges = geometry.chip_edges[:-1], np.diff(geometry.chip_edges), geometry.anchor_edges
        self.chips = np.column_stack([self.columns[starts], starts, lengths, edges[:-1], edges[1:]])
        self._anchors = (geometry.anchors - np.repeat(starts, np.diff(edges))).astype(np.uint32)
        self._x = _single(geometry.x)
        self._work = np.zeros((WORK_ROWS, -(-lengths.max() // 16) * 16), np.float32)
        self._no_models = np.empty((0, len(geometry.x)), np.float32)
        self.stars = np.zeros((MAX_STARS, 7, self.columns[-1] + PADDING), np.float32)
        self._loaded = b""

    def with_companions_above(self, teff: float = 0.0, least_ratio: float = 0.0) -> "Engine":
        """An engine with a higher floor under its companions, and so another meaning of u."""
        other = copy(self)
        other._isochrone = (*self._isochrone[:2], max(self._isochrone[2], teff), least_ratio)
        other.stars, other._loaded = np.zeros_like(self.stars), b""
        return other

    def load(self, parameters: FloatArray) -> None:
        """Put the system's rest-frame fluxes and their derivatives in `stars`."""
        key = parameters.tobytes()
        if key == self._loaded:
            return
        labels, chain, _ = describe_stars(*self._isochrone, parameters)
        continua = star_continua(*self._surface, labels, chain, radii(*self._radius, labels))
        star_fluxes(*self._lines, labels, chain, continua, self.stars)
        if len(parameters) == ROTATING:
            broaden(self.stars[0], parameters[5] / PIXEL_VELOCITY, PIXEL_VELOCITY)
        self._loaded = key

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
        labels, _, ratios = describe_stars(*self._isochrone, parameters)
        return labels, ratios

    def lightest(self, primary: FloatArray) -> float:
        """The mass ratio at u = 0."""
        return float(lightest_ratio(*self._isochrone, primary)[0])

    def to_labels(self, parameters: FloatArray) -> FloatArray:
        """The emulator's labels: each u becomes its mass ratio."""
        labels = parameters.copy()
        labels[5::2] = self.describe(parameters)[1][1:, 0]
        return labels

    def to_parameters(self, labels: FloatArray) -> FloatArray:
        parameters = np.array(labels, dtype=np.float64)
        lightest = self.lightest(parameters)
        parameters[5::2] = np.clip((parameters[5::2] - lightest) / (1 - lightest), 0, 1)
        return parameters

    def bounds(self, count: int) -> tuple[FloatArray, FloatArray]:
        """The limits of a system of `count` parameters."""
        lower, upper = self.settings.lower, self.settings.upper
        if count == ROTATING:
            return np.array((*lower, 1.0)), np.array((*upper, MAX_ROTATION))
        companions = (count - len(lower)) // 2
        return np.array(lower + (0.0, lower[4]) * companions), np.array(upper + (1.0, upper[4]) * companions)


def _single(array: FloatArray) -> FloatArray:
    return np.ascontiguousarray(array, dtype=np.float32)


def _values(tensor: Tensor) -> FloatArray:
    return tensor.detach().cpu().numpy()


def _blocks(edges: IntArray) -> tuple[IntArray, IntArray]:
    """Indices (blocks, BLOCK), each block within one chip, and each block's chip, start and length."""
    table = np.array(
        [
            (chip, start, min(BLOCK, edges[chip + 1] - start))
            for chip in range(len(edges) - 1)
            for start in range(edges[chip], edges[chip + 1], BLOCK)
        ]
    )
    return table[:, 1:2] + np.minimum(np.arange(BLOCK), table[:, 2:3] - 1), table


def _scaling(network: PixelNetworks | DenseNetwork) -> FloatArray:
    """Slope and offset that take labels to the network's inputs."""
    low, high = _values(network.x_min), _values(network.x_max)
    return np.array([1 / (high - low), -low / (high - low) - 0.5])


def _pack_pixels(network: PixelNetworks, pixels: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    first = _values(network.weights[0])
    unused = len(LABELS) - first.shape[2]
    columns = [first, np.zeros((*first.shape[:2], unused))]
    columns += [_values(network.biases[0])[..., None], _values(network.weights[1])[..., None]]
    weights = np.concatenate(columns, axis=2)[pixels].transpose(0, 2, 3, 1)
    return (
        _single(weights.reshape(*weights.shape[:2], -1)),
        _single(_values(network.biases[1])[pixels]),
        np.pad(_scaling(network), ((0, 0), (0, unused))),
    )


def _dense_layers(network: DenseNetwork) -> list[FloatArray]:
    """Each layer with its bias as a last column; the first takes unscaled labels."""
    weights, biases = [_values(w) for w in network.weights], [_values(b) for b in network.biases]
    slope, offset = _scaling(network)
    weights[0], biases[0] = weights[0] * slope, biases[0] + weights[0] @ offset
    return [np.ascontiguousarray(np.column_stack(layer)) for layer in zip(weights, biases, strict=True)]


def _pack_dense(network: DenseNetwork) -> tuple[FloatArray, FloatArray, FloatArray]:
    first, second, last = _dense_layers(network)
    return first, second, last


def _pack_secondary(network: DenseNetwork) -> FloatArray:
    hidden, output = _dense_layers(network)
    return np.ascontiguousarray(np.column_stack([np.pad(hidden, ((0, 1), (0, 0))), output.T * [1000.0, 1.0]]))
