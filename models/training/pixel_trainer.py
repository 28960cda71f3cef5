"""Training every pixel's network at once, under the paper's L1 loss (El-Badry et al. 2018, Appendix A).

A pixel has only a few dozen weights, so each gets full Levenberg-Marquardt steps, on residuals
reweighted to make least squares into least absolute deviations.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..base.arrays import BoolArray, FloatArray
from ..base.cores import in_threads
from ..spectra.bundle import Bundle

# Residuals below this many sigma count quadratically, so that the reweighting stays finite.
_SMOOTHING = 0.5
# Gaussian priors on the weights keep the networks smooth where the labels are sparse.
_HIDDEN_PRIOR, _OUTPUT_PRIOR = 1.5, 0.3
# How much more firmly they hold a model that is only being adapted.
_FIRMER = 30.0
# Numbers in one chunk's Jacobian: small enough for a CPU's cache, or large enough to fill a GPU.
_CHUNK = {"cpu": 1_500_000}
_GPU_CHUNK = 200_000_000


@dataclass
class PixelWeights:
    """A row for each pixel: each neuron's input weights and bias, then the output weights and bias.

    The last bias counts from 1, so that a pixel which is masked in every star stays at the continuum.
    """

    values: FloatArray
    damping: FloatArray
    x_min: FloatArray
    x_max: FloatArray
    # Where the priors are centred, if not on zero.
    centre: FloatArray | None = None

    @classmethod
    def of(cls, bundle: Bundle, network: str) -> "PixelWeights":
        """A model's own, with the priors holding them near where they are."""
        w0, b0, w1, b1, *limits = (
            bundle.arrays[f"{network}.{key}"] for key in ("w0", "b0", "w1", "b1", "x_min", "x_max")
        )
        hidden = np.concatenate([w0, b0[..., None]], axis=2).reshape(len(w0), -1)
        values = np.column_stack([hidden, w1, b1 - 1]).astype(np.float32)
        return cls(values, np.full(len(values), 1e-4, np.float32), limits[0], limits[1], values.copy())

    @classmethod
    def initial(cls, labels: FloatArray, pixels: int, neurons: int) -> "PixelWeights":
        inputs = labels.shape[1]
        hidden = np.random.default_rng(0).normal(0, 0.5, (neurons, inputs + 1))
        # Each neuron starts along one label.
        hidden[np.arange(neurons), np.arange(neurons) % inputs] += 2.0
        row = np.concatenate([hidden.ravel(), np.zeros(neurons + 1)]).astype(np.float32)
        return cls(np.tile(row, (pixels, 1)), np.full(pixels, 1e-3, np.float32), labels.min(0), labels.max(0))

    @property
    def neurons(self) -> int:
        return int((self.values.shape[1] - 1) // (len(self.x_min) + 2))

    def as_arrays(self, network: str) -> dict[str, FloatArray]:
        """As a bundle holds them."""
        hidden = self.values[:, : -self.neurons - 1].reshape(len(self.values), self.neurons, -1)
        parts = {"w0": hidden[..., :-1], "b0": hidden[..., -1], "w1": self.values[:, -self.neurons - 1 : -1]}
        parts |= {"b1": 1 + self.values[:, -1], "x_min": self.x_min, "x_max": self.x_max}
        return {f"{network}.{key}": array.copy() for key, array in parts.items()}


class PixelTrainer:
    """`flux` and `inverse_error` are (pixels, stars), and only the stars `chosen` are used."""

    def __init__(
        self,
        weights: PixelWeights,
        labels: FloatArray,
        flux: FloatArray,
        inverse_error: FloatArray,
        chosen: BoolArray,
        device: torch.device,
    ) -> None:
        self.weights, self.device, self.neurons = weights, device, weights.neurons
        self._flux, self._inverse_error, self._chosen = flux, inverse_error, chosen
        scaled = (labels[chosen] - weights.x_min) / (weights.x_max - weights.x_min) - 0.5
        self._inputs = self._tensor(np.vstack([scaled.T, np.ones(len(scaled))]))
        widths = [_HIDDEN_PRIOR] * (self.neurons * len(self._inputs)) + [_OUTPUT_PRIOR] * self.neurons + [1.0]
        self._prior = self._tensor(np.array(widths) ** -2.0) * (1.0 if weights.centre is None else _FIRMER)
        size = max(_CHUNK.get(device.type, _GPU_CHUNK) // (len(widths) * len(scaled)), 1)
        self._chunks = [slice(start, start + size) for start in range(0, len(flux), size)]

    def step(self) -> None:
        """One step for every pixel."""
        # Each thread takes whole chunks. Torch's own threads wait for each other at every small operation,
        # which is five times slower on a machine that is doing anything else.
        list(in_threads(self._step_chunk, self._chunks))

    def _step_chunk(self, chunk: slice) -> None:
        flux, inverse_error = self._data(chunk)
        values, damping = self._tensor(self.weights.values[chunk]), self._tensor(self.weights.damping[chunk])
        hidden, model = self._forward(values)
        residual = (flux - model) * inverse_error
        normal, gradient = self._normal_equations(values, hidden, residual, inverse_error)
        centre = 0.0 if self.weights.centre is None else self._tensor(self.weights.centre[chunk])
        gradient = gradient - (values - centre) * self._prior
        best, least = values, self._loss(values - centre, residual)
        chosen_damping = damping * 30
        # Solving is cheap beside building the equations, so two dampings are tried.
        for trial_damping in (damping * 3, damping / 4):
            damped = normal + torch.diag_embed(normal.diagonal(dim1=1, dim2=2) * trial_damping[:, None])
            trial = values + torch.linalg.solve_ex(damped, gradient).result
            loss = self._loss(trial - centre, (flux - self._forward(trial)[1]) * inverse_error)
            better = loss < least
            best, least = torch.where(better[:, None], trial, best), torch.where(better, loss, least)
            chosen_damping = torch.where(better, trial_damping, chosen_damping)
        self.weights.values[chunk] = best.cpu().numpy()
        self.weights.damping[chunk] = chosen_damping.clamp(1e-6, 10).cpu().numpy()

    def median_miss(self) -> float:
        """The median absolute difference of model and data, over the pixels that are not masked."""
        misses = []
        for chunk in self._chunks:
            flux, inverse_error = self._data(chunk)
            misses.append((flux - self._forward(self._tensor(self.weights.values[chunk]))[1])[inverse_error > 0])
        return float(torch.cat(misses).abs().median())

    def _tensor(self, array: FloatArray) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.device)

    def _data(self, chunk: slice) -> tuple[Tensor, Tensor]:
        flux, inverse_error = (np.compress(self._chosen, a[chunk], axis=1) for a in (self._flux, self._inverse_error))
        return self._tensor(flux), self._tensor(inverse_error)

    def _forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        first = values[:, : -self.neurons - 1].reshape(len(values), self.neurons, -1)
        hidden = torch.sigmoid(first @ self._inputs)
        return hidden, (values[:, None, -self.neurons - 1 : -1] @ hidden)[:, 0] + values[:, -1:] + 1

    def _loss(self, values: Tensor, residual: Tensor) -> Tensor:
        return (residual * residual + _SMOOTHING**2).sqrt().sum(1) + values**2 @ self._prior / 2

    def _normal_equations(
        self, values: Tensor, hidden: Tensor, residual: Tensor, inverse_error: Tensor
    ) -> tuple[Tensor, Tensor]:
        root = (residual * residual + _SMOOTHING**2).rsqrt().sqrt()
        gain, outputs = (root * inverse_error)[:, None], self.neurons + 1
        rows = torch.empty(len(values), values.shape[1] + 1, residual.shape[1], device=self.device)
        torch.mul(hidden, gain, out=rows[:, -outputs - 1 : -2])
        slopes = rows[:, -outputs - 1 : -2] * (1 - hidden) * values[:, -outputs:-1, None]
        torch.mul(slopes[:, :, None], self._inputs, out=rows[:, : -outputs - 1].unflatten(1, (self.neurons, -1)))
        rows[:, -2], rows[:, -1] = gain[:, 0], root * residual
        products = rows @ rows.mT
        return products[:, :-1, :-1] + torch.diag(self._prior), products[:, :-1, -1]
