"""Simulated targets as apStar files in DR16's layout, marked as simulated."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from ...models.base.grid import LOG_START, LOG_STEP
from ...models.records.target import Target, is_southern
from ..barycentre import MJD_ZERO, to_bmjd

_NO_DATA = 1e10


def write_apstar(target: Target, folder: Path) -> Path:
    combined = target.combined or target.visits[0]
    rows = [combined, combined, *target.visits] if target.combined else [combined]
    header = fits.Header(
        {"OBJID": target.apogee_id, "SIMULATE": target.simulated, "RA": 180.0, "DEC": 30.0}
        | {"NVISITS": len(target.visits), "SNR": combined.snr, "VHELIO": combined.frame}
        | {
            "VSCATTER": target.vscatter,
            "TARG2": target.telluric << 9,
            "CRVAL1": LOG_START,
            "CDELT1": LOG_STEP,
        }
    )
    header.update({"GAIA3_ID": target.facts.gaia_id} if target.facts.gaia_id else {})
    header.update({"TELESCOP": min(target.telescopes)} if target.telescopes else {})
    dates = np.array([(visit.bmjd or 0.0) + MJD_ZERO for visit in target.visits])
    dates -= to_bmjd(dates, header["RA"], header["DEC"]) + MJD_ZERO - dates
    for n, (visit, date) in enumerate(zip(target.visits, dates, strict=True), 1):
        long = "HIERARCH " if n >= 100 else ""
        header.update({f"JD{n}": date, f"{long}VHELIO{n}": visit.frame, f"{long}SNRVIS{n}": visit.snr})
    flux, error = np.array([row.flux for row in rows]), np.array([row.error for row in rows])
    masked = np.isinf(error)
    images = (
        flux.astype(np.float32),
        np.where(masked, _NO_DATA, error).astype(np.float32),
        masked.astype(np.int16),
    )
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{'asStar' if is_southern(target.telescopes) else 'apStar'}-sim-{target.apogee_id}.fits"
    fits.HDUList([fits.PrimaryHDU(header=header), *map(fits.ImageHDU, images)]).writeto(path, overwrite=True)
    return path
