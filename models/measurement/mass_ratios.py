"""The mass ratios that are reported, and their errors."""

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..classification.faint_companion import Track
from ..classification.fits import Fits, refit
from ..classification.hypotheses import Hypothesis
from ..fitting.engine import Engine
from ..fitting.optimiser import COARSE_TOLERANCE, Fit, System
from ..layout.stars import Companion, MomentumLine, Parameters, light_name, mass_name, parameters_behind
from .photometry import APART

# In u and in the log of light: the step for a derivative.
_STEP = 0.02
# In u: a cool companion that is tried in a warm one's place, and the heaviest warm one that it could be taken for.
_COOL, _SURELY_WARM = -0.15, 0.6
# It fits nearly as well if it loses under this share of what the warm one gains.
_NEARLY = 0.3
# How often the range of an unseen companion's mass is halved.
_BISECTIONS = 4
# A twin's share of the light. No companion has more, or it would be the primary.
TWINS_LIGHT = 0.5


def _by_light(engine: Engine, parameters: Parameters) -> bool:
    """A dwarf's companion with its own light has the mass of that light, which isochrones know better than Teff."""
    return bool(len(parameters.lights)) and not engine.own_light


def masses_of(engine: Engine, parameters: Parameters) -> FloatArray:
    """Each companion's u on the isochrone."""
    if not _by_light(engine, parameters):
        return parameters.masses
    primary, *others = engine.luminosities(parameters)
    pairs = zip(others, parameters.masses.tolist(), strict=True)
    return np.array([engine.mass_with_light(parameters.primary, light / primary, mass) for light, mass in pairs])


def ratios_of(engine: Engine, parameters: Parameters) -> FloatArray:
    """Each star's mass over the primary's, which comes first."""
    return engine.mass_ratios(parameters.with_masses(masses_of(engine, parameters)))


def ratio_slopes(engine: Engine, parameters: Parameters, star: int) -> tuple[list[int], FloatArray]:
    """The places of the parameters on which a companion's mass ratio depends, and its derivatives by them."""
    if not _by_light(engine, parameters):
        return parameters.places(*parameters_behind(star)), engine.ratio_slopes(parameters, star)
    places, ratio = parameters.places(mass_name(star), light_name(star)), ratios_of(engine, parameters)[star]
    nudged = (Parameters(parameters.vector + _STEP * np.eye(len(parameters))[place]) for place in places)
    return places, np.array([ratios_of(engine, each)[star] - ratio for each in nudged]) / _STEP


def ratio_error(fits: Fits, hypothesis: Hypothesis, fit: Fit, covariance: FloatArray, star: int) -> float:
    """The formal error and that of the lines of the least trusted network, for a primary of known mass."""
    engine, system, parameters = fit.engine, fit.system, fit.system.parameters
    places, slopes = ratio_slopes(engine, parameters, star)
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


def unseen_companion(engine: Engine, sb1: Fit, track: Track) -> dict[str, float | None]:
    """`light_max` and `q_max`: the most light of any companion, and the largest mass ratio of a dwarf with no more.

    The track's limit is weak if the star moves little. A dwarf of the main network is then ruled out by its chi2.
    """
    light, star = min(track.light_max, TWINS_LIGHT), sb1.system.primary
    # An evolved star's labels do not say how bright a dwarf would be beside it.
    if engine.own_light:
        return {"light_max": light}
    by_light = engine.mass_with_light(star, light / (1 - light)) if light < TWINS_LIGHT else 1.0
    if (mass := _heaviest_that_fits(engine, sb1, by_light)) < by_light:
        ratio = engine.light_ratio(Parameters.of(star, Companion(mass, star.broadening)))
        light = min(light, ratio / (1 + ratio))
    return {"light_max": light, "q_max": engine.ratio_at(star, mass) if mass < 1 else None}


def _heaviest_that_fits(engine: Engine, sb1: Fit, heaviest: float) -> float:
    """The largest u, up to this one, of a dwarf on a line of momentum that fits about as well as no companion."""
    limit, own = sb1.chi2 + engine.settings.visit_threshold * len(sb1.spectra) * sb1.scale, sb1.system.velocities

    def fits_within(mass: float) -> bool:
        pair = sb1.system.parameters.with_companion(Companion(mass, sb1.system.primary.broadening))
        q = engine.to_labels(pair).secondary.mass
        start = System(pair, own, engine.momentum, np.array(MomentumLine(q, float(own.min() + own.max()) / 2)))
        held = {mass_name(1): (mass, mass), "q_dyn": (q, q)}
        return refit(engine, sb1.spectra, [start], COARSE_TOLERANCE, limit, held).chi2 < limit

    # A pair has no veil, so it cannot be compared with a star that has.
    if heaviest <= 0 or sb1.system.parameters.strength is not None or fits_within(heaviest):
        return heaviest
    allowed, excluded = 0.0, heaviest if fits_within(0.0) else 0.0
    for _ in range(_BISECTIONS if excluded > allowed else 0):
        middle = (allowed + excluded) / 2
        allowed, excluded = (middle, excluded) if fits_within(middle) else (allowed, middle)
    return excluded
