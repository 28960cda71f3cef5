"""A target's orbit, from its visits and all else that is known of it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..astrometry.companion import Stars
from ..astrometry.solve import Seen, with_gaia
from ..base.seeds import seeded
from ..classification.faint_companion import Tracks
from ..classification.star_types import grazing_period, mass_of, may_pulsate, surface_jitter
from ..fitting.engine import Engine
from ..fitting.optimiser import Fit
from ..layout.orbits import Elements
from ..layout.stars import MomentumLine
from ..orbits.from_visits import orbit_of, with_masses_checked
from ..orbits.inclination import with_inclination
from ..orbits.solve import varies
from ..records.orbit import Orbit
from ..records.results import Result
from ..records.series import Knowledge, Measured, Series, as_bmjd
from ..records.target import Facts, Target
from ..records.visit import Visit
from ..spectra.settings import MAIN
from .gaia_light import stars_of
from .mass_ratios import ratios_of
from .reported import Reported

# For the error of a mass from the labels.
_MASS_MARGIN = 1.1


class _Star(NamedTuple):
    """`masses` are those of the stars seen, and `jitter` is the primary's."""

    apogee_id: str
    star_class: str
    visits: tuple[Visit, ...]
    masses: list[float]
    jitter: float


def _knowledge(facts: Facts) -> Knowledge:
    if not facts.known_period:
        known = Knowledge()
    else:
        known = Knowledge().with_period(Measured(facts.known_period, facts.known_period_err or 0.0))
    if facts.known_t0:
        known = replace(known, t0=Measured(float(as_bmjd(facts.known_t0)), facts.known_t0_err or 0.0))
    if facts.known_inclination:
        degrees = facts.known_inclination, facts.known_inclination_err or 0.0
        known = replace(known, inclination=Measured(*map(math.radians, degrees)))
    return known


def _others(facts: Facts) -> Series | None:
    return Series.of_records(facts.other_velocities) if facts.other_velocities else None


def moves_elsewhere(star_class: str, facts: Facts) -> bool:
    """Whether a star that shows no companion here moves in the velocities that a user has given."""
    return star_class in ("single", "unclassified") and (others := _others(facts)) is not None and varies(others)


def _with_all_known(
    star: _Star, known: Knowledge, facts: Facts, seen: Seen, stars: Callable[[], Stars | None]
) -> Orbit | None:
    rng = seeded(star.apogee_id)

    @cache
    def solve(known: Knowledge) -> Any:
        return orbit_of(
            star.star_class, star.visits, known, rng, star.masses, star.jitter, _others(facts), bool(seen.modes)
        )

    orbit = solve(known) and with_gaia(solve, known, seen, stars() if seen.modes else None, rng)
    return orbit and replace(orbit, apogee_id=star.apogee_id)


def orbit_of_unknown_star(
    star_class: str, nearest: Fit, visits: tuple[Visit, ...], target: Target, seen: Seen
) -> Orbit | None:
    """The nearest model's mass serves the prior, but is too rough to give the companion's."""
    engine, star, known = nearest.engine, nearest.system.primary, _knowledge(target.facts)
    known = replace(known, shortest=grazing_period(engine, star)) if may_pulsate(nearest) else known
    masses, jitter = [mass_of(engine, star)[0]], surface_jitter(nearest, in_range=False)
    orbit = _with_all_known(
        _Star(target.apogee_id, star_class, visits, masses, jitter), known, target.facts, seen, Stars
    )
    return orbit and replace(with_inclination(orbit, None, 0.0), m2_min=None)


def orbit_of_star(
    engine: Engine, result: Result, final: Reported, facts: Facts, seen: Seen
) -> tuple[Orbit | None, bool]:
    """And whether an unseen companion outweighs any dwarf that could hide."""
    system = final.fit.system
    mass, spread = mass_of(engine, system.primary)
    masses, known = mass * ratios_of(engine, system.parameters), _knowledge(facts)
    if engine.network.name != MAIN:
        known = replace(known, mass_spread=spread, shortest=grazing_period(engine, system.primary))
    if final.track:
        masses[1] = mass * final.track.line.q_dyn
    star = _Star(result.apogee_id, result.star_class, result.visits, masses.tolist(), surface_jitter(final.fit))
    if (orbit := _with_all_known(star, known, facts, seen, partial(stars_of, engine, result, system.primary))) is None:
        return None, False
    # No dwarf outweighs an evolved star beside it, but that star's own mass is uncertain.
    heaviest = masses[0] * (math.exp(spread) if engine.own_light else result.q_max or 1.0)
    massive = result.star_class in ("single", "sb1") and (orbit.m2_min or 0.0) > _MASS_MARGIN * heaviest
    orbit = with_masses_checked(orbit, masses, np.array([False, *final.too_faint]), spread)
    return _inclined(orbit, result), massive


def tracks_of(orbit: Orbit | None) -> Tracks | None:
    """The lines of momentum that an orbit with Gaia leaves to a companion. Its phases give gamma, and its size q."""
    if not (orbit and orbit.sky and orbit.samples is not None and orbit.gamma is not None):
        return None
    q, gamma = orbit.extra_samples["m2"] / orbit.extra_samples["m1"], Elements(orbit.samples).gamma
    return Tracks(*(MomentumLine(float(end(q)), float(end(gamma))) for end in (np.min, np.max)))


def _inclined(orbit: Orbit, result: Result) -> Orbit:
    """With what follows from the masses and radii of the two stars that move."""
    stars = orbit.stars.split("+")
    mass, mass_error = (getattr(result, f"mass{stars[0]}{end}") for end in ("", "_err"))
    if mass is None or "impossible_masses" in orbit.flags:
        return with_inclination(orbit, None, 0.0)
    radii, errors = ([getattr(result, f"radius{star}{end}") for star in stars] for end in ("", "_err"))
    # Both radii come from the primary's labels, so their errors add.
    both = None if None in radii or len(stars) == 1 else Measured(sum(radii), sum(errors))
    return with_inclination(orbit, mass, mass_error / mass, both)
