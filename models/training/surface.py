"""The surface-flux network, from a grid of synthetic spectra or from blackbodies."""

import numpy as np
import torch

from ..base.arrays import FloatArray
from ..spectra.blackbody import blackbody
from ..spectra.bundle import ModelSettings
from .pixel_trainer import PixelTrainer, PixelWeights

_STEPS, _PRECISION = 40, 1e-3


def blackbody_grid(settings: ModelSettings, wavelength: FloatArray) -> tuple[FloatArray, FloatArray]:
    lower, upper = (
        np.array(settings.lower[:4]) - [200, 0, 0, 0],
        np.array(settings.upper[:4]) + np.array([0, 0.3, 0, 0]),
    )
    labels = np.random.default_rng(0).uniform(lower, upper, (150, 4))
    return labels, blackbody(labels[:, 0], wavelength)


def train_surface(labels: FloatArray, flux: FloatArray, device: torch.device) -> tuple[dict[str, FloatArray], float]:
    """The network's arrays and its median error. Only ratios between stars matter, so any unit of f_nu will do."""
    values = np.ascontiguousarray((flux / np.median(flux)).T, dtype=np.float32)
    weights = PixelWeights.initial(labels, len(values), 4)
    trainer = PixelTrainer(weights, labels, values, 1 / (_PRECISION * values), np.ones(len(labels), bool), device)
    for _ in range(_STEPS):
        trainer.step()
    return weights.as_arrays("surface"), trainer.median_miss()
