"""Stellar models to train on: MIST isochrones, a table of pairs, and a grid of synthetic spectra."""

from pathlib import Path

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from ...models.layout.stars import IsochroneStars
from ...models.spectra.bundle import read_arrays
from ..fits_file import NPZ_SIGNATURE, read_bytes

_PAIRS_PER_ISOCHRONE = 2000
# In years: younger stars are still settling, or have lain in their birth clouds.
_AGES = (4e8, 1.4e10)


def read_pairs(path: Path) -> tuple[FloatArray, FloatArray]:
    """Teff, log g, [Fe/H] and mass of the primaries and of the secondaries."""
    if not read_bytes(path, 4).startswith(NPZ_SIGNATURE):
        return _pairs_from_mist(path)
    table: FloatArray = next(iter(read_arrays(path).values()), np.zeros(0))
    if table.shape[1:] != (9,) or table.dtype.kind != "f" or not np.isfinite(table).all():
        raise InputError(f"{path}: expected rows of Teff1, logg1, [Fe/H], [alpha/Fe], mass1, age, mass2, Teff2, logg2.")
    teff1, logg1, feh, _alpha, mass1, _age, mass2, teff2, logg2 = table.astype(float).T
    return IsochroneStars(teff1, logg1, feh, mass1).rows(), IsochroneStars(teff2, logg2, feh, mass2).rows()


def _pairs_from_mist(path: Path) -> tuple[FloatArray, FloatArray]:
    rng, pairs = np.random.default_rng(0), []
    for track in _main_sequences(path):
        known = IsochroneStars(*track.T).mass
        masses = np.sort(rng.uniform(known[0], min(known[-1], 1.8), (2, _PAIRS_PER_ISOCHRONE)), axis=0)[::-1]
        pairs.append(np.stack([np.interp(masses, known, column) for column in track.T], axis=2))
    if not pairs:
        raise InputError(f"{path}: no MIST isochrone with a main sequence from 0.4 to 14 Gyr old.")
    primary, secondary = np.concatenate(pairs, axis=1)
    return primary, secondary


def _main_sequences(path: Path) -> list[FloatArray]:
    """For each age, rows of Teff, log g, [Fe/H] and mass."""
    lines = [line.lstrip("# ").split() for line in read_bytes(path).decode(errors="replace").splitlines()]
    try:
        feh = next(float(lines[n + 1][line.index("[Fe/H]")]) for n, line in enumerate(lines) if line[:1] == ["Yinit"])
        names = next(line for line in lines if line[:1] == ["EEP"])
        rows = [line for line in lines if len(line) == len(names) and line[0].isdigit() and "." in line[1]]
        table = dict(zip(names, np.array(rows, float).T, strict=True))
        age = table["isochrone_age_yr"] if "isochrone_age_yr" in table else 10 ** table["log10_isochrone_age_yr"]
        teff, mass = 10 ** table["log_Teff"], table["initial_mass"]
        stars = IsochroneStars(teff, table["log_g"], np.full(len(age), feh), mass).rows()
        usable = (table["phase"] <= 0) & (age > _AGES[0]) & (age < _AGES[1])
    except (StopIteration, ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path}: neither a MIST isochrone file nor an npz table of pairs.") from error
    return [track for value in np.unique(age[usable]) if len(track := stars[usable & (age == value)]) > 10]


def read_surface_grid(path: Path, wavelength: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Labels (stars, 4), and surface f_nu at `wavelength`."""
    arrays = read_arrays(path)
    labels, given, flux = (arrays.get(key, np.zeros(0)) for key in ("labels", "wavelength", "flux"))
    if labels.shape[1:] != (4,) or given.ndim != 1 or flux.shape != (len(labels), len(given)):
        raise InputError(
            f"{path}: expected the arrays labels (stars, 4), wavelength (pixels) and flux (stars, pixels)."
        )
    if not (np.all(np.diff(given) > 0) and given[0] <= wavelength[0] and given[-1] >= wavelength[-1]):
        raise InputError(
            f"{path}: the wavelengths must rise, and cover {wavelength[0]:.0f} to {wavelength[-1]:.0f} angstroms."
        )
    if len(labels) < 50 or not (np.ptp(labels, axis=0) > 0).all() or not (np.isfinite(flux) & (flux > 0)).all():
        raise InputError(f"{path}: it takes 50 or more spectra of positive flux, in which all four labels vary.")
    return labels.astype(float), np.array([np.interp(wavelength, given, row) for row in flux])
