"""Invented stars beyond the main network: giants, subgiants and cool dwarfs, alone or with a dwarf."""

from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import UsageError
from ..classification.star_types import grazing_period, velocity_jitter
from ..fitting.engine import Engine
from ..layout.orbits import Elements
from ..layout.stars import Star
from ..orbits.elements import DAY, GM_SUN, velocities_at
from .systems import Truth, draw_cadence, draw_companion, draw_snr, single_star

OTHER_KINDS = tuple(f"{name}{end}" for name in ("giant", "subgiant", "cool_dwarf") for end in ("", "_pair"))
# The cool main sequence, and the giant branch of an old star of solar [Fe/H], as Teff and log g.
_COOL_TEFFS, _COOL_LOGGS = (3100, 3400, 3800, 4200), (5.1, 4.96, 4.8, 4.7)
_BRANCH_LOGGS, _BRANCH_TEFFS = (1.4, 2.4, 3.0, 3.6), (4080, 4560, 4800, 4950)
# In K for each dex of [Fe/H].
_BRANCH_SHIFT = -350.0
# A pair's period lies between so many grazing periods, and at least so many days.
_WIDTHS, _LEAST_PERIOD = (6.0, 300.0), 1.0


def draw_other_star(rng: np.random.Generator, star_type: str) -> Star:
    feh = float(np.clip(rng.normal(-0.1, 0.22), -0.7, 0.3))
    mgfe, vmacro = rng.normal(0.03 - 0.2 * feh, 0.04), min(abs(rng.normal(3, 2)), 15.0)
    if star_type == "cool_dwarf":
        teff = rng.uniform(3150, 4150)
        return Star(teff, float(np.interp(teff, _COOL_TEFFS, _COOL_LOGGS)), feh, mgfe, vmacro)
    logg = rng.uniform(1.5, 2.9) if star_type == "giant" else rng.uniform(3.1, 3.95)
    teff = np.interp(logg, _BRANCH_LOGGS, _BRANCH_TEFFS) + _BRANCH_SHIFT * feh + rng.normal(0, 50)
    # Before the branch, a subgiant crosses from the turn-off.
    crossing = max(logg - 3.55, 0.0) * rng.uniform(0, 3500)
    return Star(float(teff + crossing), logg, feh, mgfe, vmacro)


def draw_other_system(
    engine: Engine, rng: np.random.Generator, kind: str, times: FloatArray | None = None, snr: float | None = None
) -> Truth:
    """One of OTHER_KINDS. `engine.holding` its primary gives the engine whose emulator can show it."""
    star = draw_other_star(rng, kind.removesuffix("_pair"))
    if not (own := engine.holding(star)).network.covers(star):
        raise UsageError(f"The model {engine.bundle.name} has no network for the kind {kind}; use the wide model.")
    times = draw_cadence(rng) if times is None else times
    truth = single_star(rng, star, times, snr or draw_snr(rng))
    if kind.endswith("_pair"):
        truth = _with_dwarf(own, rng, truth)
    if not own.own_light:
        return truth
    velocities = truth.velocities.copy()
    velocities[:, 0] += rng.normal(0, velocity_jitter(star), len(times))
    return replace(truth, velocities=velocities)


def _with_dwarf(engine: Engine, rng: np.random.Generator, alone: Truth) -> Truth:
    """On a circular orbit that keeps clear of the primary."""
    star = alone.labels.primary
    q = rng.uniform(max(engine.lightest(star), 0.4), min(engine.ratio_at(star, 1.0), 1.0 if engine.is_cool else 0.9))
    period = max(grazing_period(engine, star) * np.exp(rng.uniform(*np.log(_WIDTHS))), _LEAST_PERIOD)
    speed = (2 * np.pi * GM_SUN * engine.mass(star) * (1 + q) / (period * DAY)) ** (1 / 3)
    k2, tp = speed * np.sqrt(1 - rng.random() ** 2) / (1 + q), 56000 + period * rng.random()
    orbit = Elements.of(period=period, tp=tp, e=0.0, omega=0.0, k1=q * k2, k2=k2, gamma=alone.velocities[0, 0])
    labels = alone.labels.with_companion(draw_companion(rng, q))
    return replace(alone, kind="binary", labels=labels, velocities=velocities_at(alone.times, orbit), q=q, orbit=orbit)
