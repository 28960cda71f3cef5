"""Starts that may improve a fit: by a freedom that it has not used, or by another arrangement of its stars.

Each move takes an engine and a fit, and yields nothing if it does not apply.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..fitting.blending import is_split
from ..fitting.engine import Engine
from ..fitting.motion import FREE, STEADY, Momentum, Motion
from ..fitting.observations import ERROR_SLACK
from ..fitting.optimiser import Fit, System
from ..fitting.screening import template_matches
from ..fitting.velocity_search import BLENDED, best_velocities, orderings, placed, with_lower_minima
from ..layout.stars import SPIN, Companion, MomentumLine, Parameters

Move = Callable[[Engine, Fit], Iterator[System]]
# In chi2, for one spectrum: a star that gains less than this shows no sign of itself.
NO_SIGN = 45.0
# In km/s: lines broader than this vmacro are tried with rotation, and slower rotation is tried as vmacro.
BROAD = 15.0
# In u: a companion above this may be the heavier star. The restart lies inside the bound, on which fits stall.
_ALIKE, _RESTART = 0.85, 0.9
# In u: a companion this near a floor may have been stopped by it, and is tried this far below.
NEAR_FLOOR = 0.15
# In K and chi2: Teff is moved twice so far along its valley, if half of the way seems to cost under so much.
_ALONG_THE_VALLEY, _FLAT = 300.0, 300.0
# Cool companions to start from: a blended one, and one that stands apart. Beside an evolved star, one like the Sun.
_BLENDED, _FAINT, _BESIDE_EVOLVED = Companion(-0.45, 5.0), Companion(-0.7, 5.0, 0.3), Companion(0.35, 5.0, 0.0)


def other_velocities(engine: Engine, fit: Fit) -> Iterator[System]:
    """Each visit at its lowest minimum, of those that the motion allows."""
    system = fit.system
    if system.motion is FREE and (moved := with_lower_minima(fit)):
        yield moved
    elif isinstance(system.motion, Momentum):
        moved = on_its_line(engine, fit, system)
        if np.abs(moved.velocities - system.velocities).max() > PIXEL_VELOCITY / 2:
            yield moved


def on_its_line(engine: Engine, fit: Fit, system: System) -> System:
    """At each of the fit's spectra, the best place on the line: that of any of the stars, or the centre of mass."""
    candidates = orderings(system.velocities)[:, :: system.stars - 1]
    centre = np.full_like(candidates[:, :1], system.line.gamma)
    return best_velocities(engine, fit.spectra, system, np.concatenate([candidates, centre], axis=1))


def exchanged(engine: Engine, system: System, star: int = 1) -> System:
    """The system with the primary and one companion in each other's place."""
    order, masses = np.arange(system.stars), system.parameters.masses
    order[[0, star]], masses[star - 1] = (star, 0), _RESTART
    parameters = system.parameters.with_masses(masses)
    if system.parameters.giants.any():
        (first, second), (light,) = engine.describe(system.parameters), system.parameters.lights
        parameters = Parameters.of(second, Companion(first.teff, first.broadening, -light))
    parameters = parameters.with_broadenings(system.parameters.broadenings[order])
    shared = system.shared[order] if system.motion is STEADY else system.shared
    if isinstance(system.motion, Momentum):
        shared = np.array(MomentumLine(1 / system.line.q_dyn, system.line.gamma))
    return replace(system, parameters=parameters, velocities=system.velocities[:, order], shared=shared)


def exchanged_twins(engine: Engine, fit: Fit) -> Iterator[System]:
    """A companion is never heavier than the primary, so a fit that has twins the wrong way round stops at q = 1."""
    if not engine.own_light and (fit.system.stars == 2 or fit.system.motion is FREE):
        is_alike = fit.system.parameters.masses > _ALIKE
        yield from (exchanged(engine, fit.system, 1 + k) for k in np.flatnonzero(is_alike).tolist())


def other_temperatures(engine: Engine, fit: Fit) -> Iterator[System]:
    """Teff trades with log g and [Fe/H]. Where that valley of chi2 is flat, it can hold a minimum on either side."""
    parameters, (lower, upper) = fit.system.parameters, engine.bounds(fit.system.parameters)
    count, ranges = len(parameters), upper.vector - lower.vector + 1e-9
    covariance = np.linalg.inv(fit.normals.hessian.sum(0)[:count, :count] * np.outer(ranges, ranges) + np.eye(count))
    (teff,) = parameters.places("teff")
    if (_ALONG_THE_VALLEY / ranges[teff]) ** 2 < _FLAT * covariance[teff, teff]:
        step = 2 * _ALONG_THE_VALLEY * ranges * covariance[teff] / (ranges[teff] * covariance[teff, teff])
        for sign in (1, -1):
            moved = (parameters.vector + sign * step).clip(lower.vector, upper.vector)
            yield replace(fit.system, parameters=Parameters(moved))


def other_broadenings(engine: Engine, fit: Fit) -> Iterator[System]:
    """Rotation for broad lines, and vmacro for those that rotate slowly."""
    parameters, (_, upper) = fit.system.parameters, engine.bounds(fit.system.parameters)
    widths, rotating = parameters.widths, parameters.rotating
    pinned = ~rotating & (widths > 0.97 * upper.widths)
    if (broad := pinned | (~rotating & (widths > BROAD))).any():
        for stretch in (1.0, 2.3) if pinned.any() else (1.0,):
            yield _broadened(fit, np.where(broad, _spinning(widths * stretch**pinned), parameters.broadenings))
    if (slow := rotating & (widths < 0.8 * BROAD)).any():
        yield _broadened(fit, np.where(slow, widths, parameters.broadenings))


def _spinning(vmacro: FloatArray) -> FloatArray:
    """The rotation that widens lines about as much."""
    return SPIN + 2 + 1.1 * vmacro


def _broadened(fit: Fit, broadenings: FloatArray) -> System:
    return replace(fit.system, parameters=fit.system.parameters.with_broadenings(broadenings))


def own_light(engine: Engine, fit: Fit) -> Iterator[System]:
    if not len(fit.system.parameters.lights):
        yield replace(fit.system, parameters=fit.system.parameters.with_own_light())


def line_strength(engine: Engine, fit: Fit) -> Iterator[System]:
    """With rotation too, however sharp the lines seemed; and sharp but weak, however broad."""
    parameters = fit.system.parameters.with_strength(0.0)
    yield replace(fit.system, parameters=parameters)
    if not parameters.rotating.any():
        yield replace(fit.system, parameters=parameters.with_broadenings(_spinning(parameters.widths)))
    if parameters.widths[0] > BROAD and fit.reduced_chi2 > ERROR_SLACK:
        sharp = parameters.with_broadenings(np.array([engine.held_vmacro])).with_strength(-1.0)
        yield placed(engine, fit.spectra, sharp)


def below_the_floor(fit: Fit, floor: float) -> Iterator[System]:
    """At the floor, a fit bends the primary's labels in order to dim the companion."""
    masses = fit.system.parameters.masses
    if (stopped := masses < floor + NEAR_FLOOR).any():
        lower = np.where(stopped, np.minimum(masses, floor - NEAR_FLOOR), masses)
        yield from (fit.system, replace(fit.system, parameters=fit.system.parameters.with_masses(lower)))


def dim_companions(engine: Engine, fit: Fit) -> Iterator[System]:
    if not len(fit.system.parameters.lights):
        yield from below_the_floor(fit, engine.floor.mass)


def cool_companions(engine: Engine, fit: Fit, fewer: Fit) -> Iterator[System]:
    """Below the main network's floor: the fit's own companion, and those that the residuals of one star hint at."""
    no_sign, gain = NO_SIGN * min(len(fit.spectra), 3) ** 0.5, fewer.chi2 - fit.chi2
    yield from (lower := list(below_the_floor(fit, 0.0)) if gain > no_sign else [])
    if fit.system.stars == 3 or (not lower and is_split(fit.system) and gain > fewer.chi2 / 10):
        return
    one, hint = fewer.system, no_sign * fit.scale / 2
    faint = _BESIDE_EVOLVED if engine.own_light else _FAINT
    template, residuals = engine.companion_lines(faint), fewer.spectra.flux - fewer.model
    offsets, match, power = template_matches(engine, fewer.spectra, template, residuals, one.velocities[:, 0])
    gains = np.maximum(match, 0) ** 2 / power
    apart: FloatArray = np.where(np.abs(offsets) > BLENDED, gains, 0.0)
    if np.sort(apart.max(1))[-3:].sum() > hint:
        yield System(one.parameters.with_companion(faint), one.velocities + offsets[apart.argmax(1), None] * [0, 1])
    if not engine.own_light and (gain > no_sign or gains[:, np.abs(offsets) < PIXEL_VELOCITY / 2].sum() > hint):
        # One star that was fitted to such a blend is a little too cool.
        primary = one.primary.but(teff=one.primary.teff + 50)
        yield System(Parameters.of(primary, _BLENDED), one.velocities.repeat(2, axis=1))


def with_fitting_light(engine: Engine, system: System) -> System | None:
    """A dwarf's cool companion has its own light just if its lines stand apart; None if the system keeps to that.

    Real M dwarfs' lines differ from any model's. But a blended one with that freedom would be a spot.
    """
    if engine.own_light or system.stars != 2:
        return None
    parameters, wanted = system.parameters, system.parameters.secondary.mass < 0 and is_split(system)
    if wanted == bool(len(parameters.lights)):
        return None
    return replace(system, parameters=parameters.with_own_light() if wanted else parameters.without_own_light())


def embedded(fit: Fit, stars: int, motion: Motion) -> System:
    """The fit's own spectra, as a system of a model that contains it."""
    engine, system = fit.engine, fit.system
    if stars > system.stars:
        vanished = Companion(-1.0, 0.0, -np.inf) if engine.own_light else Companion(1.0, system.primary.broadening)
        parameters = system.parameters.with_companion(vanished)
        system = System(parameters, system.velocities.repeat(2, axis=1), system.motion, system.shared.repeat(2))
    if motion is FREE:
        return system.released
    if isinstance(motion, Momentum) and system.motion is STEADY:
        q = float(np.clip(engine.mass_ratios(system.parameters)[1], *engine.momentum.q_dyn_bounds))
        gamma = float(system.shared[:2] @ [1, q]) / (1 + q)
        shared = np.array([*MomentumLine(q, gamma), *(system.shared[2:] - gamma)])
        return replace(system, motion=engine.momentum.beside(2) if stars == 3 else engine.momentum, shared=shared)
    return system


def at_rest(parameters: Parameters, velocities: FloatArray, visits: int) -> System:
    return System(parameters, np.tile(velocities, (visits, 1)), STEADY, velocities)
