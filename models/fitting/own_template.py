"""A lone star's velocities from its own lines. Each visit's template is the mean of the other visits."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import FloatArray
from ..base.grid import PIXEL_VELOCITY
from ..kernels.rows import SMOOTHING, running_mean
from ..kernels.scan import correlate
from ..records.visit import UNKNOWN_ERROR
from .line_shapes import BLOCK, DEPTH, SHIFT, WIDTH, line_modes, profile_step
from .observations import ERROR_SLACK
from .optimiser import Fit
from .rest_frame import at_rest, mean_of
from .velocity_search import REACH
from .visit_velocities import Velocities, refined_velocities

# The steps end when none moves a visit by more than this share of its error.
_MOST_STEPS, _SETTLED = 6, 0.2
# In errors: a weaker match may have been found in the noise. A visit that correlates less is of another star.
_LEAST_MATCH, _LEAST_RESEMBLANCE = 6.0, 0.7
# The sky's residuals repeat between visits too. Lines are a star's if their slopes are steeper than the sky's, as a
# share of the continuum a pixel; or if they correlate this well with a model star's.
_STEEPER_THAN_SKY, _LIKE_A_STAR = 0.007, 0.3
# In pixels: a sharp-lined star's lines are narrower than this.
_NARROW = 21
# A model whose reduced chi2 is under this is as good a template as the star itself.
_GOOD_MODEL = 2.0


class OwnVelocities(NamedTuple):
    """`resemblance` is each visit's correlation with the others, as it would be without noise."""

    velocities: Velocities
    resemblance: FloatArray


def best_velocities_of(fit: Fit) -> Velocities:
    """By the model; or for a lone star by its own lines, if those give smaller errors."""
    by_model = refined_velocities(fit)
    if fit.system.stars > 1 or len(fit.spectra) == 1 or fit.reduced_chi2 < _GOOD_MODEL:
        return by_model
    own = own_velocities(fit).velocities
    return own if np.linalg.norm(own.errors) < np.linalg.norm(by_model.errors) else by_model


def own_velocities(lone: Fit) -> OwnVelocities:
    """For two or more visits. The fit, however poor, gives the zero point and stands in where no lines are seen."""
    engine, spectra, by_model = lone.engine, lone.spectra, lone.system.velocities[:, 0]
    velocities, step = _scanned(lone), profile_step(lone.system.parameters.vsini[0] / 2)
    for _ in range(_MOST_STEPS):
        lines, weight = at_rest(engine, spectra, spectra.lines, velocities)
        match = _against_the_others(lines, weight, step)
        seen = match.significance > _LEAST_MATCH
        moves = np.where(seen, match.moves, 0.0).clip(-step, step)
        velocities = velocities + moves * PIXEL_VELOCITY
        if (np.abs(moves) < _SETTLED * match.errors).all():
            break
    seen &= (match.resemblance > _LEAST_RESEMBLANCE) & _is_stellar(lone, match.steepness, step)
    seen &= seen.sum() > 1
    errors = np.where(seen, np.minimum(match.errors * PIXEL_VELOCITY, UNKNOWN_ERROR), UNKNOWN_ERROR)
    zero = np.median((by_model - velocities)[seen]) if seen.any() else 0.0
    values = np.where(seen, velocities + zero, by_model)
    return OwnVelocities(Velocities(values[:, None], errors[:, None]), match.resemblance)


def _scanned(lone: Fit) -> FloatArray:
    """To the nearest pixel, against the best visit."""
    engine, spectra, half = lone.engine, lone.spectra, round(REACH / PIXEL_VELOCITY)
    best = np.array([spectra.weight.sum(1).argmax()])
    (centre,), visit = lone.system.velocities[best, 0], spectra.select(best)
    template, _ = at_rest(engine, visit, visit.lines, np.array([centre]))
    # As every other template is, or the kernel would be compiled again.
    template.flags.writeable = False
    firsts = (centre - spectra.frames) / PIXEL_VELOCITY - half
    rows = zip(spectra.lines, spectra.weight, firsts, strict=True)
    peaks = [
        correlate(template, row, weight, engine.chips, first, 2 * half + 1)[0].argmax() for row, weight, first in rows
    ]
    return np.asarray(centre + (np.array(peaks) - half) * PIXEL_VELOCITY)


class _Match(NamedTuple):
    """For each visit, with `moves` and `errors` in pixels; and the rms slope of the lines that the visits share."""

    moves: FloatArray
    errors: FloatArray
    significance: FloatArray
    resemblance: FloatArray
    steepness: float


def _against_the_others(lines: FloatArray, weight: FloatArray, step: int) -> _Match:
    """Each sum pairs a visit with the others, and none with itself, so their noise adds nothing to it."""
    (mean, total), found, blocks = mean_of(lines, weight), [], np.arange(0, lines.shape[1], BLOCK)
    for own, own_weight in zip(lines, weight, strict=True):
        rest = np.maximum(total - own_weight, 0.0)
        others = (mean * total - own * own_weight) / (rest + 1.0)
        joint = own_weight * rest / (total + 1e-9)
        ours, theirs = line_modes(own, step, 3), line_modes(others, step, 3)
        # The depth and width of the lines change between visits, and say nothing of their place.
        shapes = (ours + theirs)[[DEPTH, WIDTH]] / 2
        gram = (shapes * joint) @ shapes.T + np.eye(2)
        change = own - others - np.linalg.solve(gram, (shapes * joint) @ (own - others)) @ shapes
        slopes = joint * theirs[SHIFT]
        # Noise in the template would pull at any place, so the pulls are summed with the template's own slopes.
        pulls = np.add.reduceat(slopes * change, blocks, dtype=np.float64)
        information = max(float(slopes @ line_modes(own, 1, 3)[SHIFT]), 1e-9)
        power, pixels = max(float(joint * own @ others), 1e-9), np.count_nonzero(joint)
        unexplained = max(float(joint * change @ change) - ERROR_SLACK * pixels, 0.0)
        noise = max(float(joint * change @ change) / (pixels + 1), 1.0) * float(joint * others @ others) + 1e-9
        # The others' mean has an error of its own, and moves when they do.
        share = float(rest.sum() / total.sum())
        error = (share * max(float(pulls @ pulls), float(slopes @ theirs[SHIFT]))) ** 0.5 / information
        move, slope = -share * pulls.sum() / information, information / step / (joint.sum() + 1e-9)
        found.append((move, error, power / noise**0.5, (power / (power + unexplained)) ** 0.5, slope))
    moves, errors, significance, resemblance, squares = np.array(found, np.float64).T
    return _Match(moves, errors, significance, resemblance, float(np.average(squares, weights=weight.sum(1)) ** 0.5))


def _is_stellar(lone: Fit, steepness: float, step: int) -> bool:
    """Hydrogen's broad lines do not count, since the sky's narrow ones would outweigh them in a velocity."""
    spectra, smoothing = lone.spectra, min(_NARROW * step | 1, SMOOTHING)
    narrow = lone.model - running_mean(lone.model, np.ones_like(lone.model), smoothing)
    model, data = (np.roll(rows, -step, 1) - np.roll(rows, step, 1) for rows in (narrow, spectra.flux))
    # A slope beside a masked pixel is not the star's.
    weight = np.minimum(np.roll(spectra.weight, step, 1), np.roll(spectra.weight, -step, 1))
    along_the_model = np.vdot(weight * model, data) / (np.vdot(weight * model, model) * weight.sum() + 1e-9) ** 0.5
    # Broad lines are fewer, and so correlate more by chance.
    return bool(steepness > _STEEPER_THAN_SKY or along_the_model / (2 * step) > _LIKE_A_STAR * step**0.5 * steepness)
