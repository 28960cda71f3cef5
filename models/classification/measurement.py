"""The numbers that a verdict stands for: labels, their errors and every visit's velocities."""

from dataclasses import replace

import numpy as np

from ..arrays import FloatArray
from ..fitting.engine import ROTATING, Engine
from ..fitting.motion import MOMENTUM
from ..fitting.observations import Observations
from ..fitting.optimiser import Fit, System, evaluate, optimise, polish_velocities
from ..fitting.stages import Stage, set_free
from ..fitting.uncertainty import bootstrap_errors
from ..fitting.untangle import follow_steady_star
from ..fitting.velocity_search import scan
from ..results import ModelScore
from ..spectra.bundle import LABELS
from ..visit import Visit
from .verdict import Verdict

# In km/s: how far both stars must move for q_dyn and gamma to mean anything.
MIN_TRAVEL = 10.0


def free_fit(engine: Engine, verdict: Verdict) -> Fit:
    """The chosen stars with free velocities, each star keeping its identity from visit to visit."""
    stage, fit = verdict.stage, verdict.fit
    if verdict.model in ("sb2_hidden_third", "sb3"):
        return _heavier_second(engine, stage.spectra, follow_steady_star(engine, stage.spectra, fit))
    if verdict.model == "sb2":
        return set_free(engine, stage.spectra, fit if _pair_moves(engine, stage) else stage.fits["steady_pair"])
    return verdict.one_star if fit.system.stars == 1 else fit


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
    if len(parameters) == ROTATING:
        return _named_labels(engine, parameters[:5]) | {"vsini": float(parameters[5])}
    labels = engine.to_labels(parameters).tolist()
    companions = sorted(zip(labels[5::2], labels[6::2], strict=True), reverse=True)
    values = dict(zip((*LABELS[:4], "vmacro1"), labels, strict=False))
    for k, (q, vmacro) in enumerate(companions, 2):
        values |= {"q_spec" if len(companions) == 1 else f"q{k}": q, f"vmacro{k}": vmacro}
    return values


def labels_of(engine: Engine, verdict: Verdict, free: Fit) -> dict[str, float]:
    """Keyed as the fields of a result."""
    untangled = verdict.model in ("sb2_hidden_third", "sb3")
    chosen, rotation = free if untangled else verdict.fit, verdict.rotation
    if rotation and free.system.stars == 1 and verdict.one_star.chi2 - rotation.chi2 > 100 * verdict.stage.scale:
        # Without its rotation, a broad-lined star is fitted as hot and metal-poor.
        chosen = rotation
    values = _named_labels(engine, chosen.system.parameters)
    covariance = bootstrap_errors(engine, verdict.stage.spectra, free)[0]
    values |= {f"{name}_err": covariance[i, i] ** 0.5 for i, name in enumerate(LABELS[:4])}
    if free.system.stars == 2:
        slopes = engine.describe(free.system.parameters)[1][1, 1:]
        values["q_spec_err"] = float(slopes @ covariance[:6, :6] @ slopes) ** 0.5
    system = verdict.fit.system
    both_move = np.ptp(system.velocities, axis=0).min() >= MIN_TRAVEL
    if system.motion is MOMENTUM and both_move and _pair_moves(engine, verdict.stage):
        values["q_dyn"], values["gamma"] = system.shared
    return {name: float(value) for name, value in values.items()}


def visits_of(engine: Engine, verdict: Verdict, free: Fit, only: Observations | None) -> tuple[Visit, ...]:
    """The chosen stars' velocities at each visit of S/N 30 or more; `only` is used if there is just one."""
    spectra = verdict.visits.spectra if verdict.visits else only
    if spectra is None:
        return ()
    if not verdict.on_visits:
        free = _at_each_visit(engine, verdict, spectra)
    errors = bootstrap_errors(engine, spectra, free)[1]
    pairs = np.stack([free.system.velocities, errors], axis=2).reshape(len(spectra), -1).tolist()
    return tuple(
        Visit(member.spectrum.bmjd, member.snr, member.spectrum.source, *values)
        for member, values in zip(spectra.members, pairs, strict=True)
    )


def _at_each_visit(engine: Engine, verdict: Verdict, spectra: Observations) -> Fit:
    """The combined spectrum's stars, held to their labels, at each visit."""
    system = verdict.fit.system
    offsets = system.velocities - verdict.one_star.system.velocities
    brightest = scan(engine, spectra, verdict.one_star.system.parameters)[:, 0]
    start = System(system.parameters, brightest + offsets)
    velocities, _ = polish_velocities(engine, spectra, start, spectra.indices, steps=10, tolerance=0.01)
    return evaluate(engine, spectra, replace(start, velocities=velocities))


def scores_of(engine: Engine, verdict: Verdict) -> tuple[ModelScore, ...]:
    return tuple(
        ModelScore(name, model, fit.chi2, stage.spectra.pixels, **_named_labels(engine, fit.system.parameters))
        for name, stage in (("combined", verdict.combined), ("visits", verdict.visits))
        if stage
        for model, fit in (stage.fits | {"rotating_star": verdict.rotation if stage is verdict.stage else None}).items()
        if fit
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
