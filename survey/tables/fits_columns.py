"""A few columns of a FITS table that is too large for memory, gzipped or not."""

import gzip
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ...models.base.errors import InputError
from ..fits_file import SIGNATURE, parsing, read_bytes

_CHUNK_BYTES = 32_000_000
Columns = dict[str, np.ndarray[Any, Any]]


def read_columns(path: Path, wanted: Collection[str], keys: Collection[str]) -> Columns:
    """From the first table with rows and one of the columns `keys`. Names are in lower case."""
    # Imported here, since astropy takes longer to load than a star takes to fit.
    from astropy.io import fits

    if not read_bytes(path, 80).startswith(SIGNATURE):
        raise InputError(f"{path}: not a FITS file.")
    with path.open("rb") as raw, parsing(path):
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        stream: Any = gzip.GzipFile(fileobj=raw) if zipped else raw
        while stream.peek(1):
            header = fits.Header.fromfile(stream)
            places = _places([str(header[f"TTYPE{n + 1}"]).lower() for n in range(header.get("TFIELDS", 0))], wanted)
            if header.get("XTENSION") == "BINTABLE" and header["NAXIS2"] and places.keys() & set(keys):
                return _read_rows(path, stream, header, places)
            stream.seek(header.data_size_padded, 1)
    raise InputError(f"{path}: no table with rows has a column {' or '.join(key.upper() for key in keys)}.")


def _places(names: list[str], wanted: Collection[str]) -> dict[str, int]:
    """In a join, TOPCAT ends a name that both tables have with _1 or _2. The catalog's side has the other columns."""
    places = {name: n for n, name in enumerate(names) if name in wanted}
    second = next((n for n, name in enumerate(names) if name.endswith("_2") and f"{name[:-1]}1" in names), len(names))
    ending = "_2" if 2 * sum(n > second for n in places.values()) > len(places) else "_1"
    joined = {name[:-2]: n for n, name in enumerate(names) if name.endswith(ending) and name[:-2] in wanted}
    return joined | places


def _read_rows(path: Path, stream: Any, header: Any, places: dict[str, int]) -> Columns:
    from astropy.io import fits

    described = fits.ColDefs([fits.Column(f"c{n}", header[f"TFORM{n}"]) for n in range(1, header["TFIELDS"] + 1)])
    row = described.dtype.newbyteorder(">")
    fields = {name: f"c{n + 1}" for name, n in places.items()}
    if row.itemsize != header["NAXIS1"]:
        raise InputError(f"{path}: the table's columns do not add up to its row length.")
    parts: dict[str, list[Any]] = {name: [] for name in fields}
    step = max(_CHUNK_BYTES // row.itemsize, 1)
    for start in range(0, header["NAXIS2"], step):
        size = min(step, header["NAXIS2"] - start) * row.itemsize
        if len(chunk := stream.read(size)) < size:
            raise InputError(f"{path}: the file ends inside its table of {header['NAXIS2']} rows; download it again.")
        rows = np.frombuffer(chunk, row)
        for name, field in fields.items():
            values = rows[field]
            if values.dtype.kind == "S":
                # Catalogs pad their text widely.
                values = np.strings.strip(values)
                values = values.astype(f"S{max(np.strings.str_len(values).max(), 1)}")
            parts[name].append(values.astype(values.dtype.newbyteorder("=")))
    return {name: np.concatenate(parts.pop(name)) for name in fields}
