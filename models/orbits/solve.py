"""From a velocity series to an orbit that can be trusted, or to the reason why there is none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..base.words import plural
from ..kernels.orbit_likelihood import SWAPPED
from ..layout.orbits import Coordinates, Elements, Walkers
from ..records.orbit import Interval, Orbit
from ..records.series import DRIFT, GAMMA_DIFF, SWAP_COST, Series
from .draws import draw_orbits
from .elements import coverage, interval_of, least_companion, residuals, summarise
from .ephemeris import eclipse_is_lost, fixed_elements, nearest_conjunction, period_is_known
from .extras import with_extras
from .firmness import peak_is_unseen, weakness
from .matching import with_stars_matched
from .search import MAX_DROPPED, Mode, find_modes
from .seen import amplitude_costs, as_seen_by, errors_known, gain_needed, is_alias, noise_scale, unknowns

MIN_EPOCHS = 7
MIN_COVERAGE = 0.5
# Other modes may hold this much of the probability before the orbit is ambiguous.
MAX_RIVAL_ODDS = 0.005
# No Keplerian fits if the jitter is above the errors and above this fraction of K.
MAX_JITTER, MAX_JITTER_WITHOUT_ERRORS = 0.15, 0.35
# A jitter of so many times the errors is flagged.
_LARGE_JITTER = 5.0
# In days: tides have rounded most orbits that are shorter. One is taken as round if it then fits to so many errors.
_ROUNDED, _ROUND_FIT = 10.0, 2.0
STORED_SAMPLES = 500
# A star that shows its lines is not so much lighter than its companion.
_LEAST_RATIO = 0.1
# In solar masses: a mass function above this more often means velocities in m/s than a black hole.
_HEAVIEST = 10.0
_STEADY = "the velocities do not change by clearly more than their errors"


class _Solution(NamedTuple):
    """For the draws: orbits from the search, each as often as it is likely, and the velocities that can be trusted."""

    orbit: Orbit
    modes: Sequence[Coordinates] = ()
    trusted: Series | None = None


def solve_orbit(series: Series, rng: np.random.Generator) -> Orbit:
    eclipses, is_lost = series.known.t0 is not None, len(series.time) > 0 and eclipse_is_lost(series)
    series = replace(series, known=replace(series.known, t0=None)) if is_lost else series
    simplest = _rounded(series) or series
    matched, exchanged = with_stars_matched(simplest, _epochs(series) >= epochs_needed(simplest))
    series = replace(matched, known=replace(matched.known, circular=series.known.circular))
    orbit, modes, trusted = _round_if_it_fits(series, rng)
    if series.known.t0 and "against_constraints" in orbit.flags:
        without = _solve(replace(series, known=replace(series.known, t0=None)), rng)
        if is_lost := "against_constraints" not in without.orbit.flags:
            orbit, modes, trusted = without
    series = trusted or orbit.series or series
    if orbit.samples is None and orbit.status != "poor_fit" and varies(series) and series.span > 0:
        draws = draw_orbits(series, rng, modes)
        orbit = replace(orbit, draws=None if draws is None else draws.values)
    raised = {
        "t0_unused": is_lost,
        "table_exchanged": exchanged,
        "repeated_epochs": len(series.repeated_times) > 0,
        "offsets_assumed": orbit.draws is not None and series.offsets and np.isnan(Elements(orbit.draws).k2).all(),
    }
    orbit = replace(orbit, flags=orbit.flags + _raised(raised), p_eclipse=1.0 if eclipses else None)
    posterior = orbit.draws if orbit.samples is None else orbit.samples
    if posterior is None:
        return orbit
    elements = Elements(posterior)
    low, high = np.percentile(elements.period, [5, 95], method="weibull").tolist()
    unseen = (
        None if series.double_lined else least_companion(elements, series.known.mass or 1.0, series.known.mass_spread)
    )
    return replace(orbit, period_low=low, period_high=high, m2_min=unseen)


def _raised(flags: Mapping[str, object]) -> tuple[str, ...]:
    return tuple(name for name, is_raised in flags.items() if is_raised)


def _epochs(series: Series) -> int:
    return len(np.unique(series.time))


def epochs_needed(series: Series) -> int:
    """With a known period, one more than the orbit has unknowns. The difference of a pair's velocities has no gamma."""
    if not len(series.time) or not period_is_known(series):
        return MIN_EPOCHS + series.terms
    # In a pair, each instrument's first epoch also gives its offset. Errors that are unknown take two more.
    levels = 0 if series.double_lined else 1 + series.offsets
    return (
        6
        - fixed_elements(series)
        + levels
        + len(series.extras)
        + (2 if series.known.t0 and not errors_known(series) else 0)
    )


def _rounded(series: Series) -> Series | None:
    """As circular, if it is a close eclipsing binary whose epochs could hardly measure an eccentricity."""
    known = series.known
    is_close = known.t0 and known.period and known.period.value < _ROUNDED and not known.circular
    is_short = is_close and errors_known(series) and _epochs(series) <= epochs_needed(series)
    return replace(series, known=replace(known, circular=True)) if is_short else None


def _round_if_it_fits(series: Series, rng: np.random.Generator) -> _Solution:
    if (circular := _rounded(series)) is None:
        return _solve(series, rng)
    orbit = _solve(circular, rng).orbit
    if orbit.status == "solved":
        error = np.sqrt(np.mean(series.error[np.isfinite(series.velocity)] ** 2))
        if (orbit.rms or 0.0) < _ROUND_FIT * error:
            return _Solution(replace(orbit, flags=(*orbit.flags, "circular_assumed")))
    if (found := _solve(series, rng)).orbit.status == "solved":
        return found
    reason = orbit.reason if orbit.rms is None else f"no circular orbit fits this t0 well; {found.orbit.reason}"
    return found._replace(orbit=replace(found.orbit, reason=reason))


def _solve(series: Series, rng: np.random.Generator) -> _Solution:
    if np.isfinite(series.velocity).sum(0).min() > 3 and (
        alone := _without_steady_star(series, np.subtract(*_spreads(series)))
    ):
        return _flagged_steady(*alone, rng)
    epochs, needed, given = _epochs(series), epochs_needed(series), series
    orbit = Orbit("insufficient", len(series.time), stars="1+2" if series.double_lined else "1", series=series)
    if epochs < needed:
        return _Solution(replace(orbit, reason=f"{plural(epochs, 'epoch')}; an orbit needs {needed}"))
    if not varies(series) or series.span < 0.1:
        return _Solution(replace(orbit, reason=_STEADY))

    modes = find_modes(series)
    best, seen = modes[0], as_seen_by(series, modes[0])
    if (alone := _without_steady_star(seen, best.coordinates.amplitudes)) is not None:
        return _flagged_steady(*alone, rng)
    series, modes = with_extras(series, modes)
    best, seen, needed = modes[0], as_seen_by(series, modes[0]), epochs_needed(series)
    time, used = seen.time - seen.origin, np.isfinite(seen.velocity).any(1)
    orbit = replace(
        orbit,
        un_vn=coverage(time[used], best.coordinates.shape) if used.sum() > 1 else 0.0,
        rms=float(np.sqrt(np.nanmean(residuals(seen, best.coordinates) ** 2))),
        flags=_flags(series, best),
        dropped_times=tuple(series.time[best.dropped.any(1)].tolist()),
    )
    trusted = given.hiding(best.dropped)
    if not varies(trusted):
        return _Solution(replace(orbit, reason=f"but for the outliers, {_STEADY}"), trusted=trusted)
    if reason := _misfit(series, seen, best):
        flags = orbit.flags + _raised({"against_constraints": _fits_better_freely(series, best)})
        return _Solution(replace(orbit, status="poor_fit", reason=reason, flags=flags))
    odds = _odds(seen, modes)
    likely = [modes[i].coordinates for i in rng.choice(len(modes), 50, p=odds / odds.sum())]
    aliases = [is_alias(mode, best, series.span) for mode in modes]
    if used.sum() < needed:
        orbit = replace(orbit, reason=f"only {used.sum()} epochs are neither blended nor outliers")
    # Coverage matters for the shape of the curve, which for a circular orbit is known.
    elif (orbit.un_vn or 0.0) < MIN_COVERAGE and not period_is_known(series) and not series.known.circular:
        orbit = replace(orbit, reason=f"the coverage U_N V_N is under {MIN_COVERAGE}")
    elif periods := _rival_periods(modes, odds, aliases, series.span):
        orbit = replace(orbit, status="ambiguous", rival_periods=periods, reason="other periods fit about as well")
    if orbit.reason:
        return _Solution(orbit, likely, trusted)
    solved = _sampled(orbit, series, modes, odds, rng)
    if solved.status != "solved":
        return _Solution(solved, likely, trusted)
    if period_is_known(series) or (weak := weakness(series, modes)) is None:
        return _Solution(solved)
    without, trusted = f"without the epoch at {series.time[weak.epoch]:.4f}", trusted.without(weak.epoch)
    if weak.rival is None:
        return _Solution(replace(orbit, reason=f"{without} the amplitude is another"), likely, trusted)
    periods, reason = (best.period, weak.rival.period), f"{without} another period fits better"
    ambiguous = replace(orbit, status="ambiguous", rival_periods=periods, reason=reason)
    return _Solution(ambiguous, [best.coordinates, weak.rival.coordinates], trusted)


def _sampled(orbit: Orbit, series: Series, modes: list[Mode], odds: FloatArray, rng: np.random.Generator) -> Orbit:
    # Imported here, since emcee takes a second and most targets have no orbit.
    from .sampling import sample

    best, seen, known = modes[0], as_seen_by(series, modes[0]), series.known
    samples, chain, converged = sample(seen, best, rng)
    if periods := _rival_periods(modes, odds, _unvisited(samples, modes), series.span):
        if period_is_known(series):
            return replace(orbit, status="ambiguous", reason="several orbits of this period fit; is it the right one?")
        return replace(orbit, status="ambiguous", rival_periods=periods, reason="other orbits fit about as well")
    extras = _extra_samples(series, chain)
    values = summarise(samples, series.origin) | {name: interval_of(extras[name]) for name in series.extras}
    if values["period"].minus + values["period"].plus > 0.2 * values["period"].median:
        return replace(orbit, reason="the period is not known to 10%")
    k1 = values["k1"]
    if (known.periods or known.circular) and k1.minus + k1.plus > 0.4 * k1.median:
        return replace(orbit, reason="K1 is not known to 20%")
    unseen = peak_is_unseen(seen, best)
    if unseen and k1.minus + k1.plus > 0.1 * k1.median:
        return replace(orbit, reason="the curve's peak lies in a gap in phase, and K1 is not known to 5%")
    raised = {
        "unseen_peak": unseen,
        "not_converged": not converged,
        "check_unit": values["mass_function"].median > _HEAVIEST,
        "against_constraints": _fits_better_freely(series, best),
        "few_epochs": orbit.n_epochs < MIN_EPOCHS,
        "large_jitter": _has_large_jitter(seen, chain),
        "drift": DRIFT in series.extras,
        "two_gammas": GAMMA_DIFF in series.extras,
    }
    everything = as_seen_by(series, replace(best, states=best.states & SWAPPED)).velocity
    kept = np.sort(rng.choice(samples.count, STORED_SAMPLES, replace=False))
    behind = known.t0 and nearest_conjunction(best.coordinates.points, known.t0.value - series.origin)[0]
    return replace(
        orbit,
        status="solved",
        values=values,
        samples=samples.select(kept).values,
        extra_samples={name: each[kept] for name, each in extras.items()},
        drift_epoch=series.drift_epoch if DRIFT in series.extras else None,
        flags=orbit.flags + _raised(raised),
        series=seen,
        dropped=np.where(np.isnan(seen.velocity), everything, np.nan),
        swapped_times=tuple(series.time[best.states & SWAPPED > 0].tolist()),
        instruments=_by_instrument(series, chain),
        eclipsed_star=int(behind) if behind else None,
    )


def _extra_samples(series: Series, chain: Walkers) -> dict[str, FloatArray]:
    """Each further instrument's offset and jitter, and the extras. A drift is in km/s a day."""
    terms, jitters = chain.terms_and_jitters(series.terms)
    samples = dict[str, FloatArray]()
    for name, offset, jitter in zip(series.instruments[1:], terms.T, jitters.T[1:], strict=False):
        samples |= {f"offset_{name}": offset, f"jitter_{name}": jitter}
    extras = zip(series.extras, terms.T[series.offsets :], strict=True)
    return samples | {name: values / (series.span if name == DRIFT else 1) for name, values in extras}


def _has_large_jitter(seen: Series, chain: Walkers) -> bool:
    """Surely, in any instrument that states its errors."""
    least = np.percentile(chain.terms_and_jitters(seen.terms)[1], 5, axis=0)
    errors = (seen.error[np.isfinite(seen.velocity) & (seen.source == n)[:, None]] for n in range(len(least)))
    return any(own.any() and jitter > _LARGE_JITTER * np.median(own) for jitter, own in zip(least, errors, strict=True))


def _by_instrument(series: Series, chain: Walkers) -> dict[str, tuple[Interval, Interval]]:
    """If there are several: each instrument's offset from the first, and its jitter."""
    if not series.offsets:
        return {}
    terms, jitters = chain.terms_and_jitters(series.terms)
    offsets = [np.zeros(chain.count), *terms.T]
    return {
        name: (interval_of(offset), interval_of(jitter))
        for name, offset, jitter in zip(series.instruments, offsets, jitters.T, strict=False)
    }


def _fits_better_freely(series: Series, best: Mode) -> bool:
    if not (series.known.periods or series.known.circular) or len(series.time) < MIN_EPOCHS + 2 + series.terms:
        return False
    unknown = replace(series.known, periods=None, period=None, t0=None, circular=False)
    free = find_modes(replace(series, known=unknown))[0]
    return bool(best.cost - free.cost > gain_needed(free, best, series.span))


def _spreads(series: Series) -> FloatArray:
    """(2, stars): the ends of the middle 80% of each star's velocities, if possible at the same epochs."""
    both = np.isfinite(series.velocity).all(1)
    measured = [column[both if both.sum() > 3 else np.isfinite(column)] for column in series.velocity.T]
    return np.array([np.percentile(values, [90, 10]) if len(values) else [np.nan] * 2 for values in measured]).T


def _without_steady_star(series: Series, amplitudes: FloatArray) -> tuple[Series, int] | None:
    """The moving star's own series and its number, if the other moves too little to be its companion."""
    spreads = np.subtract(*_spreads(series))
    if not (amplitudes.min() < _LEAST_RATIO * amplitudes.max() and spreads.min() < 0.3 * spreads.max()):
        return None
    star = int(amplitudes.argmax())
    seen = series.at(np.isfinite(series.velocity[:, star]))
    velocity, error = seen.velocity[:, [star, star]] * [1, np.nan], seen.error[:, [star, star]]
    known = replace(series.known, mass=series.known.mass and series.known.mass * ((series.known.q or 1) if star else 1))
    return replace(seen, velocity=velocity, error=error, swap_cost=SWAP_COST, known=known), star + 1


def _flagged_steady(alone: Series, star: int, rng: np.random.Generator) -> _Solution:
    found = _solve(alone, rng)
    return found._replace(orbit=replace(found.orbit, stars=str(star), flags=(*found.orbit.flags, "steady_second_star")))


def varies(series: Series) -> bool:
    """Whether any instrument sees the velocities change by clearly more than their errors."""
    chi2 = freedom = 0.0
    for velocity, error in zip(series.velocity.T, series.error.T, strict=True):
        for source in np.unique(series.source[np.isfinite(velocity)]):
            own = np.isfinite(velocity) & (series.source == source)
            weight = 1 / (error[own] ** 2 + 1e-10)
            chi2 += weight @ (velocity[own] - np.average(velocity[own], weights=weight)) ** 2
            freedom += own.sum() - 1
    return bool(chi2 > freedom + 6 * np.sqrt(2 * freedom) + 20)


def _flags(series: Series, best: Mode) -> tuple[str, ...]:
    raised = {
        "swapped_epochs": (best.states & SWAPPED).any(),
        "dropped_epochs": best.dropped.any(),
        "errors_assumed": not errors_known(series),
        "long_period": best.period > series.span and not series.known.period,
    }
    return _raised(raised)


def _misfit(series: Series, seen: Series, best: Mode) -> str | None:
    measured, kept = np.isfinite(series.velocity), np.isfinite(seen.velocity)
    if kept.sum() < (1 - MAX_DROPPED) * measured.sum():
        return f"the best orbit misses {measured.sum() - kept.sum()} of {measured.sum()} velocities"
    # Half the observed range stands for K, which a spike between the epochs can make as large as it likes.
    amplitude = np.mean([np.ptp(v[ok]) / 2 for v, ok in zip(seen.velocity.T, kept.T, strict=True) if ok.any()])
    limit = MAX_JITTER if errors_known(series) else MAX_JITTER_WITHOUT_ERRORS
    jitter = best.jitter * np.sqrt(kept.sum() / max(kept.sum() - unknowns(series), 1))
    if jitter > limit * amplitude and jitter > np.median(seen.error[kept]):
        return f"the best orbit leaves a scatter of {jitter:.2g} km/s"
    if series.double_lined and best.coordinates.amplitudes.min() < 0.01 * best.coordinates.amplitudes.max():
        return "the two stars do not move in opposite directions"
    return None


def _odds(seen: Series, modes: list[Mode]) -> FloatArray:
    """Each mode's probability against the best's."""
    excess = np.array([mode.score - modes[0].score for mode in modes])
    costs = amplitude_costs(seen, modes)
    return np.asarray(np.exp(-(excess * noise_scale(seen, modes[0]) + costs - costs[0]) / 2))


def _rival_periods(modes: list[Mode], odds: FloatArray, differs: list[bool], span: float) -> tuple[float, ...]:
    """The best period and its rivals, if those that differ from the best mode are together likely enough."""
    rivals: list[int] = []
    for i in np.flatnonzero(np.array(differs) & (odds > 1e-3 * MAX_RIVAL_ODDS)):
        if all(modes[i].cycles_from(modes[j], span) > 0.1 for j in rivals):
            rivals.append(int(i))
    if odds[rivals].sum() <= MAX_RIVAL_ODDS:
        return ()
    return tuple(modes[i].period for i in [0, *rivals][:10] if odds[i] > MAX_RIVAL_ODDS / len(rivals))


def _unvisited(samples: Elements, modes: list[Mode]) -> list[bool]:
    """For each mode, whether the sampler never came near its period, eccentricity and amplitude."""

    def beyond(values: list[float], visited: FloatArray) -> BoolArray:
        low, high = visited.min(), visited.max()
        return np.asarray(np.abs(np.array(values) - (low + high) / 2) > 0.75 * (high - low) + 1e-9 * high)

    in_period = beyond([mode.period for mode in modes], samples.period)
    in_e = beyond([mode.eccentricity for mode in modes], samples.e)
    in_amplitude = beyond([mode.coordinates.amplitudes.sum() for mode in modes], np.nansum(samples.amplitudes, axis=1))
    return list(in_period | in_e | in_amplitude)
