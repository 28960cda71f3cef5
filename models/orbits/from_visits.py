"""Which of a target's stars share an orbit, and their velocity series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import FloatArray
from ..visit import Visit
from .result import Orbit
from .series import SWAP_COST, Series
from .solve import MIN_EPOCHS, solve_orbit

# In km/s: the scatter under which a triple's outer star counts as steady.
STEADY = 2.0
# In km/s: a steady star this far from the pair's centre of mass is too fast for so wide an orbit.
UNBOUND = 10.0


def orbit_of(star_class: str, visits: Sequence[Visit], twins: bool, rng: np.random.Generator) -> Orbit | None:
    """None for a class with no moving star. `twins` says that the spectra barely tell the pair apart."""
    if star_class in ("single", "unclassified"):
        return None
    timed = [visit for visit in visits if visit.bmjd is not None]
    stars = {"sb1": 1, "sb3": 3}.get(star_class, 2)
    velocity, error = (
        np.array([[getattr(visit, f"v{k + 1}{suffix}") for k in range(stars)] for visit in timed]).reshape(-1, stars)
        for suffix in ("", "_err")
    )
    moving, steady_velocity = list(range(stars)), None
    if star_class in ("sb2_hidden_third", "sb3"):
        if len(timed) < MIN_EPOCHS:
            return Orbit("insufficient", len(timed), f"{len(timed)} epochs; an orbit needs {MIN_EPOCHS}")
        levels, scatters = zip(*map(_level_and_scatter, velocity.T, error.T), strict=True)
        steady = int(np.argmin(scatters))
        if scatters[steady] > STEADY:
            return Orbit("poor_fit", len(timed), f"none of the stars is steady to {STEADY:g} km/s")
        moving.remove(steady)
        steady_velocity = levels[steady]

    def pair(values: FloatArray) -> FloatArray:
        return np.pad(values[:, moving], ((0, 0), (0, 2 - len(moving))), constant_values=np.nan)

    time = np.array([visit.bmjd for visit in timed], dtype=np.float64)
    orbit = solve_orbit(Series(time, pair(velocity), pair(error), 1.0 if twins else SWAP_COST), rng)
    orbit = replace(orbit, stars="+".join(str(k + 1) for k in moving), steady_velocity=steady_velocity)
    if steady_velocity is not None and orbit.values and abs(orbit.values["gamma"].median - steady_velocity) > UNBOUND:
        return replace(orbit, flags=(*orbit.flags, "offset_third"))
    return orbit


def _level_and_scatter(velocity: FloatArray, error: FloatArray) -> tuple[float, float]:
    """The median, and the scatter beyond the errors. The worst tenth of the epochs may be blends."""
    level = float(np.median(velocity))
    excess = np.sort((velocity - level) ** 2 - error**2)[: len(velocity) - len(velocity) // 10]
    return level, float(np.sqrt(np.maximum(excess, 0).mean()))
