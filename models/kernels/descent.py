"""Bounded Levenberg-Marquardt, from a start to its nearest minimum, with no return to Python on the way."""

from typing import Any

from ..base.arrays import FloatArray, IntArray
from ..layout.stars import MomentumLine
from .compiling import compiled
from .step import damped_step
from .system import Networks, fill_system
from .visit import normal_equations

# A star's role in a motion. Its velocity is each visit's own; or one that all share; or it keeps the momentum of the
# star that has its own; or it stands at a shared offset from those two stars' centre of mass.
OWN, SHARED, BALANCING, BESIDE = range(4)
_Q_DYN, _GAMMA = map(MomentumLine._fields.index, ("q_dyn", "gamma"))
# What is known of the start: nothing, its stars' spectra, or its normal equations.
NOTHING, SPECTRA, NORMALS = range(3)
_FIRST_DAMPING = 1e-3
# A fit is given up if so many times what its step promises would not do: at first, and after two steps.
_FIRST_HOPE, HOPE = 30.0, 10.0
# In chi2: a start is not given up at once for so little, since it may be a fit that is being finished.
_SLACK = 2.0


@compiled
def move_stars(
    roles: IntArray, shared: FloatArray, own: FloatArray, velocities: FloatArray, slopes: FloatArray
) -> None:
    """Fill in velocities (visits, stars), and their derivatives by the shared and then the own ones, which were 0."""
    (visits, stars), first_own = velocities.shape, len(shared)
    for n in range(visits):
        column = 0
        for k in range(stars):
            if roles[k] == OWN:
                velocities[n, k], slopes[n, k, first_own + column] = own[n, column], 1.0
                column += 1
            elif roles[k] == SHARED:
                velocities[n, k], slopes[n, k, k] = shared[k], 1.0
            elif roles[k] == BALANCING:
                q, travel = shared[_Q_DYN], own[n, 0] - shared[_GAMMA]
                velocities[n, k], slopes[n, k, first_own] = shared[_GAMMA] - travel / q, -1 / q
                slopes[n, k, _Q_DYN], slopes[n, k, _GAMMA] = travel / (q * q), 1 + 1 / q
            else:
                velocities[n, k] = shared[_GAMMA] + shared[first_own - 1]
                slopes[n, k, _GAMMA] = slopes[n, k, first_own - 1] = 1.0


@compiled
def descend(
    model: Networks,
    stars: FloatArray,
    scratch: tuple[Any, ...],
    data: tuple[Any, ...],
    no_models: FloatArray,
    roles: IntArray,
    labels: int,
    box: FloatArray,
    known: int,
    tolerance: float,
    abort_above: float,
    steps: int,
    common: FloatArray,
    own: FloatArray,
    velocities: FloatArray,
    slopes: FloatArray,
    chi2: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    work: FloatArray,
    step: FloatArray,
) -> tuple[int, int, int, float, float]:
    """Each array from `common` to `hessian` has two halves, for the fit and for a trial. The start is in the first.

    `scratch` and `data` are the arguments of `normal_equations`. The first `labels` of `common` are the system's
    parameters. Returns the half that has the fit; the half whose spectra are in `stars`, or -1 if those were left as
    they were; how many times the normal equations were worked out; the fit's chi2; and what one more step promises.
    """
    chips, anchors, x, sums, places, shares, continua = scratch
    flux, inverse_error, projections, waves, which, frames = data
    _, _, count = velocities.shape
    best, trial, loaded, evaluations, lowest, promised, damping = 0, 0, -1, 0, 0.0, 0.0, _FIRST_DAMPING
    is_new = True
    for taken in range(steps + 1):
        if is_new:
            move_stars(roles, common[trial][labels:], own[trial], velocities[trial], slopes[trial])
            if taken or known == NOTHING:
                fill_system(model, common[trial][:labels], count, stars)
                loaded = trial
            if taken or known != NORMALS:
                normal_equations(
                    stars, chips, anchors, x, sums, places, shares, continua,
                    flux, inverse_error, projections, waves, which, frames,
                    velocities[trial], labels, chi2[trial], gradient[trial], hessian[trial], no_models,
                )  # fmt: skip
                evaluations += 1
            total = 0.0
            for n in range(len(which)):
                total += chi2[trial, n]
            quality = (lowest - total) / promised if taken else 0.5
            if quality > 0:
                best, lowest = trial, total
            damping = damping / 6 if quality > 0.6 else damping if quality > 0.2 else max(damping, 2e-4) * 8
        trial = 1 - best
        promised = damped_step(
            gradient[best], hessian[best], slopes[best], common[best], own[best], box, damping, work, step, own[trial]
        )
        is_new = not promised < 0 or damping >= 1e3
        if not is_new:
            damping *= 8
            continue
        hope = (HOPE if taken >= min(steps - 1, 2) else _FIRST_HOPE) * promised + (0.0 if taken else _SLACK)
        if lowest - hope > abort_above or not promised > tolerance + 1e-5 * lowest:
            break
        for i in range(len(common[trial])):
            common[trial, i] = step[i]
    return best, loaded, evaluations, lowest, promised if promised > 0 else 0.0
