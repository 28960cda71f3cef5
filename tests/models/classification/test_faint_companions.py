"""Companions that only all the visits together show, and the limits on those that none does."""

import numpy as np
import pytest
from invented import classify
from real_lines import GIANT, M_DWARF, blend, dwarf, lines_of

from apobin import fit
from apobin.models.base.errors import FitError
from apobin.models.measurement.analysis import analyse
from apobin.models.records.constraints import Constraints
from apobin.reports.target_plots import target_figures

TIMES = 57000 + np.array([0, 1.1, 3.0, 4.2, 9.1, 12.0, 27.9, 30.2, 33.1, 58.0, 61.2, 64.1])
MOTION, GAMMA = 22 * np.sin(2 * np.pi * TIMES / 7.3), -12.0


@pytest.fixture(scope="module")
def system(shared, second):
    """A dwarf of the second model, and a real M dwarf with this share of the light."""

    def make(light, q=0.2, motion=MOTION, **more):
        fluxes = [dwarf(second), light / (1 - light) * lines_of(shared, second, M_DWARF)]
        return blend(second, fluxes, [GAMMA + motion, GAMMA - motion / q], times=TIMES[: len(motion)], **more)

    return make


@pytest.fixture(scope="module")
def faint_pair(system, wide):
    return analyse(system(0.016), wide)


def test_a_companion_that_few_visits_show_alone_is_measured_on_its_track(faint_pair):
    result = faint_pair.result
    assert (result.star_class, result.decided_by, result.secure) == ("sb2", "faint_companion", True)
    assert result.q_dyn == pytest.approx(0.2, abs=3 * result.q_dyn_err) and result.q_dyn_err < 0.01
    assert result.gamma == pytest.approx(GAMMA, abs=3 * result.gamma_err) and result.gamma_err < 0.5
    # This M dwarf's lines are little over half as deep as the model's.
    assert 0.006 < result.flux2 < 0.024 and result.p_multiple > 0.9 and result.light_max is None
    seen = [(visit.v2, GAMMA - v / 0.2) for visit, v in zip(result.visits, MOTION, strict=True) if visit.v2 is not None]
    assert len(seen) < 6 and all(abs(found - true) < 8 for found, true in seen)
    assert result.orbit.period == pytest.approx(7.3, abs=0.01)


def test_a_faint_pair_is_drawn_and_put_in_words(faint_pair):
    assert "adding up all the visits" in str(faint_pair.result)
    offsets, heights = target_figures(faint_pair)["evidence"]().axes[0].lines[0].get_data()
    assert abs(offsets[heights.argmax()]) < 3 and heights.max() ** 2 == pytest.approx(faint_pair.result.evidence, 0.1)


def test_a_brighter_one_has_its_own_velocity_at_the_visits_that_show_it(system, wide):
    result = fit(system(0.028, 0.25, snr=150), wide)
    misses = [(v.v2 - GAMMA + m / 0.25) / v.v2_err for v, m in zip(result.visits, MOTION, strict=True) if v.v2]
    assert result.decided_by == "faint_companion" and len(misses) > 6 and np.std(misses) < 2
    assert result.orbit.k1 / result.orbit.k2 == pytest.approx(0.25, abs=0.01)


def test_a_faint_pair_takes_a_users_choices(system, wide):
    target = system(0.028, 0.25, MOTION[:4])
    for constraints in (Constraints("sb2"), Constraints(limits={"feh": (-0.1, -0.1), "vmacro1": (4, 4)})):
        assert analyse(target, wide, False, constraints).result.q_dyn == pytest.approx(0.25, abs=0.03)
    assert analyse(target, wide, False, Constraints("sb1")).result.light_max > 0.028
    with pytest.raises(FitError, match="too faint to be fitted, so q_spec"):
        analyse(target, wide, False, Constraints(limits={"q_spec": (0.3, 0.3)}))
    forced = analyse(target, wide, False, Constraints("sb2", {"q_spec": (0.3, 0.3)})).result
    assert forced.q_spec == pytest.approx(0.3, 0.01)


def test_beside_a_subgiant_only_the_motion_gives_its_mass(shared, second, wide):
    fluxes = [dwarf(second, [5200, 3.6, 0.0, 0.0, 3]), 0.022 * lines_of(shared, second, M_DWARF)]
    result = classify(blend(second, fluxes, [MOTION, -MOTION / 0.3], times=TIMES), wide)
    assert (result.decided_by, result.star_type, result.q_spec) == ("faint_companion", "subgiant", None)
    assert result.mass2 / result.mass1 == pytest.approx(0.3, abs=0.03)


def test_a_dark_companion_is_too_massive_for_any_dwarf_that_could_hide(system, wide):
    result = fit(system(0.0, motion=2 * MOTION), wide)
    assert (result.star_class, result.secure, "massive_companion" in result.flags) == ("sb1", True, True)
    assert result.light_max < 0.012 and result.q_max < 0.25 < result.orbit.m2_min / result.mass1


@pytest.mark.parametrize(("light", "motion"), [(0.004, MOTION), (0.012, MOTION[:3]), (0.02, MOTION[:4] / 20)])
def test_the_limits_allow_a_companion_that_is_there_but_unseen(system, wide, light, motion):
    result = classify(system(light, motion=motion), wide)
    assert result.star_class == "sb1" and light < result.light_max < 0.2 and 0.14 < result.q_max < 0.7


@pytest.mark.parametrize("name", [M_DWARF, GIANT])
def test_stray_light_in_one_visit_is_no_companion(shared, second, wide, name):
    fluxes, seen = [dwarf(second), lines_of(shared, second, name)], [[1, 0], [1, 0.04], [1, 0], [1, 0]]
    assert classify(blend(second, fluxes, [MOTION[:4], [-70] * 4], seen=seen), wide).star_class == "sb1"


def test_a_faint_steady_star_is_flagged_and_not_taken_for_the_companion(system, wide):
    result = classify(system(0.02, q=np.inf, motion=3 * MOTION), wide)
    assert (result.star_class, "more_lines" in result.flags, result.secure) == ("sb1", True, False)
