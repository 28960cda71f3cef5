from dataclasses import replace

import invented
import numpy as np
import pytest
from invented import SUN

from apobin.models.base.errors import FitError
from apobin.models.classification.fits import Fits
from apobin.models.classification.hypotheses import Hypothesis
from apobin.models.classification.paper import passes_table_b1
from apobin.models.classification.preparation import prepare
from apobin.models.fitting.observations import Observations
from apobin.models.fitting.optimiser import optimise
from apobin.models.fitting.uncertainty import bootstrap_errors
from apobin.models.layout.stars import Labels, Parameters, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.measurement.photometry import absolute_magnitude
from apobin.models.simulation.observing import FLAWLESS, REALISTIC, observe
from apobin.models.simulation.systems import Truth
from apobin.models.spectra.settings import ModelSettings
from apobin.survey.spectra.reading import read_target


def simulate(engine, labels, velocities, snr=200, flaws=REALISTIC, **more):
    return invented.simulate(engine, labels, velocities, snr, flaws, **more)


def classify(engine, *arguments, **more):
    return analyse(simulate(engine, *arguments, **more), engine, fit_orbit=False).result


def test_every_class_is_recovered_with_its_labels_and_velocities(toy, survey):
    for name, (star_class, truth) in survey.stars.items():
        result = analyse(read_target(name, [survey.files[name]]), toy, fit_orbit=False).result
        assert result.star_class == star_class, name
        assert result.teff == pytest.approx(truth.labels.primary.teff, abs=100)
        ratios = [q for q in (result.q_spec, result.q2, result.q3) if q]
        # With no velocity offset, errors of line depth move q much more.
        slack = 0.04 if result.fitted_to == "visits" else 0.1
        assert ratios == pytest.approx(sorted(truth.labels.masses, reverse=True), abs=slack)
        assert [visit.v1 for visit in result.visits] == pytest.approx(truth.velocities[:, 0], abs=1.5)
        assert [visit.bmjd for visit in result.visits] == pytest.approx(truth.times, abs=1e-6)


@pytest.mark.parametrize(
    ("delta", "f_imp", "passes"),
    [
        (3000, 0, True),
        (2999, 0.04, False),
        (1000, 0.125, True),
        (999, 0.149, False),
        (300, 0.225, True),
        (299, 1, False),
    ],
)
def test_table_b1(delta, f_imp, passes):
    assert passes_table_b1(ModelSettings(), delta, f_imp) == passes


def test_twins_that_trade_places_are_untangled_by_momentum(toy):
    v1 = np.array([50.0, -45, 20, -60, 5])
    result = classify(toy, [*SUN, 1.0, 4], np.column_stack([10 + v1, 10 - v1 / 0.97]))
    assert result.star_class == "sb2"
    assert min(result.q_dyn, 1 / result.q_dyn) == pytest.approx(0.97, abs=0.005)
    assert result.gamma == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize(("q", "v1"), [(1.0, [20, 20, 20, 20]), (0.8, [20, 23, 26, 21])])
def test_no_dynamical_mass_ratio_unless_both_stars_move(toy, q, v1):
    result = classify(toy, [*SUN, q, 4], [[v, -v / q] for v in v1])
    assert (result.star_class, result.q_dyn, result.gamma) == ("sb2", None, None)


def test_motion_is_found_when_the_pipeline_reports_none(toy):
    target = simulate(toy, SUN, [[-20], [5], [30]])
    result = analyse(replace(target, vscatter=0.1), toy).result
    assert (result.star_class, result.paper_class) == ("sb1", "single")
    assert result.dv_max == pytest.approx(50, abs=0.5)
    assert toy.lightest(Star(*SUN)) - 0.02 < result.q_max < 0.7


def test_a_halo_star_is_found_with_no_pipeline_velocity(toy):
    visit = simulate(toy, SUN, [[0]]).visits[0]
    shifted = replace(visit, flux=np.roll(visit.flux, 100), error=np.roll(visit.error, 100), pipeline_velocity=None)
    result = analyse(replace(simulate(toy, SUN, [[0]]), visits=(shifted,)), toy).result
    assert result.visits[0].v1 == pytest.approx(414.18, abs=0.5)


def test_faint_visits_give_velocities_and_are_coadded(toy):
    target = replace(simulate(toy, SUN, [[7]] * 8, snr=45), combined=None)
    result = analyse(target, toy).result
    assert (result.star_class, result.n_visits, result.fitted_to) == ("single", 0, "combined")
    assert "low_snr" in result.flags
    assert [visit.v1 for visit in result.visits] == pytest.approx([7] * 8, abs=1.5)
    assert result.teff == pytest.approx(5800, abs=150)


def test_an_unflagged_dip_changes_nothing(toy):
    target = simulate(toy, SUN, [[0]], flaws=FLAWLESS)
    clean = analyse(target, toy).result
    target.visits[0].flux[1500:1503] *= 0.3
    dipped = analyse(target, toy).result
    assert dipped.reduced_chi2 == pytest.approx(clean.reduced_chi2, abs=0.01)
    assert dipped.teff == pytest.approx(clean.teff, abs=10)


def test_a_fast_rotator_that_passes_the_papers_test_is_single(published):
    result = classify(published, [6000, 4.3, 0.1, 0, 8], [[0]] * 3, snr=400, vsini=90)
    assert result.paper_class in ("sb2", "sb3")
    assert result.star_class == "single"
    assert {"rotation_explains", "fast_rotator"} <= set(result.flags)
    assert result.vsini == pytest.approx(90, abs=8)


def test_two_components_that_move_in_step_are_one_star(toy):
    result = classify(toy, [*SUN, 0.95, 4], [[v - 10, v + 10] for v in (-30, 0, 25, 50)], snr=400)
    assert result.paper_class == "sb2_hidden_third"
    assert result.star_class == "sb1"
    assert {"positive_slope", "rotation_explains"} & set(result.flags)


def test_a_mass_ratio_that_the_motion_contradicts_is_flagged(toy):
    assert "q_mismatch" in classify(toy, [*SUN, 0.9, 4], [[v, -v / 0.5] for v in (-30, 15, 35)]).flags


def test_a_wholly_masked_target_is_refused(toy):
    target = simulate(toy, SUN, [[0]])
    target.visits[0].error[:] = np.inf
    with pytest.raises(FitError, match=r"star: .*masked"):
        analyse(target, toy)


def test_closed_form_errors_agree_with_the_papers_bootstrap(toy):
    target = simulate(toy, [*SUN, 0.75, 6], [[21, -26], [-42, 55], [9, -10]], snr=120)
    fit = Fits(prepare(toy, target))[Hypothesis.of(2, True)]
    (covariance, errors), visits = bootstrap_errors(fit), fit.spectra
    residuals = visits.flux - fit.model
    rng, refits = np.random.default_rng(0), []
    for _ in range(300):
        noisy = Observations(visits.members, visits.centre, visits.wavy_chips)
        noisy.flux += (residuals * rng.normal(size=residuals.shape)).astype(np.float32)
        refits.append(optimise(toy, noisy, fit.system, 1e-3).system)
    assert errors == pytest.approx(np.std([system.velocities for system in refits], axis=0), rel=0.2)
    assert covariance[0, 0] ** 0.5 == pytest.approx(np.std([system.primary.teff for system in refits]), rel=0.25)


@pytest.mark.parametrize("q", [0.93, 0.96])
def test_the_heavier_twin_comes_first_whichever_the_pipeline_follows(published, q):
    for sign in (1, -1):
        result = classify(published, [*SUN, q, 4], [[sign * v, -sign * v / q] for v in (-40, 15, 55)], snr=300)
        assert (result.q_spec, result.q_dyn) == pytest.approx((q, q), abs=0.015)
        assert result.visits[0].v1 == pytest.approx(-40 * sign, abs=0.5)


def test_each_star_of_a_close_pair_has_its_own_rotation(published):
    result = classify(published, [*SUN, 0.85, 4], [[v, -v / 0.85] for v in (-90, 30, 100)], snr=300, vsini=(80, 55))
    assert (result.star_class, result.vsini1, result.vsini2) == ("sb2", pytest.approx(80, 0.05), pytest.approx(55, 0.1))
    assert (result.q_spec, result.q_dyn) == pytest.approx((0.85, 0.85), abs=0.03)


def test_a_steady_second_star_is_no_companion_of_one_that_moves(published):
    result = classify(published, [*SUN, 0.75, 4], [[v, 3] for v in (-14, 2, 19, 9)])
    assert (result.star_class, result.q_dyn, result.decided_by) == ("sb2_hidden_third", None, "momentum")
    assert result.evidence > result.evidence_threshold


def across(maker, fitter, labels, velocities, facts=None):
    target = simulate(maker, labels, velocities, snr=400)
    return analyse(target.knowing(facts or {}), fitter, fit_orbit=False).result


@pytest.mark.parametrize("teff", [4900, 5400, 5900, 6300])
def test_another_models_stars_are_single_and_its_pairs_are_found(second, published, teff):
    star = [teff, 4.45, 0.05, 0.0, 4]
    single, pair = across(second, published, star, [[0]]), across(second, published, [*star, 0.88, 3], [[0, 15]])
    assert (single.star_class, pair.star_class) == ("single", "sb2")
    assert (single.p_multiple < 0.5 or "marginal" in single.flags) and pair.p_multiple > 0.95
    assert abs(single.teff - teff) < 3 * single.teff_err


def seen_at_100_pc(engine, labels):
    magnitude = absolute_magnitude(engine, engine.to_parameters(Labels(labels))) + 5
    return {"h_mag": magnitude, "parallax": 10.0, "parallax_err": 0.2}


def test_a_pair_where_models_differ_is_flagged_and_a_parallax_exposes_it(second, published):
    star = [5200, 4.6, -0.6, 0.2, 3]
    false = across(second, published, [*star, 0.85, 3], [[0, 0]], seen_at_100_pc(published, star))
    assert {"model_uncertain", "underluminous"} <= set(false.flags)
    assert false.p_multiple < false.p_spectrum <= 0.9


def test_twins_with_no_offset_show_by_their_light(published):
    assert absolute_magnitude(published, Parameters([5772, 4.438, 0, 0, 3.0])) == pytest.approx(3.32)
    twins = across(published, published, [*SUN, 1, 4], [[0, 0]], seen_at_100_pc(published, [*SUN, 1, 4]))
    assert (twins.star_class, "overluminous" in twins.flags) == ("single", True)
    assert twins.delta_mag == pytest.approx(0.753, abs=0.06)
    assert twins.p_spectrum < 0.5 < twins.p_multiple and twins.q_phot > 0.9


@pytest.mark.parametrize("change", [{"parallax": -1.0}, {"parallax_err": 5.0}, {"parallax_err": None}, {"h_mag": None}])
def test_a_useless_parallax_gives_nulls(toy, change):
    result = across(toy, toy, SUN, [[0]], seen_at_100_pc(toy, SUN) | change)
    assert (result.delta_mag, result.q_phot, result.p_multiple) == (None, None, result.p_spectrum)


@pytest.mark.parametrize(("k1", "is_massive"), [(12, False), (95, True)])
def test_a_companion_too_heavy_to_hide_is_flagged(toy, k1, is_massive):
    times = np.sort(np.random.default_rng(1).uniform(57000, 57060, 10))
    truth = Truth("", Labels(SUN), times, k1 * np.sin(times / 1.1)[:, None], 250)
    result = analyse(observe("star", toy.emulator, truth, np.random.default_rng(0)), toy).result
    assert (result.star_class, "massive_companion" in result.flags) == ("sb1", is_massive)
