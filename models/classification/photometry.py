"""How much brighter a star is than its labels allow. Twins with no velocity offset show only so."""

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..layout.stars import Companion, Parameters, Star
from ..records.flags import TARGET_FLAGS
from ..records.results import Result
from ..records.target import Facts
from ..records.visit import ROUGHEST_ERROR
from ..spectra.bundle import SOLAR_LOGG
from .probability import with_brightness, with_other_light

SUN, SOLAR_H = Parameters.of(Star(5772.0, SOLAR_LOGG, 0.0, 0.0, 3.0)), 3.32
# Dwarfs' 2MASS colours (Pecaut & Mamajek 2013): Teff, then what takes J and K to H.
_COLOUR_TEFF = (4000, 4400, 4800, 5300, 5770, 6200, 6500, 7000)
_TO_H = {
    "h": (0.0,) * 8,
    "k": (0.16, 0.13, 0.11, 0.09, 0.07, 0.06, 0.05, 0.045),
    "j": (-0.62, -0.57, -0.49, -0.39, -0.29, -0.23, -0.19, -0.14),
}
# For each band: extinction over A_K (Indebetouw et al. 2005), and the error of taking it to H.
_BANDS = {"h": (1.55, 0.0), "k": (1.0, 0.02), "j": (2.5, 0.04)}
# In magnitudes: a usual 2MASS error, and the unknown A_K for each kiloparsec and at most.
_MAGNITUDE_ERROR, _UNKNOWN_DUST, _MOST_DUST = 0.03, 0.05, 0.2
# The relative error of a stated A_K.
_OF_DUST = 0.2
# The masses at which a companion's light is tabulated, and both stars' vmacro in km/s.
_COOL_MASSES, _MASSES, _VMACRO = np.array([-1, -0.5]), np.linspace(0, 1, 7), 5.0
# A Gaussian's width over its median deviation, and how many widths the main peak spans either way.
_MEDIAN_TO_WIDTH, _PEAK_WIDTHS, _PEAK_ROUNDS = 1.48, 2, 5
LEAST_PARALLAX_SNR = 5.0
# A RUWE above this says that the parallax's error is too small by about that factor.
_HIGH_RUWE = 1.4
# In errors: how far a star must lie from its fit to be flagged.
_OUTLYING = 2.3
# In magnitudes: what a companion that the spectrum missed adds. Most are near twins, and the rest add less.
_MISSED_EXCESS = 0.5
# In km/s: two stars this far apart show double lines.
APART = 10.0


def absolute_magnitude(engine: Engine, parameters: Parameters) -> float:
    """M_H of all the stars of a system."""
    return SOLAR_H - 2.5 * math.log10(engine.luminosities(parameters).sum() / engine.luminosities(SUN)[0])


def observed_magnitude(facts: Facts, teff: float) -> tuple[float, float] | None:
    """M_H and its error; None without a magnitude and a good parallax."""
    band = next((band for band in _BANDS if getattr(facts, f"{band}_mag") is not None), None)
    if band is None or facts.parallax is None or not facts.parallax_err or facts.parallax_err < 0:
        return None
    parallax_err = facts.parallax_err * (facts.ruwe if facts.ruwe and facts.ruwe > _HIGH_RUWE else 1.0)
    if facts.parallax < LEAST_PARALLAX_SNR * parallax_err:
        return None
    dust, colour_error = _BANDS[band]
    apparent = getattr(facts, f"{band}_mag") + np.interp(teff, _COLOUR_TEFF, _TO_H[band]) - dust * (facts.a_k or 0.0)
    errors = (
        getattr(facts, f"{band}_mag_err") or _MAGNITUDE_ERROR,
        colour_error,
        dust * (min(_UNKNOWN_DUST / facts.parallax, _MOST_DUST) if facts.a_k is None else _OF_DUST * facts.a_k),
        5 / math.log(10) * parallax_err / facts.parallax,
    )
    return float(apparent + 5 * math.log10(facts.parallax / 100)), math.hypot(*errors)


def excess_light(engine: Engine, facts: Facts, star: Star, errors: dict[str, float]) -> tuple[float, float] | None:
    """delta_mag and its error for one star of these labels. `errors` are those of teff, logg and feh."""
    if (observed := observed_magnitude(facts, star.teff)) is None:
        return None
    (magnitude, magnitude_error), calibration = observed, engine.calibration
    predicted, shifts = absolute_magnitude(engine, Parameters.of(star)), {}
    for label, error in errors.items():
        nudged = star.but(**{label: getattr(star, label) + error})
        shifts[label] = absolute_magnitude(engine, Parameters.of(nudged)) - predicted
    variance = math.hypot(magnitude_error, calibration.magnitude_error, *shifts.values()) ** 2
    variance += 2 * calibration.teff_logg_correlation * shifts["teff"] * shifts["logg"]
    return predicted - magnitude, math.sqrt(variance)


def excess_of_pairs(engine: Engine, star: Star, blended: bool) -> tuple[FloatArray, FloatArray]:
    """Mass ratios, and their delta_mag. One star fitted to a `blended` pair comes out between the two, so fainter."""
    masses = _MASSES if engine.floor.cooler is None else np.concatenate([_COOL_MASSES, _MASSES])
    pairs = [Parameters.of(star, Companion(mass, star.broadening)) for mass in masses]
    light = np.array([engine.light_ratio(pair) for pair in pairs])
    excess = 2.5 * (np.log10(1 + light) - blended * light / (1 + light) * np.log10(light))
    return np.array([engine.to_labels(pair).secondary.mass for pair in pairs]), np.maximum.accumulate(excess)


def with_photometry(engine: Engine, result: Result, delta_mag: float, apart: bool) -> Result:
    """The result with all that follows from `delta_mag`. It needs no spectra, so a zero point can be changed later."""
    assert result.delta_mag_err is not None and result.p_spectrum is not None
    error, expected = result.delta_mag_err, result.delta_mag_fit
    star = Star.from_record(vars(result), _VMACRO)
    engine, q_phot = engine.holding(star), None
    if delta_mag > error and not engine.own_light:
        ratios, excess = excess_of_pairs(engine, star, not apart)
        q_phot = float(np.interp(delta_mag, excess, ratios)) if delta_mag > excess[0] else None
    flags = set(result.flags) - {"overluminous", "underluminous", "unexplained_light"}
    if delta_mag > _OUTLYING * error:
        flags.add("overluminous")
    if expected is not None and delta_mag < expected - _OUTLYING * error:
        flags.add("underluminous")
    scatter = error * engine.calibration.brightness_scatter
    added = _MISSED_EXCESS if expected is None else expected
    p_multiple = with_brightness(result.p_spectrum, delta_mag, scatter, added)
    tips_the_scale = expected is None and p_multiple > max(result.p_spectrum, 0.5)
    if tips_the_scale or delta_mag > (expected or 0.0) + _OUTLYING * error:
        flags.add("unexplained_light")
    return replace(
        result,
        delta_mag=delta_mag,
        q_phot=q_phot,
        p_multiple=p_multiple,
        p_companion=with_other_light(result, p_multiple),
        flags=tuple(flag for flag in TARGET_FLAGS if flag in flags),
    )


def widest_offset(result: Result) -> float | None:
    """The greatest |v1 - v2|, in any spectrum that shows the second star's lines."""
    seen = (visit for visit in result.visits if (visit.v2_err or 0.0) < ROUGHEST_ERROR)
    pairs = [(result.v1, result.v2), *((visit.v1, visit.v2) for visit in seen)]
    return max((abs(v1 - v2) for v1, v2 in pairs if v1 is not None and v2 is not None), default=None)


def lines_were_apart(result: Result) -> bool:
    """One star fitted to double lines means nothing, so delta_mag then compares with the primary."""
    return (widest_offset(result) or 0.0) > APART


def centre_of_singles(delta_mag: FloatArray) -> float:
    """The middle of the main peak. Unseen pairs lie to its bright side, so its width is taken from the faint one."""
    centre = float(np.median(delta_mag))
    for _ in range(_PEAK_ROUNDS):
        width = _MEDIAN_TO_WIDTH * float(np.median(centre - delta_mag[delta_mag <= centre]))
        centre = float(np.median(delta_mag[np.abs(delta_mag - centre) <= _PEAK_WIDTHS * width]))
    return centre
