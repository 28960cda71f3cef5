"""A scan of a fit's residuals for one more set of lines, apart from those of its stars.

The residuals are matched to a cool dwarf's lines at every velocity. Velocities at which no star can be say what noise
and the model's error give, so a peak is measured against the scatter of its own scan.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.observations import Observations
from ..fitting.optimiser import System
from ..fitting.screening import template_matches
from ..fitting.velocity_search import REACH
from ..kernels.rows import running_mean
from ..layout.stars import Companion, Parameters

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


class FurtherLines(NamedTuple):
    """For each spectrum, the highest peak's barycentric velocity and its squared signal-to-noise ratio."""

    velocities: FloatArray
    peaks: FloatArray

    @property
    def by_spectrum(self) -> FloatArray:
        """What each peak has beyond chance. The model's error repeats, so many spectra count only as a few."""
        return np.asarray(np.maximum(self.peaks - _BY_CHANCE, 0.0) * min(_MOST_SPECTRA / len(self.peaks), 1.0))

    @property
    def evidence(self) -> float:
        return float(self.by_spectrum.sum())


def scan_residuals(engine: Engine, spectra: Observations, system: System) -> FurtherLines:
    residuals = spectra.flux - engine.predict(spectra, system.parameters, system.velocities)
    residuals -= running_mean(residuals, spectra.weight, _SMOOTHING)
    sought = Companion(_SOUGHT, engine.held_vmacro, 0.0 if engine.own_light else None)
    template = engine.templates(Parameters.of(system.primary, sought), _SMOOTHING)[1:]
    offsets, match, power = template_matches(engine, spectra, template, residuals, spectra.centre, _SCANNED)
    velocities, heights = spectra.centre + offsets, match / np.sqrt(power + 1e-30)
    heights /= _MEDIAN_TO_WIDTH * np.median(np.abs(heights), axis=1, keepdims=True) + 1e-30
    distances = np.abs(velocities[:, None] - system.velocities[:, None])
    apart = (distances > np.hypot(_OWN_REACH, system.parameters.widths)).all(2) & (np.abs(offsets) < REACH)
    # A slope that runs up to a star's own lines is no peak.
    heights *= apart & (np.diff(np.sign(np.diff(match, prepend=0, append=0))) < 0)
    return FurtherLines(velocities[heights.argmax(1)], heights.max(1) ** 2)
