"""One bounded Levenberg-Marquardt step. Each visit's own velocities are eliminated, so cost is linear."""

from ..base.arrays import FloatArray, IntArray
from ..base.grid import PIXEL_VELOCITY
from .compiling import compiled, helper

# In km/s: a line's width, beyond which derivatives say nothing.
VELOCITY_STEP = 10.0
# A trial may yet gain this many times what its next step promises.
_HOPE = 5.0


@helper
def _eliminate(matrices: FloatArray, n: int, size: int, first: int) -> None:
    """Gauss-Jordan on the pivots from `first` on of an augmented matrix, whose right side is column `size`."""
    for pivot in range(first, size):
        inverse = 1.0 / matrices[n, pivot, pivot]
        for j in range(size + 1):
            matrices[n, pivot, j] *= inverse
        for i in range(size):
            factor = matrices[n, i, pivot]
            if i != pivot and factor != 0.0:
                for j in range(size + 1):
                    matrices[n, i, j] -= factor * matrices[n, pivot, j]


@helper
def _in_parameters(gradient: FloatArray, hessian: FloatArray, slopes: FloatArray, n: int, out: FloatArray) -> None:
    """Add to out[n] a visit's augmented normal equations in labels, shared parameters and own velocities."""
    (_, stars, moving), (_, rows), (_, size, _) = slopes.shape, gradient.shape, out.shape
    labels = rows - stars
    for i in range(labels):
        out[n, i, size] = gradient[n, i]
        for j in range(labels):
            out[n, i, j] = hessian[n, i, j]
    for a in range(moving):
        for k in range(stars):
            slope = slopes[n, k, a] / PIXEL_VELOCITY
            out[n, labels + a, size] += slope * gradient[n, labels + k]
            for i in range(labels):
                out[n, labels + a, i] += slope * hessian[n, labels + k, i]
                out[n, i, labels + a] = out[n, labels + a, i]
            for b in range(moving):
                for m in range(stars):
                    by_both = slope * slopes[n, m, b] / PIXEL_VELOCITY
                    out[n, labels + a, labels + b] += by_both * hessian[n, labels + k, labels + m]


@helper
def _solve_in_box(work: FloatArray, n: int, common: FloatArray, box: FloatArray, step: FloatArray) -> None:
    """Solve work[n], in work[n + 1]. Fix at its limit whichever parameter first leaves the box, until none does."""
    size, fixed = len(common), 0
    for i in range(size):
        step[i] = 0.0
        if (box[0, i] >= common[i] and work[n, i, size] < 0) or (box[1, i] <= common[i] and work[n, i, size] > 0):
            fixed |= 1 << i
    while True:
        for i in range(size):
            for j in range(size + 1):
                held = step[i] if j == size else 1.0 if i == j else 0.0
                work[n + 1, i, j] = held if fixed >> i & 1 else work[n, i, j]
        _eliminate(work, n + 1, size, size - size)
        first, room, limit = -1, 1.0, 0.0
        for i in range(size):
            if not fixed >> i & 1:
                step[i], low, high = work[n + 1, i, size], box[0, i] - common[i], box[1, i] - common[i]
                allowed = low if step[i] < low else high if step[i] > high else step[i]
                if allowed != step[i] and allowed / step[i] < room:
                    first, room, limit = i, allowed / step[i], allowed
        if first < 0:
            return
        step[first], fixed = limit, fixed | 1 << first


@helper
def damped_step(
    gradient: FloatArray,
    hessian: FloatArray,
    slopes: FloatArray,
    common: FloatArray,
    before: FloatArray,
    box: FloatArray,
    damping: float,
    work: FloatArray,
    step: FloatArray,
    own: FloatArray,
) -> float:
    """The fall in chi2 that one step predicts. `step` begins with the new `common`, and `own` takes the new `before`.

    `slopes` is the motion's Jacobian, and the common parameters stay between the two rows of `box`. `work` has room for
    each visit's equations, for those with its own velocities eliminated, and for their sum.
    """
    visits, count, (_, size, _) = len(gradient), len(common), work.shape
    for n in range(len(work)):
        for i in range(size):
            for j in range(size + 1):
                work[n, i, j] = 0.0
    for n in range(visits):
        _in_parameters(gradient, hessian, slopes, n, work)
        for i in range(size):
            for j in range(size + 1):
                work[visits + n, i, j] = work[n, i, j]
            width = box[1, i] - box[0, i] if i < count else VELOCITY_STEP
            # The second term holds a parameter on which the spectrum does not depend.
            work[visits + n, i, i] += damping * work[n, i, i] + (1e-3 + 100 * damping) / (width * width + 1e-12)
        _eliminate(work, visits + n, size, count)
        for i in range(count):
            for j in range(count + 1):
                work[2 * visits, i, j] += work[visits + n, i, j if j < count else size]
    _solve_in_box(work, 2 * visits, common, box, step)
    gain = 0.0
    for n in range(visits):
        longest = VELOCITY_STEP
        for i in range(count, size):
            step[i] = work[visits + n, i, size]
            for j in range(count):
                step[i] -= work[visits + n, i, j] * step[j]
            longest = abs(step[i]) if abs(step[i]) > longest else longest
        for i in range(count, size):
            step[i] *= VELOCITY_STEP / longest
            own[n, i - count] = before[n, i - count] + step[i]
        for i in range(size):
            gain += 2 * step[i] * work[n, i, size]
            for j in range(size):
                gain -= step[i] * work[n, i, j] * step[j]
    for i in range(count):
        moved = common[i] + step[i]
        step[i] = box[0, i] if moved < box[0, i] else box[1, i] if moved > box[1, i] else moved
    return gain


@compiled
def advance_trials(
    new_chi2: FloatArray,
    new_gradient: FloatArray,
    new_hessian: FloatArray,
    axes: FloatArray,
    tolerance: float,
    race: bool,
    which: IntArray,
    lowest: FloatArray,
    homes: FloatArray,
    velocities: FloatArray,
    chi2: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    reach: FloatArray,
    active: IntArray,
    trials: FloatArray,
    work: FloatArray,
) -> int:
    """Keep the `trials` of the `active` rows that were better, then refill both with those that go on: so many.

    `axes` takes a visit's own velocities to those of its stars. See `fitting.polish` for the rest.
    """
    (stars, free), count = axes.shape, 0
    for n in range(len(new_chi2)):
        row = active[n]
        if new_chi2[n] <= chi2[row]:
            chi2[row] = new_chi2[n]
            for k in range(stars):
                velocities[row, k], gradient[row, k] = trials[n, k], new_gradient[n, k]
                for m in range(stars):
                    hessian[row, k, m] = new_hessian[n, k, m]
            lowest[which[row]] = chi2[row] if chi2[row] < lowest[which[row]] else lowest[which[row]]
        else:
            reach[row] *= 0.3
    for n in range(len(new_chi2)):
        row, promised, longest, home = active[n], 0.0, VELOCITY_STEP, True
        for a in range(free):
            for b in range(free + 1):
                value = 0.0
                for k in range(stars):
                    pull = gradient[row, k] if b == free else 0.0
                    for m in range(stars if b < free else 0):
                        pull += hessian[row, k, m] * axes[m, b] / PIXEL_VELOCITY
                    value += axes[k, a] / PIXEL_VELOCITY * pull
                work[0, a, b] = 1.001 * value + 1 / (VELOCITY_STEP * VELOCITY_STEP) if a == b else value
        _eliminate(work, free - free, free, free - free)
        for a in range(free):
            longest = abs(work[0, a, free]) if abs(work[0, a, free]) > longest else longest
        for k in range(stars):
            step = 0.0
            for a in range(free):
                step += axes[k, a] * work[0, a, free]
            promised += step * gradient[row, k] / PIXEL_VELOCITY
            trials[count, k] = velocities[row, k] + step * reach[row] * VELOCITY_STEP / longest
            home = home and abs(trials[count, k] - homes[which[row], k]) < PIXEL_VELOCITY / 2
        if promised > tolerance and not home and not (race and chi2[row] - _HOPE * promised > lowest[which[row]]):
            active[count], count = row, count + 1
    return count
