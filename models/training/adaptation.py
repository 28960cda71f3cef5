"""Adapting a model to other data, without losing the range that those data do not cover."""

from dataclasses import replace

import numpy as np
import torch

from ..base.arrays import FloatArray, IntArray
from ..layout.stars import LABELS, Star
from ..spectra.bundle import Bundle
from ..spectra.networks import PixelNetworks
from .pixel_trainer import PixelTrainer, PixelWeights
from .spectral_training import HELD_OUT, Track
from .training_set import TrainingSet

STEPS = 5
# For each real star, this many stand-ins beyond the labels' range.
_STAND_INS = 0.2
# How the stand-ins divide among the labels that they extend.
_EXTENDED = Star(teff=0.5, logg=0.1, feh=0.15, mgfe=0.05, broadening=0.2)


def adapt(base: Bundle, stars: TrainingSet, device: torch.device, track: Track) -> Bundle:
    rng, count = np.random.default_rng(0), len(stars.ids)
    held_out = rng.permutation(count) < HELD_OUT * count
    donors, beyond = _stand_ins(base, stars.labels, np.flatnonzero(~held_out), rng)
    network = PixelNetworks(base, "normalized").requires_grad_(False)
    pairs = zip(torch.from_numpy(beyond), torch.from_numpy(stars.labels[donors]), strict=True)
    changes = np.column_stack([(network(there) - network(here)).float().numpy() for there, here in pairs])
    data = (
        np.vstack([stars.labels, beyond]),
        np.hstack([stars.flux, stars.flux[:, donors] + changes]),
        np.hstack([stars.inverse_error, stars.inverse_error[:, donors]]),
    )
    weights, extra = PixelWeights.of(base), np.ones(len(donors), bool)
    tester = PixelTrainer(weights, *data, np.append(held_out, ~extra), device)
    before, trainer = tester.median_miss(), PixelTrainer(weights, *data, np.append(~held_out, extra), device)
    for _ in track(range(STEPS), STEPS, "Adapting"):
        trainer.step()
    record = {"stars": count, "median_miss_before": before, "median_miss_held_out": tester.median_miss()}
    return replace(
        base, arrays=base.arrays | weights.as_arrays("normalized"), provenance=base.provenance | {"adapted": record}
    )


def _stand_ins(
    base: Bundle, labels: FloatArray, among: IntArray, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """Stars from each edge of the labels, and labels beyond it. There each keeps its own difference from the model."""
    donors, beyond = [], []
    for _ in range(int(_STAND_INS * len(among))):
        label, end = rng.choice(len(LABELS), p=_EXTENDED), rng.integers(2)
        order = among[np.argsort(labels[among, label] * (1 - 2 * end))]
        donors.append(rng.choice(order[: len(order) // 10]))
        beyond.append(labels[donors[-1]].copy())
        limit = (base.settings.lower, base.settings.upper)[end][label]
        beyond[-1][label] += rng.random() * (limit - beyond[-1][label])
    return np.array(donors), np.array(beyond)
