"""Bounded Levenberg-Marquardt for any number of stars under any motion."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from ..base.arrays import FloatArray, IntArray
from ..kernels.descent import HOPE
from ..layout.stars import MomentumLine, Parameters, Star
from .engine import Engine, Normals
from .motion import FREE, Motion
from .observations import Observations

# A fit ends when a step promises less than this fall in chi2, plus 1e-5 of chi2.
TOLERANCE = 0.05
# The same for a fit of which only the rough chi2 or labels are wanted.
COARSE_TOLERANCE = 2.0
MAX_STEPS = 80
# Each start first gets so many steps, and so many of them then go on.
_SHORT_RUN, _FINALISTS = 2, 2
FIRST_FEW = 3
# Two starts have found one minimum if they differ by under this share of what they gain.
_AGREEMENT = 0.03
# Other limits for some parameters, of the stars or of their motion. Equal ones hold it.
Box = Mapping[str, tuple[float, float]]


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
        """Of a pair that keeps to one."""
        return MomentumLine(*self.shared[:2].tolist())

    @property
    def released(self) -> "System":
        """With its velocities free."""
        return System(self.parameters, self.velocities)

    def at(self, which: IntArray) -> "System":
        """At these of its spectra."""
        return replace(self, velocities=self.velocities[which])

    def with_companions_exchanged(self) -> "System":
        """A free triple with its second and third star in each other's place."""
        return System(self.parameters.with_companions_exchanged(), self.velocities[:, [0, 2, 1]])

    @property
    def own(self) -> FloatArray:
        return self.motion.own(self.velocities)


@dataclass(frozen=True, eq=False)
class Fit:
    """A system against spectra. `promised` is the fall in chi2 that one more step would be expected to give."""

    engine: Engine
    spectra: Observations
    system: System
    normals: Normals
    chi2: float
    promised: float = 0.0

    @cached_property
    def model(self) -> FloatArray:
        """Of the spectra, with their waves."""
        stars = self.engine.predict(self.spectra, self.system.parameters, self.system.velocities)
        return stars + self.spectra.waves_in(self.spectra.flux - stars)

    @property
    def residuals(self) -> FloatArray:
        """In errors."""
        return (self.spectra.flux - self.model) * self.spectra.inverse_error

    @property
    def reduced_chi2(self) -> float:
        return self.chi2 / self.spectra.pixels

    @property
    def scale(self) -> float:
        """What chi2 differences are divided by, since error bars differ between the survey's products."""
        return max(self.reduced_chi2, 1.0)


def evaluate(engine: Engine, spectra: Observations, system: System) -> Fit:
    normals = engine.normals(spectra, system.parameters, system.velocities)
    return Fit(engine, spectra, system, normals, sum(normals.chi2.tolist()))


def optimise(
    engine: Engine,
    spectra: Observations,
    start: System | Fit,
    tolerance: float = TOLERANCE,
    abort_above: float = np.inf,
    steps: int = MAX_STEPS,
    box: Box | None = None,
) -> Fit:
    """The nearest minimum. A fit that plainly cannot get under the chi2 `abort_above` is given up early.

    A start that is a fit, to these spectra, goes on from where it stopped.
    """
    known, start = (start, start.system) if isinstance(start, Fit) else (None, start)
    if engine.own_light and start.stars > 1 and not len(start.parameters.lights):
        start = replace(start, parameters=start.parameters.with_own_light())
    common, limits = _common_and_limits(engine, start, box or {})
    common = common if known else np.minimum(np.maximum(common, limits[0]), limits[1])
    labels, visits, stars, own = len(start.parameters), len(spectra), start.parameters.stars, start.own
    size, rows = len(common) + own.shape[1], labels + stars
    # Each has one half for the fit, and one for a trial.
    commons, owns, velocities = (
        np.empty((2, len(common))),
        np.empty((2, visits, own.shape[1])),
        np.empty((2, visits, stars)),
    )
    chi2, gradient, hessian = np.empty((2, visits)), np.empty((2, visits, rows)), np.empty((2, visits, rows, rows))
    commons[0], owns[0] = common, own
    if known:
        chi2[0], gradient[0], hessian[0] = known.normals
    state = (commons, owns, velocities, np.zeros((2, visits, stars, size - labels)), chi2, gradient, hessian)
    settings = (float(tolerance), float(abort_above), steps)
    scratch = (np.empty((2 * visits + 2, size, size + 1)), np.empty(size))
    first = Parameters(common[:labels])
    end = engine.descend(spectra, first, bool(known), start.motion.roles, limits, *settings, *state, *scratch)
    n = end.half
    system = System(Parameters(commons[n, :labels]), velocities[n], start.motion, commons[n, labels:])
    return Fit(engine, spectra, system, Normals(chi2[n], gradient[n], hessian[n]), end.chi2, end.promised)


def _common_and_limits(engine: Engine, start: System, box: Box) -> tuple[FloatArray, FloatArray]:
    """The parameters that all visits share, and a row each of their lower and their upper limits."""
    lower, upper = engine.bounds(start.parameters)
    common, limits = start.parameters.vector, np.array([lower.vector, upper.vector])
    if len(start.shared):
        common = np.concatenate([common, start.shared])
        limits = np.concatenate([limits, start.motion.bounds(start.shared)], axis=1)
    for name, ends in box.items():
        limits[:, (start.parameters.names + start.motion.names).index(name)] = ends
    return common, limits


def minima(
    engine: Engine,
    spectra: Observations,
    starts: Iterable[System],
    tolerance: float = TOLERANCE,
    abort_above: float = np.inf,
    worthwhile: float = np.inf,
    box: Box | None = None,
) -> list[Fit]:
    """Where the most promising starts end, lowest first. Each start gets a few steps to show its promise.

    `worthwhile` is the chi2 that a search for one more star must get under. If by their normal equations none of the
    first few starts promises that, and the best of them does not reach it, the search ends with that coarse fit. Its
    later starts are also spared if, after their short runs, none promises it or the best two agree.
    """
    waiting: Iterator[System | Fit] = iter(starts)
    if worthwhile < np.inf:
        looks = (optimise(engine, spectra, start, steps=0, box=box) for start in islice(waiting, FIRST_FEW))
        best, *others = sorted(looks, key=_outlook)
        if _outlook(best) > worthwhile:
            best = optimise(engine, spectra, best, max(tolerance, COARSE_TOLERANCE), box=box)
            if best.chi2 > worthwhile:
                return [best]
        waiting = chain([best], others, waiting)
    short_runs: list[Fit] = []
    for start in waiting:
        leader = min([abort_above, *(fit.chi2 for fit in short_runs)])
        short_runs.append(optimise(engine, spectra, start, tolerance, leader, _SHORT_RUN, box))
        if len(short_runs) >= FIRST_FEW and worthwhile < np.inf:
            best, second, *_ = short_runs = sorted(short_runs, key=_outlook)
            if (gain := worthwhile - _outlook(best)) < 0:
                short_runs, tolerance = [best], max(tolerance, COARSE_TOLERANCE)
            if gain < 0 or _outlook(second) - _outlook(best) + best.promised < _AGREEMENT * gain:
                break
    ends: list[Fit] = []
    for fit in sorted(short_runs, key=_outlook)[:_FINALISTS]:
        leader = min([abort_above, *(end.chi2 for end in ends)])
        hopeful = fit.chi2 - HOPE * fit.promised < leader - bool(ends) * COARSE_TOLERANCE
        goes_on = hopeful and fit.promised > tolerance
        ends.append(optimise(engine, spectra, fit, tolerance, leader, box=box) if goes_on else fit)
    return sorted(ends, key=lambda fit: fit.chi2)


def _outlook(fit: Fit) -> float:
    return fit.chi2 - fit.promised
