"""Which of a target's stars share an orbit, and their velocity series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..records.orbit import Orbit
from ..records.series import APOGEE, SAME_EXPOSURE, SWAP_COST, Knowledge, Series, joined
from ..records.visit import UNKNOWN_ERROR, Visit
from .prior import LABEL_MASS_SPREAD
from .solve import MIN_EPOCHS, solve_orbit, varies

# In km/s: the scatter under which a triple's outer star counts as steady.
STEADY = 2.0
# In km/s: a steady star this far from the pair's centre of mass is too fast for so wide an orbit.
UNBOUND = 10.0
# Above these mass ratios a spectrum barely tells which star is which, and then not at all.
_TWINS, _ALIKE = 0.95, 0.98
# In km/s: the scatter of the wavelength scale between visits.
_ZERO_POINT = 0.07
# A faint companion that so few visits show is left out, since one wrong velocity would set its amplitude.
_LEAST_SEEN = 3
# The factor by which a mass from a dwarf's labels may be wrong.
MASS_SLACK = 1.4


def orbit_of(
    star_class: str,
    visits: Sequence[Visit],
    known: Knowledge,
    rng: np.random.Generator,
    masses: Sequence[float] = (),
    jitter: float = 0.0,
    others: Series | None = None,
    wobbles: bool = False,
) -> Orbit | None:
    """None if no star moves or wobbles. `masses` are those of the stars seen, and `jitter` is the primary's.

    `others` are anyone's velocities, which are joined to those of the visits.
    """
    if star_class in ("single", "unclassified") and not wobbles and not (others and varies(others)):
        return None
    timed = [visit for visit in visits if visit.bmjd is not None and visit.v1_err < UNKNOWN_ERROR]
    stars = {"sb2": 2, "sb2_hidden_third": 2, "sb3": 3}.get(star_class, 1)
    velocity, error = (
        np.array([[getattr(visit, f"v{k + 1}{suffix}") for k in range(stars)] for visit in timed], float).reshape(
            -1, stars
        )
        for suffix in ("", "_err")
    )
    if np.isnan(velocity).any() and np.isfinite(velocity[:, -1]).sum() < _LEAST_SEEN:
        velocity[:, -1] = np.nan
    if jitter:
        error[:, 0] = np.hypot(error[:, 0], jitter)
    moving, steady, steady_velocity = list(range(stars)), None, None
    if star_class in ("sb2_hidden_third", "sb3"):
        if len(timed) < 3:
            return Orbit("insufficient", len(timed), f"{len(timed)} epochs; an orbit needs {MIN_EPOCHS}")
        levels, scatters = zip(*map(_level_and_scatter, velocity.T, error.T), strict=True)
        steady = int(np.argmin(scatters))
        if scatters[steady] > STEADY:
            status = "poor_fit" if len(timed) >= MIN_EPOCHS else "insufficient"
            return Orbit(status, len(timed), f"none of the stars is steady to {STEADY:g} km/s")
        moving.remove(steady)
        steady_velocity = levels[steady]

    def pair(values: FloatArray) -> FloatArray:
        return np.pad(values[:, moving], ((0, 0), (0, 2 - len(moving))), constant_values=np.nan)

    time = np.array([visit.bmjd for visit in timed], dtype=np.float64)
    if len(masses):
        q = masses[moving[-1]] / masses[moving[0]] if len(moving) > 1 else None
        known = replace(known, mass=masses[moving[0]], q=q, twins=(q or 0.0) > _ALIKE and not jitter)
    swap_cost = 1.0 if (known.q or 0.0) > _TWINS else SWAP_COST
    errors = np.hypot(pair(error), _ZERO_POINT)
    series, repeats = _with_others(Series(time, pair(velocity), errors, swap_cost, known=known), others)
    orbit = solve_orbit(series, rng)
    orbit = replace(orbit, flags=orbit.flags + ("visits_in_table",) * repeats)
    # Another table may show a star that the visits do not.
    numbers = [*moving, *(k for k in range(3) if k not in (*moving, steady))]
    fitted = [numbers[int(star) - 1] for star in orbit.stars.split("+")] if len(series.time) else moving
    orbit = replace(orbit, stars="+".join(str(k + 1) for k in fitted), steady_velocity=steady_velocity)
    if steady_velocity is not None and orbit.period and abs(orbit.values["gamma"].median - steady_velocity) > UNBOUND:
        return replace(orbit, flags=(*orbit.flags, "offset_third"))
    return orbit


def _with_others(own: Series, others: Series | None) -> tuple[Series, bool]:
    """And whether some of the others were left out, as the same exposures as our own."""
    if others is None or not len(own.time):
        return own if others is None else replace(others.referred_to(), known=own.known), False
    is_new = np.asarray(np.abs(others.time[:, None] - own.time).min(1) > SAME_EXPOSURE)
    return joined([(APOGEE, own), ("table", others.at(is_new))]) if is_new.any() else own, not is_new.all()


def with_masses_checked(
    orbit: Orbit, masses: FloatArray, limits: BoolArray, spread: float = LABEL_MASS_SPREAD
) -> Orbit:
    """Flagged if its masses cannot be those of the stars seen. Where `limits` is set, a mass is an upper limit.

    `spread` is the error of ln(mass).
    """
    stars, values = [int(star) - 1 for star in orbit.stars.split("+")], orbit.values
    if "k2" not in values or max(stars) >= len(masses):
        return orbit
    least = [value.median - 3 * value.minus for value in (values["m1_sin3i"], values["m2_sin3i"])]
    (k1, k1_error, _), (k2, k2_error, _) = values["k1"], values["k2"]
    factor = MASS_SLACK ** (spread / LABEL_MASS_SPREAD)
    slack = np.log(factor) + 3 * np.hypot(k1_error / k1, k2_error / k2)
    miss = np.log(k1 / k2 * masses[stars[0]] / masses[stars[1]])
    wrong_ratio = (miss > slack and not limits[stars[0]]) or (miss < -slack and not limits[stars[1]])
    if wrong_ratio or (least > factor * masses[stars]).any():
        return replace(orbit, flags=(*orbit.flags, "impossible_masses"))
    return orbit


def _level_and_scatter(velocity: FloatArray, error: FloatArray) -> tuple[float, float]:
    """The median, and the scatter beyond the errors. The worst tenth of the epochs may be blends."""
    level = float(np.median(velocity))
    excess = np.sort((velocity - level) ** 2 - error**2)[: len(velocity) - len(velocity) // 10]
    return level, float(np.sqrt(np.maximum(excess, 0).mean()))
