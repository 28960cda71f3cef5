"""The paper's recipe: train, drop the stars that two fit better than one, and train again (Section 2.1)."""

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..base.arrays import BoolArray, FloatArray
from ..base.cores import in_threads
from ..base.errors import FitError, InputError, ModelError
from ..classification.fits import Fits
from ..classification.paper import follow_paper
from ..classification.preparation import prepare
from ..fitting.engine import Engine
from ..spectra.bundle import Bundle, read_arrays
from ..spectra.networks import PixelNetworks
from .pixel_trainer import PixelTrainer, PixelWeights
from .training_set import TrainingSet

BINARY_DELTA_CHI2 = 1000.0
# A star that is trained on bends the model towards itself, which hides a marginal binary. So a star above
# this is judged by a model that has not seen it.
SUSPECT_DELTA_CHI2 = 500.0
HELD_OUT = 0.1
# Each pixel needs a few stars for each of its weights.
STARS_PER_WEIGHT = 3
# One pixel in this many becomes a continuum pixel, as in the published model.
_CONTINUUM_SHARE, _WINDOW = 14, 280
Track = Callable[[Iterable[Any], int, str], Iterator[Any]]


@dataclass(frozen=True)
class Recipe:
    """`steps` is for the first round; later ones go on from the last, with half as many."""

    neurons: int = 5
    steps: int = 40
    rounds: int = 10
    refit_labels: bool = False
    keep_continuum: bool = False

    @property
    def least_stars(self) -> int:
        return STARS_PER_WEIGHT * (7 * self.neurons + 1)


class SpectralTraining:
    """Its whole state is saved after each step, and taken up again if the stars and the recipe are the same."""

    def __init__(
        self, stars: TrainingSet, base: Bundle, recipe: Recipe, device: torch.device, checkpoint: Path
    ) -> None:
        self.stars, self.base, self.recipe, self.device, self.checkpoint = stars, base, recipe, device, checkpoint
        self.weights = PixelWeights.initial(stars.labels, len(stars.flux), recipe.neurons)
        self.labels, self.round, self.step = stars.labels.copy(), 1, 0
        # The round that dropped each star, or 0; and its last delta chi2.
        self.dropped_in, self.delta_chi2 = np.zeros(len(stars.ids), int), np.zeros(len(stars.ids))
        self.held_out = np.random.default_rng(0).permutation(len(stars.ids)) < HELD_OUT * len(stars.ids)
        digest = hashlib.sha256(f"{recipe}{base.checksum}".encode())
        for array in (stars.labels, stars.flux, stars.inverse_error):
            digest.update(np.ascontiguousarray(array).data)
        self._digest = np.frombuffer(digest.digest(), np.uint8)
        self.resumed = self._resume()

    def run(self, track: Track) -> Bundle:
        while True:
            trainer, steps = self._trainer(self._trained_on), self.recipe.steps // min(self.round, 2)
            for _ in track(range(self.step, steps), steps - self.step, f"Round {self.round}: training"):
                trainer.step()
                self.step += 1
                self._save()
            if self.round > self.recipe.rounds or not self._clean(track):
                return self._with_provenance(self._bundle())
            self.round, self.step = self.round + 1, 0

    @property
    def _trained_on(self) -> BoolArray:
        return ~self.held_out & (self.delta_chi2 < SUSPECT_DELTA_CHI2)

    def _trainer(self, among: BoolArray) -> PixelTrainer:
        chosen = among & (self.dropped_in == 0)
        return PixelTrainer(self.weights, self.labels, self.stars.flux, self.stars.inverse_error, chosen, self.device)

    def _bundle(self) -> Bundle:
        bundle = replace(self.base, arrays=self.base.arrays | self.weights.as_arrays("normalized"))
        if self.recipe.keep_continuum:
            return bundle
        return replace(bundle, arrays=bundle.arrays | {"continuum_pixels": self._continuum_pixels(bundle)})

    def _continuum_pixels(self, bundle: Bundle) -> BoolArray:
        """In each stretch of a chip, the pixels whose flux changes least with the labels and lies nearest 1."""
        sample = torch.from_numpy(self.labels[self.dropped_in == 0][:200])
        with torch.no_grad():
            flux = PixelNetworks(bundle, "normalized")(sample).numpy()
        change = flux.std(0) + 0.5 * np.abs(flux.mean(0) - 1)
        change[(self.stars.inverse_error > 0).mean(1) < 0.5] = np.inf
        chosen, start = np.zeros(len(change), bool), 0
        for first, last in bundle.settings.chips:
            for window in np.array_split(start + np.arange(last - first), max((last - first) // _WINDOW, 1)):
                chosen[window[np.argsort(change[window])[: len(window) // _CONTINUUM_SHARE]]] = True
            start += last - first
        return np.asarray(chosen & np.isfinite(change))

    def _clean(self, track: Track) -> bool:
        """Whether anything changed, so that another round is due."""
        bundle, own, kept = self._bundle(), threading.local(), np.flatnonzero(self.dropped_in == 0)

        def fit(star: int) -> tuple[float, FloatArray]:
            own.engine = getattr(own, "engine", None) or Engine(bundle)
            return self._fit_star(own.engine, star)

        fits = list(track(in_threads(fit, kept.tolist()), len(kept), f"Round {self.round}: looking for binaries"))
        self.delta_chi2[kept] = [delta for delta, _ in fits]
        binaries = kept[self.delta_chi2[kept] > BINARY_DELTA_CHI2]
        if (left := self._trained_on.sum()) < self.recipe.least_stars / 2:
            raise InputError(f"Cleaning leaves only {left} stars; are the labels right?")
        self.dropped_in[binaries] = self.round
        refit = self.recipe.refit_labels and self.round == 1
        if refit:
            self.labels[kept] = [labels for _, labels in fits]
        return refit or bool(len(binaries)) or (self.round == 1 and self.delta_chi2.max() >= SUSPECT_DELTA_CHI2)

    def _fit_star(self, engine: Engine, star: int) -> tuple[float, FloatArray]:
        try:
            prepared = prepare(engine, self.stars.target(star, engine.continuum))
        except FitError:
            return 0.0, self.labels[star]
        paper = follow_paper(Fits(prepared), engine.network.name)
        return paper.delta_chi2, paper.single.system.parameters.vector

    def _with_provenance(self, bundle: Bundle) -> Bundle:
        tested = (self.held_out & (self.dropped_in == 0)).any()
        record = {
            "stars": len(self.stars.ids),
            "dropped": int(np.count_nonzero(self.dropped_in)),
            "median_miss_trained": self._trainer(self._trained_on).median_miss(),
            "median_miss_held_out": self._trainer(self.held_out).median_miss() if tested else None,
            "rounds": self.round,
            "recipe": vars(self.recipe),
        }
        return replace(bundle, provenance=bundle.provenance | {"normalized": record})

    def _state(self) -> dict[str, Any]:
        """Arrays that are changed in place."""
        own = {"labels": self.labels, "dropped_in": self.dropped_in, "delta_chi2": self.delta_chi2}
        return own | {"values": self.weights.values, "damping": self.weights.damping}

    def _save(self) -> None:
        part = self.checkpoint.with_suffix(".part")
        with part.open("wb") as file:
            np.savez(file, digest=self._digest, position=[self.round, self.step], **self._state())
        part.replace(self.checkpoint)

    def _resume(self) -> bool:
        with suppress(ModelError, KeyError):
            saved = read_arrays(self.checkpoint)
            if np.array_equal(saved["digest"], self._digest):
                for name, array in self._state().items():
                    array[:] = saved[name]
                self.round, self.step = saved["position"].tolist()
                return True
        return False
