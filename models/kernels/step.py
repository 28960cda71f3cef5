"""One bounded Levenberg-Marquardt step. Each visit's own velocities are eliminated, so cost is linear."""

import numpy as np

from ..arrays import FloatArray, compiled

# In km/s: a line's width, beyond which derivatives say nothing.
VELOCITY_STEP = 10.0


@compiled
def _eliminate(matrix: FloatArray, pivot: int) -> None:
    """Gauss-Jordan on an augmented matrix."""
    inverse = 1.0 / matrix[pivot, pivot]
    for j in range(matrix.shape[1]):
        matrix[pivot, j] *= inverse
    for i in range(len(matrix)):
        factor = matrix[i, pivot]
        if i != pivot and factor != 0.0:
            for j in range(matrix.shape[1]):
                matrix[i, j] -= factor * matrix[pivot, j]


@compiled
def _in_parameters(gradient: FloatArray, hessian: FloatArray, slopes: FloatArray, out: FloatArray) -> None:
    """A visit's augmented normal equations in labels, shared parameters and own velocities."""
    stars, moving = slopes.shape
    labels, size = len(gradient) - stars, len(out)
    for i in range(labels):
        out[i, size] = gradient[i]
        for j in range(labels):
            out[i, j] = hessian[i, j]
    for a in range(moving):
        for k in range(stars):
            out[labels + a, size] += slopes[k, a] * gradient[labels + k]
            for i in range(labels):
                out[labels + a, i] += slopes[k, a] * hessian[labels + k, i]
                out[i, labels + a] = out[labels + a, i]
            for b in range(moving):
                for m in range(stars):
                    out[labels + a, labels + b] += slopes[k, a] * hessian[labels + k, labels + m] * slopes[m, b]


@compiled
def _solve_in_box(system: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Fix at its limit whichever parameter first leaves the box, until none does."""
    size = len(low)
    step, fixed = np.zeros(size), np.zeros(size, np.bool_)
    for i in range(size):
        fixed[i] = (low[i] >= 0 and system[i, size] < 0) or (high[i] <= 0 and system[i, size] > 0)
    while True:
        reduced = system.copy()
        for i in range(size):
            if fixed[i]:
                for j in range(size):
                    reduced[i, j] = 1.0 if i == j else 0.0
                reduced[i, size] = step[i]
        for i in range(size):
            _eliminate(reduced, i)
        first, room = -1, 1.0
        for i in range(size):
            if not fixed[i]:
                step[i] = reduced[i, size]
                allowed = min(max(step[i], low[i]), high[i])
                if allowed != step[i] and allowed / step[i] < room:
                    first, room = i, allowed / step[i]
        if first < 0:
            return step
        step[first], fixed[first] = min(max(step[first], low[first]), high[first]), True


@compiled
def damped_step(
    gradient: FloatArray,
    hessian: FloatArray,
    slopes: FloatArray,
    low: FloatArray,
    high: FloatArray,
    damping: float,
) -> tuple[FloatArray, FloatArray, float]:
    """The step of the common parameters, that of each visit's own, and the fall in chi2 that they predict.

    `slopes` is the motion's Jacobian in pixels; the common step stays between `low` and `high`.
    """
    visits, common = len(gradient), len(low)
    size = gradient.shape[1] - slopes.shape[1] + slopes.shape[2]
    blocks, system = np.zeros((visits, size, size + 1)), np.zeros((common, common + 1))
    for n in range(visits):
        _in_parameters(gradient[n], hessian[n], slopes[n], blocks[n])
    reduced = blocks.copy()
    for n in range(visits):
        for i in range(size):
            width = max(high[i] - low[i], 1e-6) if i < common else VELOCITY_STEP
            # The second term holds a parameter on which the spectrum does not depend.
            reduced[n, i, i] += damping * reduced[n, i, i] + (1e-3 + 100 * damping) / width**2
        for i in range(common, size):
            _eliminate(reduced[n], i)
        for i in range(common):
            system[i, common] += reduced[n, i, size]
            for j in range(common):
                system[i, j] += reduced[n, i, j]
    step = _solve_in_box(system, low, high)
    own, full, gain = np.empty((visits, size - common)), np.empty(size), 0.0
    for n in range(visits):
        for i in range(common):
            full[i] = step[i]
        longest = VELOCITY_STEP
        for i in range(common, size):
            full[i] = reduced[n, i, size]
            for j in range(common):
                full[i] -= reduced[n, i, j] * step[j]
            longest = max(longest, abs(full[i]))
        for i in range(common, size):
            full[i] *= VELOCITY_STEP / longest
            own[n, i - common] = full[i]
        for i in range(size):
            gain += 2 * full[i] * blocks[n, i, size]
            for j in range(size):
                gain -= full[i] * blocks[n, i, j] * full[j]
    return step, own, gain
