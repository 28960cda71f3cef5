"""Stars that no network can show still get their velocities, from their own lines."""

from dataclasses import replace

import numpy as np
import pytest
from invented import classify
from real_lines import GIANT, M_GIANT, PIXELS, blend, lines_of
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from apobin import fit
from apobin.survey.spectra.reading import read_target

LATE_M_DWARF = "out-of-range/apStar-r6-2M14402293+1339230.fits"


def real(shared, name, motion=(0, 0, 0)):
    """Its three visits, with this motion added."""
    target = read_target(name, [shared / "spectra" / name])
    visits = (
        replace(visit, frame=visit.frame + v, pipeline_velocity=visit.pipeline_velocity + v)
        for visit, v in zip(target.visits, motion, strict=True)
    )
    return replace(target, combined=None, visits=tuple(visits)) if any(motion) else target


@pytest.mark.parametrize("name", [M_GIANT, LATE_M_DWARF])
def test_a_real_steady_star_stays_unclassified_with_the_pipelines_velocities(shared, wide, name):
    result = fit(target := real(shared, name), wide)
    assert (result.star_class, result.star_type, result.teff, result.orbit) == ("unclassified", None, None, None)
    assert [visit.v1 for visit in result.visits] == pytest.approx([v.pipeline_velocity for v in target.visits], abs=0.5)
    assert result.dv_max < 0.5 and result.p_companion < 0.2 and max(visit.v1_err for visit in result.visits) < 0.15


@pytest.mark.parametrize(("name", "secure"), [(M_GIANT, False), (LATE_M_DWARF, True)])
def test_a_real_star_that_moves_is_an_sb1_with_no_labels(shared, wide, name, secure):
    result = fit(real(shared, name, (0, 14, -3)), wide)
    assert (result.star_class, result.star_type, result.teff, result.mass1) == ("sb1", "other", None, None)
    assert (result.decided_by, result.paper_class, result.secure) == ("motion", None, secure)
    assert ("may_pulsate" in result.flags) != secure
    assert result.dv_max == pytest.approx(17, abs=0.5) and result.p_companion > 0.99 and result.light_max < 0.3
    assert result.orbit.period_low < result.orbit.period_high and result.orbit.m2_min is None
    assert "beyond the model's range" in str(result)


def test_a_cool_giants_pulsation_is_no_orbit(shared, wide, published):
    for model in (wide, published):
        assert fit(real(shared, M_GIANT, (0, 3, -1)), model).star_class == "unclassified"
        assert not fit(real(shared, M_GIANT, (0, 14, -3)), model).secure
    assert fit(real(shared, LATE_M_DWARF, (0, 5, -1)), wide).star_class == "sb1"


@pytest.mark.parametrize(("motion", "expected"), [([0, 0, 0], "unclassified"), ([-40, -31, -52], "sb1")])
def test_a_halo_giant_is_given_no_featureless_companion(shared, wide, motion, expected):
    lines = lines_of(shared, wide, GIANT)
    broad = uniform_filter1d(lines, 101)
    result = classify(blend(wide, [broad + 0.2 * (lines - broad)], [motion]), wide)
    assert (result.star_class, "weak_lines" in result.flags, "veiled" in result.flags) == (expected, True, False)
    assert [visit.v1 for visit in result.visits] == pytest.approx(motion, abs=0.7)


def test_the_skys_residuals_in_a_star_with_no_lines_are_no_motion(wide):
    sky = gaussian_filter1d(np.random.default_rng(0).normal(size=len(PIXELS)), 1.3)
    result = classify(blend(wide, [1 + 0.006 * sky / sky.std()], [[-20, 5, 25]], snr=200), wide)
    assert (result.star_class, result.dv_max, {visit.v1_err for visit in result.visits}) == (
        "unclassified",
        None,
        {100},
    )


def test_a_visit_of_another_star_gives_no_velocity(shared, wide):
    stars = [lines_of(shared, wide, name) for name in (M_GIANT, LATE_M_DWARF)]
    result = classify(blend(wide, stars, [[0] * 4, [40] * 4], seen=[[1, 0], [1, 0], [0, 1], [1, 0]]), wide)
    assert result.star_class == "unclassified" and result.dv_max < 0.5
    assert [visit.v1_err == 100 for visit in result.visits] == [False, False, True, False]


def test_a_star_that_the_model_fits_roughly_gets_the_smaller_errors_of_its_own_lines(shared, wide):
    lines = lines_of(shared, wide, GIANT) + 0.2 * (lines_of(shared, wide, M_GIANT) - 1)
    motion = np.array([0, 2.3, -1.1, 0.6, 5.2, -3.0])
    result = classify(blend(wide, [lines], [motion], snr=200), wide)
    misses = np.array([visit.v1 for visit in result.visits]) - motion
    assert result.star_type == "giant" and result.reduced_chi2 > 5
    assert misses.std() < 0.03 and max(visit.v1_err for visit in result.visits) < 0.025
