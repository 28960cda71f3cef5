"""What a system must be, whatever its evidence. Each is a comparison that the richer hypothesis has to pass."""

from collections.abc import Iterator

import numpy as np

from ..fitting.blending import separations
from ..fitting.engine import VSINI_BOUNDS
from ..fitting.motion import Momentum
from ..fitting.optimiser import Fit, System
from ..fitting.untangle import with_a_steady_star
from ..fitting.velocity_search import BLENDED
from ..layout.stars import GIANT_LOGG
from ..records.comparison import Comparison
from . import ranges
from .comparisons import compared
from .fits import Fits
from .hypotheses import Freedom, Hypothesis

# Two components are one star if they travel this many km/s together, their offset changes by under this share of
# that, and it stays under this many km/s. A star that moves by under that share of another's range is steady.
_TRAVEL, _IN_STEP, _UNSPLIT = 5.0, 0.3, 30.0
# The least mass ratio of two giants. It allows for the errors of their velocities, and for mass that one has lost.
_EQUAL_MASSES = 0.6
# In km/s: a star that rotates faster has no narrow lines left.
_WASHED_OUT = 200.0
# Below this [Fe/H], or this correlation with the data, one star is tried with weaker lines.
_METAL_POOR, _UNLIKE = -0.5, 0.95
# It is beyond the model if they have under this share of their depth, and gain this share of what companions do.
_WEAK, _BY_DILUTION = 0.75, 0.7


def of_added_star(fits: Fits, richer: Hypothesis, simpler: Hypothesis) -> Iterator[Comparison]:
    """Those that apply to this system."""
    fit = fits[richer]
    if fit.system.parameters.giants.any():
        yield compared(fits, "giants_part", richer, simpler, _trading(fit.system), 1.0)
    elif fit.engine.own_light:
        # No label follows a giant's carbon and nitrogen, and few companions can shine beside it.
        yield compared(fits, "not_a_giant", richer, simpler, fit.system.primary.logg, GIANT_LOGG)
    if richer.stars == 2 and (fits.prepared.has_disc or fit.system.parameters.widths[1] > _WASHED_OUT):
        yield compared(fits, "own_lines", richer, simpler, _distinctness(fit.system), 1.0)
    if richer.stars == 3:
        yield compared(fits, "lines_part", richer, simpler, _parting(fit.system), 1.0)
    elif np.ptp(fits[richer.free].system.velocities.mean(1)) > _TRAVEL:
        yield compared(fits, "not_in_step", richer, simpler, _independence(fits[richer.free]), 1.0)


def _distinctness(pair: System) -> float:
    """Under 1 if the companion's lines are washed out or never part from the primary's. It then only adds light."""
    return float(min(separations(pair).max(), _WASHED_OUT / (pair.parameters.widths[1] + 1e-3)))


def _trading(giants: System) -> float:
    """Under 1 unless their lines part, and move against each other as two nearly equal masses do.

    A giant in the next fibre would not, and nor would spots.
    """
    if not isinstance(giants.motion, Momentum):
        return 0.0
    travels = np.ptp(giants.velocities, axis=0)
    return float(min(separations(giants).max(), travels.min() / max(_TRAVEL, _EQUAL_MASSES * travels.max())))


def _independence(pair: Fit) -> float:
    """Under 1 if the velocities lie on a line of slope near +1, at an offset that does not split lines.

    A real pair can move in step too, on an orbit about a third star; its lines are then distinct.
    """
    velocities = pair.system.velocities
    travel, offsets = np.ptp(velocities.mean(1)), np.abs(velocities[:, 1] - velocities[:, 0])
    if (found := float(max(np.ptp(offsets) / (_IN_STEP * travel), np.median(offsets) / _UNSPLIT))) > 1:
        return found
    # One star that passes a steady one gives the same pattern, if the two are confused.
    travels = np.ptp(with_a_steady_star(pair).velocities, axis=0)
    return max(found, float(_IN_STEP * travels.max() / (travels.min() + 1e-3)))


def _parting(triple: System) -> float:
    """Under 1 if two components never part; or if one is broad or wanders, and keeps to rotators' lines as spots do."""
    velocities, parameters = triple.velocities, triple.parameters
    offsets = np.abs(velocities[:, :, None] - velocities[:, None]) + np.diag([np.inf] * triple.stars)
    beyond_rotators = (offsets / (parameters.vsini + 1e-3)).min(2).max(0)
    like_spots = np.maximum(parameters.widths, np.ptp(velocities, axis=0)) > BLENDED
    return float(min([*separations(triple).max(0), *beyond_rotators[1:][like_spots[1:]]]))


def of_the_model(fits: Fits, chosen: Hypothesis) -> Iterator[Comparison]:
    """Whether any network can show the spectrum at all."""
    fit, lone = fits[chosen], chosen.with_stars(1)
    resemblance = ranges.resemblance(fit, fits.remembered(ranges.line_power, fit))
    yield compared(fits, "resemblance", chosen, None, resemblance, fit.engine.calibration.least_resemblance)
    if (room := ranges.room(fit, fits[lone])) <= ranges.AT_LIMIT:
        # Rotation and a further star trade with Teff and log g, so the fit without them must run into a limit too.
        plain = chosen.but(freedoms=Freedom.COOL_COMPANION)
        room = max(room, ranges.room(fits[plain.with_stars(min(chosen.stars, 2))], fits[plain.with_stars(1)]))
    # A star with no lines at all passes for the fastest of rotators.
    room = min(room, 1 - fit.system.parameters.vsini[0] / VSINI_BOUNDS[1])
    yield compared(fits, "within_range", chosen, None, room, ranges.AT_LIMIT)
    if fit.engine.is_cool or Freedom.LINE_STRENGTH in chosen.freedoms:
        return
    for name, engine in fits.prepared.engines.items():
        is_suspect = name == chosen.network and fits[lone].system.primary.feh < _METAL_POOR
        if is_suspect or (resemblance < _UNLIKE and not engine.is_cool):
            fits.make([lone.but(network=name).with_freedom(Freedom.LINE_STRENGTH)])
    if weakened := with_weak_lines(fits, lone):
        # A companion that was vetoed may still be what weakens the lines.
        with_companions = min(fit.chi2, fits.made.get(lone.with_stars(2), fit).chi2)
        gain, by_companions = fits[lone].chi2 - fits[weakened].chi2, fits[lone].chi2 - with_companions
        if gain > max(fit.engine.settings.visit_threshold * fit.scale, _BY_DILUTION * by_companions):
            strength = np.exp(fits[weakened].system.parameters.strength or 0.0)
            yield compared(fits, "line_strength", weakened, None, strength, _WEAK)


def with_weak_lines(fits: Fits, lone: Hypothesis) -> Hypothesis | None:
    """The best of this star's fits with lines of any depth, on the networks on which that has been tried."""
    each = (lone.but(network=name).with_freedom(Freedom.LINE_STRENGTH) for name in fits.prepared.engines)
    return min(filter(fits.made.__contains__, each), key=lambda weakened: fits[weakened].chi2, default=None)
