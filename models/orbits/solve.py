"""From a velocity series to an orbit that can be trusted, or to the reason why there is none."""

from dataclasses import replace

import numpy as np

from ..arrays import FloatArray
from .elements import coverage, summarise
from .kepler_kernel import DROP_FIRST, DROP_SECOND, SWAPPED, curve
from .result import Orbit
from .sampling import sample
from .search import Mode, find_modes
from .series import Series

MIN_EPOCHS = 7
MIN_COVERAGE = 0.5
# Other modes may hold this much of the probability before the orbit is ambiguous.
MAX_RIVAL_ODDS = 0.005
# No Keplerian fits if the jitter is above the errors and above this fraction of K, or if so many epochs drop.
MAX_JITTER, MAX_JITTER_WITHOUT_ERRORS, MAX_DROPPED = 0.15, 0.35, 0.2
STORED_SAMPLES = 500


def solve_orbit(series: Series, rng: np.random.Generator) -> Orbit:
    epochs = len(np.unique(series.time))
    orbit = Orbit("insufficient", len(series.time), stars="1+2" if series.double_lined else "1", series=series)
    if epochs < MIN_EPOCHS:
        return replace(orbit, reason=f"{epochs} epochs; an orbit needs {MIN_EPOCHS}")
    if not _varies(series) or series.span < 0.1:
        return replace(orbit, reason="the velocities do not change by clearly more than their errors")

    modes = find_modes(series)
    best, seen = modes[0], as_seen_by(series, modes[0])
    time, used = seen.time - seen.origin, np.isfinite(seen.velocity).any(1)
    misses = seen.velocity - best.orbit[6] - curve(best.orbit, time, False)[:, :1] * best.orbit[4:6] * [1, -1]
    orbit = replace(
        orbit,
        un_vn=coverage(time[used], best.orbit) if used.sum() > 1 else 0.0,
        rms=float(np.sqrt(np.nanmean(misses**2))),
        flags=_flags(series, best),
    )
    if reason := _misfit(series, seen, best):
        return replace(orbit, status="poor_fit", reason=reason)
    if used.sum() < MIN_EPOCHS:
        return replace(orbit, reason=f"only {used.sum()} epochs are neither blended nor outliers")
    if (orbit.un_vn or 0.0) < MIN_COVERAGE:
        return replace(orbit, reason=f"the coverage U_N V_N is under {MIN_COVERAGE}")

    odds = _odds(seen, modes)
    aliases = [abs(mode.orbit[0] - best.orbit[0]) * series.span > 0.5 for mode in modes]
    if periods := _rival_periods(modes, odds, aliases, series.span):
        return replace(orbit, status="ambiguous", rival_periods=periods, reason="other periods fit about as well")
    samples, converged = sample(seen, best, rng)
    if periods := _rival_periods(modes, odds, _unvisited(samples, modes), series.span):
        return replace(orbit, status="ambiguous", rival_periods=periods, reason="other orbits fit about as well")
    values = summarise(samples)
    if values["period"].minus + values["period"].plus > 0.2 * values["period"].median:
        return replace(orbit, reason="the period is not known to 10%")
    flags = orbit.flags + (() if converged else ("not_converged",))
    kept = samples[np.sort(rng.choice(len(samples), STORED_SAMPLES, replace=False))]
    everything = as_seen_by(series, replace(best, states=best.states & SWAPPED)).velocity
    dropped = np.where(np.isnan(seen.velocity), everything, np.nan)
    return replace(orbit, status="solved", values=values, samples=kept, flags=flags, series=seen, dropped=dropped)


def as_seen_by(series: Series, mode: Mode) -> Series:
    """The series with the mode's swaps undone and its dropped velocities NaN."""
    dropped = mode.states[:, None] & np.array([DROP_FIRST, DROP_SECOND]) > 0
    velocity, swapped = np.where(dropped, np.nan, series.velocity), mode.states[:, None] & SWAPPED > 0
    return replace(
        series,
        velocity=np.where(swapped, velocity[:, ::-1], velocity),
        error=np.where(swapped, series.error[:, ::-1], series.error),
    )


def _varies(series: Series) -> bool:
    chi2 = freedom = 0.0
    for velocity, error in zip(series.velocity.T, series.error.T, strict=True):
        present = np.isfinite(velocity)
        if present.any():
            weight = 1 / (error[present] ** 2 + 1e-10)
            chi2 += weight @ (velocity[present] - np.average(velocity[present], weights=weight)) ** 2
            freedom += present.sum() - 1
    return bool(chi2 > freedom + 6 * np.sqrt(2 * freedom) + 20)


def _errors_known(series: Series) -> bool:
    return bool((series.error[np.isfinite(series.velocity)] > 0).any())


def _flags(series: Series, best: Mode) -> tuple[str, ...]:
    raised = {
        "swapped_epochs": (best.states & SWAPPED).any(),
        "dropped_epochs": (best.states & (DROP_FIRST | DROP_SECOND)).any(),
        "errors_assumed": not _errors_known(series),
        "long_period": best.period > series.span,
    }
    return tuple(name for name, is_raised in raised.items() if is_raised)


def _misfit(series: Series, seen: Series, best: Mode) -> str | None:
    measured, kept = np.isfinite(series.velocity), np.isfinite(seen.velocity)
    if kept.sum() < (1 - MAX_DROPPED) * measured.sum():
        return f"the best orbit misses {measured.sum() - kept.sum()} of {measured.sum()} velocities"
    # Half the observed range stands for K, which a spike between the epochs can make as large as it likes.
    amplitude = np.mean([np.ptp(v[ok]) / 2 for v, ok in zip(seen.velocity.T, kept.T, strict=True) if ok.any()])
    limit = MAX_JITTER if _errors_known(series) else MAX_JITTER_WITHOUT_ERRORS
    jitter = best.jitter * np.sqrt(kept.sum() / max(kept.sum() - 6 - series.double_lined, 1))
    if jitter > limit * amplitude and jitter > np.median(seen.error[kept]):
        return f"the best orbit leaves a scatter of {jitter:.2g} km/s"
    if series.double_lined and best.orbit[4:6].min() < 0.01 * best.orbit[4:6].max():
        return "the two stars do not move in opposite directions"
    return None


def _odds(seen: Series, modes: list[Mode]) -> FloatArray:
    """Each mode's probability against the best's."""
    kept = np.isfinite(seen.velocity)
    excess: FloatArray = np.array([mode.score - modes[0].score for mode in modes])
    if modes[0].jitter > 0.5 * np.median(seen.error[kept]):
        # The noise level comes from the residuals, of which the elements have used up some.
        excess *= max(1 - (7 + seen.double_lined) / kept.sum(), 0.0)
    return np.asarray(np.exp(-excess / 2))


def _rival_periods(modes: list[Mode], odds: FloatArray, differs: list[bool], span: float) -> tuple[float, ...]:
    """The best period and its rivals, if those that differ from the best mode are together likely enough."""
    rivals: list[int] = []
    for i in np.flatnonzero(differs):
        if all(abs(modes[i].orbit[0] - modes[j].orbit[0]) * span > 0.1 for j in rivals):
            rivals.append(int(i))
    if odds[rivals].sum() <= MAX_RIVAL_ODDS:
        return ()
    return tuple(modes[i].period for i in [0, *rivals][:10] if odds[i] > MAX_RIVAL_ODDS / len(rivals))


def _unvisited(samples: FloatArray, modes: list[Mode]) -> list[bool]:
    """For each mode, whether the sampler never came near its period, eccentricity and amplitude."""
    values = np.array([samples[:, 0], samples[:, 2], np.nansum(samples[:, 4:6], axis=1)])
    low, high = values.min(1), values.max(1)
    points = np.array([(mode.period, mode.eccentricity, mode.orbit[4:6].sum()) for mode in modes])
    return list((np.abs(points - (low + high) / 2) > 0.75 * (high - low)).any(1))
