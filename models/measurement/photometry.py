"""How much brighter a star is than its labels allow. Twins with no velocity offset show only so."""

import math
from dataclasses import replace

import numpy as np

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..layout.stars import Companion, Parameters, Star
from ..records.brightness import Brightness
from ..records.flags import TARGET_FLAGS
from ..records.results import Result
from ..records.target import Facts
from ..records.visit import ROUGHEST_ERROR
from ..spectra.bundle import SOLAR_LOGG
from .gravity import best_errors, with_best_gravity
from .probability import EXCESS_ERROR, with_brightness, with_other_light
from .unusual_metals import drift_errors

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
# The relative error of a stated A_K. And by how many errors a rough one must exceed the usual, to be a real cloud's.
_OF_DUST, _CLOUD = 0.2, 3.0
# In magnitudes: the trends of real dwarfs' delta_mag, until a run has measured its own. They are with Teff, with each
# dex of [Fe/H], and between the pipelines of SDSS-V and of the earlier releases.
_TEFF_TREND, _FEH_TREND, _PIPELINE_OFFSET, _NEW_PIPELINE = 0.1, 0.45, 0.25, 19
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


def colour(engine: Engine, parameters: Parameters, band: str) -> float:
    """The magnitude in this band less that in H, if each star has the colours of a dwarf of its Teff."""
    light, teffs = engine.luminosities(parameters), [star.teff for star in engine.describe(parameters)]
    return -2.5 * math.log10(light @ 10 ** (0.4 * np.interp(teffs, _COLOUR_TEFF, _TO_H[band])) / light.sum())


def extinction(facts: Facts, parallax: float) -> tuple[float, float]:
    """A_K and its error. One with an error of its own is weighed against what is usual at the star's distance."""
    usual = min(_UNKNOWN_DUST / parallax, _MOST_DUST)
    if facts.a_k is None:
        return usual, usual
    error = math.hypot(facts.a_k_err or 0.0, _OF_DUST * facts.a_k)
    if not facts.a_k_err or facts.a_k - usual > _CLOUD * math.hypot(facts.a_k_err, usual):
        return facts.a_k, error
    weight = usual**2 / (usual**2 + facts.a_k_err**2)
    return usual + weight * (facts.a_k - usual), math.sqrt(weight) * error


def observed_magnitude(facts: Facts, teff: float) -> tuple[float, float] | None:
    """M_H and its error; None without a magnitude and a good parallax."""
    band = next((band for band in _BANDS if getattr(facts, f"{band}_mag") is not None), None)
    if band is None or facts.parallax is None or not facts.parallax_err or facts.parallax_err < 0:
        return None
    parallax_err = facts.parallax_err * (facts.ruwe if facts.ruwe and facts.ruwe > _HIGH_RUWE else 1.0)
    if facts.parallax < LEAST_PARALLAX_SNR * parallax_err:
        return None
    (dust, colour_error), (a_k, a_k_error) = _BANDS[band], extinction(facts, facts.parallax)
    apparent = getattr(facts, f"{band}_mag") + np.interp(teff, _COLOUR_TEFF, _TO_H[band]) - dust * a_k
    errors = (
        getattr(facts, f"{band}_mag_err") or _MAGNITUDE_ERROR,
        colour_error,
        dust * a_k_error,
        5 / math.log(10) * parallax_err / facts.parallax,
    )
    return float(apparent + 5 * math.log10(facts.parallax / 100)), math.hypot(*errors)


def with_excess_light(
    engine: Engine, result: Result, facts: Facts, star: Star, system: Parameters
) -> tuple[Result, Brightness | None]:
    """The result with its brightness against this one star, if that is known. `system` is the chosen fit's stars."""
    if (observed := observed_magnitude(facts, star.teff)) is None:
        return result, None
    (magnitude, photometric), calibration, best = observed, engine.calibration, with_best_gravity(engine, star)
    predicted, shifts = absolute_magnitude(engine, Parameters.of(best)), {}
    for label, error in best_errors(engine, star, _label_errors(engine, result, system.primary)).items():
        nudged = best.but(**{label: getattr(best, label) + error})
        shifts[label] = absolute_magnitude(engine, Parameters.of(nudged)) - predicted
    shared = 2 * calibration.teff_logg_correlation * shifts["teff"] * shifts["logg"]
    of_labels = math.sqrt(math.hypot(*shifts.values()) ** 2 + shared)
    own = math.hypot(photometric, calibration.magnitude_error, of_labels)
    is_new = (result.release or 0) >= _NEW_PIPELINE > (engine.bundle.release_of_labels or 0)
    trends = math.hypot(_TEFF_TREND, _FEH_TREND * star.feh, _PIPELINE_OFFSET * is_new)
    expected = None
    if system.stars > 1:
        fitted = system.with_primary(with_best_gravity(engine, system.primary))
        expected = predicted - absolute_magnitude(engine, fitted)
    result = replace(result, delta_mag_err=math.hypot(own, trends), delta_mag_fit=expected)
    # Metal-poor stars and those of the new pipeline seem too bright, never too faint.
    faint_error = math.hypot(own, _TEFF_TREND, _FEH_TREND * max(star.feh, 0.0))
    scatter = math.hypot(own * calibration.brightness_scatter, trends)
    result = with_photometry(engine, result, predicted - magnitude, lines_were_apart(result), scatter, faint_error)
    return result, Brightness(star.teff, star.logg, star.feh, star.mgfe, photometric, of_labels)


def _label_errors(engine: Engine, result: Result, primary: Star) -> dict[str, float]:
    """Without their drift with [Fe/H], which is among the trends. A label that the user fixed has the model's error."""
    drifts, errors = drift_errors(engine, primary), {}
    for label in ("teff", "logg", "feh"):
        if (stated := getattr(result, f"{label}_err")) is None:
            errors[label] = engine.calibration.label_error(label, primary.teff)
        else:
            errors[label] = math.sqrt(stated**2 - drifts[label] ** 2)
    return errors


def excess_of_pairs(engine: Engine, star: Star, blended: bool) -> tuple[FloatArray, FloatArray]:
    """Mass ratios, and their delta_mag. One star fitted to a `blended` pair comes out between the two, so fainter."""
    masses = _MASSES if engine.floor.cooler is None else np.concatenate([_COOL_MASSES, _MASSES])
    pairs = [Parameters.of(star, Companion(mass, star.broadening)) for mass in masses]
    light = np.array([engine.light_ratio(pair) for pair in pairs])
    excess = 2.5 * (np.log10(1 + light) - blended * light / (1 + light) * np.log10(light))
    return np.array([engine.to_labels(pair).secondary.mass for pair in pairs]), np.maximum.accumulate(excess)


def with_photometry(
    engine: Engine,
    result: Result,
    delta_mag: float,
    apart: bool,
    scatter: float | None = None,
    faint_error: float | None = None,
) -> Result:
    """The result with all that follows from `delta_mag`. It needs no spectra, so a run can calibrate it later.

    `scatter` is that of single stars' delta_mag, if it is not the calibration's share of the error. `faint_error` is
    the error towards the faint side, if that is smaller.
    """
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
    scatter = scatter or error * engine.calibration.brightness_scatter
    reach = _OUTLYING * (error if expected is None else max(error, math.hypot(scatter, EXCESS_ERROR)))
    if expected is not None and delta_mag < expected - (_OUTLYING * faint_error if faint_error else reach):
        flags.add("underluminous")
    added = _MISSED_EXCESS if expected is None else expected
    p_multiple = with_brightness(result.p_spectrum, delta_mag, scatter, added)
    tips_the_scale = expected is None and p_multiple > max(result.p_spectrum, 0.5)
    if tips_the_scale or delta_mag > (expected or 0.0) + reach:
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
