"""Invented targets that the five models cannot show, and SB1s that are hard to see."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from ..base.arrays import FloatArray
from ..base.grid import GRID_PIXELS
from ..fitting.engine import Engine
from ..kernels.rows import SMOOTHING
from ..layout.stars import Labels, Star
from ..records.target import Target
from .observing import REALISTIC, observe_fluxes, rest_fluxes
from .other_stars import draw_other_star
from .parallaxes import measured_facts
from .systems import Truth, draw_cadence, draw_period, draw_snr, draw_star, single_star, with_companion

# Lines weaken about as this power of the abundance, between the linear and the flat part of the curve of growth.
_GROWTH = 0.6
# A spot's Teff over the star's, and the least and the most of the star that spots cover.
_SPOT_TEFF, _SPOT_COVER = 0.8, (0.1, 0.5)
# The least and the most of one visit's light that a neighbour gives.
_NEIGHBOUR_LIGHT = (0.03, 0.2)
# In km/s: the scatter of the wavelength scale between visits.
VISIT_OFFSETS = 0.1


@dataclass(frozen=True, eq=False)
class Scene:
    """What falls in the fibre: a flux for each column of the truth's velocities.

    `seen` is how much of each flux a visit gets, and `light` the target's own over that of the truth's labels.
    """

    truth: Truth
    fluxes: list[FloatArray]
    seen: FloatArray | None = None
    light: float = 1.0
    unevenness: float = 0.35


def observe_impostor(apogee_id: str, engine: Engine, kind: str, rng: np.random.Generator) -> tuple[Target, Truth]:
    """One of IMPOSTORS, with a parallax. The engine's main network must reach giants and 3900 K."""
    scene = IMPOSTORS[kind](engine, rng)
    offsets = rng.normal(0, VISIT_OFFSETS, (len(scene.truth.times), 1))
    truth = replace(scene.truth, kind=kind, velocities=scene.truth.velocities + offsets)
    target = observe_fluxes(
        apogee_id, engine.emulator, truth, scene.fluxes, rng, REALISTIC, scene.seen, scene.unevenness
    )
    own = replace(truth, velocities=truth.velocities[:, : truth.labels.stars])
    return replace(target, facts=measured_facts(engine, truth, rng, scene.light)), own


def _dwarf(rng: np.random.Generator, least_visits: int = 1, teff: float | None = None) -> Truth:
    while len(times := draw_cadence(rng)) < least_visits:
        pass
    return single_star(rng, draw_star(rng, teff), times, draw_snr(rng))


def _scene(engine: Engine, rng: np.random.Generator, truth: Truth) -> Scene:
    return Scene(truth, rest_fluxes(engine.emulator, truth, rng, REALISTIC))


def _flux_of(engine: Engine, rng: np.random.Generator, star: Star) -> FloatArray:
    (flux,) = _scene(engine, rng, single_star(rng, star, np.zeros(1), 1.0)).fluxes
    return flux


def _steady(engine: Engine, rng: np.random.Generator) -> Scene:
    return _scene(engine, rng, _dwarf(rng, 2))


def _metal_poor(engine: Engine, rng: np.random.Generator) -> Scene:
    """[Fe/H] from -2 to -1: the network's poorest star, with all weakened but the broad lines of hydrogen."""
    truth, feh = _dwarf(rng, teff=rng.uniform(5000, 6400)), rng.uniform(-2, -1)
    star = truth.labels.primary.but(feh=engine.lower.feh, mgfe=rng.normal(0.3, 0.05))
    scene = _scene(engine, rng, replace(truth, labels=Labels.of(star)))
    lines = engine.emulator.normalized(torch.tensor(star, dtype=torch.float64)).numpy()
    lines = np.interp(np.arange(GRID_PIXELS), engine.continuum.grid_index, lines)
    depth = 10 ** (_GROWTH * (feh - star.feh))
    broad = uniform_filter1d(lines, SMOOTHING)
    return replace(scene, fluxes=[flux * (depth + (1 - depth) * broad / lines) for flux in scene.fluxes])


def _spotted(engine: Engine, rng: np.random.Generator) -> Scene:
    scene = _scene(engine, rng, _dwarf(rng, teff=rng.uniform(5000, 6000)))
    star, (bright,), cover = scene.truth.labels.primary, scene.fluxes, rng.uniform(*_SPOT_COVER)
    cool = star.but(teff=_SPOT_TEFF * star.teff)
    spots = _flux_of(engine, rng, cool) * (engine.radius(star) / engine.radius(cool)) ** 2
    flux = (1 - cover) * bright + cover * spots
    return replace(scene, fluxes=[flux], light=float(flux.mean() / bright.mean()))


def _quadruple(engine: Engine, rng: np.random.Generator) -> Scene:
    """Two close pairs, of which each star is a warm dwarf."""
    first = _dwarf(rng, 3, rng.uniform(5700, 6400))
    star = first.labels.primary
    _, other = engine.describe(engine.to_parameters(Labels([*star, rng.uniform(0.85, 1), star.broadening])))
    second = replace(first, labels=Labels.of(other), velocities=first.velocities + rng.normal(0, 3))
    inner, outer = (
        _scene(engine, rng, with_companion(engine, rng, each, rng.uniform(0.75, 1), draw_period(rng, 60), 10.0))
        for each in (first, second)
    )
    velocities = np.hstack([inner.truth.velocities, outer.truth.velocities])
    light = np.sum(inner.fluxes + outer.fluxes) / np.sum(inner.fluxes)
    return Scene(replace(inner.truth, velocities=velocities), inner.fluxes + outer.fluxes, light=float(light))


def _with_intruder(engine: Engine, rng: np.random.Generator, star: Star, share: float) -> Scene:
    """One visit of a single dwarf gets this share of its light from an unrelated star."""
    scene = _steady(engine, rng)
    truth, (own,), flux = scene.truth, scene.fluxes, _flux_of(engine, rng, star)
    seen = np.tile([1.0, 0.0], (len(truth.times), 1))
    seen[rng.integers(len(seen))] = 1 - share, share * own.mean() / flux.mean()
    velocities = np.hstack([truth.velocities, single_star(rng, star, truth.times, truth.snr).velocities])
    return Scene(replace(truth, velocities=velocities), [own, flux], seen)


def _wrong_star(engine: Engine, rng: np.random.Generator) -> Scene:
    """Most of the survey's fibres are on giants, but a dwarf is the harder case."""
    return _with_intruder(engine, rng, draw_star(rng) if rng.random() < 0.7 else draw_other_star(rng, "giant"), 1.0)


def _neighbour(engine: Engine, rng: np.random.Generator) -> Scene:
    return _with_intruder(engine, rng, draw_other_star(rng, "giant"), rng.uniform(*_NEIGHBOUR_LIGHT))


def _faint_sb1(engine: Engine, rng: np.random.Generator) -> Scene:
    """A circular orbit of 5 to 25 km/s, seen at S/N 15 to 29 a visit."""
    truth = _dwarf(rng, 3)
    phases = 2 * np.pi * (truth.times / draw_period(rng, 100) + rng.random())
    velocities = truth.velocities + rng.uniform(5, 25) * np.sin(phases)[:, None]
    truth = replace(truth, velocities=velocities, snr=rng.uniform(15, 29) * len(phases) ** 0.5)
    return replace(_scene(engine, rng, truth), unevenness=0.0)


def _small_sb1(engine: Engine, rng: np.random.Generator) -> Scene:
    """Velocities that scatter by 0.7 km/s, at S/N 100 a visit."""
    truth = _dwarf(rng, 3)
    wobble = rng.normal(size=truth.velocities.shape)
    velocities = truth.velocities + 0.7 * (wobble - wobble.mean()) / wobble.std()
    truth = replace(truth, velocities=velocities, snr=100 * len(wobble) ** 0.5)
    return replace(_scene(engine, rng, truth), unevenness=0.0)


IMPOSTORS: dict[str, Callable[[Engine, np.random.Generator], Scene]] = {
    "steady": _steady,
    "metal_poor": _metal_poor,
    "spotted": _spotted,
    "quadruple": _quadruple,
    "wrong_star": _wrong_star,
    "neighbour": _neighbour,
    "faint_sb1": _faint_sb1,
    "small_sb1": _small_sb1,
}
