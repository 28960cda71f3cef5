"""Adapting a model to other data, without losing the range that those data do not cover."""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import expit

from ..base.arrays import BoolArray, FloatArray, IntArray
from ..base.seeds import seeded
from ..layout.stars import LABELS, Star, StarColumns
from ..spectra.bundle import Arrays, Bundle
from ..spectra.networks import PixelNetworks
from ..spectra.settings import ModelSettings, Network
from .pixel_trainer import PixelTrainer, PixelWeights
from .spectral_training import HELD_OUT, Track
from .training_set import TrainingSet

Record = dict[str, float]
STEPS = 5
# For shared neurons: the prior on how much a pixel's flux changes, and the rounds of reweighting.
_CHANGE, _ROUNDS, _PIXELS_AT_ONCE = 0.1, 3, 500
# An interpolated range of Teff counts as measured if each of so many parts has so many stars.
_PARTS, _IN_EACH_PART = 4, 15
# For each real star, this many stand-ins beyond the labels' range.
_STAND_INS = 0.2
# How the stand-ins divide among the labels that they extend.
_EXTENDED = Star(teff=0.5, logg=0.1, feh=0.15, mgfe=0.05, broadening=0.2)


def adapt(
    base: Bundle, network: Network, stars: TrainingSet, device: torch.device, track: Track
) -> tuple[Arrays, Record]:
    """The network's new arrays, and how well it fits the stars that were held out, before and after."""
    rng, count = np.random.default_rng(0), len(stars.ids)
    # By name, so that nearly the same stars are held out in each round.
    draws = np.array([seeded(f"{name} held out").random() for name in stars.ids])
    held_out = draws <= np.quantile(draws, HELD_OUT)
    if base.shares_neurons(network.name):
        arrays, before, after = _adapt_outputs(base, network, stars, held_out)
    else:
        arrays, before, after = _adapt_pixels(base, network, stars, held_out, rng, device, track)
    return arrays, {"stars": count, "median_miss_before": before, "median_miss_held_out": after}


def without_interpolation(settings: ModelSettings, network: Network, stars: TrainingSet) -> ModelSettings:
    """A range of Teff is no longer interpolated once each part of it has real stars."""
    low, high = network.calibration.interpolated_teffs
    if low == high or np.histogram(StarColumns.of(stars.labels).teff, _PARTS, (low, high))[0].min() < _IN_EACH_PART:
        return settings
    measured = replace(network, calibration=replace(network.calibration, interpolated_teffs=(0.0, 0.0)))
    return replace(settings, networks=tuple(measured if each == network else each for each in settings.networks))


def _adapt_outputs(
    base: Bundle, network: Network, stars: TrainingSet, held_out: BoolArray
) -> tuple[Arrays, float, float]:
    """Where all pixels share their neurons, each pixel's output weights change by robust least squares."""
    first, hidden_bias, last, bias, low, high = (
        base.arrays[f"{network.name}.{key}"] for key in ("w0", "b0", "w1", "b1", "x_min", "x_max")
    )
    neurons = expit(((stars.labels - low) / (high - low) - 0.5) @ first.T + hidden_bias)
    # About their middle value, so that a change stays small far from the stars.
    features = np.column_stack([neurons - 0.5, np.full(len(neurons), 0.5)])
    residuals, change = stars.flux - last @ neurons.T - bias[:, None], np.zeros((len(last), features.shape[1]))
    products = (features[:, :, None] * features[:, None]).reshape(len(features), -1)
    prior = np.eye(features.shape[1]) * (features**2).sum(1).mean() / _CHANGE**2
    for part in np.array_split(np.arange(len(last)), len(last) // _PIXELS_AT_ONCE + 1):
        inverse_error = stars.inverse_error[part] * ~held_out
        for round_ in range(_ROUNDS):
            pulls = (residuals[part] - change[part] @ features.T) * inverse_error if round_ else 0.0
            weight = inverse_error**2 / np.sqrt(1 + np.square(pulls))
            matrices = (weight @ products).reshape(-1, *prior.shape) + prior
            change[part] = np.linalg.solve(matrices, ((weight * residuals[part]) @ features)[..., None])[..., 0]
    tested = (stars.inverse_error > 0) & held_out
    before, after = (float(np.median(np.abs(each[tested]))) for each in (residuals, residuals - change @ features.T))
    by_neuron, constant = change[:, :-1], change[:, -1]
    arrays = {"w1": last + by_neuron, "b1": bias + (constant - by_neuron.sum(1)) / 2}
    return {f"{network.name}.{key}": array for key, array in arrays.items()}, before, after


def _adapt_pixels(
    base: Bundle,
    lines: Network,
    stars: TrainingSet,
    held_out: BoolArray,
    rng: np.random.Generator,
    device: torch.device,
    track: Track,
) -> tuple[Arrays, float, float]:
    donors, beyond = _stand_ins(lines, stars.labels, np.flatnonzero(~held_out), rng)
    network = PixelNetworks(base, lines.name).requires_grad_(False)
    pairs = zip(torch.from_numpy(beyond), torch.from_numpy(stars.labels[donors]), strict=True)
    changes = np.column_stack([(network(there) - network(here)).float().numpy() for there, here in pairs])
    data = (
        np.vstack([stars.labels, beyond]),
        np.hstack([stars.flux, stars.flux[:, donors] + changes]),
        np.hstack([stars.inverse_error, stars.inverse_error[:, donors]]),
    )
    weights, extra = PixelWeights.of(base, lines.name), np.ones(len(donors), bool)
    tester = PixelTrainer(weights, *data, np.append(held_out, ~extra), device)
    before, trainer = tester.median_miss(), PixelTrainer(weights, *data, np.append(~held_out, extra), device)
    for _ in track(range(STEPS), STEPS, "Adapting"):
        trainer.step()
    return weights.as_arrays(lines.name), before, tester.median_miss()


def _stand_ins(
    network: Network, labels: FloatArray, among: IntArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """Stars from each edge of the labels, and labels beyond it. There each keeps its own difference from the model."""
    donors, beyond = [], []
    for _ in range(int(_STAND_INS * len(among))):
        label, end = rng.choice(len(LABELS), p=_EXTENDED), rng.integers(2)
        order = among[np.argsort(labels[among, label] * (1 - 2 * end))]
        donors.append(rng.choice(order[: len(order) // 10]))
        beyond.append(labels[donors[-1]].copy())
        limit = (network.lower, network.upper)[end][label]
        beyond[-1][label] += rng.random() * (limit - beyond[-1][label])
    return np.array(donors), np.array(beyond)
