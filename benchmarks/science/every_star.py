"""Stars beyond the networks, faint and dark companions, pairs of giants and young stars. Most have real lines."""

from dataclasses import replace

import numpy as np
import torch
from astropy.io import fits
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from trials import Trials, record_of

from apobin.models.base.grid import GRID_PIXELS, LIGHT_SPEED, grid_wavelength
from apobin.models.base.seeds import seeded
from apobin.models.classification.star_types import velocity_jitter
from apobin.models.layout.stars import Companion, Labels, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.records.visit import UNKNOWN_ERROR
from apobin.models.simulation import systems
from apobin.models.simulation.impostors import VISIT_OFFSETS
from apobin.models.simulation.observing import REALISTIC, observe_fluxes, rest_fluxes
from apobin.models.spectra import sources
from apobin.workflows.fitting.batch import engine_for
from apobin.workflows.setup.wide_model import find_sources

from .beyond_dwarfs import REAL_GIANT, Maker, from_isochrone, giant_residuals, isochrone, real_lines
from .figures import HIGH, LOW, ONE_SIGMA, covered, share, statistic
from .wide_model import folders_of, near, with_unseen_m_dwarfs

M_GIANT = "spectra/out-of-range/apStar-dr17-2M17335483-2753043.fits"
# In km/s: the rms of a steady star's velocities. Most M giants pulsate by under 1.
JITTER = {"m_giant": 1.0, "halo_giant": 0.3, "late_m_dwarf": 0.2, "hot_star": 0.0}
# The least and the most of the light, and the number of visits.
FAINT = {"faintest": (0.007, 0.015, 12), "faint": (0.015, 0.025, 4), "too_faint": (0.002, 0.012, None)}
PIXELS = np.arange(GRID_PIXELS)


def on_grid(folders, lines):
    return np.interp(PIXELS, engine_for(folders.second).continuum.grid_index, lines)


def observed(folders, name, truth, fluxes, rng, seen=None):
    offsets = rng.normal(0, VISIT_OFFSETS, (len(truth.times), 1))
    truth = replace(truth, velocities=truth.velocities + offsets)
    return observe_fluxes(name, engine_for(folders.second).emulator, truth, fluxes, rng, REALISTIC, seen), truth


def with_visits(rng, star, visits=None, snr=None):
    """`snr` is that of one visit."""
    times = systems.draw_cadence(rng, visits or int(rng.choice([2, 3, 3, 3, 3, 4, 6, 12])))
    return systems.single_star(rng, star, times, snr * len(times) ** 0.5 if snr else systems.draw_snr(rng))


def swing(rng, count, least, most):
    """A circular orbit's velocities at random phases, with a range between these."""
    while np.ptp(curve := np.sin(rng.uniform(0, 2 * np.pi, count))) < 0.8:
        pass
    return curve * rng.uniform(least, most) / np.ptp(curve)


def beyond(folders, name, rng, kind):
    """A halo giant has a real giant's narrow lines, weakened. A hot star has none, and shows the sky's residuals."""
    kind, _, moves = kind.partition("+")
    truth = with_visits(rng, Star(5000.0, 4.5, 0.0, 0.0, 3.0))
    count, late = len(truth.times), list(find_sources([folders.data]).items())
    late = [path for source, path in late if source in sources.M_DWARFS]
    path = {"m_giant": folders.data / M_GIANT, "late_m_dwarf": late[rng.integers(len(late))]}
    flux = on_grid(folders, real_lines(path.get(kind, folders.data / REAL_GIANT), folders.second))
    if kind == "halo_giant":
        broad = uniform_filter1d(flux, 101)
        flux = broad + rng.uniform(0.12, 0.3) * (flux - broad)
    motion = rng.normal(0, JITTER[kind], count) + (swing(rng, count, 8, 25) if moves else 0.0)
    truth = replace(truth, velocities=truth.velocities + motion[:, None])
    if kind != "hot_star":
        return observed(folders, name, truth, [flux], rng)
    sky = gaussian_filter1d(rng.normal(size=GRID_PIXELS), 1.3)
    truth = replace(truth, velocities=np.column_stack([truth.velocities, swing(rng, count, 5, 40)]))
    fluxes = [1 - brackett(rng.uniform(400, 700), 0.15), 0.1 * (1 + 0.05 * sky / sky.std())]
    return observed(folders, name, truth, fluxes, rng)


def brackett(width, height, offset=0.0):
    """Hydrogen's lines from level 11 to 20, with this Gaussian width in km/s. They weaken up the series."""
    levels = np.arange(11, 21)[:, None]
    velocities = LIGHT_SPEED * (grid_wavelength() * 1.096776e-3 * (1 / 16 - 1 / levels**2) - 1)
    return height * ((11 / levels) ** 3 * np.exp(-0.5 * ((velocities - offset) / width) ** 2)).sum(0)


def faint_companion(folders, name, rng, kind):
    """A dwarf of the second model that moves by 15 to 50 km/s, about a real M dwarf or a dark star."""
    second, wide = engine_for(folders.second), engine_for(folders.wide)
    least, most, visits = FAINT.get(kind, (0.0, 0.0, None))
    light, q = rng.uniform(least, most), rng.uniform(0.3, 1.3)
    while (star := systems.draw_star(rng, rng.uniform(4800, 6400))).feh < -0.5:
        pass
    if light:
        pairs = [wide.to_parameters(Labels.of(star, Companion(q, 3.0))) for q in np.linspace(0.1, 0.6, 11)]
        lights, ratios = np.array([(wide.light_ratio(pair), wide.mass_ratios(pair)[1]) for pair in pairs]).T
        # Below the model's lightest star, light goes about as the square of mass.
        q = float(np.interp(light, lights, ratios)) * min(light / lights[0], 1.0) ** 0.5
    truth = with_visits(rng, star, visits, 100.0)
    motion = swing(rng, len(truth.times), 15, 50)
    motion *= min(250 * q / np.abs(motion).max() / (1 + q), 1.0)
    (flux,) = rest_fluxes(second.emulator, truth, rng, REALISTIC)
    other = on_grid(folders, real_lines(folders.real, folders.second))
    truth = replace(truth, velocities=truth.velocities + np.column_stack([motion, -motion / q]), q=q)
    fluxes = [flux, other * uniform_filter1d(flux, 1001) * light / (1 - light)]
    return *observed(folders, name, truth, fluxes, rng), {"true_light": light}


def giants(folders, name, rng, kind):
    """One has a real giant's own lines. Two have MIST's labels and radii, and that giant's residuals."""
    if kind == "real_giant":
        truth = with_visits(rng, Star(4550.0, 2.4, 0.0, 0.0, 3.0), snr=rng.uniform(150, 400))
        jitter = rng.normal(0, velocity_jitter(truth.labels.primary), truth.velocities.shape)
        flux = on_grid(folders, real_lines(folders.data / REAL_GIANT, folders.second))
        return observed(folders, name, replace(truth, velocities=truth.velocities + jitter), [flux], rng)
    table, feh = isochrone(folders.data), float(np.clip(rng.normal(-0.1, 0.2), -0.6, 0.3))
    logg, emulator = rng.uniform(1.8, 2.8), engine_for(folders.second).emulator
    gravities = (logg, logg + rng.uniform(0, 0.5))
    (first, _, radius), (other, _, second_radius) = (
        from_isochrone(table[table["log_g"] < 4.1], "log_g", each, feh, rng) for each in gravities
    )
    stars = [first, other.but(mgfe=first.mgfe, teff=other.teff + rng.normal(0, 80))]
    flaws = giant_residuals(folders.data, folders.wide)
    lines = [emulator.normalized(torch.tensor(star)).numpy() * flaws for star in stars]
    truth, q = with_visits(rng, first, int(rng.choice([3, 3, 4, 6]))), rng.uniform(0.97, 1)
    while not (curve := np.sin(rng.uniform(0, 2 * np.pi, len(truth.times)))).min() < -0.3 < 0.3 < curve.max():
        pass
    motion = curve * rng.uniform(20, 30) / np.abs(curve).max() * q / (1 + q)
    truth = replace(truth, velocities=truth.velocities + np.column_stack([motion, -motion / q]), q=q)
    fluxes = rest_fluxes(Maker(emulator, stars, [radius, second_radius], lines), truth, rng, REALISTIC)
    truths = {"true_teff2": stars[1].teff, "true_logg2": stars[1].logg, "true_light": fluxes[1].sum() / np.sum(fluxes)}
    return *observed(folders, name, truth, fluxes, rng), truths


def young_star(folders, name, rng, kind):
    """A disc adds 10 to 100% of the star's light, which varies by 30%. Most have Brackett lines in emission."""
    star = systems.draw_star(rng, rng.uniform(4200, 5200)).but(logg=rng.uniform(3.8, 4.4), feh=0.0, mgfe=0.0)
    truth = replace(with_visits(rng, star), vsini=rng.uniform(6, 30))
    count, (flux,) = len(truth.times), rest_fluxes(engine_for(folders.second).emulator, truth, rng, REALISTIC)
    level, height = uniform_filter1d(flux, 1001), rng.uniform(0.03, 0.4) * (rng.random() < 0.7)
    lines = [1e-6 + brackett(rng.uniform(50, 130), height, rng.normal(0, 25)) for _ in range(2)]
    seen = rng.lognormal(0, 0.3, (count, 4)) * [1, rng.uniform(0.1, 1), 0.5, 0.5]
    seen[:, 0] = 1.0
    truth = replace(truth, velocities=truth.velocities.repeat(4, axis=1), vsini=(truth.vsini, 0.0, 0.0))
    return observed(folders, name, truth, [flux, level, *(level * each for each in lines)], rng, seen)


def velocity_pulls(visits, truth):
    """Each miss in stated errors, about the mean miss. The zero point is another matter."""
    seen = [visit for visit in visits if visit.v1_err < UNKNOWN_ERROR]
    if len(seen) < 2:
        return []
    misses = np.array([visit.v1 - truth.velocities[truth.times == visit.bmjd][0, 0] for visit in seen])
    weights = np.array([visit.v1_err for visit in seen]) ** -2.0
    return (np.abs(misses - np.average(misses, weights=weights)) / np.sqrt(1 / weights - 1 / weights.sum())).tolist()


def trial(folders, make, kind, name):
    target, truth, *truths = make(folders, name, seeded(name), kind)
    result = analyse(target, engine_for(folders.wide), fit_orbit=False).result
    return record_of(result) | {"true_q": truth.q, "pulls": velocity_pulls(result.visits, truth)} | dict(*truths)


def run(bench, make, kind, count, folders=None):
    name = kind + (folders.real.stem[-18:] if folders else "")
    return bench.named(name, trial, count, folders or folders_of(bench), make, kind)


def beyond_the_networks(bench):
    for kind, text in (("m_giant", "M giants"), ("halo_giant", "Halo giants"), ("late_m_dwarf", "Late M dwarfs")):
        moving, steady = (run(bench, beyond, kind + end, 100) for end in ("+moving", ""))
        yield share(f"{text}: `sb1`, if they move by 8 to 25 km/s", moving.called("sb1"), HIGH)
        yield share(f"{text}: called multiple, if steady", steady.multiple(), LOW)
        pulls = np.concatenate([star["pulls"] for star in (moving + steady).records])
        yield share(f"{text}: 68% intervals of `v1` that hold, about its mean", pulls < 1, ONE_SIGMA)
    hot = run(bench, beyond, "hot_star", 60)
    yield share("Steady hot stars, with the sky's residuals: called multiple", hot.multiple(), LOW)


def faint_and_dark(bench):
    def with_real_lines(kind):
        return sum((run(bench, faint_companion, kind, 25, each) for each in with_unseen_m_dwarfs(bench)), Trials([]))

    for kind, text in (("faintest", "0.7 to 1.5% of the light, in 12 visits"), ("faint", "1.5 to 2.5%, in 4 visits")):
        pairs, text = with_real_lines(kind), f"M dwarfs with {text}"
        yield share(f"{text}: `sb2` with `q_dyn` within 0.05", near(pairs, "q_dyn", 0.05), HIGH)
        yield share(f"{text}: `sb2` and `secure`", pairs.called("sb2") & pairs.secure, HIGH)
        yield covered(text, pairs, "q_dyn", "q")
    unseen = (pairs := with_real_lines("too_faint"))[pairs.called("sb1")]
    text = "M dwarfs with 0.2 to 1.2% that stay unseen"
    yield share(f"{text}: `light_max` is above their light", ~(unseen["light_max"] < unseen["true_light"]), HIGH)
    dark = run(bench, faint_companion, "dark", 400)
    yield share("Dark companions: given light", dark.double_lined(), LOW)
    yield statistic("Dark companions: median `light_max`", np.median, dark["light_max"], LOW)


def giants_and_young_stars(bench):
    pairs, text = run(bench, giants, "giant_pair", 100), "Two giants that part by 20 to 30 km/s"
    yield share(f"{text}: `sb2`", pairs.called("sb2"), HIGH)
    yield share(f"{text}: `sb2` with `flux2` within 0.05", np.abs(pairs["flux2"] - pairs["true_light"]) < 0.05, HIGH)
    yield covered(text, pairs, "teff2")
    stars, text = run(bench, giants, "real_giant", 100), "A real giant at S/N 150 to 400 a visit"
    yield share(f"{text}: given a second star", stars.double_lined(), LOW)
    yield share(f"{text}: right and `secure`", stars.called("single") & stars.secure, HIGH)
    stars, text = run(bench, young_star, "young", 200), "Young single stars with discs"
    lose_a_visit = stars.flagged("wrong_star") | stars.flagged("neighbour_light")
    yield share(f"{text}: called multiple, or lose a visit", stars.multiple() | lose_a_visit, LOW)
    yield share(f"{text}: right and `secure`", stars.called("single") & stars.secure, HIGH)


def real_catalogs(bench):
    """By the survey's own labels. Warm stars beyond the networks have few narrow lines."""
    networks, folder = engine_for(bench.models.wide).settings.all_networks, bench.models.data / "catalogs"
    for text, files in (("DR12's Hipparcos stars", "allStar-v603*"), ("Excerpts of DR13 and DR16", "allStar-r*")):
        tables = [fits.getdata(path, 1) for path in sorted(folder.glob(files))]
        stars = [Star(*row[[0, 1, 3]], 0.0, 5.0) for table in tables for row in table["FPARAM"]]
        labelled = np.array([any(covers(network, star) for network in networks) for star in stars])
        has_lines = np.array([0 < star.teff < 6500 for star in stars])
        yield share(f"{text}: get labels", labelled, None)
        yield share(f"{text}: get only velocities", has_lines & ~labelled, None)


def covers(network, star):
    return all(low <= value <= high for low, value, high in zip(network.lower[:3], star, network.upper, strict=False))


def figures(bench):
    for part in (real_catalogs, beyond_the_networks, faint_and_dark, giants_and_young_stars):
        yield from part(bench)
