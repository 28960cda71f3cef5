"""aspcapStar: a normalised coadd at rest, with no visits."""

from ...models.base.errors import InputError
from ...models.base.grid import GRID_PIXELS
from ...models.records.target import Spectrum, Target
from ..fits_file import FitsFile, good_velocity, masked_error
from .origins import with_origin

_ONE_ROW = ((GRID_PIXELS,), (1, GRID_PIXELS))


def recognises(file: FitsFile) -> bool:
    """Its header differs between releases; three single rows on the grid and a table do not."""
    return file.has(4) and all(file.extension(index).shape in _ONE_ROW for index in (1, 2, 3))


def stated_id(file: FitsFile) -> str:
    """From DR17 the header is empty, and the star's row of the catalog stands in HDU 4."""
    return str(next(iter(file.rows(4)), {}).get("apogee_id", ""))


def read(file: FitsFile, apogee_id: str) -> Target:
    flux, error = file.image(1), file.image(2)
    if not flux.shape == error.shape == (1, GRID_PIXELS):
        raise InputError(f"{file.path}: neither one spectrum of {GRID_PIXELS} pixels nor an apStar with its header.")
    rows = file.rows(4)[:1]

    def stated(key: str, column: str) -> float | None:
        return good_velocity(file.number(key) if key in file.header or not rows else rows[0].get(column))

    sigma, frame = masked_error(flux[0], error[0]), stated("VHELIO", "vhelio_avg") or 0.0
    spectrum = Spectrum(flux[0].astype(float), sigma, frame, stated("SNR", "snr"), source=file.path.name)
    return with_origin(Target(apogee_id, spectrum, (), stated("VSCATTER", "vscatter")), file, rows)
