"""The chance of each outcome, a smooth function of a companion and its star: small networks, fitted to injections."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from ..base.arrays import FloatArray
from ..spectra.calibration import Calibration
from .injection import LONGEST_LOG_PERIOD
from .stars import APART, BLENDED, OUTCOMES, SB1, Injections, Stars

_MEMBERS, _WIDTH, _STEPS = 4, 24, 1000
_LEAST_CHANCE, _LEARNING_RATE, _WEIGHT_DECAY = 1e-4, 0.03, 0.3
# In the loss: the weight of delta_mag against the outcomes, and the miss in magnitudes beyond which it is linear.
_EXCESS_WEIGHT, _EXCESS_KNEE = 50, 0.1
# The line through q_spec - q turns about this q, and leaves out the misses this far from their median.
_PIVOT_Q, _WILD_MISS = 0.8, 0.15
# With fewer pairs than this no line is fitted, and q_spec has this error.
_LEAST_PAIRS, _ASSUMED_Q_ERROR = 20, 0.04
# The edges of the bins in which measured mass ratios are counted.
Q_SPEC_EDGES = np.array([-np.inf, 0.65, 0.75, 0.85, 0.93, np.inf])


def _features(stars: Stars, q: FloatArray, period: FloatArray, calibration: Calibration) -> Tensor:
    """The stars lie along the first axis of `q` and `period`, which broadcast."""
    teff, feh, broadening, lightest, snr, visits, span = (
        values.reshape(*values.shape, *[1] * (q.ndim - values.ndim))
        for values in (stars.teff, stars.feh, stars.broadening, stars.lightest, stars.snr, stars.n_visits, stars.span)
    )
    log_period = np.clip(np.log10(period), 0, LONGEST_LOG_PERIOD)
    above_floor = (q - lightest) / (1 - lightest)
    # The primary's velocity changes as q P^(-1/3), times the part of the orbit that the visits span.
    arc = np.minimum(6 * (span + 0.3) / period, 1)
    log_velocity_change = (np.log10(q * arc) - log_period / 3 + 1.7).clip(-2, 2)
    # Each is shifted and scaled to be of order 1.
    columns = [
        (q - 0.7) * 4,
        above_floor.clip(-0.3, 1) * 3 - 1,
        np.tanh(30 * above_floor),
        (log_period - 3.5) / 2,
        log_velocity_change * (visits > 1),
        (teff - 5600) / 600,
        (feh + 0.1) / 0.25,
        np.log(broadening + 8) * 2 - 5,
        np.log(snr.clip(20, 400) / 140) * 2,
    ]
    # Pairs in the uncertain corner do not count, which makes a step. A blend seems cooler than its primary.
    corner = expit((calibration.uncertain_feh - feh) / 0.015) * expit((calibration.uncertain_teff + 150 - teff) / 70)
    columns += [np.log(visits + 1) - 1.3, (visits > 1) * 1.0, 3 * corner]
    return torch.tensor(np.stack(np.broadcast_arrays(*columns), axis=-1), dtype=torch.float32)


@dataclass(frozen=True, eq=False)
class Selection:
    """`q_errors` has, for the blended and the apart, the offset and slope of q_spec - q, and its scale."""

    networks: list[nn.Module]
    q_errors: dict[int, tuple[float, float, float]]
    # The relative error of the completeness, from the number of injections.
    error: float
    calibration: Calibration

    @classmethod
    def fitted(cls, injections: Injections, calibration: Calibration) -> "Selection":
        stars, features = injections.stars, _features(injections.stars, injections.q, injections.period, calibration)
        excess = np.where(stars.outcome <= SB1, stars.delta_mag, np.nan)
        networks = [
            _trained(features, torch.tensor(stars.outcome), torch.tensor(excess).float(), n) for n in range(_MEMBERS)
        ]
        found = stars.outcome >= BLENDED
        error = float(np.sqrt((1 - found.mean()) / max(found.sum(), 1)))
        q_errors = {kind: _q_errors(injections, kind, calibration.q_error(kind == APART)) for kind in (BLENDED, APART)}
        return cls(networks, q_errors, error, calibration)

    def predict(self, stars: Stars, q: FloatArray, period: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each outcome's chance along a last axis, and the delta_mag of a pair whose second star is not seen."""
        features = _features(stars, q, period, self.calibration)
        with torch.no_grad():
            logits, excess = _split(torch.stack([network(features) for network in self.networks]))
        chances = logits.softmax(-1).mean(0).numpy()
        return chances * (1 - len(OUTCOMES) * _LEAST_CHANCE) + _LEAST_CHANCE, excess.mean(0).numpy()

    def q_spec_below(self, outcome: int, q: FloatArray, edges: FloatArray) -> FloatArray:
        """The chance that the measured mass ratio falls below each edge. The arrays broadcast."""
        offset, slope, scale = self.q_errors[outcome]
        # Student's distribution of four degrees of freedom.
        angle = np.sin(np.arctan((edges - q - offset - slope * (q - _PIVOT_Q)) / (2 * scale)))
        return np.asarray(0.5 + angle * (3 - angle**2) / 4)


def _split(output: Tensor) -> tuple[Tensor, Tensor]:
    """A network's logits of the outcomes, and its delta_mag."""
    return output[..., :-1], output[..., -1]


def _trained(features: Tensor, outcomes: Tensor, excess: Tensor, seed: int) -> nn.Module:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        layers = [nn.Linear(features.shape[1], _WIDTH), nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, len(OUTCOMES) + 1)]
    network = nn.Sequential(layers[0], nn.SiLU(), layers[1], nn.SiLU(), layers[2])
    known = excess.isfinite()
    optimiser = torch.optim.Adam(network.parameters(), _LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _STEPS)
    for _ in range(_STEPS):
        optimiser.zero_grad()
        logits, predicted = _split(network(features))
        outcome_loss = nn.functional.cross_entropy(logits, outcomes, reduction="sum")
        excess_loss = nn.functional.smooth_l1_loss(predicted[known], excess[known], reduction="sum", beta=_EXCESS_KNEE)
        loss = outcome_loss + _EXCESS_WEIGHT * excess_loss
        # A Gaussian prior on the weights keeps the function smooth.
        loss = loss + _WEIGHT_DECAY * sum((layer.weight**2).sum() for layer in layers)
        (loss / len(features)).backward()
        optimiser.step()
        schedule.step()
    return network


def _q_errors(injections: Injections, outcome: int, model_error: float) -> tuple[float, float, float]:
    chosen = injections.stars.outcome == outcome
    q, misses = injections.q[chosen], (injections.stars.q_spec - injections.q)[chosen]
    if len(q) < _LEAST_PAIRS:
        return 0.0, 0.0, _ASSUMED_Q_ERROR
    near = np.abs(misses - np.median(misses)) < _WILD_MISS
    slope, offset = np.polyfit(q[near] - _PIVOT_Q, misses[near], 1)
    # The scale of Student's distribution of four degrees of freedom, from its median |value|.
    scale = 1.35 * np.median(np.abs(misses - offset - slope * (q - _PIVOT_Q)))
    # The companion was made by the model, so the model's own part of the error is missing.
    return float(offset), float(slope), float(np.hypot(scale, model_error))
