"""Invented stellar systems with known labels and orbits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import InputError
from ..fitting.engine import Engine
from ..kernels.orbit_likelihood import MIN_PERIASTRON
from ..layout.orbits import Elements
from ..layout.stars import Companion, Labels, Star
from ..orbits.elements import DAY, GM_SUN, SOLAR_RADIUS, velocities_at
from ..spectra.settings import ModelSettings

# The share of each kind in a simulated survey. Binaries are half, as among Sun-like stars.
SHARES = {"single": 0.38, "hot_rotator": 0.1, "binary": 0.48, "triple": 0.04}
# The mean and spread of log10(P / d) for Sun-like stars (Duchene & Kraus 2013), as in the paper.
LOG_PERIOD = (5.0, 2.3)
# In days: tides have made shorter orbits circular, and locked their stars' rotation.
TIDAL_PERIOD = 10.0
# In solar masses: white dwarfs, neutron stars and black holes. The last two are far commoner here than in the sky.
_REMNANTS, _REMNANT_SHARES = ((0.5, 0.9), (1.2, 1.8), (5.0, 10.0)), (0.7, 0.2, 0.1)


@dataclass(frozen=True, eq=False)
class Truth:
    """`labels` and `velocities` (visits, stars) are those of the stars that give light.

    `q` and `orbit` belong to the closest pair, seen or not.
    `snr` is that of all visits together. `vsini` is the primary's, or each star's.
    """

    kind: str
    labels: Labels
    times: FloatArray
    velocities: FloatArray
    snr: float
    q: float | None = None
    orbit: Elements | None = None
    vsini: float | tuple[float, ...] = 0.0

    @property
    def spins(self) -> list[float]:
        """The v sin i of each star that gives light."""
        return [*np.atleast_1d(self.vsini).tolist(), 0.0, 0.0][: self.velocities.shape[1]]


def draw_cadence(rng: np.random.Generator, visits: int | None = None) -> FloatArray:
    """BMJDs like the survey's: runs of nights in bright time, over a few seasons."""
    visits = visits or int(rng.choice([1, 2, 3, 4, 6, 12, 24], p=[0.12, 0.08, 0.55, 0.1, 0.08, 0.05, 0.02]))
    seasons = 1 + visits // 8
    nights = np.add.outer(np.add.outer(365.25 * np.arange(seasons), 29.53 * np.arange(4)), np.arange(10)).round()
    chosen = rng.choice(nights.ravel(), visits, replace=False)
    return np.sort(rng.integers(55800, 58000) + chosen + rng.uniform(0.1, 0.45, visits))


def draw_snr(rng: np.random.Generator) -> float:
    """Of all visits together."""
    return float(np.clip(rng.lognormal(np.log(150), 0.5), 50, 600))


def draw_star(rng: np.random.Generator, teff: float | None = None) -> Star:
    teff = teff or rng.uniform(4500, 6700)
    warmth, feh = (teff - 4200) / 2800, np.clip(rng.normal(-0.1, 0.25), -0.85, 0.4)
    logg = np.clip(4.63 - 0.45 * warmth**1.6 + rng.normal(0, 0.05), 4.08, 4.8)
    vmacro = min(abs(rng.normal(2, 2)) + rng.exponential(14 * warmth**3), 40)
    return Star(teff, logg, feh, rng.normal(0.03 - 0.2 * feh, 0.04), vmacro)


def draw_companion(rng: np.random.Generator, q: float) -> Companion:
    return Companion(q, abs(rng.normal(3, 3)))


def draw_orbit(rng: np.random.Generator, teff: float, q: float, period: float, gamma: float) -> Elements:
    """Random orientation and phase; tides have made orbits under 10 days circular."""
    highest = min(0.8, 1 - (6 * MIN_PERIASTRON / period) ** (2 / 3))
    e = rng.uniform(0, highest) if period > TIDAL_PERIOD else 0.0
    mass = _mass(teff) * (1 + q)
    speed = (2 * np.pi * GM_SUN * mass / (period * DAY)) ** (1 / 3) / np.sqrt(1 - e * e)
    k2 = speed * np.sqrt(1 - rng.random() ** 2) / (1 + q)
    tp, omega = 56000 + period * rng.random(), 2 * np.pi * rng.random()
    return Elements.of(period=period, tp=tp, e=e, omega=omega, k1=q * k2, k2=k2, gamma=gamma)


def draw_period(rng: np.random.Generator, longest: float = np.inf) -> float:
    while not 1 < (period := 10 ** rng.normal(*LOG_PERIOD)) < longest:
        pass
    return float(period)


def with_companion(
    engine: Engine, rng: np.random.Generator, single: Truth, q: float, period: float, least_k1: float = 0.0
) -> Truth:
    """A companion too cool for the model pulls on the primary but gives no light."""
    teff, gamma = single.labels.primary.teff, single.velocities[0, 0]
    while (orbit := draw_orbit(rng, teff, q, period, gamma)).k1 < least_k1:
        pass
    pair = replace(single, kind="binary", velocities=velocities_at(single.times, orbit), q=q, orbit=orbit)
    if q < engine.lightest(single.labels.primary):
        return replace(pair, velocities=pair.velocities[:, :1])
    return replace(pair, labels=single.labels.with_companion(draw_companion(rng, q)))


def with_outer_star(rng: np.random.Generator, pair: Truth, q: float) -> Truth:
    """A distant third star, steady within a few km/s of the pair's centre of mass."""
    assert pair.orbit is not None
    steady = np.full((len(pair.times), 1), pair.orbit.gamma + rng.normal(0, 2))
    labels = pair.labels.with_companion(draw_companion(rng, q))
    return replace(pair, kind="triple", labels=labels, velocities=np.hstack([pair.velocities, steady]))


def single_star(rng: np.random.Generator, star: Star, times: FloatArray, snr: float) -> Truth:
    return Truth("single", Labels.of(star), times, np.full((len(times), 1), rng.normal(-10, 35)), snr)


def tidally_locked(engine: Engine, pair: Truth) -> Truth:
    """A close pair's stars turn once an orbit, about its axis. The model's vmacro covers slow rotation."""
    assert pair.orbit is not None and pair.q is not None
    period, speed = pair.orbit.period, pair.orbit.k1 + pair.orbit.k2
    separation = (GM_SUN * _mass(pair.labels.primary.teff) * (1 + pair.q) * (period * DAY / (2 * np.pi)) ** 2) ** (
        1 / 3
    )
    stars = engine.describe(engine.to_parameters(pair.labels))
    spins = tuple(float(speed * engine.radius(star) * SOLAR_RADIUS / separation) for star in stars)
    if period > TIDAL_PERIOD or spins[0] < 15:
        return pair
    labels = pair.labels.with_broadenings(np.minimum(pair.labels.broadenings, 8.0))
    return replace(pair, labels=labels, vsini=spins)


def _mass(teff: float) -> float:
    return float((teff / 5772) ** 1.6)


def draw_system(
    engine: Engine,
    rng: np.random.Generator,
    kind: str | None = None,
    times: FloatArray | None = None,
    snr: float | None = None,
) -> Truth:
    """One of SHARES, by default drawn as in a survey, or of CLOSE_KINDS. Its labels lie within the model's."""
    kind = kind or str(rng.choice(list(SHARES), p=list(SHARES.values())))
    times = draw_cadence(rng) if times is None else times
    while kind in CLOSE_KINDS and len(times) < 3:
        times = draw_cadence(rng)
    warm = rng.uniform(5200, 6500)
    teff = {"hot_rotator": rng.uniform(6200, 6900), "single": None, "binary": None}.get(kind, warm)
    snr = snr or draw_snr(rng)
    star = single_star(rng, Star(*np.clip(draw_star(rng, teff), *engine.star_bounds())), times, snr)
    if kind == "hot_rotator":
        return replace(
            star, kind=kind, labels=star.labels.with_broadenings(np.array([10.0])), vsini=rng.uniform(30, 150)
        )
    if kind == "binary":
        return tidally_locked(engine, with_companion(engine, rng, star, rng.uniform(0.2, 1), draw_period(rng)))
    if kind == "triple":
        pair = tidally_locked(engine, with_companion(engine, rng, star, rng.uniform(0.3, 1), draw_period(rng, 100)))
        return with_outer_star(rng, pair, rng.uniform(engine.lightest(star.labels.primary), 1))
    return CLOSE_KINDS[kind](engine, rng, star) if kind in CLOSE_KINDS else star


def _visible_ratio(engine: Engine, rng: np.random.Generator, star: Truth) -> float:
    coolest = max(engine.settings.lower.teff, ModelSettings.lower.teff)
    return float(rng.uniform(engine.with_companions_above(coolest).lightest(star.labels.primary), 1))


def _until(wanted: Callable[[Truth], Any], draw: Callable[[], Truth]) -> Truth:
    for _ in range(2000):
        if wanted(truth := draw()):
            return truth
    raise InputError("The visit times leave no orbit of the kind that was asked for.")


def _offsets(pair: Truth) -> FloatArray:
    return np.asarray(pair.velocities[:, 0] - pair.velocities[:, 1])


def _locked_pair(engine: Engine, rng: np.random.Generator, star: Truth) -> Truth:
    """Both stars rotate at 30 to 100 km/s."""
    q = _visible_ratio(engine, rng, star)
    return _until(
        lambda pair: min(pair.spins) > 30 and max(pair.spins) < 100,
        lambda: tidally_locked(engine, with_companion(engine, rng, star, q, rng.uniform(0.4, 2.0))),
    )


def _near_twins(engine: Engine, rng: np.random.Generator, star: Truth) -> Truth:
    """q from 0.93 to 1, and an offset that changes by 40 km/s."""
    q = rng.uniform(0.93, 1)
    return _until(
        lambda pair: np.ptp(_offsets(pair)) > 40,
        lambda: tidally_locked(engine, with_companion(engine, rng, star, q, draw_period(rng, 100))),
    )


def _blended_pair(engine: Engine, rng: np.random.Generator, star: Truth) -> Truth:
    """The largest offset is 5 to 15 km/s, and it changes by 5 km/s or more."""
    q = _visible_ratio(engine, rng, star)
    return _until(
        lambda pair: 5 < np.abs(_offsets(pair)).max() < 15 and np.ptp(_offsets(pair)) > 5,
        lambda: with_companion(engine, rng, star, q, 10 ** rng.uniform(1, 3.5)),
    )


def _steady_second(engine: Engine, rng: np.random.Generator, star: Truth) -> Truth:
    """One star moves by 20 km/s or more about an unseen companion, and the other stands still."""
    unseen = rng.uniform(0.4, 0.95) * engine.lightest(star.labels.primary)
    pair = _until(
        lambda pair: np.ptp(pair.velocities) > 20,
        lambda: with_companion(engine, rng, star, unseen, draw_period(rng, 100)),
    )
    return with_outer_star(rng, tidally_locked(engine, pair), _visible_ratio(engine, rng, star))


def _dark_companion(engine: Engine, rng: np.random.Generator, star: Truth) -> Truth:
    """A white dwarf, a neutron star or a black hole, about which the star moves by 10 km/s or more."""
    primary, gamma = star.labels.primary, star.velocities[0, 0]
    lightest, heaviest = _REMNANTS[rng.choice(len(_REMNANTS), p=_REMNANT_SHARES)]
    q = rng.uniform(lightest, heaviest) / _mass(primary.teff)

    def draw() -> Truth:
        orbit = draw_orbit(rng, primary.teff, q, draw_period(rng, 300), gamma)
        return replace(star, kind="binary", velocities=velocities_at(star.times, orbit)[:, :1], q=q, orbit=orbit)

    return _until(lambda pair: np.ptp(pair.velocities) > 10, draw)


CLOSE_KINDS = {
    "locked": _locked_pair,
    "twins": _near_twins,
    "blended": _blended_pair,
    "steady_second": _steady_second,
    "dark": _dark_companion,
}


def demo_systems(engine: Engine, rng: np.random.Generator) -> list[tuple[str, Truth]]:
    """A few clear cases of each class, after the class that they should be given."""

    def star(visits: int) -> Truth:
        return single_star(rng, draw_star(rng, rng.uniform(5500, 6100)), draw_cadence(rng, visits), 90 * visits**0.5)

    def pair(visits: int, q: float, period: float, least_k1: float = 15.0) -> Truth:
        return with_companion(engine, rng, star(visits), q, period, least_k1)

    return [
        *(("single", star(visits)) for visits in (1, 3, 3, 3, 4, 6)),
        *(("sb1", pair(4, 0.3, period)) for period in (4.1, 8.7)),
        *(("sb2", pair(6, q, 1e5, 0.0)) for q in (0.66, 0.7)),
        ("sb2", pair(4, 0.97, 6.3)),
        ("sb2", pair(16, 0.8, 23.4, 25.0)),
        *(("sb2_hidden_third", with_outer_star(rng, pair(6, 0.35, period), 0.85)) for period in (3.3, 5.2)),
        *(("sb3", with_outer_star(rng, pair(6, 0.9, period, 40.0), 0.8)) for period in (4.6, 7.9)),
    ]
