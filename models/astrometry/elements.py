"""From samples of the joint posterior to an orbit's elements and masses."""

from dataclasses import replace

import numpy as np

from ..base.arrays import BoolArray, FloatArray
from ..layout.orbits import Elements
from ..layout.sky import JointWalkers, SkyOrbit
from ..orbits.draws import DRAWS
from ..orbits.elements import SOLAR_RADIUS, interval_of, summarise
from ..records.astrometry import SkyPath
from ..records.orbit import DYNAMICS, Orbit
from .companion import light_ratio, light_share
from .geometry import path_of, places_of
from .joint import Joint
from .wobble import Scans

_AU = 149_597_870.7
# The node is known if this share of the samples agree on it.
_AGREED = 0.95
# The centroid misses the photocentre by more than a transit's error, for stars so many mas apart that share the light.
_WIDE, _SHARED = 20.0, 0.05
# An unseen companion may be a near twin if it has the first share of the light in the second share of the samples.
_TWINS, _NOT_NEGLIGIBLE = 0.25, 0.02
# The orbit leaves much unexplained if the jitter is so many errors, and this share of a0.
_FAR_ABOVE, _OF_A0 = 2.0, 0.2
_CURVES, _POINTS = 30, 200
# What is still true of the velocities.
_KEPT_FLAGS = (
    "swapped_epochs",
    "dropped_epochs",
    "errors_assumed",
    "table_exchanged",
    "repeated_epochs",
    "visits_in_table",
)


def described(
    joint: Joint,
    walkers: JointWalkers,
    own: Orbit,
    rivals: tuple[float, ...],
    converged: bool,
    rng: np.random.Generator,
) -> Orbit:
    """`own` is the orbit from the velocities alone. Each walker takes one of its cases, by their odds."""
    samples, more = _elements(joint, walkers, rng)
    series, stars = joint.series, joint.stars
    flags = tuple(flag for flag in own.flags if flag in _KEPT_FLAGS)
    low, high = np.percentile(samples.period, [5, 95]).tolist()
    orbit = Orbit(
        "insufficient", own.n_epochs, flags=flags, stars=own.stars, series=series, dropped_times=own.dropped_times
    )
    orbit = replace(orbit, period_low=low, period_high=high, swapped_times=own.swapped_times)
    period = interval_of(samples.period)
    if rivals or period.minus + period.plus > 0.2 * period.median:
        draws = samples.values[rng.choice(samples.count, DRAWS, replace=False), : Elements.jitter.place]
        reason = "other periods fit Gaia's transits about as well" if rivals else "the period is not known to 10%"
        return replace(
            orbit, status="ambiguous" if rivals else orbit.status, reason=reason, rival_periods=rivals, draws=draws
        )
    folded, more["node"], agreed = _folded(samples, more["node"])
    values = summarise(folded, series.origin if series else joint.sky.origin)
    shown = (name for name in more if not name.startswith(("offset_", "jitter_")))
    values |= {name: interval_of(more[name]) for name in shown}
    is_wide = np.median(more["a"] * SOLAR_RADIUS / _AU * more["parallax"]) > _WIDE
    raised = {
        "not_converged": not converged,
        "node_ambiguous": not agreed,
        "mass_assumed": stars.basis != DYNAMICS,
        "may_be_twins": not stars.is_seen and np.mean(light_share(walkers.log_light) > _TWINS) > _NOT_NEGLIGIBLE,
        "dark_assumed": stars.is_dark,
        "large_sky_jitter": isinstance(sky := joint.sky, Scans)
        and sky.excess > _FAR_ABOVE
        and sky.jitter > _OF_A0 * np.median(more["a0"]),
        "wide_pair": is_wide and np.median(light_share(walkers.log_light)) > _SHARED,
    }
    instruments = {
        name: (
            interval_of(more.get(f"offset_{name}", 0 * samples.e)),
            interval_of(more.get(f"jitter_{name}", samples.jitter)),
        )
        for name in (series.instruments if series and series.offsets else ())
    }
    return replace(
        orbit,
        status="solved",
        values=values,
        samples=samples.values,
        extra_samples=more,
        flags=flags + tuple(name for name, is_raised in raised.items() if is_raised),
        instruments=instruments,
        m2_min=None if stars.is_seen else float(np.percentile(more["m2"], 5)),
        mass_basis=stars.basis,
        sky=_sky_path(joint, walkers),
    )


def _elements(joint: Joint, walkers: JointWalkers, rng: np.random.Generator) -> tuple[Elements, dict[str, FloatArray]]:
    """The first star's, and the other quantities by name."""
    cases, roots, series = joint.cases(walkers), SkyOrbit(walkers.roots), joint.series
    noisy = cases.log_weights + rng.gumbel(size=cases.log_weights.shape)
    sign, side = np.unravel_index(noisy.reshape(-1, walkers.count).argmax(0), noisy.shape[:2])
    each = np.arange(walkers.count)
    q, axis, speed = (values[side, each] for values in (cases.q, cases.axis, cases.speed))
    levels = rng.normal(cases.levels[sign, side, each], cases.level_errors[sign, side, each])
    phi, jitters = _together(np.angle(roots.eccentricity)), np.exp(walkers.log_jitters)
    middle = series.origin if series else joint.sky.origin
    cycles = np.round(np.median((middle - joint.sky.origin) * roots.frequency - phi / (2 * np.pi)))
    samples = Elements.of(
        period=1 / roots.frequency,
        tp=joint.sky.origin + (phi / (2 * np.pi) + cycles) / roots.frequency,
        e=np.abs(roots.eccentricity),
        omega=(np.angle(roots.u * roots.v.conj()) + phi + np.pi * sign) % (2 * np.pi),
        k1=speed * q / (1 + q),
        k2=speed / (1 + q) if series and series.double_lined else np.nan,
        gamma=levels[:, 0] if series else np.nan,
        jitter=jitters[:, 0] if series else np.nan,
    )
    more = {
        "a0": np.abs(roots.u) ** 2 + np.abs(roots.v) ** 2,
        "inclination": 2 * np.arctan2(np.abs(roots.v), np.abs(roots.u)),
        "node": (np.angle(roots.u * roots.v) + np.pi * (sign + side)) % (2 * np.pi),
        "parallax": roots.parallax,
        "m1": np.exp(walkers.log_mass),
        "m2": np.exp(walkers.log_mass) * q,
        "a": axis * _AU / SOLAR_RADIUS,
    }
    more |= {} if joint.stars.is_dark else {"g_light_ratio": light_ratio(walkers.log_light)}
    for n, name in enumerate(series.instruments[1:] if series else (), 1):
        more |= {f"offset_{name}": levels[:, n] - levels[:, 0], f"jitter_{name}": jitters[:, n]}
    return samples, more


def _together(angles: FloatArray) -> FloatArray:
    """Cut opposite their circular mean, with their median from 0 to 2 pi."""
    middle = np.angle(np.exp(1j * angles).mean())
    angles = middle + (angles - middle + np.pi) % (2 * np.pi) - np.pi
    return np.asarray(angles - 2 * np.pi * np.floor(np.median(angles) / (2 * np.pi)))


def _folded(samples: Elements, node: FloatArray) -> tuple[Elements, FloatArray, bool]:
    """With all the samples at one of the two nodes, and whether they agree on it. If not, it is the one under pi."""
    is_other = _is_opposite(node)
    agreed = max(is_other.mean(), 1 - is_other.mean()) > _AGREED
    is_turned = is_other != (agreed and is_other.mean() > 0.5)
    folded = samples.copy()
    # Omega less the phase of periastron is what the data fix, so the two must wrap together.
    lag = 2 * np.pi * (samples.tp - np.median(samples.tp)) / samples.period
    # Velocities can fix omega and leave the node open, if the photocentre may follow either star.
    is_opposite = _is_opposite(samples.omega - lag)
    omega = _together(samples.omega - lag + np.pi * (is_opposite != (is_opposite[~is_turned].mean() > 0.5))) + lag
    folded.omega = omega - 2 * np.pi * np.floor(np.median(omega) / (2 * np.pi))
    return folded, _together(node + np.pi * is_turned), bool(agreed)


def _is_opposite(angles: FloatArray) -> BoolArray:
    """Of angles that gather at two opposite values: whether each is at the one over pi."""
    return np.asarray(np.cos(angles - np.angle(np.exp(2j * angles).mean()) / 2 % np.pi) < 0)


def _sky_path(joint: Joint, walkers: JointWalkers) -> SkyPath:
    best = int(joint.log_posterior(walkers).argmax())
    sky = walkers.sky.select(np.array([best, *range(0, walkers.count, walkers.count // _CURVES)]))
    e, anomaly = np.abs(sky.eccentricity)[:, None], np.linspace(0, 2 * np.pi, _POINTS)
    z = (np.cos(anomaly) - e + 1j * np.sqrt(1 - e**2) * np.sin(anomaly)) * np.exp(1j * np.angle(sky.eccentricity))[
        :, None
    ]
    if not isinstance(scans := joint.sky, Scans):
        return SkyPath(places_of(sky, z))
    places = places_of(sky, path_of(sky.frequency, sky.eccentricity, scans.time).z)[0]
    transits = scans.transits._replace(position_errs=1 / scans.weight)
    return SkyPath(places_of(sky, z), transits, places, scans.misses(sky)[0] / scans.weight)
