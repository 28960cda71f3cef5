"""Whether two stars' free velocities lie on a line of momentum, and how well they fix it."""

import numpy as np
from scipy.optimize import least_squares

from ..base.arrays import FloatArray
from ..fitting.engine import Engine
from ..fitting.optimiser import System
from ..fitting.stages import Stage
from ..fitting.untangle import alternatives
from ..layout.stars import MomentumLine

# In km/s: what spots, convection and the wavelength scale add to any velocity.
VELOCITY_FLOOR = 0.25
# And this share of a star's broadening, since broad lines blend with their neighbours.
_OF_WIDTH = 0.04
_TRIALS = 240
# How many visits' centres are tried as gamma, and how often each is improved.
_FIRST_GAMMAS, _ROUNDS = 8, 3
# In chi2: a visit that misses the line by this has half its weight.
_HALF_WEIGHT = 25
# Of this many visits, one may have gone wrong; and one more of every so many.
_ONE_IN, _ONE_MORE_IN = 6, 20
# In km/s: how far the primary's line profile, being wrong, moves a blended companion with as much light as itself; and
# the offset over which that fades.
_DRAG, _DRAG_REACH = 0.4, 20.0
# In km/s: a companion that blending may move by this much has settled on the primary's lines.
_DRAGGED = 2.0


def blending_errors(engine: Engine, system: System) -> FloatArray:
    """(spectra, stars) in km/s: what blending adds to the velocity of a faint companion with its own light."""
    errors = np.zeros(system.velocities.shape)
    if len(system.parameters.lights):
        primary, *others = engine.luminosities(system.parameters)
        offsets = system.velocities[:, 1:] - system.velocities[:, :1]
        drag = np.minimum(_DRAG * primary / np.array(others), _DRAG_REACH / 2)
        errors[:, 1:] = drag * np.exp(-((offsets / _DRAG_REACH) ** 2))
    return errors


def distance_from_line(engine: Engine, visits: Stage) -> float:
    """chi2 of the free velocities about their best line. The pixels must bear it out."""
    spectra, pair = visits.spectra, visits.free_pair.system.parameters
    velocities, cost, covariance = alternatives(engine, spectra, visits.free_pair)
    inflation = visits.scale + spectra.weight.mean(1) / engine.calibration.model_snr**2
    ratios = engine.momentum.trial_ratios(_TRIALS)
    shares = np.array([np.ones_like(ratios), ratios]) / (1 + ratios)
    centre = velocities @ shares
    variance = np.einsum("noij,iq,jq->noq", covariance * inflation[:, None, None, None], shares, shares)
    variance += VELOCITY_FLOOR**2 + (_OF_WIDTH * pair.widths) ** 2 @ shares**2
    blending = blending_errors(engine, visits.free_pair.system)
    variance += (blending**2 @ shares**2)[:, None]
    # Each of a few visits' centres is tried as gamma, and then becomes the weighted mean of the visits that agree.
    gamma = centre[:: -(-len(centre) // _FIRST_GAMMAS)].reshape(-1, 1, 1, len(ratios))
    for _ in range(_ROUNDS):
        misses = (cost / inflation[:, None])[..., None] + (centre - gamma) ** 2 / variance
        nearest = misses.min(2, keepdims=True)
        weight = (misses == nearest) / variance / (1 + nearest / _HALF_WEIGHT)
        gamma = (weight * centre).sum((1, 2), keepdims=True) / weight.sum((1, 2), keepdims=True)
    kept = len(spectra) - min(len(spectra) // _ONE_IN, 1 + len(spectra) // _ONE_MORE_IN)
    by_velocities = np.sort(nearest[:, :, 0], axis=1)[:, :kept].sum(1).min()
    # What a faint companion gains by settling on the primary's lines says nothing of its motion.
    gains = visits.fits["sb2"].normals.chi2 - visits.free_pair.normals.chi2
    dragged = gains[blending.max(1) > _DRAGGED].clip(0).sum()
    by_pixels = (visits.best("sb2") - visits.free_pair.chi2 - dragged) / visits.scale
    return float(max(min(by_velocities, by_pixels / 2), 0.0))


def line_errors(velocities: FloatArray, errors: FloatArray, line: MomentumLine) -> MomentumLine:
    """The errors of q_dyn and gamma, widened by any scatter about the line beyond the velocities' own errors."""
    misses, variance, slopes = _about_the_line(velocities, errors, line)
    covariance = np.linalg.pinv(slopes.T @ (slopes / variance[:, None]))
    scatter = (misses**2 / variance).sum() / (len(misses) - 2) if len(misses) > 2 else 1.0
    return MomentumLine(*np.sqrt(np.diag(covariance) * max(scatter, 1.0)).tolist())


def weighted_line(velocities: FloatArray, errors: FloatArray, line: MomentumLine) -> MomentumLine:
    """The line that fits these velocities best under these errors, from one that is near it."""

    def pulls(values: FloatArray) -> FloatArray:
        misses, variance, _ = _about_the_line(velocities, errors, MomentumLine(*values))
        return misses / np.sqrt(variance)

    return MomentumLine(*least_squares(pulls, np.array(line), loss="soft_l1").x.tolist())


def _about_the_line(
    velocities: FloatArray, errors: FloatArray, line: MomentumLine
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each visit's excess of momentum, its variance, and its derivatives by the line."""
    misses = (velocities - line.gamma) @ [1, line.q_dyn]
    by_line = {"q_dyn": velocities[:, 1] - line.gamma, "gamma": np.full(len(misses), -1 - line.q_dyn)}
    return misses, errors**2 @ [1, line.q_dyn**2], np.column_stack([by_line[name] for name in line._fields])
