"""Each star's mass and radius, and a companion's Teff error, from the isochrones behind the model."""

import math
from collections.abc import Mapping

import numpy as np

from ..base.arrays import FloatArray
from ..classification.star_types import star_type
from ..fitting.engine import Engine
from ..layout.stars import Companion, Parameters, Star
from ..spectra.settings import MAIN
from .gravity import best_errors, with_best_gravity
from .mass_ratios import masses_of

# As shares of a dwarf's mass and radius: what is allowed for the isochrones being wrong.
_MASS_FLOOR, _RADIUS_FLOOR = 0.05, 0.04
# In u: the step for a derivative.
_STEP = 0.05
_QUANTITIES = ("mass", "radius", "teff")


def _on_isochrone(engine: Engine, primary: Star, masses: FloatArray) -> FloatArray:
    """(stars, 3): the logs of mass, radius and Teff."""
    parameters = Parameters.of(primary, *(Companion(mass, engine.held_vmacro) for mass in masses))
    first, *others = engine.describe(parameters)
    stars = [engine.on_main_sequence(first), *others]
    sizes = [(engine.radius(star), star.teff) for star in stars]
    values = np.column_stack([engine.mass(primary) * engine.mass_ratios(parameters), sizes])
    return np.asarray(np.log(np.maximum(values, 1e-3)))


def _label_variance(engine: Engine, primary: Star, masses: FloatArray, errors: Mapping[str, float]) -> FloatArray:
    """What the errors of the primary's labels do to `_on_isochrone`."""

    def shift(label: str) -> FloatArray:
        above, below = (primary.but(**{label: getattr(primary, label) + sign * errors[label]}) for sign in (1, -1))
        return np.asarray(_on_isochrone(engine, above, masses) - _on_isochrone(engine, below, masses)) / 2

    teff, logg, feh = map(shift, ("teff", "logg", "feh"))
    return np.asarray(teff**2 + logg**2 + feh**2 + 2 * engine.calibration.teff_logg_correlation * teff * logg)


def sizes_of(
    engine: Engine, parameters: Parameters, label_errors: Mapping[str, float], ratio_errors: Mapping[int, float]
) -> dict[str, float]:
    """Keyed as the fields of a result. Only the companions in `ratio_errors`, which count from 1, are measured.

    A giant's labels do not give its mass, and so neither its radius.
    """
    if star_type(engine, parameters.primary) == "giant" and not ratio_errors:
        return {}
    primary, masses = with_best_gravity(engine, parameters.primary), masses_of(engine, parameters)
    masses, label_errors = masses.clip(engine.floor.mass, 1.0), best_errors(engine, primary, label_errors)
    logs = _on_isochrone(engine, primary, masses)
    variance = _label_variance(engine, primary, masses, label_errors) + np.square([_MASS_FLOOR, _RADIUS_FLOOR, 0.0])
    if engine.network.name != MAIN:
        # These isochrones are rougher. At a given log g, the radius goes as the root of the mass.
        least = engine.calibration.mass_error * np.array([1.0, 1.0 if engine.is_cool else 0.5, 0.0])
        affected = slice(1 if engine.own_light else None)
        variance[affected] = np.maximum(variance[affected], least**2)
    for star, error in ratio_errors.items():
        lighter, heavier = (
            _on_isochrone(engine, primary, np.clip(masses + sign * _STEP, engine.floor.mass, 1.0))[star]
            for sign in (-1, 1)
        )
        by_mass = (heavier - lighter) / max(heavier[0] - lighter[0], 1e-6)
        variance[star] += (by_mass * error / math.exp(logs[star, 0] - logs[0, 0])) ** 2
    values: dict[str, float] = {}
    for star in [0] * (star_type(engine, primary) != "giant") + list(ratio_errors):
        for name, value, share in zip(_QUANTITIES, np.exp(logs[star]), np.sqrt(variance[star]), strict=True):
            values |= {f"{name}{star + 1}": value, f"{name}{star + 1}_err": value * share}
    return {name: value for name, value in values.items() if name not in ("teff1", "teff1_err", "teff2", "teff3")}


def mass_from_motion(values: Mapping[str, float]) -> dict[str, float]:
    """The second star's mass from `q_dyn`, where that is known better than from the spectrum."""
    if not {"q_dyn", "q_dyn_err", "mass1"} <= values.keys() or None in (values["q_dyn"], values["q_dyn_err"]):
        return {}
    mass = values["q_dyn"] * values["mass1"]
    error = math.hypot(values["q_dyn"] * values["mass1_err"], values["q_dyn_err"] * values["mass1"])
    return {"mass2": mass, "mass2_err": error} if error < values.get("mass2_err", mass / 3) else {}
