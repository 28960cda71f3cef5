"""A scan of a fit's residuals for one more set of lines, apart from those of its stars.

The residuals are matched to a cool dwarf's lines at every velocity. Velocities at which no star can be say what noise
and the model's error give, so a peak is measured against the scatter of its own scan.
"""

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..fitting.optimiser import Fit, System
from ..fitting.screening import template_matches
from ..fitting.velocity_search import REACH
from ..kernels.rows import running_mean
from ..layout.stars import Companion

# In pixels: broader features than this are the continuum's.
_SMOOTHING = 25
# In km/s: how far the scan goes either way; and how far from a star's own lines its model's error reaches.
_SCANNED, _OWN_REACH = 900.0, 20.0
# The u of the dwarf whose lines are looked for.
_SOUGHT = 0.25
# The highest peak of a scan that holds nothing, as a squared signal-to-noise ratio.
_BY_CHANCE = 12.0
_MOST_SPECTRA = 4
_MEDIAN_TO_WIDTH = 1.4826
# In km/s from the steady star: the centres of mass that are tried for a triple's pair; and how many values of q_dyn.
_CENTRES, _RATIOS = np.linspace(-12, 12, 13), 60


def _scan(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """Barycentric velocities a pixel apart; and at each, every spectrum's match in errors, or 0 near its stars."""
    engine, spectra, system = fit.engine, fit.spectra, fit.system
    residuals = spectra.flux - fit.model
    residuals -= running_mean(residuals, spectra.weight, _SMOOTHING)
    sought = Companion(_SOUGHT, engine.held_vmacro, 0.0 if engine.own_light else None)
    template = engine.companion_lines(sought, _SMOOTHING)
    offsets, match, power = template_matches(engine, spectra, template, residuals, spectra.centre, _SCANNED)
    velocities, heights = spectra.centre + offsets, match / np.sqrt(power + 1e-30)
    heights /= _MEDIAN_TO_WIDTH * np.median(np.abs(heights), axis=1, keepdims=True) + 1e-30
    distances = np.abs(velocities[:, None] - system.velocities[:, None])
    apart = (distances > np.hypot(_OWN_REACH, system.parameters.widths)).all(2) & (np.abs(offsets) < REACH)
    return velocities, heights * apart


def leftover_lines(fit: Fit) -> float:
    """The squared signal-to-noise ratio of each spectrum's highest peak, beyond chance.

    The model's error repeats, so many spectra count only as a few.
    """
    _, heights = _scan(fit)
    before, here, after = heights[:, :-2], heights[:, 1:-1], heights[:, 2:]
    # A slope that runs up to a star's own lines is no peak.
    peaks = np.where((here > before) & (here > after) & (before * after != 0), here, 0.0).max(1) ** 2
    return float(np.maximum(peaks - _BY_CHANCE, 0.0).sum() * min(_MOST_SPECTRA / len(peaks), 1.0))


def third_star_on_a_track(pair: Fit) -> System:
    """A free triple, with its third star where all the residuals together show one: steady, or orbiting either star."""
    (velocities, heights), system = _scan(pair), pair.system
    tracks = [np.tile(velocities, (len(heights), 1))]
    for moving, steady in (system.velocities.T, system.velocities.T[::-1]):
        for gamma in np.median(steady) + _CENTRES:
            tracks.append(gamma + (gamma - moving[:, None]) / pair.engine.momentum.trial_ratios(_RATIOS))
    every = np.hstack(tracks)
    places = np.rint((every - velocities[0]) / PIXEL_VELOCITY).astype(int).clip(0, len(velocities) - 1)
    best = every[:, np.take_along_axis(heights, places, axis=1).sum(0).argmax()]
    parameters = system.parameters.without_giants().with_companion(Companion(_SOUGHT / 2, pair.engine.held_vmacro))
    return System(parameters, np.column_stack([system.velocities, best]))
