"""The numbers that a verdict stands for: labels, their errors and every visit's velocities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..fitting.broadening import rotating, vsini_of
from ..fitting.engine import Engine
from ..fitting.limits import Limits, refit_within
from ..fitting.motion import MOMENTUM
from ..fitting.observations import Observations
from ..fitting.optimiser import Fit, System, evaluate, optimise
from ..fitting.polish import polish_velocities
from ..fitting.stages import Stage, set_free
from ..fitting.uncertainty import bootstrap_errors
from ..fitting.untangle import follow_steady_star
from ..fitting.velocity_search import scan
from ..records.results import ModelScore
from ..records.visit import Visit
from ..spectra.bundle import LABELS
from .momentum import VELOCITY_FLOOR, line_errors
from .verdict import Verdict

# In km/s: how far both stars must move for q_dyn and gamma to mean anything.
MIN_TRAVEL = 10.0
# The model's part of each error at these Teff: the scatter of stars that one model made and another fitted.
_SYSTEMATIC_AT = (4700, 5300, 5900, 6500)
_SYSTEMATIC = {
    "teff": (50, 60, 115, 165),
    "logg": (0.045, 0.05, 0.08, 0.095),
    "feh": (0.016, 0.022, 0.043, 0.06),
    "mgfe": (0.03, 0.027, 0.045, 0.07),
}
# The same for a mass ratio, where the stars' lines are always blended and where they are not.
Q_SYSTEMATIC = (0.041, 0.026)


@dataclass(frozen=True, eq=False)
class Measured:
    """The chosen fit, and the same stars with free velocities and their errors. Companions may be dimmed."""

    chosen: Fit
    free: Fit
    covariance: FloatArray
    velocity_errors: FloatArray

    @property
    def limited(self) -> BoolArray:
        """For each companion, whether it is fainter than any star that the model can show."""
        return self.chosen.system.parameters[5::2] <= 0


def measure(engine: Engine, verdict: Verdict, limits: Limits | None = None) -> Measured:
    """Each star keeps its identity from visit to visit."""
    spectra, chosen = verdict.stage.spectra, verdict.fit
    if verdict.model in ("sb2_hidden_third", "sb3") and verdict.on_visits:
        chosen = follow_steady_star(engine, spectra, chosen)
    if (chosen.system.parameters[5::2] < 0.01).any():
        # At the bound the fit bends the primary's labels in order to dim the companion.
        engine = engine.with_dim_companions()
        chosen = min((optimise(engine, spectra, start) for start in _dimmed(chosen.system)), key=lambda fit: fit.chi2)
    free = chosen = _heavier_second(engine, spectra, chosen)
    if limits:
        free = chosen = refit_within(engine, spectra, chosen, limits)
    if verdict.model == "sb2":
        start = chosen.system if _pair_moves(engine, verdict.stage) else verdict.stage.fits["steady_pair"].system
        free = set_free(engine, spectra, replace(chosen, system=replace(start, parameters=chosen.system.parameters)))
    elif chosen.system.stars == 1:
        free = verdict.stage.one_star
    return Measured(chosen, free, *bootstrap_errors(engine, spectra, free))


def _dimmed(system: System) -> Iterator[System]:
    yield system
    parameters = system.parameters.copy()
    parameters[5::2] -= 0.2 * (parameters[5::2] < 0.01)
    yield replace(system, parameters=parameters)


def _pair_moves(engine: Engine, visits: Stage) -> bool:
    """Twins at rest fit as well with their velocities traded at some visits, which would pass for an orbit."""
    evidence = visits.best("steady_pair") - visits.best("sb2")
    return evidence > 0.1 * engine.settings.visit_threshold * len(visits.spectra) * visits.scale


def _heavier_second(engine: Engine, spectra: Observations, fit: Fit) -> Fit:
    system = fit.system
    if system.stars < 3 or system.parameters[5] >= system.parameters[7]:
        return fit
    ordered = System(system.parameters[[0, 1, 2, 3, 4, 7, 8, 5, 6]], system.velocities[:, [0, 2, 1]])
    return evaluate(engine, spectra, ordered)


def _named_labels(engine: Engine, parameters: FloatArray) -> dict[str, float]:
    stars, ratios = engine.describe(parameters)
    values = dict(zip(LABELS[:4], parameters.tolist(), strict=False))
    for number, k in enumerate([0, *(1 + np.argsort(-parameters[5::2], kind="stable"))], 1):
        values[f"vmacro{number}"] = float(stars[k, 4])
        if vsini := float(vsini_of(parameters)[k]):
            values |= {f"vsini{number}": vsini} | ({"vsini": vsini} if len(stars) == 1 else {})
        if k:
            values["q_spec" if len(stars) == 2 else f"q{number}"] = float(ratios[k, 0])
    return values


def labels_of(engine: Engine, verdict: Verdict, measured: Measured) -> dict[str, float]:
    """Keyed as the fields of a result."""
    system, covariance = measured.chosen.system, measured.covariance
    values = _named_labels(engine, system.parameters)
    for i, (name, errors) in enumerate(_SYSTEMATIC.items()):
        values[f"{name}_err"] = math.hypot(covariance[i, i] ** 0.5, np.interp(values["teff"], _SYSTEMATIC_AT, errors))
    (stars, ratios), light = engine.describe(system.parameters), engine.luminosities(system.parameters)
    for k in range(1, system.stars):
        values[f"flux{k + 1}"] = light[k] / light.sum()
        if not measured.limited[k - 1]:
            own, slopes = [0, 1, 2, 3, 4 + 2 * k, 3 + 2 * k], ratios[k, 1:]
            apart = np.abs(system.velocities[:, k] - system.velocities[:, 0]).max() > MIN_TRAVEL
            error = math.hypot(float(slopes @ covariance[np.ix_(own, own)] @ slopes) ** 0.5, Q_SYSTEMATIC[int(apart)])
            values["q_spec_err" if system.stars == 2 else f"q{k + 1}_err"] = error
            values[f"teff{k + 1}"], values[f"logg{k + 1}"] = stars[k, :2]
    return {name: float(value) for name, value in (values | _motion_of(engine, verdict, measured)).items()}


def _motion_of(engine: Engine, verdict: Verdict, measured: Measured) -> dict[str, float]:
    """A moving pair's line of momentum, or the velocities of stars that stand still."""
    system, errors = measured.chosen.system, measured.velocity_errors
    if verdict.model == "sb2" and _pair_moves(engine, verdict.stage):
        if np.ptp(system.velocities, axis=0).min() < MIN_TRAVEL:
            return {}
        q_dyn, gamma = system.shared
        q_error, gamma_error = line_errors(measured.free.system.velocities, errors, q_dyn, gamma)
        return {"q_dyn": q_dyn, "gamma": gamma, "q_dyn_err": q_error, "gamma_err": gamma_error}
    if verdict.model not in ("single", "binary", "sb2"):
        return {}
    steady = verdict.stage.fits["steady_pair"].system if verdict.model == "sb2" else system
    values: dict[str, float] = {}
    for k, (velocity, error) in enumerate(zip(steady.velocities[0], (errors**-2.0).sum(0) ** -0.5, strict=True), 1):
        values |= {f"v{k}": velocity, f"v{k}_err": math.hypot(error, VELOCITY_FLOOR)}
    return values


def visits_of(
    engine: Engine, verdict: Verdict, measured: Measured, only: Observations | None
) -> tuple[tuple[Visit, ...], System | None]:
    """The chosen stars' velocities at each visit of S/N 30 or more; `only` is used if there is just one."""
    spectra = verdict.visits.spectra if verdict.visits else only
    if spectra is None:
        return (), None
    free, errors = measured.free, measured.velocity_errors
    if not verdict.on_visits:
        free = _at_each_visit(engine, verdict, measured.chosen.system, spectra)
        errors = bootstrap_errors(engine, spectra, free)[1]
    pairs = np.stack([free.system.velocities, errors], axis=2).reshape(len(spectra), -1).tolist()
    members = zip(spectra.members, pairs, strict=True)
    return tuple(Visit(m.spectrum.bmjd, m.snr, m.spectrum.source, *values) for m, values in members), free.system


def _at_each_visit(engine: Engine, verdict: Verdict, system: System, spectra: Observations) -> Fit:
    """The combined spectrum's stars, held to their labels, at each visit."""
    one_star = verdict.combined.one_star.system
    if verdict.visits:
        brightest = verdict.visits.one_star.system.velocities
    else:
        brightest = scan(engine, spectra, one_star.parameters)[:, 0]
    start = System(system.parameters, brightest + system.velocities - one_star.velocities)
    velocities, _ = polish_velocities(engine, spectra, start, spectra.indices, steps=10, tolerance=0.01)
    return evaluate(engine, spectra, replace(start, velocities=velocities))


def named_fits(verdict: Verdict) -> Iterator[tuple[str, str, Stage, Fit]]:
    """What each model was fitted to, and its name. One with a rotating star stands beside the paper's plain one."""
    for name, plain, final in (
        ("combined", verdict.paper.tested, verdict.combined),
        ("visits", verdict.paper.visits, verdict.visits),
    ):
        if plain and final:
            spun = {model: fit for model, fit in final.fits.items() if rotating(fit.system.parameters).any()}
            fits = {model: fit for model, fit in final.fits.items() if model not in spun} | plain.fits
            for model, fit in spun.items():
                fits["rotating_star" if fit is final.one_star else f"rotating_{model}"] = fit
            yield from ((name, model, plain, fit) for model, fit in fits.items())


def scores_of(engine: Engine, verdict: Verdict) -> tuple[ModelScore, ...]:
    return tuple(
        ModelScore(name, model, fit.chi2, stage.spectra.pixels, **_named_labels(engine, fit.system.parameters))
        for name, model, stage, fit in named_fits(verdict)
    )


def heaviest_unseen_companion(engine: Engine, visits: Stage) -> float | None:
    """For an SB1: the largest q of a main-sequence companion that fits within the threshold of one star.

    At each q the companion follows the primary on the best line of momentum. None if a twin fits.
    """
    spectra, one = visits.spectra, visits.fits["sb1"]
    limit = one.chi2 + engine.settings.visit_threshold * len(spectra) * visits.scale
    star, own = one.system.parameters, one.system.velocities

    def fits_within(mass: float) -> tuple[bool, float]:
        parameters = np.array([*star, mass, star[4]])
        q = float(engine.to_labels(parameters)[5])
        middle = float(own.min() + own.max()) / 2
        start = System(parameters, own, MOMENTUM, np.array([q, middle]))
        return optimise(engine, spectra, start, 5.0, limit, hold=(5, 7)).chi2 < limit, q

    if fits_within(1.0)[0]:
        return None
    low, high = 0.0, 1.0
    allowed, q = fits_within(low)
    for _ in range(4 if allowed else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if fits_within(middle)[0] else (low, middle)
    return float(engine.to_labels(np.array([*star, high, star[4]]))[5]) if allowed else q
