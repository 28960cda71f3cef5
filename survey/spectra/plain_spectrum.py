"""A table of barycentric vacuum wavelength, flux, error or ivar, and perhaps a mask: one visit."""

import re
from pathlib import Path

import numpy as np

from ...models.base.arrays import BoolArray, FloatArray
from ...models.base.errors import InputError
from ...models.base.grid import LOG_STEP
from ...models.base.words import listed
from ...models.records.target import Spectrum, Target
from ..fits_file import masked_error, read_bytes
from ..tables.text_tables import TextTable, plain_name, read_table
from .wavelengths import onto_grid

_AIR = ("wavelengthair", "airwavelength", "waveair", "airwave", "awav")


def _normalised_too(*names: str) -> tuple[str, ...]:
    words = ("normalized", "normalised", "norm")
    return *names, *(form for name in names for word in words for form in (word + name, name + word))


COLUMNS = {
    "wavelength": (
        "wavelength",
        "wavelengthvac",
        "wavelengthvacuum",
        "wave",
        "lambda",
        "wl",
        "wavelengthnm",
        "wavenm",
        *_AIR,
    ),
    "flux": _normalised_too("flux"),
    "error": _normalised_too("error", "err", "fluxerr", "fluxerror", "sigma", "eflux", "uncertainty"),
    "ivar": _normalised_too("ivar", "fluxivar", "invvar", "inversevariance"),
    "mask": ("mask", "masked", "bad", "badpix", "badpixel", "badpixelmask", "bitmask", "pixmask"),
    "bmjd": ("bmjd",),
}
_ANGSTROMS = ("a", "aa", "angstrom", "angstroms", "ngstrm", "ngstrom")
_TO_ANGSTROMS = dict.fromkeys(_ANGSTROMS, 1.0) | {"nm": 10.0, "um": 1e4, "micron": 1e4, "microns": 1e4}
_BAND = (15000.0, 17100.0)


def read(path: Path, apogee_id: str) -> Target | None:
    """None if the file is no such table."""
    table = read_table(path, COLUMNS, ["wavelength", "flux"])
    if table is None:
        return None
    if not {"error", "ivar"} & table.cells.keys():
        others = f"; its other columns are {listed(table.ignored)}" if table.ignored else ""
        raise InputError(f"{path}: the spectrum has no column named error or ivar{others}.")
    unit = table.units.get("wavelength", "")
    if plain_name(table.headings["wavelength"]) in _AIR or "air" in unit.lower():
        raise InputError(
            f"{path}: the wavelengths are in air, which would shift velocities by 82 km/s; give vacuum ones."
        )
    wavelength, flux, times = (table.numbers(name) for name in ("wavelength", "flux", "bmjd"))
    error = table.numbers("error") if "error" in table.cells else table.numbers("ivar") ** -0.5
    error = _with_mask(table, flux, error) if "mask" in table.cells else error
    if len(times := np.unique(times[np.isfinite(times)])) > 1:
        raise InputError(f"{path}: bmjd has {len(times)} values; give one file for each visit.")
    stated = plain_name(unit).removeprefix("vacuum")
    # No two of these units put the same numbers in the H band.
    factors = [_TO_ANGSTROMS.get(stated, np.nan)] if stated else [1.0, 10.0, 1e4]
    factor = max(factors, key=lambda factor: _in_band(wavelength * factor).sum())
    bmjd = float(times[0]) if len(times) else _time_in_comment(path)
    return Target(apogee_id, visits=(from_arrays(str(path), wavelength * factor, flux, error, bmjd, path.name),))


def _with_mask(table: TextTable, flux: FloatArray, error: FloatArray) -> FloatArray:
    """A mask is 1 or true at a bad pixel, or else it is the survey's own bitmask."""
    table.cells["mask"] = [{"true": "1", "false": "0"}.get(cell.lower(), cell) for cell in table.cells["mask"]]
    masked = masked_error(np.ones_like(flux), np.ones_like(flux), table.numbers("mask")) == np.inf
    if masked.mean() > 0.5:
        raise InputError(f"{table.path}: {table.headings['mask']} marks most pixels as bad. It must be 0 at good ones.")
    return np.where(masked, np.inf, error)


def _time_in_comment(path: Path) -> float | None:
    stated = re.search(rb"(?i)\bbmjd\s*[=:]\s*(\d+\.?\d*)", read_bytes(path, 10_000))
    return float(stated[1]) if stated else None


def _in_band(wavelength: FloatArray) -> BoolArray:
    return (wavelength > _BAND[0]) & (wavelength < _BAND[1])


def from_arrays(
    what: str, wavelength: FloatArray, flux: FloatArray, error: FloatArray, bmjd: float | None, source: str = ""
) -> Spectrum:
    """From barycentric vacuum wavelengths in angstroms, in any order. `what` names the spectrum in errors."""
    if bmjd is not None and not 40_000 < bmjd < 100_000:
        raise InputError(f"{what}: bmjd is {bmjd}; expected BJD - 2400000.5.")
    if (kept := _in_band(wavelength)).sum() < 1000:
        known = wavelength[np.isfinite(wavelength)]
        found = f"{known.min():g} to {known.max():g}" if len(known) else "none in a known unit"
        raise InputError(f"{what}: expected over 1000 wavelengths from 15000 to 17100 angstroms; found {found}.")
    order = np.flatnonzero(kept)[np.argsort(wavelength[kept])]
    wavelength, flux, error = wavelength[order], flux[order], error[order]
    steps = np.diff(np.log10(wavelength))
    if (steps <= 0).any() or np.median(steps) > 2.5 * LOG_STEP:
        raise InputError(f"{what}: wavelengths repeat, or are sampled more coarsely than APOGEE's.")
    # Flux may be in any unit, however large.
    unit_flux = np.nanmedian(np.abs(flux)) or 1.0
    flux, error = flux / unit_flux, error / unit_flux
    breaks = np.flatnonzero(steps > 1.8 * np.median(steps)) + 1
    pieces = zip(*(np.split(values, breaks) for values in (wavelength, flux, masked_error(flux, error))), strict=True)
    return Spectrum(*onto_grid(piece for piece in pieces if len(piece[0]) > 3), bmjd=bmjd, source=source)
