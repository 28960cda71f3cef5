"""Global fits of one, two and three stars whose velocities are free at each spectrum."""

from collections.abc import Iterator

import numpy as np

from ..arrays import FloatArray, IntArray
from .engine import Engine
from .observations import Observations
from .optimiser import Fit, System, best_of, optimise
from .velocity_search import best_velocities, orderings, scan, settle

# Starts compete on this many spectra; the winner is then carried to the rest.
SAMPLE = 3
# Lines broader than this vmacro may be those of two sharp-lined stars.
_SHARP = 8.0
# A third star shows a sign of itself by this share of the threshold, or by a pair's reduced chi2 above this.
_SIGN, _CLEAN = 0.02, 1.5


def typical_star(engine: Engine, warmth: float = 0.45) -> FloatArray:
    lower, upper = engine.bounds(5)
    return np.asarray(lower + (upper - lower) * np.array([warmth, 0.5, 0.62, 0.4, 0.15]))


def fit_one_star(engine: Engine, spectra: Observations) -> Fit:
    """The paper's SB1 model; on one spectrum, its single-star model."""
    which = _largest(spectra.weight.sum(1))
    sample = spectra.select(which)
    guesses = (typical_star(engine, warmth) for warmth in (0.3, 0.75))
    winner = best_of(engine, sample, (System(guess, scan(engine, sample, guess)[:, 0]) for guess in guesses))
    return _carry(engine, spectra, winner, None)


def fit_two_stars(engine: Engine, spectra: Observations, one: Fit) -> Fit:
    """The paper's SB2 with an unseen third star; on one spectrum, its binary model."""
    which = _worst_fitted(spectra, one)
    sample = spectra.select(which)
    starts = _pair_starts(engine, sample, one.system.parameters, one.system.velocities[which])
    winner = best_of(engine, sample, starts)
    if winner.system.parameters[5] > 0.9:
        winner = min(winner, optimise(engine, sample, _mirrored(winner.system)), key=lambda fit: fit.chi2)
    return _carry(engine, spectra, winner, one.system.velocities)


def fit_three_stars(engine: Engine, spectra: Observations, two: Fit) -> Fit:
    """The paper's SB3 model, with the heavier companion second."""
    which = _worst_fitted(spectra, two)
    sample = spectra.select(which)
    starts = _triple_starts(engine, sample, two.system.parameters, two.system.velocities[which])
    winner = best_of(engine, sample, starts)
    # With no sign of a third star, the fit is wanted only for its chi2.
    gain = two.normals.chi2[which].sum() - winner.chi2
    if gain < _SIGN * engine.settings.visit_threshold * len(sample) and two.chi2 < _CLEAN * spectra.pixels:
        return _carry(engine, spectra, winner, two.system.velocities, rounds=0)
    return _carry(engine, spectra, settle(engine, sample, winner), two.system.velocities)


def _largest(scores: FloatArray) -> IntArray:
    return np.sort(np.argsort(-scores, kind="stable")[:SAMPLE])


def _worst_fitted(spectra: Observations, fit: Fit) -> IntArray:
    """Where the simpler model fails most, another star shows best."""
    return _largest(fit.normals.chi2 - np.count_nonzero(spectra.inverse_error, axis=1))


def _carry(engine: Engine, spectra: Observations, winner: Fit, known: FloatArray | None, rounds: int = 3) -> Fit:
    if len(winner.system.velocities) < len(spectra):
        parameters = winner.system.parameters
        candidates = scan(engine, spectra, parameters, known, winner.system.stars)
        winner = optimise(engine, spectra, best_velocities(engine, spectra, winner.system, candidates))
    return settle(engine, spectra, winner, rounds)


def _pair_starts(engine: Engine, spectra: Observations, star: FloatArray, known: FloatArray) -> Iterator[System]:
    sharp = min(star[4], _SHARP)
    guesses = [(0.55, sharp), (0.85, sharp), (0.2, sharp)] + [(0.7, star[4])] * bool(star[4] > 2 * _SHARP)
    for mass, vmacro in guesses:
        parameters = np.array([*star[:4], vmacro, mass, vmacro])
        candidates = scan(engine, spectra, parameters, known, 2)
        yield System(parameters, candidates[:, 0])
        if len(spectra) == 1 and mass < 0.6:
            yield System(parameters, candidates[:, 1])
    # A pair with no velocity offset passes for one cooler star; twins with a small one, for a broader.
    together = np.repeat(known, 2, axis=1)
    yield System(np.array([star[0] + 200, *star[1:], 0.45, sharp]), together)
    yield System(np.array([star[0] + 50, *star[1:], 0.1, sharp]), together)
    for sign in (1, -1):
        apart = sign * (2 + star[4] / 3) * np.array([-0.7, 1.0])
        yield System(np.array([*star[:4], 0.6 * star[4], 0.8, 0.6 * star[4]]), together + apart)


def _mirrored(pair: System) -> System:
    """Near twins may have each other's lines, with the bound on the mass ratio keeping them there."""
    return System(
        np.array([*pair.parameters[:4], pair.parameters[6], 0.9, pair.parameters[4]]),
        pair.velocities[:, ::-1],
    )


def _triple_starts(engine: Engine, spectra: Observations, pair: FloatArray, known: FloatArray) -> Iterator[System]:
    mass, sharp = pair[5], np.minimum(pair[[4, 6]], _SHARP)
    guesses = [
        np.array([*pair, 0.15 * mass, sharp[1]]),
        np.array([*pair[:4], sharp[0], mass, sharp[1], 0.7 * mass, sharp[1]]),
        np.array([*pair[:4], sharp[0], 0.85, sharp[0], min(mass, 0.8), sharp[1]]),
    ]
    for parameters in guesses:
        system = System(parameters, np.empty((0, 3)))
        yield best_velocities(engine, spectra, system, scan(engine, spectra, parameters, known, 2))
    # The third star may hide under either of the two.
    system = System(np.array([*pair, 0.5 * mass, sharp[1]]), np.empty((0, 3)))
    for host in (0, 1):
        yield best_velocities(engine, spectra, system, orderings(known[:, [0, 1, host]])[:, :2])
