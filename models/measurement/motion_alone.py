"""What can be measured of a star that no network can show: its velocities, from its own lines."""

from dataclasses import replace

import numpy as np

from ..classification.decision import Decision
from ..classification.ranges import AT_LIMIT, positions
from ..fitting.optimiser import Fit, evaluate
from ..fitting.own_template import own_velocities
from ..fitting.visit_velocities import Velocities, refined_velocities
from ..records.flags import FAST
from ..records.visit import UNKNOWN_ERROR


def velocities_beyond(decision: Decision) -> tuple[Fit, Velocities]:
    """The nearest lone star at each visit, and the velocities at which it is put.

    Their zero point is that star's, if it resembles the spectrum at all. Otherwise it is the pipeline's.
    """
    fits, resembles = decision.fits, decision.tests["resemblance"].passed
    lone = fits[decision.nearest_star]
    if fits.prepared.has_visits:
        values, errors = fits.remembered(own_velocities, lone).velocities
    else:
        values, errors = refined_velocities(lone)
        # A hot star has too few narrow lines, and one visit cannot tell them from the sky's.
        has_lines = positions(lone)["teff"] < 1 - AT_LIMIT and lone.system.parameters.widths[0] < FAST
        errors = errors if resembles and has_lines else np.full_like(errors, UNKNOWN_ERROR)
    stated = np.array([each.spectrum.pipeline_velocity for each in lone.spectra.members], float)[:, None]
    if not resembles:
        seen, offsets = errors < UNKNOWN_ERROR, stated - values
        known = offsets[seen & np.isfinite(offsets)]
        values = np.where(seen, values + (np.median(known) if len(known) else 0.0), values + np.nan_to_num(offsets))
    return evaluate(lone.engine, lone.spectra, replace(lone.system, velocities=values)), Velocities(values, errors)
