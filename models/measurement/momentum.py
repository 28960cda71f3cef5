"""How well a pair's free velocities fix its line of momentum."""

import numpy as np

from ..base.arrays import FloatArray
from ..layout.stars import MomentumLine


def line_errors(velocities: FloatArray, errors: FloatArray, line: MomentumLine, floor: float) -> MomentumLine:
    """The errors of q_dyn and gamma, widened by any scatter about the line beyond the velocities' own errors.

    `floor` is the instrument's error, in km/s, which moves both stars of a visit alike. No visit is better than that.
    """
    misses, variance, slopes = _about_the_line(velocities, errors, line)
    variance = np.maximum(variance, (floor * (1 + line.q_dyn)) ** 2)
    covariance = np.linalg.pinv(slopes.T @ (slopes / variance[:, None]))
    scatter = (misses**2 / variance).sum() / (len(misses) - 2) if len(misses) > 2 else 1.0
    return MomentumLine(*np.sqrt(np.diag(covariance) * max(scatter, 1.0)).tolist())


def weighted_line(velocities: FloatArray, errors: FloatArray, line: MomentumLine) -> MomentumLine:
    """The line that fits these velocities best under these errors, from one that is near it."""
    from scipy.optimize import least_squares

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
