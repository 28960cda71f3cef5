"""The mass ratios that are reported, and their errors."""

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..classification.fits import Fits, refit
from ..classification.hypotheses import Hypothesis
from ..fitting.engine import Engine
from ..fitting.optimiser import COARSE_TOLERANCE, Fit, System
from ..layout.stars import Companion, MomentumLine, Parameters, Star, light_name, mass_name, parameters_behind
from .photometry import APART

# In u and in the log of light: the step for a derivative, and the last step in finding a mass from its light.
_STEP, _PRECISION = 0.02, 3e-3
# About how much the log of a companion's light rises with u.
_LIGHT_SLOPE, _MOST_SECANTS = 1.8, 12
# In u: a cool companion that is tried in a warm one's place, and the heaviest warm one that it could be taken for.
_COOL, _SURELY_WARM = -0.15, 0.6
# It fits nearly as well if it loses under this share of what the warm one gains.
_NEARLY = 0.3
# How often the range of an unseen companion's mass is halved.
_BISECTIONS = 4


def _by_light(engine: Engine, parameters: Parameters) -> bool:
    """A dwarf's companion with its own light has the mass of that light, which isochrones know better than Teff."""
    return bool(len(parameters.lights)) and not engine.own_light


def masses_of(engine: Engine, parameters: Parameters) -> FloatArray:
    """Each companion's u on the isochrone."""
    if not _by_light(engine, parameters):
        return parameters.masses
    (primary, *others), star = engine.luminosities(parameters), parameters.primary.but(broadening=engine.held_vmacro)
    pairs = zip(others, parameters.masses.tolist(), strict=True)
    return np.array([_mass_with_light(engine, star, light / primary, mass) for light, mass in pairs])


def _mass_with_light(engine: Engine, primary: Star, light: float, guess: float) -> float:
    """By secants, within what is known to hold it. The log of light is nearly straight in u."""

    def excess(mass: float) -> float:
        return math.log(engine.light_ratio(Parameters.of(primary, Companion(mass, primary.broadening))) / light)

    low, high = engine.floor.mass, 1.0
    mass = max(guess, low)
    miss, slope = excess(mass), _LIGHT_SLOPE
    for _ in range(_MOST_SECANTS):
        low, high = (low, mass) if miss > 0 else (mass, high)
        step = min(max(mass - miss / slope, low), high) - mass
        if abs(step) < _PRECISION:
            break
        mass, before = mass + step, miss
        miss = excess(mass)
        slope = max((miss - before) / step, _LIGHT_SLOPE / 10)
    return min(max(mass - miss / slope, low), high)


def ratios_of(engine: Engine, parameters: Parameters) -> FloatArray:
    """Each star's mass over the primary's, which comes first."""
    return engine.mass_ratios(parameters.with_masses(masses_of(engine, parameters)))


def ratio_error(fits: Fits, hypothesis: Hypothesis, fit: Fit, covariance: FloatArray, star: int) -> float:
    """The formal error and that of the lines of the least trusted network, for a primary of known mass."""
    engine, system, parameters = fit.engine, fit.system, fit.system.parameters
    ratio = ratios_of(engine, parameters)[star]
    if _by_light(engine, parameters):
        places = parameters.places(mass_name(star), light_name(star))
        nudged = (Parameters(parameters.vector + _STEP * np.eye(len(parameters))[place]) for place in places)
        slopes = np.array([ratios_of(engine, each)[star] - ratio for each in nudged]) / _STEP
    else:
        places, slopes = parameters.places(*parameters_behind(star)), engine.ratio_slopes(parameters, star)
    formal = float(slopes @ covariance[np.ix_(places, places)] @ slopes) ** 0.5
    apart = np.abs(system.velocities[:, star] - system.velocities[:, 0]).max() > APART
    networks = [engine.network, engine.networks_of(parameters)[star]]
    if not apart and _may_be_cool(fits.engine_for(hypothesis), fit, fits[hypothesis.with_stars(1)]):
        networks += engine.settings.sequence
    of_lines = max(network.calibration.q_error(apart) for network in networks)
    return math.hypot(formal, of_lines)


def _may_be_cool(engine: Engine, fit: Fit, one_star: Fit) -> bool:
    """Whether a blended companion on the main network could as well be a cool dwarf, which is lighter."""
    parameters = fit.system.parameters
    if engine.floor.cooler is None or parameters.stars != 2 or not 0 <= parameters.secondary.mass < _SURELY_WARM:
        return False
    start = replace(fit.system, parameters=parameters.with_masses(np.array([_COOL])))
    limit = fit.chi2 + _NEARLY * (one_star.chi2 - fit.chi2)
    return refit(engine, fit.spectra, [start], COARSE_TOLERANCE, limit, {mass_name(1): (_COOL, _COOL)}).chi2 < limit


def heaviest_unseen_companion(engine: Engine, sb1: Fit) -> float | None:
    """The largest q of a main-sequence companion that fits within the threshold of one star.

    At each q the companion follows the primary on the best line of momentum. None if a twin fits.
    """
    limit, own = sb1.chi2 + engine.settings.visit_threshold * len(sb1.spectra) * sb1.scale, sb1.system.velocities

    def pair_of(mass: float) -> tuple[Parameters, float]:
        pair = sb1.system.parameters.with_companion(Companion(mass, sb1.system.primary.broadening))
        return pair, engine.to_labels(pair).secondary.mass

    def fits_within(mass: float) -> bool:
        pair, q = pair_of(mass)
        start = System(pair, own, engine.momentum, np.array(MomentumLine(q, float(own.min() + own.max()) / 2)))
        held = {mass_name(1): (mass, mass), "q_dyn": (q, q)}
        return refit(engine, sb1.spectra, [start], COARSE_TOLERANCE, limit, held).chi2 < limit

    # A companion with its own light can hide at any mass, and a giant outshines every dwarf.
    if engine.own_light or fits_within(1.0):
        return None
    allowed, excluded = (0.0, 1.0) if fits_within(0.0) else (engine.floor.mass, 0.0)
    if allowed < 0 and not fits_within(allowed):
        excluded = allowed
    for _ in range(_BISECTIONS if excluded > allowed else 0):
        middle = (allowed + excluded) / 2
        allowed, excluded = (middle, excluded) if fits_within(middle) else (allowed, middle)
    _, q = pair_of(excluded)
    return q
