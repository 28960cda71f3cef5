"""apStar and asStar, DR12 to DR19: a coadd and its visits, each shifted to rest by the pipeline."""

from ...models.errors import InputError
from ...models.grid import GRID_PIXELS
from ...models.target import Spectrum, Target
from ..barycentre import to_bmjd
from ..fits_file import FitsFile, masked_error


def recognises(file: FitsFile) -> bool:
    return "NVISITS" in file.header and ("JD1" in file.header or "SFILE1" in file.header)


def read(file: FitsFile, apogee_id: str) -> Target:
    flux, error, mask = file.image(1), file.image(2), file.image(3)
    count = int(file.number("NVISITS") or 0)
    if not flux.shape == error.shape == mask.shape or flux.shape[1:] != (GRID_PIXELS,):
        raise InputError(f"{file.path}: flux, error and mask are not all rows of {GRID_PIXELS} pixels.")
    if count < 1 or (count > 1 and len(flux) != count + 2):
        raise InputError(f"{file.path}: NVISITS is {count}, but the flux has {len(flux)} rows.")
    # DR19 has no VHELIO keys, and its VRAD keys are barycentric; before, they were the observer's.
    key = "VHELIO" if "VHELIO1" in file.header else "VRAD"

    def spectrum(row: int, velocity: float | None, snr: float | None, bmjd: float | None) -> Spectrum:
        sigma = masked_error(flux[row], error[row], mask[row])
        return Spectrum(flux[row].astype(float), sigma, velocity or 0.0, snr, bmjd, velocity, file.path.name)

    numbers = [n for n in range(1, count + 1) if file.velocity(f"{key}{n}") is not None]
    dates = {n: date for n in numbers if (date := file.number(f"JD{n}"))}
    times = to_bmjd(list(dates.values()), file.number("RA"), file.number("DEC")).tolist() if dates else []
    bmjd = dict(zip(dates, times, strict=True))
    visits = tuple(
        spectrum(
            n + 1 if count > 1 else 0,
            file.velocity(f"{key}{n}"),
            file.number(f"SNRVIS{n}") or (file.number("SNR") if count == 1 else None),
            bmjd.get(n),
        )
        for n in numbers
    )
    if count == 1 and visits:
        return Target(apogee_id, None, visits, 0.0, file.telluric, file.simulated)
    # The paper fits row 1, which weights whole visits. From DR17 its mask stands in row 0.
    row = 1 if count > 1 else 0
    if not mask[row].any():
        mask = mask[[0, 0]]
    combined = spectrum(row, file.velocity(key), file.number("SNR"), None)
    return Target(apogee_id, combined, visits, file.velocity("VSCATTER"), file.telluric, file.simulated)
