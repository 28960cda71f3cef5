"""When real stars were observed, from an allVisit catalog."""

from pathlib import Path

import numpy as np

from ...models.base.arrays import FloatArray
from ...models.base.errors import InputError
from ..barycentre import MJD_ZERO
from .fits_columns import read_columns


def read_cadences(path: Path) -> list[FloatArray]:
    """Each star's MJDs."""
    columns = read_columns(path, ("apogee_id", "jd"), ("apogee_id",))
    dated = columns.get("jd", np.zeros(0)) > MJD_ZERO
    if not dated.any():
        raise InputError(f"{path}: the table has no column JD with dates; expected allVisit.")
    ids, times = columns["apogee_id"][dated], columns["jd"][dated] - MJD_ZERO
    order = np.lexsort((times, ids))
    return [np.unique(part) for part in np.split(times[order], np.unique(ids[order], return_index=True)[1][1:])]
