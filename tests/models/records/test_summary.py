"""What `show` and `print` say: each number once, with where it comes from, and why one is missing."""

import re

import pytest

import apobin
from apobin.models.records.orbit import Interval, Orbit
from apobin.models.records.results import Result
from apobin.models.records.visit import Visit

BARE = {"delta_chi2": 1.0, "f_imp": 0.0, "reduced_chi2": 1.0, "fitted_to": "visits", "snr": 100.0, "vscatter": None}
VISITS = tuple(Visit(57000.0 + n, 20.0 + 10 * (n < 4), "", 0.0, 0.1) for n in range(24))
ELEMENTS = {"period": 9.0, "k1": 30.0, "k2": 45.0, "gamma": -9.5, "m1_sin3i": 1.43, "m2_sin3i": 0.95}


def said(star_class, **values):
    known = {"apogee_id": "star", "paper_class": star_class, "flags": (), "n_visits": 4, "visits": VISITS, **BARE}
    return " ".join(str(Result(star_class=star_class, **known | values)).split())


def solved(stars="1+2"):
    values = {name: Interval(value, 0.01, 0.01) for name, value in ELEMENTS.items()}
    return Orbit("solved", 24, values=values, stars=stars)


def test_a_pair_has_one_gamma_one_probability_and_all_its_visits():
    odds = {"p_multiple": 0.9999, "p_companion": 1.0, "p_chance": 1e-4}
    text = said("sb2", gamma=-9.3, gamma_err=0.1, orbit=solved(), **odds)
    assert re.findall(r"centre of mass (\S+)", text) == ["-9.500"] and text.count("Probability") == 1
    assert "Visits 24 visits Visits with S/N of 30 or more 4" in text


def test_a_mass_is_said_to_be_from_isochrones_and_compared_with_the_orbits():
    text = said("sb2", mass1=1.28, mass1_err=0.075, orbit=solved())
    assert re.search("From isochrones.* Mass of star 1 1.280 .* 2.0 sigma for star 1", text)
    assert "sigma" not in said("sb2", mass1=1.5, mass1_err=0.075, orbit=solved())


def test_a_triples_orbit_names_the_stars_that_move():
    text = said("sb3", orbit=solved("1+3"))
    assert "K of star 3 45.000" in text and "i of star 3 0.950" in text and "star 2" not in text


@pytest.mark.parametrize(
    ("star_class", "values", "reason"),
    [
        ("sb2", {}, "only if both stars move by 10 km/s"),
        ("sb2", {"flags": ("q_mismatch",)}, "ran into a limit"),
        ("sb2", {"star_type": "subgiant"}, "too bright to be a dwarf"),
        ("sb2", {"q_spec": 0.4, "q_spec_limit": True}, "Star 2 is too faint"),
        ("single", {"star_type": "giant"}, "does not fix its mass"),
        ("single", {"star_type": "cool_dwarf"}, "cannot measure a cool dwarf's abundances"),
        ("single", {}, "a parallax good to 20%"),
        ("sb1", {"orbit": Orbit("insufficient", 9, "the coverage U_N V_N is under 0.5", 0.3)}, "gaps in phase"),
    ],
)
def test_a_missing_value_has_its_reason(star_class, values, reason):
    assert reason in said(star_class, **values)


def test_a_forced_single_does_not_claim_that_no_companion_was_found():
    text = said("single", flags=("forced",))
    assert "You chose the class single" in text and "No companion" not in text


def test_print_show_and_orbit_share_one_style(survey, toy, toy_folder, request, tmp_path):
    command = request.getfixturevalue("apobin")
    path = next(survey.files[name] for name, (_, truth) in survey.stars.items() if len(truth.times) == 16)
    result = apobin.fit(apobin.read_target(path), toy)
    assert command("show", path, "--model", toy_folder).out == f"{result}\n"
    apobin.visits_table(result).write(table := tmp_path / "velocities.csv")
    orbit = apobin.fit_orbit(table)
    assert str(orbit) in command("orbit", table).out and str(orbit).splitlines()[0] in str(result)
