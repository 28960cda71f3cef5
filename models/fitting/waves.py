"""Waves in a visit's continuum: a percent or two over a hundred pixels, and several percent in a faint one."""

from dataclasses import replace

from ..base.arrays import BoolArray, FloatArray
from ..kernels.rows import running_mean
from .engine import Engine
from .observations import Observations
from .optimiser import System


def waves_of(engine: Engine, spectra: Observations, system: System) -> FloatArray:
    """The broad part of the system's residuals."""
    return running_mean(spectra.flux - engine.predict(spectra, system.parameters, system.velocities), spectra.weight)


def levelled(spectra: Observations, waves: FloatArray, which: BoolArray | bool = True) -> Observations:
    """Without the waves, in these of the spectra. Their broad features then say only what that system's did."""
    flux = spectra.flux - (waves.T * which).T
    members = [replace(member, flux=row) for member, row in zip(spectra.members, flux, strict=True)]
    return Observations(members, spectra.centre)
