"""Where a search for one, two or three stars begins."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.observations import Observations
from ..fitting.optimiser import Fit, System
from ..fitting.velocity_search import best_velocities, orderings, placed, scan
from ..layout.stars import Companion, Parameters, Star, spinning_at

GIANT = Star(4700.0, 2.4, -0.1, 0.05, 4.0)
_HOT_STAR, _M_DWARF = Star(7300.0, 4.1, 0.0, 0.0, 15.0), Star(3300.0, 5.0, -0.2, 0.0, 5.0)
# Lines broader than this vmacro may be those of two sharp-lined stars.
_SHARP = 8.0
# One star that is fitted to two giants has a log g under this.
_MAY_BE_GIANTS = 3.3


def typical_stars(engine: Engine) -> list[Star]:
    """For a spectrum of which nothing is known."""
    if engine.own_light or engine.is_cool:
        return [GIANT, _HOT_STAR] if engine.own_light else [_M_DWARF]
    return [engine.typical_star(warmth) for warmth in (0.3, 0.75)]


def with_another_star(engine: Engine, spectra: Observations, fewer: System) -> Iterator[System]:
    """`fewer` is the best system with one star less, at these spectra."""
    guess = _triples if fewer.stars == 2 else _rotating_pairs if fewer.parameters.rotating.any() else _pairs
    if fewer.stars == 1 and len(spectra) > 1 and engine.own_light and fewer.primary.logg < _MAY_BE_GIANTS:
        yield from _giant_pairs(engine, spectra, fewer.parameters, fewer.velocities)
    yield from guess(engine, spectra, fewer.parameters, fewer.velocities)


def _giant_pairs(engine: Engine, spectra: Observations, one: Parameters, known: FloatArray) -> Iterator[System]:
    star = one.primary.but(broadening=GIANT.broadening)
    pair = Parameters.of(star, Companion(star.teff + 100, star.broadening, -0.3))
    yield System(pair, scan(engine, spectra, pair, known)[:, 0])


def _pairs(engine: Engine, spectra: Observations, one: Parameters, known: FloatArray) -> Iterator[System]:
    """One start of each kind comes first."""
    star, together = one.primary, np.repeat(known, 2, axis=1)
    sharp = min(star.broadening, _SHARP)

    def alike(mass: float, vmacro: float) -> Parameters:
        return Parameters.of(star.but(broadening=vmacro), Companion(mass, vmacro))

    def blend(mass: float, warming: float) -> System:
        return System(Parameters.of(star.but(teff=star.teff + warming), Companion(mass, sharp)), together)

    def twins(sign: int) -> System:
        apart = sign * (2 + star.broadening / 3) * np.array([-0.7, 1.0])
        return System(alike(0.8, 0.6 * star.broadening), together + apart)

    # A pair with no velocity offset passes for one cooler star; twins with a small one, for a broader.
    yield blend(0.45, warming=200)
    faint = alike(0.2, sharp)
    candidates = scan(engine, spectra, faint, known, 2)
    yield System(faint, candidates[:, 0])
    yield twins(1)
    yield blend(0.1, warming=50)
    yield twins(-1)
    if is_broad := star.broadening > 2 * _SHARP:
        yield System(faint, candidates[:, 1])
    for vmacro in (sharp, star.broadening) if is_broad else (sharp,):
        bright = alike(0.7, vmacro)
        yield System(bright, scan(engine, spectra, bright, known)[:, 0])


def _rotating_pairs(engine: Engine, spectra: Observations, one: Parameters, known: FloatArray) -> Iterator[System]:
    """Lines that one fast rotator explains may be those of two slower ones, or hide a faint or sharp-lined star."""
    (vsini,) = one.vsini
    for mass, first, second in ((0.8, 0.55, 0.5), (0.1, 1.0, 0.5), (0.4, 1.0, 0.0), (0.45, 0.9, 0.7)):
        primary = one.primary.but(broadening=spinning_at(first * vsini))
        pair = Parameters.of(primary, Companion(mass, spinning_at(second * vsini) if second else _SHARP))
        yield System(pair, scan(engine, spectra, pair, known)[:, 0])


def _triples(engine: Engine, spectra: Observations, pair: Parameters, known: FloatArray) -> Iterator[System]:
    pair = pair.without_giants()
    mass, third = pair.secondary.mass, min(pair.secondary.broadening, _SHARP)
    slower = [spinning_at(0.8 * vsini) for vsini in pair.vsini]
    sharper = pair.with_broadenings(np.where(pair.rotating, slower, np.minimum(pair.broadenings, _SHARP)))
    split_primary = Parameters.of(sharper.primary, Companion(0.85, sharper.primary.broadening))
    yield placed(engine, spectra, pair.with_companion(Companion(0.15 * mass, third)), known)
    yield placed(engine, spectra, sharper.with_companion(Companion(0.7 * mass, third)), known)
    yield placed(engine, spectra, split_primary.with_companion(Companion(min(mass, 0.8), third)), known)
    # The third star may hide under either of the two.
    system = System(pair.with_companion(Companion(0.5 * mass, third)), np.empty((0, 3)))
    for host in (0, 1):
        yield best_velocities(engine, spectra, system, orderings(known[:, [0, 1, host]])[:, :2])


def on_another_network(engine: Engine, fit: Fit) -> Iterator[System]:
    """The fit's stars, with their Teff and light. An evolved primary may be the cooler of a pair, so each is tried."""
    stars, light = fit.engine.describe(fit.system.parameters), fit.engine.luminosities(fit.system.parameters)
    broadenings, masses = fit.system.parameters.broadenings, np.linspace(engine.floor.mass, 1, 9)
    orders = [[0, 1], [1, 0]] if engine.own_light and fit.system.stars == 2 else [list(range(fit.system.stars))]
    for first, *others in orders:
        primary = stars[first].but(logg=min(stars[first].logg, engine.settings.lower.logg)) if first else stars[first]
        primary = Star(*np.clip(primary, *engine.star_bounds()))
        teffs = [engine.describe(Parameters.of(primary, Companion(mass, 0.0)))[1].teff for mass in masses]
        if broadenings[first] > primary.broadening:
            primary = primary.but(broadening=spinning_at(fit.system.parameters.widths[first]))
        companions = [Companion(float(np.interp(stars[k].teff, teffs, masses)), broadenings[k]) for k in others]
        parameters = Parameters.of(primary, *companions)
        if engine.own_light:
            found = engine.luminosities(parameters)
            lights = np.log(light[others] / light[first] * found[0] / found[1:]).tolist()
            parameters = Parameters.of(primary, *(a._replace(light=b) for a, b in zip(companions, lights, strict=True)))
        yield System(parameters, fit.system.velocities[:, [first, *others]])
