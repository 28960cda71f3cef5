"""`p_chance` and the flag `unbound`, against the paper's rates, a simulated sky and Kepler's laws."""

import numpy as np
import pytest
from astropy import constants, units
from astropy.coordinates import SkyCoord

import apobin
from apobin.models.measurement.alignment import chance_of_alignment, neighbours_in_fibre
from apobin.models.records.results import Result
from apobin.models.records.target import Facts
from apobin.models.records.visit import Visit

# El-Badry et al. 2018: the Galactic l and b of three lines of sight, and the share of stars there that have another
# of J < 14 in their fibre.
BULGE, ANTICENTRE, HIGH_LATITUDE = (0, 5), (180, 0), (0, 60)
PAPER = {BULGE: 0.2e-2, ANTICENTRE: 0.05e-2, HIGH_LATITUDE: 0.005e-2}
# Five visits over two years.
TIMES = 57000 + np.array([0.0, 30, 200, 380, 730])


def toward(direction, **facts):
    position = SkyCoord(*direction, unit="deg", frame="galactic").icrs
    return Facts(ra=position.ra.deg, dec=position.dec.deg, **facts)


def result_of(star_class, times, velocities, **values):
    """`velocities` has a row for each star."""
    visits = tuple(
        Visit(time, 100.0, "", v1_err=0.1, **{f"v{k}": v for k, v in enumerate(stars, 1)})
        for time, *stars in zip(times, *velocities, strict=True)
    )
    fit = {"delta_chi2": 5e3, "f_imp": 0.3, "reduced_chi2": 1.0, "fitted_to": "visits", "snr": 100.0, "vscatter": None}
    return Result(
        apogee_id="star", star_class=star_class, paper_class=star_class, flags=(), visits=visits,
        n_visits=len(visits), **fit, **values,
    )  # fmt: skip


def steady_pair(offset, times=TIMES[:1]):
    return result_of("sb2", times, np.outer([-7, offset - 7], np.ones(len(times))), v1=-7.0, v2=offset - 7.0)


def p_chance(result, facts):
    return chance_of_alignment(result, facts)[0]


@pytest.mark.parametrize(("direction", "rate"), PAPER.items())
def test_neighbours_are_as_common_as_in_the_papers_three_fields(direction, rate):
    facts = toward(direction)
    assert neighbours_in_fibre(facts.ra, facts.dec) == pytest.approx(rate, rel=0.05)


def test_the_sky_is_symmetric_about_the_galactic_centre():
    corners = [toward((longitude, latitude)) for longitude in (10, 350) for latitude in (-4, 4)]
    rates = [neighbours_in_fibre(facts.ra, facts.dec) for facts in corners]
    assert rates == pytest.approx([rates[0]] * 4, rel=1e-3)


def test_the_odds_of_an_alignment_follow_the_papers_rates():
    chances = np.array([p_chance(steady_pair(20), toward(direction)) for direction in PAPER])
    odds = chances / (1 - chances)
    assert odds / odds[1] == pytest.approx([4, 1, 0.1], rel=0.05)


@pytest.mark.parametrize("j_mag", [9.0, 11.5])
@pytest.mark.parametrize("offset", [2, 10, 40, 80])
def test_p_chance_is_the_share_of_unrelated_stars_among_simulated_pairs_like_it(j_mag, offset):
    rng, count = np.random.default_rng(0), 2_000_000
    # 15% of stars show a companion. Each draw of a neighbour, to J = 14, stands for the paper's rate.
    companions = 3 * rng.standard_cauchy(count)
    magnitudes = 14 + np.log10(rng.random(count)) / 0.35
    neighbours = (rng.normal(0, 35, count) - rng.normal(0, 35, count))[
        (magnitudes > j_mag) & (magnitudes < j_mag + 2.5)
    ]
    bound, unrelated = (np.isclose(abs(offsets), offset, rtol=0.1).sum() for offsets in (companions, neighbours))
    share = PAPER[BULGE] * unrelated / (PAPER[BULGE] * unrelated + 0.15 * bound)
    assert p_chance(steady_pair(offset), toward(BULGE, j_mag=j_mag)) == pytest.approx(share, rel=0.1)


def test_stars_that_move_about_each_other_are_no_alignment():
    swing = 40 * np.sin(TIMES)
    assert chance_of_alignment(result_of("sb2", TIMES, [swing, -swing / 0.8]), toward(BULGE)) == (0.0, False)


@pytest.mark.parametrize("star_class", ["single", "sb1"])
def test_one_set_of_lines_has_no_p_chance(star_class):
    assert chance_of_alignment(result_of(star_class, TIMES, [np.zeros(5)], v1=0.0), toward(BULGE)) == (None, False)


def test_a_wide_offset_that_holds_for_years_is_unbound_even_with_no_position():
    # Two dwarfs 40 km/s apart have a period under a year, so they cannot stand still for two.
    pair = steady_pair(40, TIMES)
    assert chance_of_alignment(pair, Facts()) == (None, True)
    assert p_chance(pair, toward(BULGE)) > 0.95 > 0.2 > p_chance(steady_pair(40), toward(BULGE))


@pytest.mark.parametrize(
    ("offset", "times"),
    [(40, TIMES[:1]), (40, [None] * 5), (12, 57000 + np.arange(5.0)), (3, TIMES)],
    ids=["one visit", "no times", "days of a 25-year orbit", "years of a 1600-year orbit"],
)
def test_an_offset_that_an_orbit_could_hold_is_not_unbound(offset, times):
    assert not chance_of_alignment(steady_pair(offset, times), Facts())[1]


def test_bound_pairs_that_seem_steady_are_seldom_called_unbound():
    rng, count = np.random.default_rng(1), 20_000
    period = 10 ** abs(rng.normal(5, 2.3, (count, 1)))
    speed = np.cbrt(2 * np.pi * constants.G * 1.6 * units.M_sun / (period * units.day)).to_value("km/s")
    sin_i, phase = np.sqrt(1 - rng.random((count, 1)) ** 2), rng.random((count, 1))
    offsets = speed * sin_i * np.sin(2 * np.pi * (TIMES / period + phase))
    steady = offsets[np.ptp(offsets, axis=1) < 1].mean(1)
    flagged = [chance_of_alignment(steady_pair(offset, TIMES), Facts())[1] for offset in steady]
    assert (abs(steady) > 5).sum() > 20
    assert np.mean(flagged) < 0.001


@pytest.mark.parametrize("place", range(3))
def test_a_triples_steady_star_is_judged_by_its_distance_from_the_pairs_centre_of_mass(place):
    def with_third_at(velocity):
        swing = 50 * np.sin(TIMES)
        stars = np.insert([20 + swing, 20 - swing], place, velocity, axis=0)
        return p_chance(result_of("sb3", TIMES, stars), toward(BULGE))

    assert with_third_at(20) < 0.002
    assert with_third_at(80) == pytest.approx(p_chance(steady_pair(60), toward(BULGE)))
    assert with_third_at(80) > 0.1


def test_a_fitted_wide_pair_gets_its_p_chance_from_its_position(survey, toy):
    target = apobin.read_target(next(survey.files[name] for name, (_, truth) in survey.stars.items() if truth.q == 0.7))
    crowded, empty = (apobin.fit(target.knowing(vars(toward(where))), toy) for where in (BULGE, HIGH_LATITUDE))
    assert (crowded.star_class, "unbound" in crowded.flags) == ("sb2", False)
    assert crowded.p_chance / empty.p_chance == pytest.approx(PAPER[BULGE] / PAPER[HIGH_LATITUDE], rel=0.05)
