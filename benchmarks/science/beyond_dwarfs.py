"""Stars that the wide model did not make: evolved ones, and cool ones with the lines of real M dwarfs."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch
from astropy.table import Table

from apobin.models.base.grid import GRID_PIXELS
from apobin.models.base.seeds import seeded
from apobin.models.classification.star_types import velocity_jitter
from apobin.models.fitting.observations import normalise, on_grid
from apobin.models.layout.stars import Companion, Labels, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.simulation import systems
from apobin.models.simulation.other_stars import draw_other_star
from apobin.models.spectra.bundle import SOLAR_LOGG
from apobin.survey.spectra.reading import read_target
from apobin.workflows.fitting.batch import engine_for

# A real M dwarf that has no part in the model, with ASPCAP's Teff.
UNSEEN, UNSEEN_TEFF = "spectra/cool/aspcapStar-r6-l30e.2-2M08501918+1056436.fits", 3171
REAL_GIANT = "spectra/out-of-range/apStar-r5-2M00004994+1621552.fits"


class Maker:
    """Stands in for an emulator, with each star's labels, radius and lines given outright."""

    def __init__(self, emulator, stars, radii, lines):
        self.emulator, self.continuum = emulator, emulator.continuum
        self.stars = [torch.tensor(star, dtype=torch.float64) for star in stars]
        self.radii, self.lines = radii, {id(star): own for star, own in zip(self.stars, lines, strict=True)}

    def star_labels(self, _):
        return self.stars

    def normalized(self, star, primary=False):
        own = self.lines[id(star)]
        return self.emulator.normalized(star) if own is None else torch.from_numpy(own)

    def star_fluxes(self, _):
        return [self._flux(star, radius) for star, radius in zip(self.stars, self.radii, strict=True)]

    def _flux(self, star, radius):
        emulator = self.emulator
        surface = emulator.star_flux(star) / emulator.normalized(star) / emulator.radius(star[:3]) ** 2
        return radius**2 * surface * self.normalized(star)


@cache
def isochrone(data):
    """MIST's stars of 5 Gyr, from the M dwarfs up the giant branch."""
    path = next((data / "isochrones").glob("*.cmd"))
    names = next(line for line in path.read_text().splitlines() if line.lstrip("# ").startswith("EEP")).lstrip("# ")
    table = Table(np.genfromtxt([line for line in path.read_text().splitlines() if line[:8].strip().isdigit()]))
    table.rename_columns(table.colnames, names.split())
    return table[table["phase"] <= 2]


@cache
def real_lines(path, model):
    """At rest on the model's pixels, with masked pixels bridged."""
    continuum, spectrum = engine_for(model).continuum, read_target(path.name, [path]).combined
    flux, error = on_grid(normalise(spectrum, continuum, spectrum.frame, guard=0), continuum, spectrum.frame)
    good = np.isfinite(error)
    return np.interp(continuum.grid_index, np.arange(GRID_PIXELS)[good], flux[good])


@cache
def giant_residuals(data, model):
    """A real giant's lines over those of its fit. The second model is the wide one's for evolved stars."""
    engine, path = engine_for(model), data / REAL_GIANT
    result = analyse(read_target(path.name, [path]), engine, fit_orbit=False).result
    star = Star.from_record(result.to_dict(), result.vmacro1)
    return real_lines(path, model) / engine.holding(star).emulator(Labels.of(star), [0.0]).numpy()


def from_isochrone(table, column, value, feh, rng):
    """The star at which a column of the isochrone has this value; its mass and its radius."""
    order = np.argsort(table[column])
    teff, logg, mass = (
        np.interp(value, table[column][order], table[key][order]) for key in ("log_Teff", "log_g", "star_mass")
    )
    star = Star(10**teff - 350 * feh, logg, feh, rng.normal(0.03 - 0.2 * feh, 0.04), abs(rng.normal(3, 2)))
    return star, mass, (mass * 10 ** (SOLAR_LOGG - logg)) ** 0.5


def evolved_star(folders, rng, kind):
    """MIST's labels and radii, and the second model's lines. Other ages are stood for by a wider range of Teff."""
    table, feh = isochrone(folders.data), float(np.clip(rng.normal(-0.1, 0.2), -0.6, 0.3))
    logg = rng.uniform(1.5, 3) if "giant" in kind.split("_") else rng.uniform(3, 4)
    star, mass, radius = from_isochrone(table[table["log_g"] < 4.1], "log_g", logg, feh, rng)
    star = star.but(teff=star.teff + rng.normal(0, 50) + (logg > 3.5) * rng.uniform(-100, 500))
    if kind == "old_subgiant":
        # They leave the main sequence cooler, where the published network draws them furthest towards the dwarfs.
        star = star.but(teff=rng.uniform(4800, 5800), logg=rng.uniform(3.7, 3.98))
    truth = systems.single_star(rng, star, systems.draw_cadence(rng), systems.draw_snr(rng))
    stars, radii = [star], [radius]
    if kind.endswith(("pair", "twins", "sb1")):
        q, twins = rng.uniform(0.6, 0.9), kind.endswith("twins")
        other, _, other_radius = from_isochrone(table[table["log_g"] > 4.1], "star_mass", q * mass, feh, rng)
        if twins:
            gravity = logg + rng.uniform(0, 0.2)
            q, (other, _, other_radius) = 0.99, from_isochrone(table[table["log_g"] < 4.3], "log_g", gravity, feh, rng)
        times = systems.draw_cadence(rng, int(rng.choice([3, 3, 4, 6])))
        # A pair that moves: its offset changes by 30 km/s or more, or a giant's velocity by 2.
        least, swing = (2, 6) if kind.endswith("sb1") else (30 * q / (1 + q), 50)
        while np.ptp(v1 := rng.uniform(0.3, 1) * swing * np.sin(rng.uniform(0, 2 * np.pi, len(times)))) < least:
            pass
        velocities = truth.velocities[0, 0] + np.column_stack([v1, -v1 / q])
        truth = replace(truth, times=times, velocities=velocities, q=q)
        stars, radii = [star, other.but(mgfe=star.mgfe)], [radius, other_radius]
    jitter = np.zeros(truth.velocities.shape)
    jitter[:, 0] = rng.normal(0, np.hypot(velocity_jitter(star), 0.07), len(jitter))
    if kind.endswith("pair"):
        jitter += seeded(str(q)).normal(0, engine_for(folders.wide).calibration.velocity_floor, (len(jitter), 1))
    emulator = engine_for(folders.second).emulator
    lines = [None] * len(stars)
    if kind.startswith("flawed"):
        lines[0] = emulator.normalized(torch.tensor(star)).numpy() * giant_residuals(folders.data, folders.wide)
    return Maker(emulator, stars, radii, lines), replace(truth, velocities=truth.velocities + jitter)


def cool_companion(folders, rng, kind):
    """A dwarf of the second model, and a companion with the light of the isochrone and the lines of a real M dwarf.

    A steady one's lines shade from the real star's into the second model's at 4200 K.
    """
    second, wide = engine_for(folders.second), engine_for(folders.wide)
    while True:
        star, q = systems.draw_star(rng, rng.uniform(4600, 6200)), rng.uniform(0.15, 0.75)
        pair = wide.to_parameters(Labels.of(star, Companion(q, 3.0)))
        light, (_, other) = wide.light_ratio(pair), wide.describe(pair)
        wanted = 3300 < other.teff < 4100 if kind == "steady" else 0.025 < light / (1 + light) < 0.09
        if wanted and q > wide.lightest(star) and star.feh > -0.5:
            break
    lines = real_lines(folders.real, folders.second)
    if kind == "steady":
        warm, weight = (
            second.emulator.normalized(torch.tensor(other.but(teff=4200.0, logg=4.65))).numpy(),
            (other.teff - UNSEEN_TEFF) / (4200 - UNSEEN_TEFF),
        )
        lines = lines + weight * (warm - lines)
    truth = systems.single_star(rng, star, systems.draw_cadence(rng), 150.0)
    offset = rng.normal(0, 1.5) if kind == "steady" else 30 * rng.choice([-1, 1])
    maker = Maker(second.emulator, [star, other], [wide.radius(star), wide.radius(other)], [None, lines])
    return maker, replace(truth, velocities=truth.velocities + np.array([0, offset]), q=q)


def cool_dwarf(folders, rng, kind):
    """A dwarf of the second model, which reaches down to 3900 K; in a pair, with a real M dwarf that moves about it."""
    second, cool = engine_for(folders.second), engine_for(folders.wide).rivals[0]
    star = draw_other_star(rng, "cool_dwarf").but(teff=rng.uniform(3900, 4200), logg=4.68)
    truth = systems.single_star(rng, star, systems.draw_cadence(rng), systems.draw_snr(rng))
    if not kind.endswith("pair"):
        return Maker(second.emulator, [star], [cool.radius(star)], [None]), truth
    q = rng.uniform(0.3, 0.5)
    stars = cool.describe(cool.to_parameters(Labels.of(star, Companion(q, 3.0))))
    while np.ptp(v1 := 25 * np.sin(rng.uniform(0, 2 * np.pi, 3))) < 15:
        pass
    truth = replace(truth, times=systems.draw_cadence(rng, 3), velocities=np.column_stack([v1, -v1 / q]), q=q)
    lines = [None, real_lines(folders.real, folders.second)]
    return Maker(second.emulator, stars, [cool.radius(each) for each in stars], lines), truth
