"""The radius and secondary-star networks, trained on isochrones."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ..base.arrays import BoolArray, FloatArray, IntArray
from ..base.errors import InputError
from ..layout.stars import IsochroneStars
from ..spectra.bundle import SOLAR_LOGG, Bundle
from ..spectra.emulator import Emulator

HELD_OUT = 0.1
MIN_PAIRS = 500
_MOST_PAIRS, _STEPS = 20_000, 120


@dataclass(frozen=True)
class Pairs:
    """Stars of one age and composition: a row of `IsochroneStars` for each."""

    primary: FloatArray
    secondary: FloatArray

    def select(self, which: BoolArray | IntArray) -> "Pairs":
        return Pairs(self.primary[which], self.secondary[which])

    @property
    def primaries(self) -> IsochroneStars:
        return IsochroneStars(*self.primary.T)

    @property
    def secondaries(self) -> IsochroneStars:
        return IsochroneStars(*self.secondary.T)

    @property
    def ratios(self) -> FloatArray:
        return self.secondaries.mass / self.primaries.mass

    @property
    def stars(self) -> IsochroneStars:
        return IsochroneStars(*np.vstack([self.primary, self.secondary]).T)


def radius_of(stars: IsochroneStars) -> FloatArray:
    return np.asarray(np.sqrt(stars.mass * 10 ** (SOLAR_LOGG - stars.logg)))


def train_isochrone_networks(pairs: Pairs, base: Bundle) -> tuple[dict[str, FloatArray], dict[str, float]]:
    """Both networks' arrays, and their median errors on held-out pairs within the model's range."""
    lower, upper, stars = base.settings.lower, base.settings.upper, pairs.stars
    near = (stars.teff > lower.teff - 600) & (stars.teff < upper.teff + 400)
    near &= (stars.logg > lower.logg - 0.1) & (stars.logg < upper.logg + 0.2)
    pairs = pairs.select(np.logical_and(*np.split(near, 2)))
    if len(pairs.primary) < MIN_PAIRS:
        raise InputError(
            f"The isochrones give {len(pairs.primary)} pairs near the model's range; {MIN_PAIRS} are needed."
        )
    order = np.random.default_rng(0).permutation(len(pairs.primary))[:_MOST_PAIRS]
    held, used = (pairs.select(part) for part in np.split(order, [int(HELD_OUT * len(order))]))
    inputs = np.column_stack([used.primaries.radius_inputs(), used.ratios])
    outputs = np.column_stack([used.secondaries.teff / 1000, used.secondaries.logg])
    arrays = _fit("secondary", inputs, outputs, [20], np.array([0.02, 0.01]))
    inputs, outputs = used.stars.radius_inputs()[::2], radius_of(used.stars)[::2, None]
    arrays |= _fit("radius", inputs, outputs, [10, 8], np.array([0.005]))
    emulator = Emulator(Bundle(base.name, base.arrays | arrays, base.settings))
    return arrays, _median_errors(emulator, held.select(held.secondaries.teff > lower.teff))


def _median_errors(emulator: Emulator, pairs: Pairs) -> dict[str, float]:
    inputs = zip(torch.from_numpy(pairs.primaries.radius_inputs()), torch.from_numpy(pairs.ratios), strict=True)
    teff, logg = np.array([emulator.companion(*pair).numpy() for pair in inputs]).reshape(-1, 2).T
    radii = emulator.radius(torch.from_numpy(pairs.stars.radius_inputs())).ravel().numpy()
    misses = {"teff2": teff - pairs.secondaries.teff, "logg2": logg - pairs.secondaries.logg}
    misses["radius"] = radii / radius_of(pairs.stars) - 1
    return {name: float(np.median(np.abs(values))) for name, values in misses.items()}


def _fit(name: str, x: FloatArray, y: FloatArray, widths: list[int], sigma: FloatArray) -> dict[str, FloatArray]:
    """Levenberg-Marquardt on a smoothed L1 loss. A label that never varies gets no weight."""
    varies = np.ptp(x, axis=0) > 0
    x_min, x_max = x.min(0) - ~varies, x.max(0) + ~varies
    inputs, targets, scale = (torch.from_numpy(a) for a in ((x - x_min) / (x_max - x_min) - 0.5, y, sigma))
    shapes = [(after, before + 1) for before, after in pairwise([x.shape[1], *widths, y.shape[1]])]

    def layers(weights: Tensor) -> list[Tensor]:
        parts = weights.split([rows * columns for rows, columns in shapes])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def network(weights: Tensor, values: Tensor) -> Tensor:
        for depth, layer in enumerate(layers(weights)):
            values = (torch.sigmoid(values) if depth else values) @ layer[:, :-1].T + layer[:, -1]
        return values / scale

    def loss(weights: Tensor) -> float:
        return float(((targets / scale - network(weights, inputs)) ** 2 + 0.1).sqrt().sum() + 0.01 * weights @ weights)

    weights = torch.from_numpy(np.random.default_rng(0).normal(size=sum(rows * columns for rows, columns in shapes)))
    layers(weights)[0][:, :-1] *= 2 * torch.from_numpy(varies)
    layers(weights)[-1][:] = 0.0
    damping, identity = 1e-2, torch.eye(len(weights))
    for _ in range(_STEPS):
        residual = (targets / scale - network(weights, inputs)).ravel()
        slopes = torch.func.vmap(torch.func.jacrev(network), (None, 0))(weights, inputs).flatten(0, 1)
        weighted = slopes.T * (residual**2 + 0.1).rsqrt()
        normal, gradient = weighted @ slopes + 0.02 * identity, weighted @ residual - 0.02 * weights
        while damping < 1e3:
            trial = weights + torch.linalg.solve(normal + damping * normal.diagonal().mean() * identity, gradient)
            if loss(trial) < loss(weights):
                weights, damping = trial, damping / 4
                break
            damping *= 4
    arrays = {f"{name}.x_min": x_min, f"{name}.x_max": x_max}
    for depth, layer in enumerate(layers(weights)):
        arrays |= {f"{name}.w{depth}": layer[:, :-1].numpy().copy(), f"{name}.b{depth}": layer[:, -1].numpy().copy()}
    return arrays
