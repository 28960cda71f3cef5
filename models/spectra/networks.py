"""The two shapes of network in a model (El-Badry et al. 2018, Appendix A)."""

import torch
from torch import Tensor, nn

from .bundle import Bundle


class _Network(nn.Module):
    x_min: Tensor
    x_max: Tensor

    def __init__(self, bundle: Bundle, name: str) -> None:
        super().__init__()

        def tensor(key: str) -> Tensor:
            return torch.tensor(bundle.arrays[f"{name}.{key}"], dtype=torch.float64)

        layers = range(sum(key.startswith(f"{name}.w") for key in bundle.arrays))
        self.weights = nn.ParameterList(tensor(f"w{i}") for i in layers)
        self.biases = nn.ParameterList(tensor(f"b{i}") for i in layers)
        self.register_buffer("x_min", tensor("x_min"))
        self.register_buffer("x_max", tensor("x_max"))

    def scale(self, labels: Tensor) -> Tensor:
        return (labels - self.x_min) / (self.x_max - self.x_min) - 0.5


class PixelNetworks(_Network):
    """One small network for each pixel: labels (..., L) to flux (..., pixels)."""

    def forward(self, labels: Tensor) -> Tensor:
        hidden = torch.sigmoid(torch.einsum("phl,...l->...ph", self.weights[0], self.scale(labels)) + self.biases[0])
        flux: Tensor = (hidden * self.weights[1]).sum(-1) + self.biases[1]
        return flux


class DenseNetwork(_Network):
    """Sigmoid hidden layers and a linear output."""

    def forward(self, labels: Tensor) -> Tensor:
        values = nn.functional.linear(self.scale(labels), self.weights[0], self.biases[0])
        for i in range(1, len(self.weights)):
            values = nn.functional.linear(torch.sigmoid(values), self.weights[i], self.biases[i])
        return values
