"""What a star's transits show: a single star, an acceleration or an orbit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..layout.sky import SkyOrbit
from ..records.astrometry import Transits
from ..records.series import Measured
from . import grid
from .geometry import along_scan, path_of, places_of

NONE, ACCELERATION, ORBIT = "none", "acceleration", "orbit"
MOST_ECCENTRIC = 0.97
# In -2 ln L: what an acceleration and an orbit must gain over one star, and an orbit over a changing acceleration.
_FOR_ACCELERATION, _FOR_ORBIT, _BEYOND_ACCELERATION = 25.0, 45.0, 16.0
# The transits that a parallax needs; and the groups of them, so many days apart, that an orbit needs.
LEAST_TRANSITS, _LEAST_GROUPS, _APART = 10, 14, 4.0
# A transit is an outlier at so many times the typical residual. At most this share of them are.
_OUTLYING, _MOST_OUTLIERS = 5.0, 0.05
_PEAKS, _UNKNOWNS = 6, 12
# Another period is a rival within this -2 ln L of the best.
_RIVAL = 12.0
_YEAR = 365.25


class Mode(NamedTuple):
    """An orbit that fits, with its covariance. `cost` is -2 ln L."""

    orbit: SkyOrbit
    covariance: FloatArray
    cost: float


@dataclass(frozen=True, eq=False)
class Scans:
    """Transits with a jitter added to their errors."""

    transits: Transits
    jitter: float = 0.0

    @cached_property
    def origin(self) -> float:
        return float(self.transits.bmjds.mean())

    @cached_property
    def time(self) -> FloatArray:
        return self.transits.bmjds - self.origin

    @cached_property
    def weight(self) -> FloatArray:
        """One over each error."""
        return np.asarray(1 / np.hypot(self.transits.position_errs, self.jitter))

    @property
    def excess(self) -> float:
        """The jitter, in typical errors."""
        return float(self.jitter / np.median(self.transits.position_errs))

    @cached_property
    def directions(self) -> FloatArray:
        return np.array([np.cos(self.transits.scan_angles), np.sin(self.transits.scan_angles)])

    def terms(self, order: int = 1) -> FloatArray:
        """The parallax factor, and then the two directions times each power of time up to this one."""
        powers = (self.time / _YEAR) ** np.arange(order + 1)[:, None, None]
        return np.vstack([self.transits.parallax_factors, (powers * self.directions).reshape(-1, len(self.time))])

    @cached_property
    def _position_and_motion(self) -> FloatArray:
        return np.asarray(np.linalg.qr((self.terms()[1:] * self.weight).T)[0])

    def misses(self, orbits: SkyOrbit) -> FloatArray:
        """(orbits, transits) in errors, with the best position and proper motion for each."""
        places = places_of(orbits, path_of(orbits.frequency, orbits.eccentricity, self.time).z)
        model = (
            along_scan(places, self.transits.scan_angles) + orbits.parallax[:, None] * self.transits.parallax_factors
        )
        misses = (self.transits.positions - model) * self.weight
        return np.asarray(misses - misses @ self._position_and_motion @ self._position_and_motion.T)

    def chi2(self, orbits: SkyOrbit) -> FloatArray:
        return np.asarray((self.misses(orbits) ** 2).sum(1))


class Wobble(NamedTuple):
    """`modes` are an orbit's periods that fit, best first. `scans` have the jitter that is left, and no outliers."""

    kind: str
    parallax: Measured
    scans: Scans
    modes: Sequence[Mode] = ()


class _Fit(NamedTuple):
    """A linear fit. `cost` is -2 ln L at the best jitter."""

    values: FloatArray
    residuals: FloatArray
    cost: float


def _jitter(residuals: FloatArray, errors: FloatArray, freedom: float) -> float:
    """That which brings chi2 down to these degrees of freedom. Newton's steps rise to it from zero."""
    variance = 0.0
    for _ in range(60):
        shares = residuals**2 / (errors**2 + variance)
        if (excess := shares.sum() / freedom - 1) < 1e-4:
            break
        variance += excess * shares.sum() / (shares / (errors**2 + variance)).sum()
    return float(variance**0.5)


def _linear(scans: Scans, terms: FloatArray) -> _Fit:
    positions, errors = scans.transits.positions, scans.transits.position_errs
    values = np.linalg.lstsq((terms * scans.weight).T, positions * scans.weight)[0]
    residuals = positions - values @ terms
    variance = errors**2 + _jitter(residuals, errors, len(errors)) ** 2
    return _Fit(values, residuals, float((residuals**2 / variance + np.log(variance)).sum()))


def _settled(transits: Transits, terms: FloatArray, unknowns: int) -> tuple[Scans, _Fit]:
    """With the jitter that these terms leave."""
    scans = Scans(transits)
    for _ in range(3):
        fit = _linear(scans, terms)
        scans = Scans(transits, _jitter(fit.residuals, transits.position_errs, len(transits.bmjds) - unknowns))
    return scans, fit


def _is_kept(transits: Transits, residuals: FloatArray) -> BoolArray:
    sizes = np.abs(residuals) / np.hypot(transits.position_errs, 1.48 * np.median(np.abs(residuals)))
    return np.asarray(sizes <= max(_OUTLYING / 2**0.5, np.quantile(sizes, 1 - _MOST_OUTLIERS, method="higher")))


def find_wobble(transits: Transits) -> Wobble:
    """One bad transit could pass for a periastron, so outliers from the single star are left out at first."""
    residuals = _settled(transits, Scans(transits).terms(), 5)[1].residuals
    found = _choose(transits.at(kept := _is_kept(transits, residuals)))
    if found.kind == NONE:
        return found
    every = Scans(transits, found.scans.jitter)
    terms = _orbit_terms(every, found.modes[0].orbit, found.scans.origin) if found.modes else every.terms(3)
    now_kept = _is_kept(transits, _linear(every, terms).residuals)
    return found if (now_kept == kept).all() else _choose(transits.at(now_kept))


def can_show_orbit(transits: Transits) -> bool:
    return bool(1 + (np.diff(np.sort(transits.bmjds)) > _APART).sum() >= _LEAST_GROUPS)


def _choose(transits: Transits) -> Wobble:
    count, plain = len(transits.bmjds), Scans(transits)
    # The jitter comes from the residuals, of which the fits have used up some.
    scale = max(1 - _UNKNOWNS / count, 0.0)
    fits = [_settled(transits, plain.terms(order), 3 + 2 * order) for order in (1, 2, 3)]
    (scans, single), (_, accelerated), (_, jerked) = fits
    found = None
    for bands in (grid.USUAL, grid.WITH_SHORT) * can_show_orbit(transits):
        found = _orbits(scans, single, scale, bands)
        # Few stars are near enough to wobble at short periods, and what those leave unexplained gives them away.
        if (found[0] if found else scans).excess < 1:
            break
    if found:
        best, modes = found
        if min(single.cost - _FOR_ORBIT / scale, jerked.cost - _BEYOND_ACCELERATION / scale) > modes[0].cost:
            parallax = Measured(
                float(modes[0].orbit.parallax), float(SkyOrbit(np.diag(modes[0].covariance)).parallax ** 0.5)
            )
            return Wobble(ORBIT, parallax, best, [m for m in modes if (m.cost - modes[0].cost) * scale < _RIVAL])
    gains = [
        0.0,
        (single.cost - accelerated.cost) * scale,
        (single.cost - jerked.cost) * scale - _BEYOND_ACCELERATION / 2,
    ]
    order = 1 + int(np.argmax(gains)) if max(gains) > _FOR_ACCELERATION else 1
    scans, fit = fits[order - 1]
    weighted = scans.terms(order) * scans.weight
    error = np.linalg.pinv(weighted @ weighted.T)[0, 0] ** 0.5
    return Wobble(ACCELERATION if order > 1 else NONE, Measured(float(fit.values[0]), float(error)), scans)


def _orbit_terms(scans: Scans, orbit: SkyOrbit, origin: float) -> FloatArray:
    """The single star's, and then what the four parts of U and V multiply."""
    shape = SkyOrbit(orbit.values[None])
    (z,) = path_of(shape.frequency, shape.eccentricity, scans.transits.bmjds - origin).z
    return np.vstack(
        [scans.terms(), along_scan(np.array([z, 1j * z, z.conj(), 1j * z.conj()]), scans.transits.scan_angles)]
    )


def _orbits(scans: Scans, single: _Fit, scale: float, bands: grid.Bands) -> tuple[Scans, list[Mode]] | None:
    """The modes at different periods, best first, and the scans with the best one's jitter. None if no peak is high."""
    basis = np.linalg.qr((scans.terms() * scans.weight).T)[0].T
    misses = single.residuals * scans.weight
    misses -= basis @ misses @ basis
    gains, frequencies, shapes = grid.peaks(scans.time, scans.directions * scans.weight, basis, misses, bands, _PEAKS)
    # A descent adds little to a low peak.
    if (
        not len(gains)
        or -len(misses) * np.log1p(-gains[0] / max(misses @ misses, len(misses))) * scale < 0.7 * _FOR_ORBIT
    ):
        return None
    starts = SkyOrbit.of(frequency=frequencies, eccentricity=shapes, u=0, v=0, parallax=0)
    ends = sorted((_descended(scans, start) for start in starts.each()), key=lambda end: end[1].cost)
    for _ in range(2):
        scans = _settled(scans.transits, _orbit_terms(scans, ends[0][0], scans.origin), _UNKNOWNS)[0]
        ends = [_descended(scans, orbit) for orbit, fit in ends if fit.cost < ends[0][1].cost + 4 * _RIVAL]
        ends.sort(key=lambda end: end[1].cost)
    modes = list[Mode]()
    for orbit, fit in ends:
        if all(abs(orbit.frequency - other.orbit.frequency) * np.ptp(scans.time) > 0.5 for other in modes):
            modes.append(Mode(orbit, _covariance(scans, orbit), fit.cost))
    return scans, modes


def _descended(scans: Scans, start: SkyOrbit) -> tuple[SkyOrbit, _Fit]:
    # Imported here, since it is slow to load, and most stars have no astrometry.
    from scipy.optimize import least_squares

    span, weighted = np.ptp(scans.time), scans.transits.positions * scans.weight

    def shape_at(free: FloatArray) -> SkyOrbit:
        stretched = complex(*free[1:])
        eccentricity = stretched * MOST_ECCENTRIC / np.hypot(1, abs(stretched))
        return SkyOrbit.of(frequency=free[0] / span, eccentricity=eccentricity, u=0, v=0, parallax=0)

    def misses(free: FloatArray) -> FloatArray:
        terms = (_orbit_terms(scans, shape_at(free), scans.origin) * scans.weight).T
        return np.asarray(weighted - terms @ np.linalg.lstsq(terms, weighted)[0])

    stretched = start.eccentricity / np.sqrt(max(MOST_ECCENTRIC**2 - abs(start.eccentricity) ** 2, 1e-3))
    lowest = span / (2 * grid.LONGEST)
    first = [max(start.frequency * span, 1.01 * lowest), stretched.real, stretched.imag]
    bounds = [lowest, -np.inf, -np.inf], np.inf
    orbit = shape_at(least_squares(misses, first, bounds=bounds, x_scale=0.1, ftol=1e-5, max_nfev=40).x)
    fit = _linear(scans, _orbit_terms(scans, orbit, scans.origin))
    orbit.parallax, (orbit.u_real, orbit.u_imaginary, orbit.v_real, orbit.v_imaginary) = fit.values[0], fit.values[-4:]
    return orbit, fit


def _covariance(scans: Scans, orbit: SkyOrbit) -> FloatArray:
    """In directions that the data leave open, it is as wide as the orbit itself."""
    size = abs(orbit.u) + abs(orbit.v)
    widths = SkyOrbit.of(
        frequency=orbit.frequency, eccentricity=0.3 + 0.3j, u=size + size * 1j, v=size + size * 1j, parallax=100
    ).values
    misses = scans.misses(SkyOrbit(orbit.values + 1e-7 * np.vstack([0 * widths, np.diag(widths)])))
    slopes = (misses[1:] - misses[0]) / 1e-7
    return np.asarray(np.linalg.inv(slopes @ slopes.T + np.eye(len(widths))) * np.outer(widths, widths))
