"""Training, cleaning and training again (El-Badry et al. 2018, Section 2.1), one round at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from ..base.arrays import BoolArray, FloatArray
from ..base.errors import FitError
from ..classification.classify import classify
from ..fitting.engine import Engine
from ..spectra.bundle import Arrays, Bundle
from ..spectra.settings import Network
from ..training.adaptation import adapt
from ..training.training_set import TrainingSet
from .singles import LEAST_STARS, Record, first_singles, light_of

MOST_ROUNDS = 4
# Training ends with the first round that lowers the median residual of its held-out stars by less than this share.
_LITTLE = 0.01


class Trained(NamedTuple):
    """A network's `arrays` so far, and a record of each round. It has no arrays if there were too few stars."""

    arrays: Arrays
    rounds: list[Record]
    is_finished: bool = False


def next_round(
    base: Bundle, network: Network, stars: Sequence[Record], spectra: Mapping[str, FloatArray], so_far: Trained
) -> Trained:
    """`stars` are the pilot's of one network and telescope. `spectra` are by id, of those that may be trained on."""
    light, model = light_of(stars), replace(base, arrays=base.arrays | so_far.arrays, unadapted=None, south=None)
    # A pair that the first model found may prove single under a better one, unless it is as bright as a pair.
    wanted = ~light.has_companion if so_far.rounds else first_singles(stars, light)
    chosen = [star for star, is_wanted in zip(stars, wanted, strict=True) if is_wanted and star["apogee_id"] in spectra]
    if len(chosen) < LEAST_STARS:
        return so_far._replace(is_finished=True)
    ids, labels = [star["apogee_id"] for star in chosen], np.array([star["lone_labels"] for star in chosen])
    singles = TrainingSet(ids, labels, *np.stack([spectra[name] for name in ids], axis=2))
    if so_far.rounds and len((singles := singles.select(_still_single(Engine(model), singles))).ids) < LEAST_STARS:
        return so_far._replace(is_finished=True)
    arrays, record = adapt(model, network, singles, torch.device("cpu"), lambda steps, *_: iter(steps))
    gain, rounds = 1 - record["median_miss_held_out"] / record["median_miss_before"], [*so_far.rounds, record]
    return Trained(so_far.arrays | arrays, rounds, gain < _LITTLE or len(rounds) == MOST_ROUNDS)


def _still_single(engine: Engine, stars: TrainingSet) -> BoolArray:
    def is_single(star: int) -> bool:
        try:
            return classify(engine, stars.target(star, engine.continuum)).decision.star_class == "single"
        except FitError:
            return False

    return np.array([is_single(star) for star in range(len(stars.ids))])
