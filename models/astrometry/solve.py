"""A star's orbit with all that Gaia has of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..layout.sky import JointWalkers, SkyOrbit
from ..orbits.solve import MAX_RIVAL_ODDS, STORED_SAMPLES, varies
from ..records.astrometry import Astrometry
from ..records.orbit import DYNAMICS, Interval, Orbit
from ..records.series import Knowledge, Measured, Series
from .catalog import CatalogOrbit
from .companion import Stars
from .elements import described
from .joint import Joint
from .tempering import tempered
from .wobble import ACCELERATION, LEAST_TRANSITS, NONE, ORBIT, Mode, Scans, can_show_orbit, find_wobble

# In chi2, beyond one for each velocity: the two kinds of data disagree.
_DISAGREEMENT = 25.0
# In km/s: a pair's masses are dynamical if its lines are ever so far apart. If not, they drag each other by the second.
_APART, _DRAG = 10.0, 1.0
# The shares of wobbles that are taken to be a companion's.
_REAL_IN_CATALOG, _REAL_IN_TRANSITS = 0.95, 0.99
_WITHOUT_VELOCITIES = {
    None: f"Gaia gives no orbit on the sky, and under {LEAST_TRANSITS} transits",
    NONE: "Gaia sees no wobble",
    ACCELERATION: "Gaia sees an acceleration, but no whole orbit",
    ORBIT: "Gaia's orbit could not be used",
}


class Seen(NamedTuple):
    """What Gaia alone shows. `sky` and `modes` are an orbit's, and `period` is one from Gaia's spectra or eclipses."""

    wobble: str | None = None
    parallax: Measured | None = None
    sky: Scans | CatalogOrbit | None = None
    modes: Sequence[Mode] = ()
    period: Measured | None = None

    @property
    def p_wobble(self) -> float:
        if self.wobble in (None, NONE):
            return 0.0
        return _REAL_IN_CATALOG if isinstance(self.sky, CatalogOrbit) else _REAL_IN_TRANSITS


def seen_by_gaia(astrometry: Astrometry | None) -> Seen:
    """Transits that are enough for an orbit are preferred to the catalog's, which rests on fewer of the same."""
    if astrometry is None:
        return Seen()
    of_sky = [each for each in astrometry.solutions if each.is_astrometric]
    periods = [Measured(*each.period) for each in astrometry.solutions if not each.is_astrometric]
    period = min(periods, key=lambda each: each.error / each.value, default=None)
    transits = astrometry.transits
    if transits and (can_show_orbit(transits) if of_sky else len(transits.bmjds) >= LEAST_TRANSITS):
        found = find_wobble(transits)
        return Seen(found.kind, found.parallax, found.scans if found.modes else None, found.modes, period)
    if not of_sky:
        return Seen(period=period)
    orbit = CatalogOrbit.of(max(of_sky, key=lambda each: len(each.parameters)))
    parallax = Measured(float(orbit.mode.orbit.parallax), float(orbit.mode.covariance[-1, -1] ** 0.5))
    return Seen(ORBIT, parallax, orbit, [orbit.mode], period)


def with_gaia(
    solve: Callable[[Knowledge], Orbit], known: Knowledge, seen: Seen, stars: Stars | None, rng: np.random.Generator
) -> Orbit:
    """`solve` gives the orbit from the velocities alone. It stays the orbit unless Gaia has one that agrees with them.

    With no `stars`, the system is no simple pair, and so is not fitted on the sky.
    """
    own = solve(known)
    if seen.sky and stars:
        own = _joined(own, known, seen, stars, rng)
    elif seen.period and not known.periods:
        held = solve(known.with_period(seen.period))
        has_failed = held.status == "poor_fit" or "against_constraints" in held.flags
        has_failed |= held.period_low is None and own.period_low is not None
        own = _flagged(own, "gaia_disagrees") if has_failed else _flagged(held, "period_from_gaia")
    if seen.parallax and "parallax" not in own.values:
        value, error = seen.parallax
        own = replace(own, values=own.values | {"parallax": Interval(value, error, error)})
    period = 1 / float(seen.modes[0].orbit.frequency) if seen.modes else seen.period and seen.period.value
    if not own.n_epochs and own.status != "solved":
        own = replace(own, reason=own.reason or _WITHOUT_VELOCITIES[seen.wobble])
    return replace(own, wobble=seen.wobble, gaia_period=period)


def _flagged(orbit: Orbit, flag: str) -> Orbit:
    return replace(orbit, flags=(*orbit.flags, flag))


def _joined(own: Orbit, known: Knowledge, seen: Seen, stars: Stars, rng: np.random.Generator) -> Orbit:
    # Imported here, since emcee takes a second and most targets have no orbit.
    from ..orbits.sampling import WALKERS, converged_chain

    assert seen.sky
    if (best := seen.modes[0]).orbit.parallax < 3 * best.covariance[-1, -1] ** 0.5:
        return _flagged(own, "no_parallax")
    joint = _joint_for(own, seen, stars)
    particles = tempered(joint, seen.modes, rng)
    frequencies = np.array([mode.orbit.frequency for mode in seen.modes])
    nearest = np.abs(particles.sky.frequency[:, None] - frequencies).argmin(1)
    shares = np.bincount(nearest, minlength=len(frequencies)) / len(nearest)
    rivals = tuple(float(1 / frequencies[n]) for n in np.argsort(-shares) if shares[n] > MAX_RIVAL_ODDS)
    converged = True
    if len(rivals) == 1:
        start = particles.values[rng.choice(np.flatnonzero(nearest == shares.argmax()), WALKERS, replace=False)]
        watched = len(SkyOrbit.names()) + 1
        chain, converged = converged_chain(
            lambda values: joint.log_posterior(JointWalkers(values)), start, rng, watched, joint.leap
        )
        particles = JointWalkers(chain[np.sort(rng.choice(len(chain), STORED_SAMPLES, replace=False))])
    if _disagree(joint, particles, best, own, known):
        return _flagged(own, "gaia_disagrees")
    orbit = described(joint, particles, own, rivals if len(rivals) > 1 else (), converged, rng)
    is_unused = known.periods or known.circular or known.t0 or known.inclination
    return _flagged(orbit, "knowledge_unused") if is_unused else orbit


def _joint_for(own: Orbit, seen: Seen, stars: Stars) -> Joint:
    """With the velocities as their own fit sees them."""
    assert seen.sky
    series: Series | None = own.series if own.series and np.isfinite(own.series.velocity).any() else None
    if series:
        series = series if own.samples is not None else series.hiding(np.isin(series.time, own.dropped_times)[:, None])
        series = replace(series.at(np.asarray(np.isfinite(series.velocity).any(1))), extras=())
    if series and series.double_lined:
        if np.abs(np.nan_to_num(series.velocity @ [1, -1])).max() > _APART:
            stars = replace(stars, basis=DYNAMICS, q=None)
        else:
            series = replace(series, error=np.hypot(series.error, _DRAG))
        stars = replace(stars, is_seen=True, dwarfs=None)
    has_motion = (series is not None and varies(series)) or (
        isinstance(seen.sky, CatalogOrbit) and seen.sky.has_velocities
    )
    return Joint(seen.sky, series, replace(stars, may_shine=has_motion))


def _disagree(joint: Joint, particles: JointWalkers, best: Mode, own: Orbit, known: Knowledge) -> bool:
    """Whether no orbit fits both, with no more jitter than the velocities' errors or their own fit allow."""
    sky, calm = particles.sky, particles.copy()
    scatter = own.jitter or (own.rms if own.status != "poor_fit" else None) or 0.0
    calm.log_jitters = np.log(np.maximum(joint.knees, 1.5 * scatter))
    cases = joint.cases(calm)
    likeliest = cases.log_weights.reshape(-1, calm.count).argmax(0)
    chi2 = cases.chi2.reshape(-1, calm.count)[likeliest, np.arange(calm.count)]
    chi2 += joint.sky.chi2(sky) - joint.sky.chi2(SkyOrbit(best.orbit.values[None]))
    count = np.isfinite(joint.series.velocity).sum() if joint.series else 0
    periods = 1 / sky.frequency
    reach = 5 * periods.std()
    is_other = (
        known.periods is not None and not known.periods[0] - reach < np.median(periods) < known.periods[1] + reach
    )
    return bool(chi2.min() > count + _DISAGREEMENT or is_other)
