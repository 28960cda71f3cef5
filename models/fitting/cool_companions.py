"""Companions that are cooler than the main network reaches.

The paper's fits stop at that network's floor. They are valid as they stand above it, so only what lies below is
searched. Isochrones give an M dwarf's light better than its Teff, and real ones' lines differ from any model's. So a
cool companion whose lines stand apart gets its own light. One that is blended stays on the isochrone, since with that
freedom it would be a spot.
"""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..layout.stars import Companion, Parameters
from .blending import is_split
from .engine import Engine
from .free_fits import NO_SIGN, carry, worst_fitted
from .observations import Observations
from .optimiser import Fit, System, optimise
from .screening import companion_matches
from .stages import Stage, with_pairs
from .velocity_search import BLENDED

# In u: a companion under this may have been stopped by the floor, or by a false minimum just above it.
_NEAR_FLOOR = 0.15
# The companions from which the search starts: one that the floor stopped, a blended one, and one that stands apart.
_JUST_BELOW, _BLEND, _FAINT = -0.15, -0.45, Companion(mass=-0.7, broadening=5.0, light=0.3)
# Beside an evolved star no cool dwarf shows, and the faintest that does is like the Sun.
_BESIDE_EVOLVED = Companion(mass=0.35, broadening=5.0, light=0.0)
# In K: how much cooler than the primary one star is that was fitted to such a blend.
_COOLING = 50.0
# The share of NO_SIGN that the residuals must show before a start is tried. Part of a companion has gone into the
# one star's labels.
_HINT = 0.5
_FIRST_STEPS = 2


def with_cool_companions(engine: Engine, combined: Stage, visits: Stage | None) -> tuple[Stage, Stage | None]:
    """Both stages, with a cool companion where that fits better. Models that rested on the old pair are dropped."""
    if engine.floor.cooler is None:
        return combined, visits
    binary = _cooler_pair(engine, combined)
    widened = Stage(combined.spectra, combined.fits | {"binary": binary})
    if visits is None or not visits.has_pair:
        return widened, visits
    free = _cooler_pair(engine, visits)
    # A pair that moves is far better than any at rest, whatever the combined spectrum made of it.
    moves = visits.best("steady_pair") - free.chi2 > visits.best("sb1") - visits.best("steady_pair")
    if free is visits.free_pair and (binary is combined.free_pair or moves):
        return widened, visits
    one_star = Stage(visits.spectra, {name: visits.fits[name] for name in ("single", "sb1")})
    return widened, with_pairs(engine, one_star, widened, free)


def near_the_floor(parameters: Parameters) -> bool:
    return bool(parameters.masses.min() < _NEAR_FLOOR)


def _cooler_pair(engine: Engine, stage: Stage) -> Fit:
    """The stage's free pair itself, unless it lies at the floor or one with a cooler companion is better."""
    spectra, one, pair = stage.spectra, stage.one_star, stage.free_pair
    which = worst_fitted(spectra, one)
    # A second star that gains so little is far from every threshold, so its exact minimum is not worth a search.
    no_sign = NO_SIGN * len(which) ** 0.5
    gain = float((one.normals.chi2 - pair.normals.chi2)[which].sum())
    at_floor = near_the_floor(pair.system.parameters) and gain > no_sign
    if not at_floor and gain > no_sign and is_split(pair.system) and gain > one.normals.chi2[which].sum() / 10:
        return pair
    sample, alone = spectra.select(which), System(one.system.parameters, one.system.velocities[which])
    starts = list(_starts_from_residuals(engine, sample, alone, _HINT * no_sign * stage.scale, gain > no_sign))
    if at_floor:
        cooled = pair.system.parameters.with_masses(pair.system.parameters.masses.clip(None, _JUST_BELOW))
        starts.append(System(cooled, pair.system.velocities[which]))
    best = _best_below(engine, sample, starts, one.normals.chi2[which].sum() - max(gain, no_sign))
    if best:
        best = _with_its_light(engine, spectra, carry(engine, spectra, best, one.system.velocities))
    if at_floor and (best is None or best.chi2 > pair.chi2):
        # The networks are blended at the floor, so the paper's fit is not quite a minimum here.
        pair = _with_its_light(engine, spectra, optimise(engine, spectra, pair.system))
    return best if best and best.chi2 < pair.chi2 else pair


def _starts_from_residuals(
    engine: Engine, spectra: Observations, one: System, hint: float, try_blend: bool
) -> Iterator[System]:
    """A companion where the one star's residuals best match a cool dwarf, and one at the star's own velocity."""
    faint = one.parameters.with_companion(_BESIDE_EVOLVED if engine.own_light else _FAINT)
    residuals = spectra.flux - engine.predict(spectra, one.parameters, one.velocities)
    offsets, match, power = companion_matches(engine, spectra, faint, residuals, one.velocities[:, 0])
    gains = np.maximum(match, 0) ** 2 / power
    apart: FloatArray = np.where(np.abs(offsets) > BLENDED, gains, 0.0)
    if apart.max(1).sum() > hint:
        yield System(faint, one.velocities + offsets[apart.argmax(1), None] * [0, 1])
    try_blend = try_blend or gains[:, np.abs(offsets) < PIXEL_VELOCITY / 2].sum() > hint
    if try_blend and not engine.own_light:
        primary = one.primary.but(teff=one.primary.teff + _COOLING)
        yield System(Parameters.of(primary, Companion(_BLEND, engine.held_vmacro)), one.velocities.repeat(2, axis=1))


def _best_below(engine: Engine, spectra: Observations, starts: list[System], chi2: float) -> Fit | None:
    """The lowest minimum from these starts, if any has a chi2 under this one."""
    best = None
    heats = [optimise(engine, spectra, start, steps=_FIRST_STEPS, rival=chi2) for start in starts]
    for heat in sorted(heats, key=lambda heat: heat.chi2 - heat.promised):
        if heat.chi2 - 5 * heat.promised < chi2:
            fit = optimise(engine, spectra, heat.system, rival=chi2, known=heat)
            best, chi2 = (fit, fit.chi2) if fit.chi2 < chi2 else (best, chi2)
    return best


def _with_its_light(engine: Engine, spectra: Observations, fit: Fit) -> Fit:
    """With its own light if the companion is cool and its lines stand apart, and otherwise without."""
    system = fit.system
    if engine.own_light:
        return fit
    companion = system.parameters.secondary
    wanted = companion.mass < 0 and is_split(system)
    if wanted == (companion.light is not None):
        return fit
    parameters = Parameters.of(system.primary, companion._replace(light=0.0 if wanted else None))
    return optimise(engine, spectra, System(parameters, system.velocities))
