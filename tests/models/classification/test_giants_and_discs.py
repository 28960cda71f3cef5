"""Pairs of giants, giants at high S/N, and young stars whose discs add light."""

import numpy as np
import pytest
from invented import classify, simulate
from real_lines import GIANT, PIXELS, blend, dwarf, lines_of

from apobin import fit
from apobin.models.base.grid import LIGHT_SPEED, grid_wavelength
from apobin.models.layout.stars import Companion, Labels, Parameters, Star
from apobin.models.simulation.observing import FLAWLESS, rest_fluxes
from apobin.models.simulation.systems import Truth

# Vacuum wavelengths of Br 11 to Br 16, in angstroms.
BRACKETT = np.array([16811.1, 16411.7, 16113.7, 15884.9, 15705.0, 15560.7])
YOUNG = [4700, 4.3, 0.0, 0.0, 3]


@pytest.fixture(scope="module")
def giants(shared, second):
    """A real one of 4550 K and log g 2.4, and a warmer one of the second model with 30% of their light."""
    truth = Truth("", Labels([4850, 2.9, 0.0, 0.1, 3]), np.zeros(1), np.zeros((1, 1)), 1.0)
    (other,) = rest_fluxes(second.emulator, truth, np.random.default_rng(0), FLAWLESS)
    continuum = np.polyval(np.polyfit(PIXELS[400:8300], other[400:8300], 2), PIXELS)
    return [lines_of(shared, second, GIANT), 3 / 7 * other / continuum]


@pytest.mark.parametrize("order", [1, -1])
def test_two_giants_that_trade_places_have_their_own_labels_and_light(giants, second, wide, order):
    result = fit(blend(second, giants, order * np.array([[11, -9, 3], [-11, 9, -3]])), wide)
    assert (result.star_class, result.star_type, result.secure, result.left_out_visits) == ("sb2", "giant", True, ())
    assert (result.teff, result.teff2) == pytest.approx((4550, 4850), abs=130) and result.teff2_err < 130
    assert (result.flux2, result.q_dyn, result.logg2) == (
        pytest.approx(0.3, abs=0.04),
        pytest.approx(1.0, abs=0.06),
        pytest.approx(2.9, abs=0.3),
    )
    assert (result.q_spec, result.mass1, result.mass2) == (None, None, None) and result.orbit.stars == "1+2"


@pytest.mark.parametrize(
    ("velocities", "expected"),
    [([[0] * 3, [30] * 3], "single"), ([[-12, 0, 14], [40] * 3], "sb1"), ([[2, -2, 0], [-2, 2, 0]], None)],
)
def test_a_giant_gets_no_second_one_that_stands_still_or_stays_blended(giants, second, wide, velocities, expected):
    result = classify(blend(second, giants, velocities), wide)
    assert result.star_class in ([expected] if expected else ["single", "sb1"])
    assert "second_lines" in result.flags or not expected


def test_two_giants_take_a_users_choices(giants, second, wide):
    target = blend(second, giants, [[11, -9, 3], [-11, 9, -3]])
    for star_class in ("single", "sb1", "sb2", "sb2_hidden_third", "sb3"):
        assert fit(target, wide, force=star_class).star_class == star_class
    assert fit(target, wide, fix={"teff": 4850}).teff == 4850
    assert {score.q_spec for score in fit(target, wide).models if score.fitted_to == "visits"} == {None}


def test_the_derivatives_of_a_giant_companion_are_those_of_its_flux(wide):
    engine = wide.holding(star := Star(4500.0, 2.2, -0.2, 0.1, 4.0))
    pair = Parameters.of(star, Companion(4800.0, 5.0, -0.2))
    rows = engine.load(pair)[1].copy()
    assert engine.describe(pair)[1].teff == 4800 and engine.networks_of(pair) == [engine.network] * 2
    for row, name, step in ((1, "teff", 10), (2, "logg", 0.02), (3, "feh", 0.02), (6, "mass2", 10)):
        nudge = step * np.eye(len(pair))[pair.places(name)[0]]
        above, below = (engine.load(Parameters(pair.vector + sign * nudge))[1, 0].copy() for sign in (1, -1))
        assert np.abs((above - below) / (2 * step) - rows[row]).max() < 0.02 * np.abs(rows[row]).max(), name


@pytest.mark.parametrize(("wrong_by", "is_poor"), [(0.015, False), (0.03, True)])
def test_a_fit_is_poor_by_how_wrong_its_lines_are_and_not_by_its_chi2(giants, second, wide, wrong_by, is_poor):
    flux = giants[0] + np.random.default_rng(0).normal(0, wrong_by, len(PIXELS))
    result = classify(blend(second, [flux], [[0] * 3], snr=300), wide)
    assert result.reduced_chi2 > 5 and ("poor_fit" in result.flags, result.secure) == (is_poor, not is_poor)


def young_star(second, disc, emission, motion=(0, 0, 0, 0)):
    """The disc's light and the height of its lines at each visit, as shares of the star's."""
    lines = np.exp(-0.5 * (LIGHT_SPEED * (grid_wavelength() / BRACKETT[:, None] - 1) / 100) ** 2).sum(0)
    seen = np.transpose([np.ones(4), disc, emission])
    fluxes = [dwarf(second, YOUNG, vsini=12.0), np.ones(len(PIXELS)), lines + 1e-6]
    return blend(second, fluxes, [motion, [0] * 4, [0] * 4], seen=seen)


@pytest.mark.parametrize(
    ("disc", "emission", "flags"),
    [
        ([0, 0, 0, 0], [0, 0, 0, 0], set()),
        ([0, 0, 0, 0], [0.1, 0.3, 0.05, 0.2], {"emission"}),
        ([0.1, 0.9, 0.3, 0.2], [0, 0, 0, 0], {"veiled"}),
        ([0.7, 0.7, 0.7, 0.7], [0.2, 0.2, 0.2, 0.2], {"emission", "veiled"}),
        ([0.4, 1.2, 0.5, 0.8], [0.1, 0.5, 0.05, 0.2], {"emission", "veiled"}),
    ],
)
def test_a_disc_is_flagged_and_is_no_star(second, wide, disc, emission, flags):
    result = classify(young_star(second, disc, emission), wide)
    assert (result.star_class, result.left_out_visits, len(result.visits)) == ("single", (), 4)
    assert {"emission", "veiled"} & set(result.flags) == flags and result.p_multiple < 0.5
    assert (result.teff, result.feh) == (pytest.approx(4700, abs=250), pytest.approx(0.0, abs=0.2))


def test_a_veiled_star_that_moves_is_still_found(second, wide):
    result = classify(young_star(second, [0.1, 0.9, 0.3, 0.2], [0.2] * 4, (-10, 5, 20, 0)), wide)
    assert (result.star_class, result.dv_max) == ("sb1", pytest.approx(30, abs=0.5))
    assert result.light_max < 0.1 and not result.secure


def test_the_lines_of_twins_change_in_depth_but_are_not_veiled(wide):
    result = classify(simulate(wide, [*YOUNG, 0.98, 3], [[0, 0], [30, -30], [8, -8]]), wide)
    assert (result.star_class, "veiled" in result.flags) == ("sb2", False)
