"""Bounded Levenberg-Marquardt for any number of stars under any motion."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.step import damped_step
from ..layout.stars import MomentumLine, Parameters, Star
from .engine import Engine, Normals
from .motion import FREE, Motion
from .observations import Observations

# A fit ends when a step promises less than this fall in chi2, plus 1e-5 of chi2.
TOLERANCE = 0.05
MAX_STEPS = 80
_FIRST_DAMPING = 1e-3
_HEAT_STEPS, FIRST_FEW = 2, 3


@dataclass(frozen=True, eq=False)
class System:
    """The stars' parameters, and barycentric velocities (spectra, stars) that obey `motion`."""

    parameters: Parameters
    velocities: FloatArray
    motion: Motion = FREE
    shared: FloatArray = field(default_factory=lambda: np.empty(0))

    @property
    def stars(self) -> int:
        return int(self.velocities.shape[1])

    @property
    def primary(self) -> Star:
        return self.parameters.primary

    @property
    def line(self) -> MomentumLine:
        """Of an isolated pair."""
        return MomentumLine(*self.shared.tolist())

    def with_companions_exchanged(self) -> "System":
        """A free triple with its second and third star in each other's place."""
        return System(self.parameters.with_companions_exchanged(), self.velocities[:, [0, 2, 1]])

    @property
    def own(self) -> FloatArray:
        return self.velocities[:, : self.motion.free(self.stars)]


@dataclass(frozen=True, eq=False)
class Fit:
    """`promised` is the further fall in chi2 that the next step would have been expected to give."""

    system: System
    normals: Normals
    chi2: float
    promised: float = 0.0

    def model(self, engine: Engine, spectra: Observations) -> FloatArray:
        """Of the spectra that were fitted."""
        return engine.predict(spectra, self.system.parameters, self.system.velocities)


def evaluate(engine: Engine, spectra: Observations, system: System) -> Fit:
    normals = engine.normals(spectra, system.parameters, system.velocities)
    return Fit(system, normals, sum(normals.chi2.tolist()))


def optimise(
    engine: Engine,
    spectra: Observations,
    start: System,
    tolerance: float = TOLERANCE,
    rival: float = np.inf,
    hold: tuple[str, ...] = (),
    steps: int = MAX_STEPS,
    known: Fit | None = None,
    box: Mapping[str, FloatArray] | None = None,
) -> Fit:
    """The nearest minimum. A fit that plainly cannot reach the chi2 of its `rival` is given up early.

    `hold` names the parameters, of the stars or of their motion, that keep their starting values.
    `known` is the start's own fit, if it has been evaluated. `box` gives other limits to some parameters.
    """
    if engine.own_light and start.stars > 1 and not len(start.parameters.lights):
        start, known = replace(start, parameters=start.parameters.with_own_light()), None
    motion, labels = start.motion, len(start.parameters)
    common, limits = _common_and_limits(engine, start, hold, box or {})

    def at(common: FloatArray, own: FloatArray) -> Fit:
        parameters, shared = Parameters(common[:labels]), common[labels:]
        return evaluate(engine, spectra, System(parameters, motion.velocities(shared, own), motion, shared))

    common = common if known else np.minimum(np.maximum(common, limits[0]), limits[1])
    own = start.own
    fit = trial = known or at(common, own)
    damping, promised = _FIRST_DAMPING, 0.0
    for count in range(steps + 1):
        if not count or not motion.linear:
            slopes = motion.jacobian(fit.system.shared, own) / PIXEL_VELOCITY
        *moved, promised = damped_step(*fit.normals[1:], slopes, common, own, limits, damping)
        if promised < 0 and damping < 1e3:
            damping *= 8
            continue
        hopeless = count >= min(steps - 1, 2) and fit.chi2 - 10 * promised > rival
        if count == steps or hopeless or not promised > tolerance + 1e-5 * fit.chi2:
            break
        engine.forget(trial.system.parameters)
        trial = at(*moved)
        quality = (fit.chi2 - trial.chi2) / promised
        if quality > 0:
            (common, own), fit = moved, trial
        damping = damping / 6 if quality > 0.6 else damping if quality > 0.2 else max(damping, 2e-4) * 8
    return Fit(fit.system, fit.normals, fit.chi2, max(promised, 0.0))


def _common_and_limits(
    engine: Engine, start: System, hold: tuple[str, ...], box: Mapping[str, FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The parameters that all visits share, and a row each of their lower and their upper limits."""
    lower, upper = engine.bounds(start.parameters)
    common, limits = start.parameters.vector, np.array([lower.vector, upper.vector])
    if len(start.shared):
        common = np.concatenate([common, start.shared])
        limits = np.concatenate([limits, start.motion.bounds(start.shared)], axis=1)
    if hold or box:
        names = start.parameters.names + start.motion.names
        for place in map(names.index, hold):
            limits[:, place] = common[place]
        for name, ends in box.items():
            limits[:, names.index(name)] = ends
    return common, limits


def best_of(
    engine: Engine,
    spectra: Observations,
    starts: Iterable[System],
    finalists: int = 2,
    worthwhile: float = np.inf,
    tolerance: float = TOLERANCE,
) -> Fit:
    """The lowest minimum from several starts. Each gets a few steps, and the most promising go on.

    The later starts are spared if none of the first few promises a chi2 under `worthwhile`.
    """
    heats: list[Fit] = []
    for start in starts:
        leader = min((heat.chi2 for heat in heats), default=np.inf)
        heats.append(optimise(engine, spectra, start, rival=leader, steps=_HEAT_STEPS))
        if len(heats) == FIRST_FEW and min(heat.chi2 - 2 * heat.promised for heat in heats) > worthwhile:
            return _continued(engine, spectra, min(heats, key=lambda fit: fit.chi2 - fit.promised), tolerance=2.0)
    best, *others = sorted(heats, key=lambda fit: fit.chi2 - fit.promised)[:finalists]
    best = _continued(engine, spectra, best, tolerance)
    for heat in others:
        if heat.chi2 - 10 * heat.promised < best.chi2:
            best = min(best, _continued(engine, spectra, heat, tolerance, best.chi2), key=lambda fit: fit.chi2)
    return best


def _continued(
    engine: Engine, spectra: Observations, fit: Fit, tolerance: float = TOLERANCE, rival: float = np.inf
) -> Fit:
    return optimise(engine, spectra, fit.system, tolerance, rival, known=fit)
