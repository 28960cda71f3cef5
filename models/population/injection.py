"""Adding a companion to one of the run's single stars, and fitting it as any target is."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import FloatArray
from ..base.errors import FitError
from ..base.grid import GRID_PIXELS
from ..base.seeds import seeded
from ..classification.fits import fit_lone_star
from ..fitting.engine import Engine
from ..fitting.observations import Normalised, Observations, normalise
from ..layout.stars import Companion, Labels, Parameters, Star, spinning_at
from ..measurement.analysis import analyse
from ..measurement.gravity import with_best_gravity
from ..measurement.photometry import absolute_magnitude, widest_offset
from ..orbits.elements import velocities_at
from ..records.results import Result
from ..records.target import Facts, Spectrum, Target
from ..simulation.systems import draw_companion, draw_orbit
from .stars import Row

LEAST_Q = 0.2
# log10(P / d): beyond this no orbit shows in velocities.
LONGEST_LOG_PERIOD = 7.0


def inject(engine: Engine, host: Row, target: Target | None, count: int) -> list[dict[str, Any]]:
    """A row of `injections` for each companion.

    `host` is the star's result, with its `visits`. With no `target`, the star is made from the model and white noise.
    A companion that is cooler than the model reaches gives no light.
    """
    engine = engine.serving(frozenset((host["telescope"] or "").split(",")))
    broadening = host["vmacro1"] if host["vsini1"] is None else spinning_at(host["vsini1"])
    star = Star.from_record(host, broadening)
    spectra = _own_spectra(engine, target, host["v1"] or 0.0) if target else None
    real = spectra is not None
    if spectra is None:
        spectra = _invented_spectra(engine, host, star)
    system = fit_lone_star(engine.main_only, spectra, [star]).system
    star, velocity = system.primary, float(np.median(system.velocities))
    times = np.array([member.spectrum.bmjd or 0.0 for member in spectra.members])
    rows = []
    for number in range(1, count + 1):
        rng = seeded(f"{host['apogee_id']} injection {number}")
        q = rng.uniform(LEAST_Q, 0.55) if rng.random() < 0.3 else rng.uniform(0.55, 1)
        period = 10 ** (rng.uniform(0, 3.5) if rng.random() < 0.45 else rng.uniform(3.5, LONGEST_LOG_PERIOD))
        motion = velocities_at(times, draw_orbit(rng, star.teff, q, period, 0.0))
        visits = with_companion(engine, spectra, star, velocity, q, motion, rng)
        pair = engine.to_parameters(Labels.of(star, Companion(q, star.broadening)))
        shining = pair if q >= engine.lightest(star) else system.parameters
        shining = shining.with_primary(with_best_gravity(engine, star))
        # At this parallax the star alone would have a delta_mag of zero.
        facts = Facts(h_mag=absolute_magnitude(engine, shining), parallax=100.0, parallax_err=1e-3, a_k=0.0)
        row: dict[str, Any] = {
            "injection": number,
            "q": q,
            "period": period,
            "on_real_star": real,
            "class": "unclassified",
            "flags": [],
        }
        try:
            result = analyse(Target(host["apogee_id"], None, visits, simulated=True, facts=facts), engine, False).result
        except FitError:
            rows.append(row)
            continue
        # The population leaves out every star beyond the model, whether it moves or not.
        row |= {
            "class": "unclassified" if result.star_type == "other" else result.star_class,
            "flags": list(result.flags),
            "q_spec": counted_ratio(engine, result),
        }
        row |= {"dv_max": result.dv_max, "widest_offset": widest_offset(result), "delta_mag": result.delta_mag}
        rows.append(row)
    return rows


def counted_ratio(engine: Engine, result: Result) -> float | None:
    """The mass ratio, if both stars are of the paper's range. Otherwise the companion counts as not seen."""
    too_cool = result.teff2 is not None and result.teff2 < engine.settings.coolest_companion - 1
    return (result.q_spec or result.q2) if result.paper_class and result.star_type == "dwarf" and not too_cool else None


def _own_spectra(engine: Engine, target: Target, velocity: float) -> Observations | None:
    spectra = target.visits or ((target.combined,) if target.combined else ())
    members = [member for spectrum in spectra if (member := normalise(spectrum, engine.continuum, velocity))]
    return Observations(members, velocity) if members else None


def _invented_spectra(engine: Engine, host: Row, star: Star) -> Observations:
    rng, flux = seeded(f"{host['apogee_id']} noise"), engine.shifted_stars(Parameters.of(star), np.zeros(1))[0]
    members = []
    for bmjd, snr in host["visits"] or [(None, host["snr"])]:
        error = np.full(len(flux), flux.mean() / snr)
        spectrum = on_the_grid(engine, flux + error * rng.normal(size=len(flux)), error, 0.0, snr, bmjd)
        if member := normalise(spectrum, engine.continuum, 0.0):
            members.append(member)
    return Observations(members, 0.0)


def on_the_grid(
    engine: Engine, flux: FloatArray, error: FloatArray, frame: float, snr: float, bmjd: float | None
) -> Spectrum:
    values, errors = np.ones(GRID_PIXELS), np.full(GRID_PIXELS, np.inf)
    values[engine.continuum.grid_index], errors[engine.continuum.grid_index] = flux, error
    return Spectrum(values, errors, frame, snr, bmjd, frame)


def with_companion(
    engine: Engine,
    spectra: Observations,
    star: Star,
    velocity: float,
    q: float,
    motion: FloatArray,
    rng: np.random.Generator,
) -> tuple[Spectrum, ...]:
    """The star moves with its frame, so its pixels are never resampled. One too cool for the model gives no light."""
    models = engine.predict(spectra, Parameters.of(star), np.full((len(spectra), 1), velocity))
    pair = engine.to_parameters(Labels.of(star, draw_companion(rng, q)))
    shines = q >= engine.lightest(star)

    def blended(member: Normalised, model: FloatArray, own: float, other: float) -> Spectrum:
        shift = velocity - member.frame
        first, second = engine.shifted_stars(pair, np.array([shift, shift + other - own]))
        share = first.mean() / (first.mean() + shines * second.mean())
        with np.errstate(divide="ignore"):
            error = 1 / member.inverse_error
        # The companion brings no noise, so some is added to keep the S/N that the survey reached.
        noise = np.minimum(error, max(1 / member.snr, 1e-4) * np.where(error <= 0.00501, 1.0, 100.0))
        flux = share * (member.flux + shines * second * model / first)
        flux = flux + noise * np.sqrt(1 - share**2) * rng.normal(size=len(flux))
        spectrum = on_the_grid(engine, flux, error, member.frame + own, member.snr, member.spectrum.bmjd)
        return replace(spectrum, pipeline_velocity=velocity + own)

    return tuple(
        blended(member, model, *moved) for member, model, moved in zip(spectra.members, models, motion, strict=True)
    )
