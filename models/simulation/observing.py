"""What the survey would record of an invented system: visits in the pipeline's rest frames, and their coadd."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import convolve1d, gaussian_filter1d

from ..base.arrays import FloatArray
from ..base.grid import GRID_PIXELS, PIXEL_VELOCITY, resample
from ..records.target import Spectrum, Target
from ..spectra.emulator import Emulator, rotation_profile
from .systems import Truth


@dataclass(frozen=True)
class Flaws:
    """What the fitting model cannot absorb.

    `depth` is the fractional scatter of each line's depth, `lsf` the scatter of the line-spread function's
    variance between visits (pixels squared), and `spikes` the mean number of unflagged ones a visit.
    `veil` and `width` are scatters of depth and of variance that all of a target's lines and visits share.
    """

    depth: float = 0.04
    lsf: float = 0.2
    spikes: float = 1.5
    masked: float = 0.06
    veil: float = 0.0
    width: float = 0.0


REALISTIC, FLAWLESS = Flaws(), Flaws(0.0, 0.0, 0.0, 0.0)
HARSH = Flaws(depth=0.1, veil=0.05, width=0.3)
_PIXELS = np.arange(GRID_PIXELS)


def rest_fluxes(emulator: Emulator, truth: Truth, rng: np.random.Generator, flaws: Flaws) -> list[FloatArray]:
    """Each star's flux on the whole grid. The stars share their errors of line depth, as they share abundances."""
    pattern = gaussian_filter1d(rng.normal(size=GRID_PIXELS), 4.0)
    deepening = flaws.depth * pattern / pattern.std()
    veil, width = rng.normal(0, (flaws.veil, flaws.width)) if flaws.veil or flaws.width else (0.0, 0.0)
    fluxes = []
    stars = zip(emulator.star_labels(truth.labels), emulator.star_fluxes(truth.labels), truth.spins, strict=True)
    for k, (star, on_pixels, vsini) in enumerate(stars):
        flux, lines = (
            np.interp(_PIXELS, emulator.continuum.grid_index, values.numpy())
            for values in (on_pixels, emulator.normalized(star, primary=not k))
        )
        flux = _widened(flux * (1 + (deepening + veil) * (1 - 1 / lines)), width)
        if vsini:
            flux = convolve1d(flux, rotation_profile(torch.tensor(vsini / PIXEL_VELOCITY)).numpy(), mode="nearest")
        fluxes.append(flux)
    return fluxes


def observe(
    apogee_id: str,
    emulator: Emulator,
    truth: Truth,
    rng: np.random.Generator,
    flaws: Flaws = REALISTIC,
) -> Target:
    return observe_fluxes(apogee_id, emulator, truth, rest_fluxes(emulator, truth, rng, flaws), rng, flaws)


def observe_fluxes(
    apogee_id: str,
    emulator: Emulator,
    truth: Truth,
    fluxes: list[FloatArray],
    rng: np.random.Generator,
    flaws: Flaws = REALISTIC,
    seen: FloatArray | None = None,
    unevenness: float = 0.35,
) -> Target:
    """There is a flux for each column of the truth's velocities, and `seen` is how much of each a visit gets.

    `unevenness` is the scatter of the log of the visits' exposures.
    """
    seen = np.ones(truth.velocities.shape) if seen is None else seen
    lights = seen * [flux.mean() for flux in fluxes]
    shares = rng.lognormal(0, unevenness, len(truth.times))
    on_chip = np.isin(_PIXELS, emulator.continuum.grid_index)
    visits = []
    for time, velocities, snr, light, parts in zip(
        truth.times, truth.velocities, truth.snr * np.sqrt(shares / shares.sum()), lights, seen, strict=True
    ):
        frame = _pipeline_velocity(velocities, light, truth.spins[0], rng)
        shifted = (
            resample(
                flux,
                np.ones(GRID_PIXELS),
                np.clip(_PIXELS - (v - frame) / PIXEL_VELOCITY, 1, GRID_PIXELS - 3),
            )[0]
            for flux, v in zip(fluxes, velocities, strict=True)
        )
        flux, error = _record(parts @ np.array(list(shifted)) * 1000 / light.sum(), snr, rng, flaws)
        visits.append(Spectrum(flux * on_chip, np.where(on_chip, error, np.inf), frame, snr, time, frame))
    if len(visits) == 1:
        return Target(apogee_id, None, tuple(visits), 0.0, simulated=True)
    frames = [visit.frame for visit in visits]
    weights = np.array([visit.error**-2.0 for visit in visits])
    total = np.maximum(weights.sum(0), 1e-30)
    flux = (weights * [visit.flux for visit in visits]).sum(0) / total
    mean = float(np.mean(frames))
    combined = Spectrum(flux, np.where(weights.any(0), total**-0.5, np.inf), mean, truth.snr, None, mean)
    return Target(apogee_id, combined, tuple(visits), float(np.std(frames, ddof=1)), simulated=True)


def _pipeline_velocity(velocities: FloatArray, light: FloatArray, vsini: float, rng: np.random.Generator) -> float:
    """A one-star template locks on the brightest star, or either twin, and is dragged by lines that blend."""
    locked = velocities[np.argmax(light * rng.lognormal(0, 0.05, len(light)))]
    pull = light * np.exp(-0.5 * ((velocities - locked) / 15) ** 2)
    return float(np.average(velocities, weights=pull) + rng.normal(0, 0.1 + 0.015 * vsini))


def _widened(flux: FloatArray, variance: float) -> FloatArray:
    return np.asarray(flux + variance / 2 * np.convolve(np.pad(flux, 1, "edge"), [1, -2, 1], "valid"))


def _record(flux: FloatArray, snr: float, rng: np.random.Generator, flaws: Flaws) -> tuple[FloatArray, FloatArray]:
    flux = _widened(flux, rng.normal(0, flaws.lsf))
    error = flux.mean() / snr * np.ones(GRID_PIXELS)
    flux = flux + error * rng.normal(size=GRID_PIXELS)
    spikes = rng.integers(GRID_PIXELS, size=rng.poisson(flaws.spikes))
    flux[spikes] *= rng.uniform(0.4, 1.8, len(spikes))
    # Sky lines mask a few pixels each.
    masked = np.convolve(rng.random(GRID_PIXELS) < flaws.masked / 5, np.ones(5), "same") > 0
    return flux, np.where(masked, np.inf, error)
