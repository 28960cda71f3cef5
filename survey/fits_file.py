"""Opening FITS files so that a damaged one is refused with its true cause."""

import gzip
import io
import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..models.arrays import FloatArray
from ..models.errors import InputError

# An apStar file of 100 visits holds about 50 MB.
MAX_FILE_BYTES = 500_000_000
SIGNATURE = b"SIMPLE  ="
NPZ_SIGNATURE = b"PK\x03\x04"
# Bits 0-7 and 14 are the pipeline's bad pixels; the paper adds bit 12, bright sky lines.
BAD_PIXEL_BITS = 0b101_0000_1111_1111
_FAILED_VELOCITY = 5000.0


def read_bytes(path: Path, count: int | None = None) -> bytes:
    """The file's content, unzipped if it is gzipped; with `count`, only its start."""
    try:
        with path.open("rb") as stream:
            zipped = stream.read(2) == b"\x1f\x8b"
            size = stream.seek(0, io.SEEK_END)
            stream.seek(0)
            if count is None and size > MAX_FILE_BYTES:
                raise _too_large(path)
            source = gzip.GzipFile(fileobj=stream) if zipped else stream
            content = source.read(count or (MAX_FILE_BYTES + 1 if zipped else size))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip stream is cut short or damaged; download it again.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}).") from error
    if len(content) > MAX_FILE_BYTES:
        raise _too_large(path)
    if not content:
        raise InputError(f"{path}: the file is empty.")
    return content


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB after unzipping.")


class FitsFile:
    """A FITS file in memory. Extensions are parsed only when asked for."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self._size = path, len(content)
        self._hdus = fits.open(io.BytesIO(content), lazy_load_hdus=True, ignore_missing_end=False)
        self.header = self._hdus[0].header

    def has(self, index: int) -> bool:
        try:
            self._hdus[index]
        except IndexError:
            return False
        return True

    def extension(self, index: int) -> Any:
        if not self.has(index):
            raise InputError(f"{self.path}: the file ends before HDU {index}; download it again.")
        hdu = self._hdus[index]
        needed = hdu.fileinfo()["datLoc"] + hdu.size
        if needed > self._size:
            raise InputError(
                f"{self.path}: the file ends inside HDU {index} "
                f"({self._size:,} bytes of at least {needed:,}); download it again."
            )
        return hdu

    def image(self, index: int) -> FloatArray:
        data = self.extension(index).data
        if data is None or data.dtype.kind not in "fiu":
            raise InputError(f"{self.path}: HDU {index} holds no image.")
        return np.atleast_2d(data)

    def number(self, key: str) -> float | None:
        try:
            value = self.header.get(key)
        except fits.VerifyError:
            # The pipeline writes a bare NaN, which is not valid FITS.
            return None
        return float(value) if isinstance(value, int | float) and math.isfinite(value) else None

    def velocity(self, key: str) -> float | None:
        """None where the pipeline failed, which it marks with 999999 or 'NaN'."""
        value = self.number(key)
        return value if value is not None and abs(value) < _FAILED_VELOCITY else None

    @property
    def telluric(self) -> bool:
        keys = ("TARG2", "APTARG2", "AP2TARG2")
        return any(int(self.number(key) or 0) & 1 << 9 for key in keys)

    @property
    def simulated(self) -> bool:
        return self.header.get("SIMULATE") is True


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Astropy reports a damaged file by warnings and by many kinds of exception."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: the file is damaged or cut short ({error}); download it again.") from error


def masked_error(flux: FloatArray, error: FloatArray, mask: Any = 0) -> FloatArray:
    """The error, infinite where the mask is set or the file marks no data by a zero or a huge error."""
    flagged = np.nan_to_num(mask).astype(np.int64) & BAD_PIXEL_BITS > 0
    good = ~flagged & np.isfinite(flux) & (flux != 0) & (error > 0) & (error < 1e9)
    return np.where(good, error, np.inf)
