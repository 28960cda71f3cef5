"""A table of barycentric vacuum wavelength in angstroms, flux and error: one spectrum, with no time."""

from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ...models.grid import LOG_STEP
from ...models.target import Spectrum, Target
from ..fits_file import masked_error
from ..tables.text_tables import plain_name, read_table
from .wavelengths import onto_grid

_AIR = ("wavelengthair", "airwavelength", "waveair", "airwave", "awav")
COLUMNS = {
    "wavelength": ("wavelength", "wavelengthvac", "wavelengthvacuum", "wave", "lambda", "wl", *_AIR),
    "flux": ("flux",),
    "error": ("error", "err", "fluxerr", "fluxerror", "sigma", "eflux", "uncertainty"),
}
_ANGSTROMS = ("", "a", "aa", "angstrom", "angstroms", "ngstrm", "ngstrom", "vacuum")


def read(path: Path, apogee_id: str) -> Target | None:
    """None if the file is no such table."""
    table = read_table(path, COLUMNS, list(COLUMNS))
    if table is None:
        return None
    unit = table.units.get("wavelength", "")
    if plain_name(table.headings["wavelength"]) in _AIR or "air" in unit.lower():
        raise InputError(
            f"{path}: the wavelengths are in air, which would shift velocities by 82 km/s; give vacuum ones."
        )
    wavelength, flux, error = (table.numbers(name) for name in COLUMNS)
    order = np.flatnonzero(np.isfinite(wavelength))[np.argsort(wavelength[np.isfinite(wavelength)])]
    wavelength, flux, error = wavelength[order], flux[order], error[order]
    in_band = (wavelength > 15000) & (wavelength < 17100)
    if plain_name(unit) not in _ANGSTROMS or in_band.sum() < 1000:
        found = f"{wavelength[0]:g} to {wavelength[-1]:g} {unit}".strip() if len(wavelength) else "none"
        raise InputError(f"{path}: expected over 1000 wavelengths from 15000 to 17100 angstroms; found {found}.")
    wavelength, flux, error = wavelength[in_band], flux[in_band], error[in_band]
    steps = np.diff(np.log10(wavelength))
    if (steps <= 0).any() or np.median(steps) > 2.5 * LOG_STEP:
        raise InputError(f"{path}: wavelengths repeat, or are sampled more coarsely than APOGEE's.")
    # Flux may be in any unit, however large.
    unit_flux = np.nanmedian(np.abs(flux)) or 1.0
    flux, error = flux / unit_flux, error / unit_flux
    breaks = np.flatnonzero(steps > 1.8 * np.median(steps)) + 1
    pieces = zip(*(np.split(values, breaks) for values in (wavelength, flux, masked_error(flux, error))), strict=True)
    spectrum = Spectrum(*onto_grid(piece for piece in pieces if len(piece[0]) > 3), source=path.name)
    return Target(apogee_id, visits=(spectrum,))
