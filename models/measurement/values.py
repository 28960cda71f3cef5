"""The reported fit's labels, mass ratios and motion, with their errors."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..classification.fits import Fits
from ..classification.star_types import BRIGHTEST_DWARF, star_type
from ..fitting.line_shapes import BLOCK
from ..fitting.motion import MOMENTUM, STEADY
from ..fitting.optimiser import Fit
from ..fitting.visit_velocities import VELOCITY_FLOOR
from ..layout.stars import SHARED_LABELS, mass_name
from ..records.correlations import Correlations
from .mass_ratios import ratio_error, ratio_slopes, ratios_of
from .momentum import line_errors, weighted_line
from .reported import Reported
from .sizes import sizes_of
from .unusual_metals import drift_errors

# In km/s: how far both stars must move for q_dyn and gamma to mean anything.
MIN_TRAVEL = 10.0
# Another minimum is about as good if it loses by under so many errors of that loss, and under this share of chi2.
_SIGMAS, _MOST_LOST = 3.0, 0.1


def _ratio_name(star: int, stars: int) -> str:
    return "q_spec" if stars == 2 else f"q{star + 1}"


def named_labels(fit: Fit) -> dict[str, float]:
    """The companions are numbered from the heaviest down. The vmacro of a star that rotates is held, so it has none."""
    parameters = fit.system.parameters
    stars, ratios = fit.engine.describe(parameters), ratios_of(fit.engine, parameters)
    values = parameters.primary.shared_labels()
    for place, k in enumerate([0, *(1 + np.argsort(-ratios[1:], kind="stable"))]):
        if vsini := float(parameters.vsini[k]):
            values |= {f"vsini{place + 1}": vsini} | ({"vsini": vsini} if len(stars) == 1 else {})
        else:
            values[f"vmacro{place + 1}"] = stars[k].broadening
        if k and not parameters.giants[k - 1]:
            values[_ratio_name(place, len(stars))] = float(ratios[k])
    return values


def values_of(fits: Fits, found: Reported) -> dict[str, float]:
    """Keyed as the fields of a result."""
    engine, system, parameters = found.fit.engine, found.fit.system, found.fit.system.parameters
    values, calibration = named_labels(found.fit), engine.calibration
    errors = {
        name: math.hypot(found.covariance[place, place] ** 0.5, calibration.label_error(name, system.primary.teff))
        for name, place in zip(SHARED_LABELS, parameters.places(*SHARED_LABELS), strict=True)
    }
    # A faint companion's mass comes from its light, which an evolved star's labels cannot scale.
    is_unscaled = bool(found.track and engine.own_light)
    is_dwarf = ~(found.too_faint | parameters.giants | is_unscaled)
    measured = {k: _ratio_name(k, system.stars) for k in (1 + np.flatnonzero(is_dwarf)).tolist()}
    errors |= {
        name: ratio_error(fits, found.hypothesis, found.fit, found.covariance, k) for k, name in measured.items()
    }
    for other in [*_rival_labels(fits, found, values, errors), named_labels(found.free)]:
        errors = {name: max(error, abs(other.get(name, values[name]) - values[name])) for name, error in errors.items()}
    errors |= {name: math.hypot(errors[name], drift) for name, drift in drift_errors(engine, system.primary).items()}
    values |= {f"{name}_err": error for name, error in errors.items()}
    stars, light, unmeasured = engine.describe(parameters), engine.luminosities(parameters), set[str]()
    for k, name in measured.items():
        values[f"{name}_err"] = math.hypot(errors[name], values[name] * calibration.mass_error * engine.own_light)
        values[f"teff{k + 1}"], values[f"logg{k + 1}"] = stars[k].teff, stars[k].logg
    for k, companion in enumerate(parameters.companions, 1):
        values[f"flux{k + 1}"] = light[k] / light.sum()
        if engine.own_light and (companion.light or 0.0) > BRIGHTEST_DWARF and not parameters.giants[k - 1]:
            # It has left the main sequence, so its Teff does not give its mass or gravity.
            lost = (_ratio_name(k, system.stars), f"logg{k + 1}", f"mass{k + 1}", f"radius{k + 1}")
            unmeasured |= {name + end for name in lost for end in ("", "_err")}
    if parameters.giants.any():
        values |= _second_giant(found)
    if is_unscaled:
        del values["q_spec"]
    of_labels, of_ratios = {name: errors[name] for name in SHARED_LABELS}, {k: errors[v] for k, v in measured.items()}
    values |= sizes_of(engine, parameters, of_labels, of_ratios)
    if engine.is_cool and star_type(engine, system.primary) == "cool_dwarf":
        unmeasured |= {"feh", "feh_err", "mgfe", "mgfe_err"}
    return {name: float(value) for name, value in (values | _motion_of(found)).items() if name not in unmeasured}


def correlations_of(found: Reported) -> Correlations:
    """Of the shared labels and the dwarfs' mass ratios. The model's error is taken to act through the same fit."""
    engine, parameters = found.fit.engine, found.fit.system.parameters
    rows = dict(zip(SHARED_LABELS, np.eye(len(parameters))[parameters.places(*SHARED_LABELS)], strict=True))
    for k in (1 + np.flatnonzero(~parameters.giants)).tolist():
        places, slopes = ratio_slopes(engine, parameters, k)
        rows[_ratio_name(k, parameters.stars)] = slopes @ np.eye(len(parameters))[places]
    slopes = np.array(list(rows.values()))
    covariance = slopes @ found.covariance @ slopes.T + 1e-30 * np.eye(len(rows))
    errors = np.sqrt(np.diag(covariance))
    return Correlations(tuple(rows), tuple(map(tuple, (covariance / np.outer(errors, errors)).tolist())))


def _second_giant(found: Reported) -> dict[str, float]:
    engine, parameters = found.fit.engine, found.fit.system.parameters
    (_, giant), (place,) = engine.describe(parameters), parameters.places(mass_name(1))
    error = math.hypot(found.covariance[place, place] ** 0.5, engine.calibration.label_error("teff", giant.teff))
    return {"teff2": giant.teff, "teff2_err": error, "logg2": giant.logg}


def _rival_labels(
    fits: Fits, found: Reported, values: Mapping[str, float], errors: Mapping[str, float]
) -> Iterator[dict[str, float]]:
    """Of each other minimum that is about as good as the best, and lies beyond the errors.

    The model's error sets how far two fits' chi2 differ by chance. It is measured by how that difference scatters
    between stretches of the spectrum (Vuong 1989).
    """
    bests = {} if found.track else dict.fromkeys(fits.other_minima(found.hypothesis), fits[found.hypothesis.free])
    for other, best in (bests | dict.fromkeys(found.rivals, found.fit)).items():
        if other.chi2 < best.chi2 * (1 + _MOST_LOST) and other.promised < 1 + _MOST_LOST * (other.chi2 - best.chi2):
            labels = named_labels(other)
            if any(abs(labels.get(name, values[name]) - values[name]) > error for name, error in errors.items()):
                losses = (other.residuals**2 - best.residuals**2).sum(0, dtype=np.float64)
                blocks = np.add.reduceat(losses, np.arange(0, len(losses), BLOCK))
                if other.chi2 - best.chi2 < _SIGMAS * blocks.std() * len(blocks) ** 0.5:
                    yield labels


def limit_markers(found: Reported, values: Mapping[str, float]) -> dict[str, bool]:
    """For each mass ratio among `values`, whether it is only an upper limit."""
    ratios = {_ratio_name(k, found.hypothesis.stars): bool(each) for k, each in enumerate(found.too_faint, 1)}
    return {f"{name}_limit": limited for name, limited in ratios.items() if name in values}


def _motion_of(found: Reported) -> dict[str, float]:
    """A moving pair's line of momentum, or the velocities of one or two stars that stand still."""
    model, system, (velocities, errors) = found.hypothesis.model, found.fit.system, found.velocities
    if track := found.track:
        # The primary's velocities scatter too, and gamma has their zero point.
        floor, (q_dyn, _) = found.fit.engine.calibration.velocity_floor, track.line
        by_primary = line_errors(system.velocities, errors * [1, 0], track.line, floor / (1 + q_dyn))
        q_error, gamma_error = np.hypot(track.line_errors, by_primary).tolist()
        return track.line._asdict() | {"q_dyn_err": q_error, "gamma_err": math.hypot(gamma_error, floor)}
    if model.stars == 2 and model.motion is MOMENTUM and np.ptp(system.velocities, axis=0).min() >= MIN_TRAVEL:
        line, calibration = system.line, found.fit.engine.calibration
        true_errors = calibration.velocity_error_factor * errors
        if len(system.parameters.lights) and not found.line_is_limited:
            # The pixels give blended visits more weight than their velocities deserve.
            line = weighted_line(velocities, true_errors, line)
        error = line_errors(velocities, true_errors, line, calibration.velocity_floor)
        return line._asdict() | {"q_dyn_err": error.q_dyn, "gamma_err": error.gamma}
    if model.stars == 3 or (model.on_visits and model.motion is not STEADY):
        return {}
    values: dict[str, float] = {}
    for k, (velocity, error) in enumerate(zip(system.velocities[0], (errors**-2.0).sum(0) ** -0.5, strict=True), 1):
        values |= {f"v{k}": velocity, f"v{k}_err": math.hypot(error, VELOCITY_FLOOR)}
    return values
