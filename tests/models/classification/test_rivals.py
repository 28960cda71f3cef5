"""What the five models cannot show gets no invented star, or is not `secure`."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from invented import SUN, classify, simulate
from scipy.ndimage import uniform_filter1d

from apobin.models.base.grid import GRID_PIXELS, PIXEL_VELOCITY, resample
from apobin.models.classification.fits import Fits
from apobin.models.classification.further_lines import leftover_lines, third_star_on_a_track
from apobin.models.classification.hypotheses import Freedom, Hypothesis
from apobin.models.classification.preparation import prepare
from apobin.models.simulation.impostors import observe_impostor
from apobin.models.simulation.observing import FLAWLESS
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target
from apobin.survey.tables.star_facts import read_parallaxes

K_DWARF, GIANT = [4900, 4.6, 0.1, 0.0, 3], [4600, 2.3, -0.2, 0.1, 3]


def with_visit(target, n, **changes):
    visits = tuple(replace(visit, **changes) if k == n else visit for k, visit in enumerate(target.visits))
    return replace(target, visits=visits, combined=None)


@pytest.fixture(scope="module")
def cases(shared, wide):
    folder = shared / "cases/impostors"
    facts = read_parallaxes(folder / "parallaxes.csv").by_name()
    with (folder / "expected.csv").open() as file:
        truths = {row["apogee_id"]: row for row in csv.DictReader(file)}

    def of_kind(kind):
        stars = group_by_star([folder / kind])
        assert len(stars) == 2
        return [(classify(read_target(n, paths).knowing(facts[n]), wide), truths[n]) for n, paths in stars.items()]

    return of_kind


def test_a_metal_poor_star_is_beyond_the_model(cases):
    for result, _ in cases("metal-poor"):
        assert (result.star_class, result.secure, result.feh) == ("unclassified", False, None)
        assert "weak_lines" in result.flags


def test_a_parallax_exposes_spots(cases):
    for result, _ in cases("spotted"):
        assert result.star_class == "single" or ("could_be_spots" in result.flags and not result.secure)


def test_four_stars_are_no_secure_triple(cases):
    for result, _ in cases("quadruple"):
        assert not result.secure and {"more_lines", "no_steady_star"} & set(result.flags)


@pytest.mark.parametrize(("kind", "flag"), [("wrong-star", "wrong_star"), ("neighbour", "neighbour_light")])
def test_an_odd_visit_is_left_out_and_named(cases, kind, flag):
    for result, truth in cases(kind):
        assert (result.star_class, flag in result.flags, len(result.left_out_visits)) == ("single", True, 1)
        assert result.teff == pytest.approx(float(truth["teff"]), abs=3 * result.teff_err)


@pytest.mark.parametrize("kind", ["faint-sb1", "small-sb1"])
def test_faint_and_small_motion_is_found(cases, kind):
    for result, truth in cases(kind):
        assert (result.star_class, result.paper_class) == ("sb1", "single")
        assert np.std([visit.v1 for visit in result.visits]) == pytest.approx(float(truth["velocity_rms"]), rel=0.2)
        assert result.p_multiple < 0.5 and result.p_companion > 0.99


def test_invented_impostors_are_seldom_secure_multiples(second, wide):
    def secure_classes(kind):
        rng = np.random.default_rng(11)
        results = (classify(observe_impostor("star", second, kind, rng)[0], wide) for _ in range(6))
        return [result.star_class for result in results if result.secure]

    # A cool, metal-poor star of the second model may look like a pair, and is then flagged.
    assert secure_classes("steady") in (["single"] * 5, ["single"] * 6)
    assert {*secure_classes("metal_poor"), *secure_classes("spotted"), *secure_classes("neighbour")} == {"single"}
    # A wrong star that is just like the target cannot be told from motion.
    assert sum(star_class != "single" for star_class in secure_classes("wrong_star")) <= 1


@pytest.mark.parametrize("odd", [0, 2])
def test_the_visit_that_is_named_is_the_other_stars(published, odd):
    other = simulate(published, K_DWARF, [[40]] * 3, seed=4).visits[odd]
    result = classify(with_visit(simulate(published, SUN, [[5]] * 3), odd, **vars(other) | {"source": "b"}), published)
    assert (result.star_class, result.secure) == ("single", True)
    assert result.left_out_visits == (f"b at BMJD {other.bmjd:.3f}",)
    assert [visit.v1 for visit in result.visits] == pytest.approx([5, 5], abs=0.3)


def test_of_two_visits_that_differ_neither_is_trusted(published):
    other = simulate(published, K_DWARF, [[40]] * 2, seed=4).visits[1]
    result = classify(with_visit(simulate(published, SUN, [[5]] * 2), 1, **vars(other)), published)
    assert (result.secure, result.left_out_visits, "visits_disagree" in result.flags) == (False, (), True)


def test_a_neighbours_light_goes_but_a_companion_that_parts_once_stays(second, wide):
    alone, giant = simulate(second, SUN, [[5]] * 3), simulate(second, GIANT, [[60]] * 3, snr=2000).visits[1]
    visit = alone.visits[1]
    pixels = np.clip(np.arange(GRID_PIXELS) + (visit.frame - giant.frame) / PIXEL_VELOCITY, 1, GRID_PIXELS - 3)
    light, _ = resample(giant.flux, np.ones(GRID_PIXELS), pixels)
    result = classify(with_visit(alone, 1, flux=0.9 * visit.flux + 0.1 * light), wide)
    assert (result.star_class, result.left_out_visits) == ("single", (f"BMJD {visit.bmjd:.3f}",))
    pair = classify(simulate(second, [*SUN, 0.65, 3], [[5, 5], [5 - 0.65 * 40, 45], [5, 5]]), wide)
    assert (pair.star_class, pair.left_out_visits) == ("sb2", ())


def test_the_surveys_flag_casts_doubt_on_a_steady_companion_but_not_on_an_orbit(published):
    def crowded(velocities):
        target = simulate(published, [*SUN, 0.8, 4], velocities)
        assert classify(target, published).secure
        visits = tuple(replace(visit, bright_neighbour=True) for visit in target.visits)
        return classify(replace(target, visits=visits), published)

    steady, orbiting = crowded([[0, 9]] * 3), crowded([[v, -v / 0.8] for v in (-30, 12, 35)])
    assert all("bright_neighbour" in result.flags for result in (steady, orbiting))
    assert (steady.secure, orbiting.secure) == (False, True)


def test_the_strength_of_weakened_lines_is_recovered(published):
    target = simulate(published, SUN, [[0]], flaws=FLAWLESS)
    prepared = prepare(published, target)
    spectrum = prepared.combined.members[0]
    flux = np.ones(GRID_PIXELS)
    flux[published.continuum.grid_index] = (spectrum.flux + uniform_filter1d(spectrum.flux, 101)) / 2
    weak = prepare(published, with_visit(target, 0, flux=flux, error=target.visits[0].error / 2000))
    rival = Fits(weak)[Hypothesis.of(1, False).with_freedom(Freedom.LINE_STRENGTH)].system
    assert np.exp(rival.parameters.strength) == pytest.approx(0.5, abs=0.08)
    assert rival.primary.teff == pytest.approx(5800, abs=150)


def fitted(engine, stars, labels, velocities):
    return Fits(prepare(engine, simulate(engine, labels, velocities)))[Hypothesis.of(stars, True)]


def test_the_scan_finds_lines_that_a_fit_leaves_out_and_no_others(published):
    pair = fitted(published, 1, [*SUN, 0.55, 3], [[0, 70], [0, -90], [0, 130]])
    assert leftover_lines(pair) > 100 > 10 > leftover_lines(fitted(published, 1, SUN, [[0]] * 3))


@pytest.mark.parametrize("velocities", [[[-40, 45, 2], [60, -67, 2]], [[-40, 2, 73], [50, 2, -91], [28, 2, -51]]])
def test_a_third_star_is_found_on_its_track(published, velocities):
    triple = third_star_on_a_track(fitted(published, 2, [*SUN, 0.9, 4, 0.55, 3], velocities))
    assert triple.velocities == pytest.approx(np.array(velocities), abs=1.5 * PIXEL_VELOCITY)


def test_a_companion_of_the_wrong_brightness_is_not_two_stars(published):
    labels = [*SUN, 0.8, 4, 0.45]
    result = classify(simulate(published, labels, [[v, -v / 0.8] for v in (-40, 15, 45)], snr=400), published)
    assert (result.paper_class, result.star_class) == ("sb3", "sb2")


def test_a_pair_is_found_in_faint_visits(published):
    velocities = [[v, -v / 0.85] for v in (-40, 15, 45, -22)]
    result = classify(simulate(published, [*SUN, 0.85, 4], velocities, snr=36), published)
    assert (result.star_class, result.n_visits, result.q_dyn) == ("sb2", 0, pytest.approx(0.85, abs=0.04))
    assert [(visit.v1, visit.v2) for visit in result.visits] == pytest.approx(np.array(velocities), abs=2.5)


def test_velocity_errors_match_the_scatter_across_models(second, published):
    pulls = []
    for seed in range(12):
        visits = classify(simulate(second, SUN, [[0]] * 4, seed=seed), published).visits
        velocities, errors = np.array([(visit.v1, visit.v1_err) for visit in visits]).T
        pulls += list((velocities - velocities.mean()) / errors * (4 / 3) ** 0.5)
    assert 0.65 < np.std(pulls) < 1.35


@pytest.mark.parametrize(("step", "star_class"), [(0.15, "single"), (0.8, "sb1")])
def test_motion_is_judged_against_the_instruments_floor(published, step, star_class):
    result = classify(simulate(published, K_DWARF, [[-step], [0], [step], [0]], snr=500), published)
    assert (result.star_class, result.p_companion > 0.9) == (star_class, star_class == "sb1")


def test_three_visits_mostly_show_the_faint_star_of_a_real_triple_and_are_not_secure_otherwise(shared, wide):
    name, rng = "2M19353513+4149543", np.random.default_rng(0)
    target = read_target(name, group_by_star([shared / "spectra/hard"])[name])
    subsets = (sorted(rng.choice(len(target.visits), 3, replace=False)) for _ in range(12))
    results = [classify(replace(target, visits=tuple(target.visits[n] for n in each)), wide) for each in subsets]
    missed = [result for result in results if result.star_class != "sb3"]
    assert len(missed) <= 2 and not any(result.secure for result in missed)
    assert not any(result.left_out_visits for result in results)


def test_a_pair_tries_rotation_even_if_it_fits_just_as_well_as_one_star_that_rotates(wide, monkeypatch):
    target = simulate(wide, [*SUN, 0.5, 3], [[-20, 35], [8, -5], [32, -40]], vsini=25.0)
    fits, plain = Fits(prepare(wide, target)), Hypothesis.of(2, True, freedoms=Freedom.COOL_COMPANION)
    pair, lone = fits[plain], fits[Hypothesis.of(1, True)]
    assert lone.system.parameters.rotating.any() and not pair.system.parameters.rotating.any()
    monkeypatch.setitem(fits.made, Hypothesis.of(1, True), replace(lone, chi2=pair.chi2))
    assert fits._with_last_freedom(Hypothesis.of(2, True), pair).system.parameters.vsini[0] == pytest.approx(25, abs=2)
