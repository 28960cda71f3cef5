"""Stored orbits' posteriors, read back for planning."""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from ..models.layout.orbits import ELEMENTS, Elements
from ..models.records.posterior import Posterior
from . import catalogs
from .queries import each_row


def stored_posteriors(connection: Connection, run_id: int | None, ids: Sequence[str] | None) -> Iterator[Posterior]:
    """Of these stars, or else of all. One with no samples or draws, or that a review overruled, is left out."""
    of_result = "(apogee_id, run_id) = (r.apogee_id, r.run_id)"
    query = f"""
        SELECT apogee_id, ra, dec, p_eclipse, stars, drift, drift_epoch,
            epoch, periods, phases, eccentricities, omegas, k1s, k2s, gammas,
            ARRAY(SELECT ARRAY[{", ".join(ELEMENTS)}] FROM orbit_samples WHERE {of_result} ORDER BY sample) AS samples,
            ARRAY(SELECT bmjd FROM visits WHERE {of_result} AND bmjd IS NOT NULL
                UNION SELECT bmjd FROM other_velocities WHERE apogee_id = r.apogee_id) AS observed
        FROM ({catalogs.of_run(run_id)}) r JOIN orbit_fits o USING (apogee_id, run_id)
            LEFT JOIN orbit_draws USING (apogee_id, run_id)
        WHERE (status = 'solved' OR epoch IS NOT NULL) AND coalesce(review, class) = class
            AND {"true" if ids is None else "apogee_id = ANY(:ids)"}
        ORDER BY apogee_id
    """
    for row in each_row(connection, query, batch=100, ids=ids and list(ids)):
        if row["samples"]:
            orbits = Elements(np.array(row["samples"], np.float64))
        else:
            period = np.array(row["periods"])
            tp = row["epoch"] - period * row["phases"] / (2 * np.pi)
            e, omega, k1, k2, gamma = (
                np.array(row[name], np.float64) for name in ("eccentricities", "omegas", "k1s", "k2s", "gammas")
            )
            orbits = Elements.of(period=period, tp=tp, e=e, omega=omega, k1=k1, k2=k2, gamma=gamma)
        known = {name: row[name] for name in ("apogee_id", "ra", "dec", "p_eclipse", "stars", "drift", "drift_epoch")}
        yield Posterior(orbits=orbits, is_solved=bool(row["samples"]), observed=np.array(row["observed"]), **known)
