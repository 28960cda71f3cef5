"""A target without the wavelengths and the visits that a user does not trust."""

from dataclasses import replace

import numpy as np

from ..base.errors import FitError
from ..base.grid import LIGHT_SPEED, grid_wavelength
from ..records.constraints import Constraints
from ..records.target import Spectrum, Target


def as_chosen(target: Target, constraints: Constraints) -> tuple[Target, tuple[str, ...]]:
    """And the visits that were skipped, in words."""
    numbered = dict(enumerate(target.visits, 1))
    if unknown := set(constraints.skip_visits) - numbered.keys():
        raise FitError(f"{target.apogee_id}: there is no visit {min(unknown)} to skip; it has {len(numbered)}.")
    if skipped := [numbered.pop(number) for number in sorted(set(constraints.skip_visits))]:
        if not numbered:
            raise FitError(f"{target.apogee_id}: every visit would be skipped.")
        # The survey's coadd holds those visits too.
        target = replace(target, visits=tuple(numbered.values()), combined=None, vscatter=None)
    if constraints.mask:
        visits = tuple(_masked(visit, constraints) for visit in target.visits)
        target = replace(target, visits=visits, combined=target.combined and _masked(target.combined, constraints))
    return target, tuple(each.description for each in skipped)


def _masked(spectrum: Spectrum, constraints: Constraints) -> Spectrum:
    """The windows are barycentric, as the wavelengths of the figures are."""
    wavelength = grid_wavelength() * (1 + spectrum.frame / LIGHT_SPEED)
    inside = np.any([(wavelength >= low) & (wavelength <= high) for low, high in constraints.mask], axis=0)
    return replace(spectrum, error=np.where(inside, np.inf, spectrum.error))
