"""aspcapStar: a normalised coadd at rest, with no visits."""

from ...models.errors import InputError
from ...models.grid import GRID_PIXELS
from ...models.target import Spectrum, Target
from ..fits_file import FitsFile, masked_error


def recognises(file: FitsFile) -> bool:
    """Its header differs between releases; three single rows on the grid and a table do not."""
    return file.has(4) and all(file.extension(index).header.get("NAXIS1") == GRID_PIXELS for index in (1, 2, 3))


def read(file: FitsFile, apogee_id: str) -> Target:
    flux, error = file.image(1), file.image(2)
    if not flux.shape == error.shape == (1, GRID_PIXELS):
        raise InputError(f"{file.path}: neither one spectrum of {GRID_PIXELS} pixels nor an apStar with its header.")
    frame = file.velocity("VHELIO") or 0.0
    spectrum = Spectrum(
        flux[0].astype(float),
        masked_error(flux[0], error[0]),
        frame,
        file.number("SNR"),
        source=file.path.name,
    )
    return Target(apogee_id, spectrum, (), file.velocity("VSCATTER"), file.telluric, file.simulated)
