"""Inference is tested on a made-up classifier whose selection is known, and the service on real fits."""

import json
from unittest.mock import create_autospec

import numpy as np
import pytest
import torch
from astropy.table import Table
from docstrings import OF_POPULATIONS, check_examples, described
from in_process import work
from scipy.special import expit
from servers import rows

from apobin.api import population as service
from apobin.models.measurement.analysis import analyse
from apobin.models.population import summary
from apobin.models.population.inference import Model
from apobin.models.population.injection import inject
from apobin.models.population.likelihood import Periods, likelihoods_of
from apobin.models.population.selection import Selection
from apobin.models.population.stars import BLENDED, Injections, Stars, outcome_of
from apobin.survey.spectra.reading import read_target


def classified(rng, q, period, feh):
    """Wide pairs show from q = 0.6 to 0.9 at high S/N, and close ones by their motion. A q of 0 is no companion."""
    star = {"teff": 5600, "feh": feh, "broadening": 4, "lightest": 0.55, "snr": rng.uniform(50, 250), "n_visits": 3}
    star |= {"span": 100, "class": "single", "flags": [], "q": q, "period": period}
    found = {"class": "sb2", "q_spec": min(q + rng.normal(0, 0.02), 1)}
    if q and rng.random() < expit(4 * (2.5 - np.log10(period))):
        return star | {"dv_max": 20} | (found if q > 0.55 else {"class": "sb1"})
    chance = expit(40 * (q - 0.6)) * expit(30 * (0.9 - q)) * star["snr"] / 250
    return star | found if rng.random() < chance else star


@pytest.fixture(scope="module")
def selection(toy):
    rng = np.random.default_rng(0)
    made = [classified(rng, rng.uniform(0.2, 1), 10 ** rng.uniform(0, 7), rng.normal(0, 0.3)) for _ in range(4000)]
    return Selection.fitted(Injections.of(made), toy.settings.calibration)


def of_the_sample(stars, selection):
    """What `infer` gives, without its second chain, which is for a volume."""
    model, rng = Model(likelihoods_of(selection, stars, Periods()), Periods()), np.random.default_rng(0)
    points, converged = model.sample(rng)
    samples = summary._numbers(model, points, selection, 0.7, rng)
    return summary.Population(0.7, stars, selection, model, points, samples, converged).to_dict()


@pytest.mark.parametrize("feh_slope", [pytest.param(0.0, marks=pytest.mark.slow), -1.5])
def test_the_true_population_is_recovered_where_the_raw_count_is_far_off(selection, feh_slope):
    rng, stars, truly = np.random.default_rng(1), [], 0
    for feh in rng.normal(0, 0.3, 4000):
        while (period := 10 ** rng.normal(5, 2.3)) < 1:
            pass
        q = rng.uniform(0.2, 1) * (rng.random() < 0.4 * (np.exp(feh_slope * feh) if period < 1000 else 1))
        stars.append(classified(rng, q, period, feh))
        truly += (q > 0.7) / 4000
    found = of_the_sample(Stars.of(stars), selection)
    for name, truth in {"multiple_fraction": truly, "q_slope": 0, "twin_excess": 0, "feh_slope": feh_slope}.items():
        assert abs(found[name] - truth) < 3 * found[f"{name}_plus"], name
    assert found["feh_slope_plus"] < 0.35
    assert found["raw_fraction"] < 0.6 * truly and found["multiple_fraction_plus"] < 0.25 * truly


def added_light(emulator, q):
    """A companion's light over that of a 5600 K primary. Below the model's reach, it falls linearly to none."""
    ratios, light = np.linspace(0.6, 1, 9), []
    for ratio in ratios:
        stars = emulator.star_labels(torch.tensor([5600, 4.4, 0, 0, 4, ratio, 4], dtype=torch.float64))
        primary, companion = (float(emulator.star_flux(star).mean()) for star in stars)
        light.append(companion / primary)
    return np.interp(q, [0.2, *ratios], [0, *light])


@pytest.mark.slow
def test_the_fraction_in_a_volume_is_recovered_from_a_sample_chosen_by_brightness(toy, selection):
    rng, count = np.random.default_rng(2), 40_000
    q = rng.uniform(0.2, 1, count) * (rng.random(count) < 0.3)
    # The stars fill a sphere of radius 1, within which even twins fade below the limit.
    distance = rng.random(count) ** (1 / 3)
    seen = q[(1 + added_light(toy.emulator, q)) / distance**2 > 4]
    periods = 10 ** rng.normal(5, 2.3, count)
    stars = [classified(rng, ratio, period, 0.0) for ratio, period in zip(seen, periods[periods > 1], strict=False)]
    found = summary.infer(toy, Stars.of(stars), selection, 0.7, Periods()).to_dict()
    in_volume, in_sample = (q > 0.7).mean(), (seen > 0.7).mean()
    assert found["volume_limited_fraction"] == pytest.approx(in_volume, rel=0.15)
    assert found["multiple_fraction"] == pytest.approx(in_sample, rel=0.15)
    assert found["multiple_fraction"] > 1.5 * in_volume


@pytest.mark.slow
def test_cool_companions_that_pass_for_the_lightest_do_not_raise_the_fraction(selection):
    def fraction(reach):
        stars = []
        for rng in map(np.random.default_rng, range(4000)):
            q, period = rng.uniform(0.2, 1) * (rng.random() < 0.45), 10 ** abs(rng.normal(5, 2.3))
            stars.append(classified(rng, 0.61 if period > 1000 and 0.55 - reach < q < 0.55 else q, period, 0.0))
        stars = Stars.of(stars)
        found = of_the_sample(stars, selection)
        return found["multiple_fraction"], (stars.outcome == BLENDED).sum()

    (dark, fewer), (shining, more) = fraction(0.0), fraction(0.11)
    assert more > 1.15 * fewer and shining < 1.05 * dark
    assert shining == pytest.approx(0.45 * 0.3 / 0.8, rel=0.15)


def test_a_pair_that_rests_on_the_models_weakest_corner_is_not_counted():
    pair = {"class": "sb2", "q_spec": 0.8, "flags": ["model_uncertain"]}
    assert outcome_of(pair) == outcome_of({"class": "single"}) != outcome_of(pair, guard=False)


@pytest.mark.parametrize("at_hand", [True, False])
def test_injected_companions_are_measured_as_they_were_made(toy, survey, at_hand):
    name = list(survey.stars)[4]
    target = read_target(name, [survey.files[name]])
    result = analyse(target, toy).result
    host = result.to_dict() | {"visits": [(visit.bmjd, visit.snr) for visit in result.visits]}
    made = inject(toy, host, target if at_hand else None, 16)
    assert {row["on_real_star"] for row in made} == {at_hand}
    misses = [row["q_spec"] - row["q"] for row in made if row["q"] > 0.65 and (row["widest_offset"] or 0) > 10]
    twin = max((row for row in made if row["period"] > 1000), key=lambda row: row["q"])
    assert twin["delta_mag"] == pytest.approx(0.753 * twin["q"], abs=0.1)
    assert len(misses) >= 2 and np.abs(misses).max() < 0.03


def test_injections_are_jobs_that_resume_and_enter_no_catalog(database, survey, toy, apobin, tmp_path, monkeypatch):
    apobin("enqueue", survey.folder, "--run", "r")
    work(database)
    assert "16 classified stars are too few" in apobin("population").err
    monkeypatch.setattr(summary, "LEAST_STARS", 10)
    # The tests above judge the numbers, so here the chains and the training can be short.
    monkeypatch.setattr("apobin.models.population.inference._MOST_STEPS", 1)
    monkeypatch.setattr("apobin.models.population.selection._STEPS", 100)
    catalogs = "SELECT count(*), sum(teff) FROM results UNION ALL SELECT count(*), sum(teff) FROM sb2"
    before, classes = rows(database, catalogs), json.loads(apobin("status", "--json").out)["classes"]
    done = apobin("population", "--injections", 200, "--json", "--out", tmp_path, "--jobs", 1)
    found = json.loads(done.out)
    assert (found["stars"], found["simulated"], "feh_slope" in found["set_by_prior"]) == (16, True, True)
    assert (rows(database, catalogs), json.loads(apobin("status", "--json").out)["classes"]) == (before, classes)
    assert len(Table.read(tmp_path / "limits.csv")) == 16 and len(list(tmp_path.glob("*.png"))) == 3
    again = service.population(injections=200)
    assert again.multiple_fraction == found["multiple_fraction"]
    assert rows(database, "SELECT DISTINCT claim FROM jobs") == [(1,)]
    check_the_docstrings(again, tmp_path, monkeypatch)


def check_the_docstrings(population, folder, monkeypatch):
    """The examples run on a population that is at hand, since each would take minutes to measure its own."""
    keys = {key.removesuffix("_minus").removesuffix("_plus") for key in population.to_dict()}
    assert set(described(type(population), "Attributes")) == {*keys, "values"}
    monkeypatch.setattr("apobin.population", create_autospec(service.population, return_value=population))
    monkeypatch.chdir(folder)
    for name in OF_POPULATIONS:
        check_examples(name)
