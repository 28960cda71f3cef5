"""Where a fit lies against the range of its network, and against the seams between the networks."""

from typing import NamedTuple

import numpy as np

from ..fitting.engine import Engine
from ..fitting.observations import ERROR_SLACK
from ..fitting.optimiser import Fit
from ..layout.stars import Star

# A label within this share of its range from a limit lies on it.
AT_LIMIT = 0.003
# The reduced chi2 that wrong error bars can give; and how much the variance of a network's error may exceed the usual.
_WORST_NOISE, _WORST_MODEL = 5.0, 2.0
# In dex: how far a false companion can lift a giant's log g off its limit.
_LIFTED = 0.2
# No subgiant is cooler than this, so such a star is evolved only with a log g that is lower by so much.
_COOLEST_SUBGIANT, _BELOW_SUBGIANTS = 4500.0, 0.5


class Margin(NamedTuple):
    """How far the main network's edges are moved in: in K at the cool and the hot one, and in log g at two Teffs."""

    cool: float = 0.0
    hot: float = 0.0
    loggs: tuple[float, float] = (0.0, 0.0)


# The main network has met only dwarfs, so it draws a subgiant part of the way to their log g, and a cool one furthest.
_MARGIN_TEFFS = (5400.0, 6000.0)
EDGE, NEAR, FAR = Margin(), Margin(200.0, 200.0, (0.38, 0.2)), Margin(-150.0, -400.0, (-0.4, -0.4))


def lies_towards(other: Engine, star: Star, margin: Margin = EDGE) -> bool:
    """Whether the star lies beyond the main network, on the side of the other engine's."""
    lower, upper = other.settings.lower, other.settings.upper
    if other.is_cool:
        return star.teff < lower.teff + margin.cool
    logg = float(np.interp(star.teff, _MARGIN_TEFFS, margin.loggs))
    logg -= _BELOW_SUBGIANTS if star.teff < _COOLEST_SUBGIANT and logg <= 0 else 0.0
    return star.logg < lower.logg + logg or star.teff > upper.teff - margin.hot


def positions(fit: Fit) -> dict[str, float]:
    """Each of the primary's shared labels, from 0 at its network's lower limit to 1 at the upper."""
    lower, upper = fit.engine.lower.shared_labels(), fit.engine.upper.shared_labels()
    labels = fit.system.primary.shared_labels()
    return {name: (value - lower[name]) / (upper[name] - lower[name]) for name, value in labels.items()}


def labels_at_bound(fit: Fit) -> tuple[str, ...]:
    return tuple(name for name, position in positions(fit).items() if not AT_LIMIT < position < 1 - AT_LIMIT)


def room(fit: Fit, one_star: Fit) -> float:
    """The least share of a label's range between the primary and a limit that stars beyond the network run into.

    Hot and cool stars run into one of Teff. Giants run into that of log g, and then add a companion.
    """
    engine, star, places = fit.engine, fit.system.primary, positions(fit)
    rooms = [places["teff"], 1 - places["teff"]]
    if engine.own_light:
        # Too weak a line would be diluted by a companion with its own light.
        rooms += [places["logg"], places["feh"]]
    elif star.teff < engine.calibration.turn_off_teff and star.logg < engine.lower.logg + _LIFTED:
        rooms += [places["logg"], positions(one_star)["logg"]]
    return min(rooms)


def line_power(fit: Fit) -> float:
    """The chi2 of the fit's stars against a flat spectrum."""
    model, weight = fit.engine.predict(fit.spectra, fit.system.parameters, fit.system.velocities), fit.spectra.weight
    lines = model - np.vdot(weight, model) / weight.sum()
    return float(np.vdot(weight * lines, lines))


def resemblance(fit: Fit, power: float) -> float:
    """The correlation of model and data, as it would be without noise. `power` is the fit's `line_power`."""
    unexplained = max(fit.reduced_chi2 - ERROR_SLACK, 0.0) * fit.spectra.pixels
    return float(np.sqrt(power / (power + unexplained))) if unexplained else 1.0


def misfit(fit: Fit, power: float) -> float:
    """Its chi2, over the most that noise and the network's errors give. The latter grow with S/N."""
    calibration, spectra = fit.engine.calibration, fit.spectra
    of_model = calibration.continuum_error**2 * spectra.weight.sum() + calibration.depth_error**2 * power
    return float(fit.chi2 / (_WORST_NOISE * spectra.pixels + _WORST_MODEL * of_model))
