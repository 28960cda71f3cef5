"""binspec's two formats: a rest-frame combined spectrum, or barycentric visits, on DR12's pixels."""

import io
import zipfile
from pathlib import Path

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from ...models.base.grid import DR12_CHIPS, GRID_PIXELS, chip_pixels
from ...models.records.target import Spectrum, Target
from ..barycentre import to_bmjd
from ..fits_file import MAX_FILE_BYTES, masked_error
from ..identifiers import position_of

_PER_VISIT = ("snrs", "hjds", "vhelios")


def holds_spectra(path: Path) -> bool:
    """A model's weights are npz files too, and may lie beside the data."""
    with zipfile.ZipFile(path) as archive:
        return bool({"spectrum.npy", "spectra.npy"} & set(archive.namelist()))


def read(path: Path, content: bytes, apogee_id: str) -> Target:
    arrays = _numeric_arrays(path, content)
    if {"spectrum", "spec_err"} <= arrays.keys():
        pixels = _on_grid(path, arrays["spectrum"], arrays["spec_err"])
        return Target(apogee_id, Spectrum(*pixels, source=path.name))
    if not {"spectra", "spec_errs", *_PER_VISIT} <= arrays.keys():
        raise InputError(
            f"{path}: expected the arrays spectrum and spec_err, or spectra, spec_errs, snrs, hjds and vhelios."
        )
    if len({arrays[key].shape[:1] for key in ("spectra", "spec_errs", *_PER_VISIT)}) != 1:
        raise InputError(f"{path}: the arrays hold different numbers of visits.")
    dates = np.where(arrays["hjds"] < 2400000, arrays["hjds"] + 2400000, arrays["hjds"])
    ra, dec = position_of(apogee_id)
    times = to_bmjd(dates, ra, dec, heliocentric=True)
    visits = tuple(
        Spectrum(
            *_on_grid(path, arrays["spectra"][n], arrays["spec_errs"][n]),
            snr=float(snr) if snr > 0 else None,
            bmjd=float(times[n]),
            pipeline_velocity=float(velocity) if abs(velocity) < 5000 else None,
            source=path.name,
        )
        for n, (snr, velocity) in enumerate(zip(arrays["snrs"], arrays["vhelios"], strict=True))
    )
    return Target(apogee_id, visits=visits)


def _numeric_arrays(path: Path, content: bytes) -> dict[str, FloatArray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB after unzipping.")
    wanted = {"spectrum", "spec_err", "spectra", "spec_errs", *_PER_VISIT}
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        try:
            return {key: arrays[key].astype(np.float64) for key in wanted & set(arrays.files)}
        except ValueError as error:
            raise InputError(f"{path}: its arrays are not plain numbers ({error}).") from error


def _on_grid(path: Path, flux: FloatArray, error: FloatArray) -> tuple[FloatArray, FloatArray]:
    index = chip_pixels(DR12_CHIPS)
    if not flux.shape == error.shape == index.shape:
        raise InputError(f"{path}: a spectrum has shape {flux.shape}; expected {len(index)} pixels.")
    values, sigma = np.zeros(GRID_PIXELS), np.full(GRID_PIXELS, np.inf)
    values[index], sigma[index] = flux, masked_error(flux, error)
    return values, sigma
