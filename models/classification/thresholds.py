"""The paper's model selection (El-Badry et al. 2018, Section 2.3 and Appendix B)."""

import numpy as np

from ..fitting.engine import Engine
from ..fitting.stages import Stage
from ..spectra.settings import ModelSettings

# In km/s: the offset between two stars, and the scatter between visits, that mark a possible close binary.
CLOSE_OFFSET = 10.0
CLOSE_SCATTER = 1.0
# The visit models by their number of stars, the more constrained first.
RUNGS: tuple[tuple[str, ...], ...] = (("single", "sb1"), ("sb2", "sb2_hidden_third"), ("sb3",))


def delta_chi2(combined: Stage) -> float:
    return combined.fits["single"].chi2 - combined.fits["binary"].chi2


def improvement_fraction(engine: Engine, combined: Stage) -> float:
    """f_imp: how much of the difference between the two models goes into a better fit (eq. B1)."""
    single, binary = combined.residuals(engine, "single"), combined.residuals(engine, "binary")
    difference = float(np.abs(single - binary).sum(dtype=np.float64))
    return float((np.abs(single) - np.abs(binary)).sum(dtype=np.float64)) / difference if difference else 0.0


def passes_table_b1(settings: ModelSettings, delta: float, f_imp: float) -> bool:
    return any(delta >= least_delta and f_imp >= least_f for least_delta, least_f in settings.binary_thresholds)


def lines_apart(combined: Stage) -> bool:
    return bool(np.ptp(combined.fits["binary"].system.velocities) > CLOSE_OFFSET)


def climb_ladder(visits: Stage, threshold: float) -> str:
    """First how many stars show, then how they move; each step must lower chi2 by `threshold`.

    The ladder does not stop at a failed rung: for twins SB1 gains little over a single star.
    """
    rung = RUNGS[0]
    for count in range(1, len(RUNGS)):
        fewer = [name for lower in RUNGS[:count] for name in lower]
        if visits.best(*fewer) - visits.best(*RUNGS[count]) > threshold:
            rung = RUNGS[count]
    return rung[-1] if visits.best(rung[0]) - visits.best(rung[-1]) > threshold else rung[0]
