"""The surface-flux network, from a grid of synthetic spectra or from blackbodies."""

import numpy as np
import torch

from ..base.arrays import FloatArray
from ..layout.stars import SHARED_LABELS, SURFACE_INPUTS, StarColumns
from ..spectra.blackbody import blackbody
from ..spectra.settings import ModelSettings
from .pixel_trainer import PixelTrainer, PixelWeights

_STEPS, _PRECISION = 40, 1e-3


def blackbody_grid(settings: ModelSettings, wavelength: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A little beyond the model's range, towards its companions."""
    lower = settings.lower.but(teff=settings.lower.teff - 200)
    upper = settings.upper.but(logg=settings.upper.logg + 0.3)
    labels = np.random.default_rng(0).uniform(lower[SURFACE_INPUTS], upper[SURFACE_INPUTS], (150, len(SHARED_LABELS)))
    return labels, blackbody(StarColumns.of(labels).teff, wavelength)


def train_surface(labels: FloatArray, flux: FloatArray, device: torch.device) -> tuple[dict[str, FloatArray], float]:
    """The network's arrays and its median error. Only ratios between stars matter, so any unit of f_nu will do."""
    values = np.ascontiguousarray((flux / np.median(flux)).T, dtype=np.float32)
    weights = PixelWeights.initial(labels, len(values), 4)
    trainer = PixelTrainer(weights, labels, values, 1 / (_PRECISION * values), np.ones(len(labels), bool), device)
    for _ in range(_STEPS):
        trainer.step()
    return weights.as_arrays("surface"), trainer.median_miss()
