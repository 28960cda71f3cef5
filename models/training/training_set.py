"""Stars to train on: at rest, normalised, and on the new model's pixels."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..base.errors import FitError
from ..base.grid import GRID_PIXELS, chip_pixels
from ..classification.preparation import prepare
from ..fitting.engine import Engine
from ..fitting.observations import ERROR_FLOOR, coadd, normalise
from ..records.target import Spectrum, Target
from ..spectra.bundle import Bundle
from ..spectra.continuum import Continuum

MIN_PIXEL_SNR = 50.0


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Labels (stars, 5), and flux and inverse error (pixels, stars); a masked pixel's inverse error is 0."""

    ids: list[str]
    labels: FloatArray
    flux: FloatArray
    inverse_error: FloatArray

    def select(self, which: BoolArray) -> "TrainingSet":
        ids = list(compress(self.ids, which))
        return TrainingSet(ids, self.labels[which], self.flux[:, which], self.inverse_error[:, which])

    def target(self, star: int, continuum: Continuum) -> Target:
        """One of the stars, to be fitted again."""
        flux, error, good = np.ones(GRID_PIXELS), np.full(GRID_PIXELS, np.inf), self.inverse_error[:, star] > 0
        index = continuum.grid_index[good]
        flux[index], error[index] = self.flux[good, star], 1 / self.inverse_error[good, star]
        return Target(self.ids[star], Spectrum(flux, error))


def on_chips(base: Bundle, chips: tuple[tuple[int, int], ...]) -> Bundle:
    """A model of one network, on other pixels. A new one gets its neighbour's weights, and is no continuum pixel."""
    old, new = chip_pixels(base.settings.chips), chip_pixels(chips)
    nearest = np.interp(new, old, np.arange(len(old))).round().astype(int)
    per_pixel = [f"{net}.{key}" for net in ("normalized", "surface") for key in ("w0", "b0", "w1", "b1")]
    arrays = base.arrays | {key: base.arrays[key][nearest] for key in per_pixel}
    arrays["continuum_pixels"] = base.arrays["continuum_pixels"][nearest] & np.isin(new, old)
    return replace(base, arrays=arrays, settings=replace(base.settings, chips=chips))


def at_rest(target: Target, engine: Engine, velocity: float | None = None) -> tuple[FloatArray, FloatArray]:
    """Flux and inverse error. With no `velocity` the pipeline's is trusted: the model may not know such a star."""
    stated = [visit for visit in target.visits if visit.pipeline_velocity is not None]
    spectra = (
        [(target.combined, target.combined.frame)] if target.combined else [(v, v.pipeline_velocity) for v in stated]
    )
    if velocity is not None:
        spectra = [(spectrum, velocity) for spectrum in ([target.combined] if target.combined else target.visits)]
    usable = [
        (found, v) for spectrum, v in spectra if (found := normalise(spectrum, engine.continuum, v or 0.0, guard=0))
    ]
    if not spectra:
        prepared = prepare(engine, target)
        usable = [(prepared.combined.members[0], float(prepared.guesses[prepared.searched[0]].velocities[0, 0]))]
    if not usable:
        raise FitError(f"{target.apogee_id}: nearly every pixel of its spectra is masked or empty.")
    mean = coadd([member for member, _ in usable], np.array([velocity for _, velocity in usable]), engine.continuum)
    flux, inverse_error = mean.flux[engine.continuum.grid_index], 1 / mean.error[engine.continuum.grid_index]
    inverse_error = np.where(inverse_error >= MIN_PIXEL_SNR, np.minimum(inverse_error, 1 / ERROR_FLOOR), 0.0)
    if np.count_nonzero(inverse_error) < len(flux) / 4:
        raise FitError(f"{target.apogee_id}: most of its pixels have S/N under {MIN_PIXEL_SNR:g}.")
    return np.where(inverse_error > 0, flux, 1.0), inverse_error
