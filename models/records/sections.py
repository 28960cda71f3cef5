"""What is said of a result or an orbit: its values in groups by where they come from, and why any is missing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..base.words import plural, with_and
from .flags import ORBIT_FLAGS, Record
from .quantities import SOLAR_MASS, SOLAR_RADIUS, SPEED, Quantity, Wording, quantities

_COMPANION = {
    "p_multiple": Wording("Probability of a second star's light", "", 4),
    "p_companion": Wording("Probability of a companion, by light or motion", "", 4),
    "p_chance": Wording("Probability that it is an unrelated star", "", 3),
    "q_spec": Wording("Mass ratio, from the spectra"),
    "q_dyn": Wording("Mass ratio, from the velocities"),
    **{f"q{k}": Wording(f"Mass ratio of star {k}, from the spectra") for k in (2, 3)},
    "q_max": Wording("Largest mass ratio of a dwarf that could hide"),
    "light_max": Wording("Largest share of the light that could hide", "", 3),
}
_SPECTRA = {
    "teff": Wording("Teff of star 1", "K", 0),
    **{f"teff{k}": Wording(f"Teff of star {k}", "K", 0) for k in (2, 3)},
    "logg": Wording("log g of star 1"),
    "feh": Wording("[Fe/H]"),
    "mgfe": Wording("[Mg/Fe]"),
    **{f"vsini{k}": Wording(f"v sin i of star {k}", SPEED, 0) for k in (1, 2, 3)},
    **{f"flux{k}": Wording(f"Share of the light from star {k}", "", 3) for k in (2, 3)},
}
_SIZES = {
    **{f"mass{k}": Wording(f"Mass of star {k}", SOLAR_MASS) for k in (1, 2, 3)},
    **{f"radius{k}": Wording(f"Radius of star {k}", SOLAR_RADIUS) for k in (1, 2, 3)},
}
_VELOCITIES = {
    "gamma": Wording("Velocity of the centre of mass", SPEED),
    **{f"v{k}": Wording(f"Velocity of star {k}", SPEED) for k in (1, 2)},
    "dv_max": Wording("Range of star 1's velocity", SPEED, 1),
}
_BRIGHTNESS = {
    "delta_mag": Wording("Excess over one star", "mag"),
    "delta_mag_fit": Wording("Excess that the fitted companions would give", "mag"),
    "q_phot": Wording("Mass ratio that would explain the excess"),
}
_DATA = {
    "visits": Wording("Visits", "", 0),
    "n_visits": Wording("Visits with S/N of 30 or more", "", 0),
    "snr": Wording("Combined S/N", "", 0),
    "reduced_chi2": Wording("Reduced chi2 of the fit"),
    "ra": Wording("Right ascension", "deg", 6),
    "dec": Wording("Declination", "deg", 6),
}
_NEXT_STEP = {
    "insufficient": "More epochs may solve it.",
    "ambiguous": "More epochs would tell the periods apart, and so would a known period.",
    "poor_fit": "Look at the velocities for bad epochs, or for a third body.",
}
_MASS_BASES = {
    "dynamics": "the two stars' motion alone",
    "isochrones": "the first star's mass from isochrones",
    "given": "the mass that was given for the first star",
    "guess": "a guess of the first star's mass",
}
# One probability is enough, unless motion adds this much to it, or a chance alignment is this likely.
_BY_MOTION, _BY_CHANCE = 0.1, 0.01
_RATIOS = {"sb2": ("q_spec",), "sb2_hidden_third": ("q_spec",), "sb3": ("q2", "q3")}


class Section(NamedTuple):
    """`notes` are sentences, and `flags` have their meanings."""

    title: str
    quantities: Sequence[Quantity]
    notes: Sequence[str] = ()
    flags: Mapping[str, str] = {}


def result_sections(record: Record) -> list[Section]:
    """`record` is a result as `--json` prints it. What matters most comes first."""
    orbit, data = record.get("orbit") or {}, _data(record)
    if record["class"] == "unclassified":
        velocities = quantities(record, _VELOCITIES | {"p_companion": _COMPANION["p_companion"]})
        motion = [Section("Motion, from the star's own lines", velocities)] * bool(velocities)
        return [*motion, *([orbit_section(orbit, "BMJD")] if orbit else []), data]
    is_solved = orbit.get("status") == "solved"
    sections = [
        _companion(record),
        *([orbit_section(orbit, "BMJD")] if orbit else []),
        Section("From the spectra", quantities(record, _SPECTRA), list(_on_labels(record))),
        Section("From isochrones and the spectra", quantities(record, _SIZES), list(_on_sizes(record))),
        # A solved orbit says the same, and more surely.
        Section("Barycentric velocities", [] if is_solved else _velocities(record)),
        Section("Brightness, from the parallax", quantities(record, _BRIGHTNESS), list(_on_brightness(record))),
        data,
    ]
    return [section for section in sections if section.quantities or section.notes]


def _companion(record: Record) -> Section:
    light, anyhow, chance = (record.get(name) or 0.0 for name in ("p_multiple", "p_companion", "p_chance"))
    needless = {
        "p_multiple": record["class"] == "sb1" and light < 0.5,
        "p_companion": record["class"] != "sb1" and anyhow - light < _BY_MOTION,
        "p_chance": chance < _BY_CHANCE,
    }
    return Section(
        "Companion", quantities(record, _COMPANION, filter(needless.get, needless)), list(_on_ratios(record))
    )


def _on_ratios(record: Record) -> Iterator[str]:
    is_missing = any(record.get(name) is None for name in _RATIOS.get(record["class"], ()))
    is_faint = record.get("decided_by") == "faint_companion"
    if is_missing and record.get("star_type") == "subgiant" and not is_faint:
        yield "The spectra give no mass ratio for a companion that is too bright to be a dwarf."
    if is_missing and record.get("star_type") == "giant":
        yield "The spectra give no mass ratio for two giants."
    if is_faint:
        yield "The companion was found by adding up all the visits. Its light is good to about 30%."
    if record["class"] == "sb2" and record.get("q_dyn") is None:
        if "q_mismatch" in record["flags"]:
            yield "The velocities give no mass ratio, since their fit ran into a limit."
        else:
            yield "The velocities give a mass ratio only if both stars move by 10 km/s between visits."
    elif record["class"] == "sb2_hidden_third":
        yield "The velocities give no mass ratio, since the two stars do not simply orbit each other."


def _on_labels(record: Record) -> Iterator[str]:
    if record.get("star_type") == "other":
        yield "No labels: the star is beyond the model's range. Its velocities come from its own lines."
    if record.get("star_type") == "cool_dwarf" and record.get("feh") is None:
        yield "The model cannot measure a cool dwarf's abundances."
    if any(record.get(f"vsini{k}") for k in (1, 2, 3)):
        yield "v sin i has no error bar. It is fitted with the macroturbulence held fixed."


def has_mass_by_motion(record: Record) -> bool:
    """Whether the companion's mass came from `q_dyn`, and not from its light."""
    q, first, second = (record.get(name) for name in ("q_dyn", "mass1", "mass2"))
    return bool(q and first and second and math.isclose(second, q * first, rel_tol=1e-6))


def _on_sizes(record: Record) -> Iterator[str]:
    if record.get("star_type") == "giant":
        yield "A giant's spectrum does not fix its mass or radius."
    if has_mass_by_motion(record):
        yield "The mass of star 2 is that of star 1, times the mass ratio from the velocities."
    for k, marker in ((2, "q_spec_limit"), (2, "q2_limit"), (3, "q3_limit")):
        if record.get(marker) and record.get(f"mass{k}") is None:
            yield f"Star {k} is too faint for its mass to be measured."
    if shortfalls := list(_under_minimum_masses(record, record.get("orbit") or {})):
        yield (
            f"The mass is under the orbit's M sin\u00b3 i, by {with_and(shortfalls)}. M sin\u00b3 i is a lower limit "
            "that needs no isochrones, so the true mass is at least that."
        )


def _under_minimum_masses(record: Record, orbit: Record) -> Iterator[str]:
    for place, star in enumerate((orbit.get("stars") or "").split("+"), 1):
        if (least := orbit.get(f"m{place}_sin3i")) and (mass := record.get(f"mass{star}")):
            sigmas = (least - mass) / math.hypot(record[f"mass{star}_err"], orbit[f"m{place}_sin3i_minus"])
            yield from [f"{sigmas:.1f} sigma for star {star}"] * (sigmas > 1)


def _velocities(record: Record) -> list[Quantity]:
    return quantities(record, _VELOCITIES, ["dv_max"] * (record.get("v1") is not None))


def _on_brightness(record: Record) -> Iterator[str]:
    if record.get("delta_mag") is not None:
        return
    if record.get("star_type") in ("giant", "cool_dwarf", "other"):
        yield "Not measured: the spectrum of this kind of star does not predict its brightness."
    elif {"emission", "veiled"} & set(record["flags"]):
        yield "Not measured: a disc adds light of its own."
    else:
        yield "Not measured: it needs a magnitude, and a parallax good to 20%."


def _data(record: Record) -> Section:
    count = len(record.get("visits") or ())
    needless = ["n_visits"] * (record.get("n_visits") == count)
    notes = [f"Left out: {visit}" for visit in record.get("left_out_visits") or ()]
    if record.get("fitted_to") == "combined" and count > 1 and record["class"] != "unclassified":
        notes.append("The visits show no motion, so the class and the values come from the combined spectrum.")
    return Section("Data", quantities({**record, "visits": count or None}, _DATA, needless), notes)


def _orbit_wordings(first: str, second: str, time_unit: str, whence: str) -> dict[str, Wording]:
    """The orbit's first and second star may be any of a triple's."""
    stars = {1: first, 2: second}
    return {
        "period": Wording("Period", "d", 7),
        "period_low": Wording("Period, 5th percentile", "d"),
        "period_high": Wording("Period, 95th percentile", "d"),
        "e": Wording("Eccentricity", "", 0),
        **{f"k{n}": Wording(f"Semi-amplitude K of star {star}", SPEED, 1) for n, star in stars.items()},
        "gamma": _VELOCITIES["gamma"],
        "omega": Wording(f"Argument of periastron of star {first}", "deg", 0),
        "tp": Wording("Time of periastron", time_unit, 4),
        "t_conj1": Wording(f"Time of conjunction, star {first} behind", time_unit, 4),
        "t_conj2": Wording(f"Time of conjunction, star {first} in front", time_unit, 4),
        **{f"m{n}_sin3i": Wording(f"M sin\u00b3 i of star {star}", SOLAR_MASS) for n, star in stars.items()},
        "a_sini": Wording("a sin i of the pair", SOLAR_RADIUS),
        "a1_sini": Wording(f"a sin i of star {first}", SOLAR_RADIUS),
        "mass_function": Wording("Mass function", SOLAR_MASS, 4),
        "m2_min": Wording("Least mass of the companion, at 95% confidence", SOLAR_MASS),
        "inclination": Wording(f"Inclination, {whence}", "deg", 1),
        **{f"m{n}": Wording(f"Mass of star {star or 2}, from the orbit", SOLAR_MASS) for n, star in stars.items()},
        "a": Wording("Semi-major axis of the pair", SOLAR_RADIUS),
        "a0": Wording("Semi-major axis of the photocentre", "mas"),
        "node": Wording("Position angle of the ascending node", "deg", 1),
        "parallax": Wording("Parallax, from Gaia's astrometry", "mas"),
        "g_light_ratio": Wording("Light of the second star over the first's, in G"),
        "p_eclipse": Wording("Probability of eclipses"),
        "steady_velocity": Wording("Velocity of the steady star", SPEED),
        "drift": Wording("Drift", f"{SPEED} a day", 5),
        "gamma_diff": Wording(f"Zero point of star {second}, minus that of star {first}", SPEED),
        "jitter": Wording("Scatter beyond the errors", SPEED),
    }


def orbit_section(orbit: Record, time_unit: str = "d") -> Section:
    """`orbit` is as `--json` prints it."""
    first, *others = (orbit.get("stars") or "1+2").split("+")
    is_given = orbit.get("m1") is not None or not others
    whence = "from Gaia" if orbit.get("a0") else "as given" if is_given else f"from the mass of star {first}"
    wordings = _orbit_wordings(first, "".join(others), time_unit, whence)
    if orbit.get("mass_basis") not in (None, "dynamics"):
        wordings["m1"] = Wording(f"Mass of star {first}, as assumed", SOLAR_MASS)
    epochs = plural(orbit["n_epochs"] or 0, "epoch")
    flags = {name: ORBIT_FLAGS.get(name, "") for name in orbit["flags"]}
    if orbit["status"] != "solved":
        source = "Gaia" if not orbit["n_epochs"] and (orbit.get("wobble") or orbit.get("gaia_period")) else epochs
        return Section(
            f"Orbit, from {source}: not solved", quantities(orbit, wordings), list(_why_unsolved(orbit)), flags
        )
    # A pair's own values say more than those of one star.
    values = quantities(orbit, wordings, ["period_low", "period_high", *["a1_sini", "mass_function"] * len(others)])
    reference, *instruments = orbit.get("instrument_names") or [None]
    for n, name in enumerate(instruments, 1):
        own = {key: orbit[key][n] for key in ("offsets", "offsets_minus", "offsets_plus", "jitters")}
        words = {"offsets": f"Offset of {name} from {reference}", "jitters": f"Scatter of {name}"}
        values += quantities(own, {key: Wording(text, SPEED) for key, text in words.items()})
    notes = [
        f"{words} at {', '.join(f'{time:.4f}' for time in times)}."
        for words, key in (("Left out the velocities", "dropped_times"), ("Exchanged the stars", "swapped_times"))
        if (times := orbit.get(key))
    ]
    if basis := orbit.get("mass_basis"):
        notes.append(f"The masses rest on {_MASS_BASES[basis]}.")
    if reference:
        notes.append(f"gamma and jitter are those of {reference}.")
    if behind := orbit.get("eclipsed_star"):
        notes.append(f"Star {[first, *others, '2'][behind - 1]} is behind at the given time of eclipse.")
    stars = f"stars {first} and {others[0]}" if others else f"star {first}"
    sources = ["Gaia"] * bool(orbit.get("a0")) + [f"the velocities at {epochs}"] * bool(orbit["n_epochs"])
    return Section(f"Orbit of {stars}, from {with_and(sources)}", values, [*notes, *_on_gaia(orbit)], flags)


def _on_gaia(orbit: Record) -> Iterator[str]:
    if orbit.get("gaia_period") and ("gaia_disagrees" in orbit["flags"] or orbit["status"] != "solved"):
        yield f"Gaia's period is {orbit['gaia_period']:.5g} d."
    elif orbit.get("wobble") == "acceleration" and orbit["n_epochs"]:
        yield "Gaia sees an acceleration on the sky, but no whole orbit."


def _why_unsolved(orbit: Record) -> Iterator[str]:
    reason = orbit["reason"] or "no reason was stored"
    if "U_N V_N" in reason:
        reason = f"the epochs leave wide gaps in phase (their coverage is {orbit['un_vn']:.2f}, and must reach 0.5)"
    yield f"Status: {orbit['status']} ({reason}). {_NEXT_STEP[orbit['status']] * bool(orbit['n_epochs'])}".rstrip()
    yield from _on_gaia(orbit)
    if periods := orbit.get("rival_periods"):
        yield f"Periods that fit, best first: {', '.join(f'{period:.6g}' for period in periods)} d."
