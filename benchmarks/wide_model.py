"""The wide model on stars that it did not make: subgiants, giants, and companions with real M dwarfs' lines.

python benchmarks/wide_model.py DATA WORK [PART...] [--count 300] [--seed 1]

DATA is the folder of real files, as for the tests. The parts are evolved, m_dwarfs, steady, cool, dwarfs and speed.
"""

import argparse
import time
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
import torch
from astropy.table import Table
from trials import Trials, covered, record_of, share, target_of

from apobin.models.base.grid import GRID_PIXELS
from apobin.models.base.seeds import seeded
from apobin.models.classification.analysis import analyse
from apobin.models.classification.star_types import velocity_jitter
from apobin.models.fitting.observations import normalise, on_grid
from apobin.models.layout.stars import Companion, Labels, Star
from apobin.models.simulation import systems
from apobin.models.simulation.observing import HARSH, REALISTIC, observe
from apobin.models.simulation.other_stars import draw_other_star
from apobin.models.simulation.warm_up import warm_up
from apobin.models.spectra import sources
from apobin.models.spectra.bundle import MANIFEST, SOLAR_LOGG, save_bundle
from apobin.runtime.batch import engine_for, in_parallel
from apobin.runtime.settings import Settings
from apobin.runtime.wide_model import build, find_sources
from apobin.survey.spectra.reading import read_target

# A real M dwarf that has no part in the model, with ASPCAP's Teff.
UNSEEN, UNSEEN_TEFF = "spectra/cool/aspcapStar-r6-l30e.2-2M08501918+1056436.fits", 3171
BANDS = ((50, 100), (100, 200), (200, 500))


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


def from_isochrone(table, column, value, feh, rng):
    """The star at which a column of the isochrone has this value; its mass and its radius."""
    order = np.argsort(table[column])
    teff, logg, mass = (
        np.interp(value, table[column][order], table[key][order]) for key in ("log_Teff", "log_g", "star_mass")
    )
    star = Star(10**teff - 350 * feh, logg, feh, rng.normal(0.03 - 0.2 * feh, 0.04), abs(rng.normal(3, 2)))
    return star, mass, (mass * 10 ** (SOLAR_LOGG - logg)) ** 0.5


def evolved_star(options, rng, kind):
    """MIST's labels and radii, and the second model's lines. Other ages are stood for by a wider range of Teff."""
    table, feh = isochrone(options.data), float(np.clip(rng.normal(-0.1, 0.2), -0.6, 0.3))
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
    emulator = engine_for(options.second).emulator
    return Maker(emulator, stars, radii, [None] * len(stars)), replace(truth, velocities=truth.velocities + jitter)


def cool_companion(options, rng, kind):
    """A dwarf of the second model, and a companion with the light of the isochrone and the lines of a real M dwarf.

    A steady one's lines shade from the real star's into the second model's at 4200 K.
    """
    second, wide = engine_for(options.second), engine_for(options.wide)
    while True:
        star, q = systems.draw_star(rng, rng.uniform(4600, 6200)), rng.uniform(0.15, 0.75)
        pair = wide.to_parameters(Labels.of(star, Companion(q, 3.0)))
        light, (_, other) = wide.light_ratio(pair), wide.describe(pair)
        wanted = 3300 < other.teff < 4100 if kind == "steady" else 0.025 < light / (1 + light) < 0.09
        if wanted and q > wide.lightest(star) and star.feh > -0.5:
            break
    lines = real_lines(options.real, options.second)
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


def cool_dwarf(options, rng, kind):
    """A dwarf of the second model, which reaches down to 3900 K; in a pair, with a real M dwarf that moves about it."""
    second, cool = engine_for(options.second), engine_for(options.wide).rivals[0]
    star = draw_other_star(rng, "cool_dwarf").but(teff=rng.uniform(3900, 4200), logg=4.68)
    truth = systems.single_star(rng, star, systems.draw_cadence(rng), systems.draw_snr(rng))
    if not kind.endswith("pair"):
        return Maker(second.emulator, [star], [cool.radius(star)], [None]), truth
    q = rng.uniform(0.3, 0.5)
    stars = cool.describe(cool.to_parameters(Labels.of(star, Companion(q, 3.0))))
    while np.ptp(v1 := 25 * np.sin(rng.uniform(0, 2 * np.pi, 3))) < 15:
        pass
    truth = replace(truth, times=systems.draw_cadence(rng, 3), velocities=np.column_stack([v1, -v1 / q]), q=q)
    lines = [None, real_lines(options.real, options.second)]
    return Maker(second.emulator, stars, [cool.radius(each) for each in stars], lines), truth


def trial(options, draw, kind, number):
    rng = seeded(name := f"{kind}-{options.real.name}-{options.seed}-{number}")
    maker, truth = draw(options, rng, kind)
    flaws = HARSH if len(maker.stars) == 1 and number % 2 else REALISTIC
    result = analyse(observe(name, maker, truth, rng, flaws), engine_for(options.wide), fit_orbit=False).result
    truths = truth.labels.primary.shared_labels() | {"q": truth.q, "teff2": float(maker.stars[-1][0])}
    return record_of(result) | {f"true_{key}": value for key, value in truths.items()}


def run(options, draw, kind, count):
    trials = Trials(in_parallel(trial, [(options, draw, kind, n) for n in range(count)], count, options.jobs))
    trials.save(options.work / f"{kind}-{options.real.stem[-18:]}.json")
    return trials


def evolved(options):
    for kind in ("subgiant", "old_subgiant", "giant"):
        stars = run(options, evolved_star, kind, options.count)
        print(f"single {kind}s: multiple {share(stars.multiple())}; unclassified {share(stars.called('unclassified'))}")
        print(f"  of that star_type {share(stars['star_type'] == kind.removeprefix('old_'))}")
        print(f"  flagged second_lines {share(stars.flagged('second_lines'))}")
        print(f"  68% intervals: Teff {covered(stars, 'teff')}, log g {covered(stars, 'logg')}")
    pairs = run(options, evolved_star, "subgiant_pair", options.count)
    near = pairs.called("sb2") & (np.abs(pairs["q_dyn"] - pairs["true_q"]) < 0.06)
    print(f"moving subgiant-dwarf pairs: sb2 {share(pairs.called('sb2'))}; with q_dyn within 0.06 {share(near)}")
    near_turn_off = pairs["true_logg"] > 3.3
    print(f"  the latter for log g above 3.3 {share(near[near_turn_off])}; below {share(near[~near_turn_off])}")
    print(f"  triple {share(pairs.called('sb3', 'sb2_hidden_third'))}")
    print(f"  68% intervals: q_spec {covered(pairs, 'q_spec', 'q')}, q_dyn {covered(pairs, 'q_dyn', 'q')}")
    twins = run(options, evolved_star, "subgiant_twins", options.count // 3)
    print(f"moving pairs of two subgiants: sb2 {share(twins.called('sb2'))}; sb3 {share(twins.called('sb3'))}")
    moving = run(options, evolved_star, "giant_sb1", options.count // 3)
    print(f"giants that move by 2 km/s or more: sb1 {share(moving.called('sb1'))}")


def m_dwarfs(options):
    """Each of the model's own M dwarfs is tested with a model that was built without it."""
    found, every = find_sources([options.data]), Trials([])
    cases = {options.data / UNSEEN: options.wide}
    for source in sources.M_DWARFS:
        cases[found[source]] = folder = options.work / f"without-{source.sha256[:8]}"
        save_bundle(build({other: path for other, path in found.items() if other != source}), folder)
    for real, model in cases.items():
        own = argparse.Namespace(**vars(options) | {"real": real, "wide": model})
        every += (pairs := run(own, cool_companion, "apart", options.count // len(cases)))
        right = pairs.called("sb2") & (np.abs(pairs["q_spec"] - pairs["true_q"]) < 0.08)
        print(f"  {real.stem[-18:]}: sb2 {share(pairs.called('sb2'))}; with q within 0.08 {share(right)}")
    misses = every["q_spec"] - every["true_q"]
    right = every.called("sb2") & (np.abs(misses) < 0.08)
    print(f"real M dwarfs with 2.5 to 9% of the light, 30 km/s apart: sb2 {share(every.called('sb2'))}")
    print(f"  with q within 0.08 {share(right)}; median miss {np.nanmedian(misses):+.3f}")
    print(f"  68% intervals of q {covered(every, 'q_spec', 'q')}")


def steady(options):
    pairs = run(options, cool_companion, "steady", options.count)
    pulls = np.abs(pairs["q_spec"] - pairs["true_q"]) / pairs["q_spec_err"]
    print(f"steady companions of 3300 to 4100 K: sb2 {share(pairs.called('sb2'))}")
    print(f"  68% intervals of q {covered(pairs, 'q_spec', 'q')}; over 3 sigma {share(pulls[pulls >= 0] > 3)}")
    print(f"  median miss {np.nanmedian(pairs['q_spec'] - pairs['true_q']):+.3f}")


def cool(options):
    stars = run(options, cool_dwarf, "cool_dwarf", options.count)
    print(f"single dwarfs of 3900 to 4200 K: multiple {share(stars.multiple())}")
    print(f"  unclassified {share(stars.called('unclassified'))}; 68% intervals of Teff {covered(stars, 'teff')}")
    pairs = run(options, cool_dwarf, "cool_pair", options.count // 3)
    near = pairs.called("sb2") & (np.abs(pairs["q_dyn"] - pairs["true_q"]) < 0.06)
    print(
        f"the same, moving about a real M dwarf: sb2 {share(pairs.called('sb2'))}; with q_dyn within 0.06 {share(near)}"
    )
    print(f"  68% intervals of q_spec {covered(pairs, 'q_spec', 'q')}")


def dwarfs(options):
    """The same stars of the second model, fitted with the published model and with the wide one."""
    cases = [("single+", band, options.count) for band in BANDS] + [("hot_rotator", None, options.count // 4)]
    cases += [(kind, (100, 400), options.count // 6) for kind in ("no_offset", "offset")]
    for kind, snr, count in cases:
        texts = []
        for model in (options.published, options.wide):
            save = options.work / f"{kind}{snr[0] if snr else ''}-{model.name}.json"
            stars = Trials.run(options.second, model, kind, count, options.seed, snr, options.jobs, save)
            unwarned = stars.multiple() & ~stars.flagged("model_uncertain")
            texts.append(f"{share(stars.multiple())}, unflagged {share(unwarned)}")
        print(f"{kind} at S/N {snr} called multiple: published {texts[0]}; wide {texts[1]}", flush=True)


def speed(options):
    """CPU time for a survey's mix of dwarfs, orbits included. The models take turns, star by star."""
    engines, seconds = [engine_for(options.published), engine_for(options.wide)], np.zeros(2)
    warm_up()
    import_module("apobin.models.orbits.sampling")
    for number in range(-10, options.count):
        target, _ = target_of(options.second, f"speed-{options.seed}-{number}", "mix", None)
        for place in (0, 1) if number % 2 else (1, 0):
            started = time.process_time()
            analyse(target, engines[place])
            seconds[place] += (time.process_time() - started) * (number >= 0)
    published, wide = 1000 * seconds / options.count
    print(f"a warm dwarf: {published:.1f} ms published, {wide:.1f} ms wide, a ratio of {wide / published:.2f}")


PARTS = {part.__name__: part for part in (evolved, m_dwarfs, steady, cool, dwarfs, speed)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    for name, default in (("count", 300), ("seed", 1), ("jobs", None)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    options.published, options.wide = options.data / "published-model", options.work / "wide"
    options.second, options.real = Settings(model=options.data / "second-model").model_folder(), options.data / UNSEEN
    if not (options.wide / MANIFEST).exists():
        save_bundle(build(find_sources([options.data])), options.wide)
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    main()
