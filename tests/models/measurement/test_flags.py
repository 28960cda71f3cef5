"""The flags that no test of another topic raises, each on a target that should have it and on one that should not."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from invented import SUN, classify, simulate

from apobin import fit, fit_orbit
from apobin.models.orbits import sampling
from apobin.models.records.summary import result_text
from apobin.models.simulation.observing import FLAWLESS


def test_a_plain_star_has_no_flag_but_those_of_its_making(published, toy):
    assert classify(simulate(published, SUN, [[0]] * 3), published).flags == ("simulated",)
    assert classify(simulate(toy, SUN, [[0]] * 3), toy).flags == ("simulated", "synthetic_model")


def test_label_at_bound_says_which_label(toy):
    result = classify(simulate(toy, [5800, 4.44, 0.7, 0.05, 4], [[0]]), toy)
    assert ("label_at_bound" in result.flags, result.labels_at_bound) == (True, ("feh",))
    assert "At a limit of the model: [Fe/H]." in result_text(result.to_dict())


def test_weak_broad_lines_in_noise_are_featureless(published):
    result = classify(simulate(published, [6500, 4.3, -0.7, 0.1, 8], [[0]], snr=12, vsini=120), published)
    assert "featureless" in result.flags and not result.secure


def test_the_models_error_explains_what_the_papers_test_takes_for_a_companion(second, published):
    result = classify(simulate(second, [4900, 4.45, 0.05, 0.0, 4], [[0]], snr=400), published)
    assert (result.star_class, result.paper_class, "model_error_explains" in result.flags) == ("single", "sb2", True)


def test_the_papers_third_star_is_unclear_beside_a_companion_of_the_wrong_brightness(published):
    target = simulate(published, [*SUN, 0.8, 4, 0.45], [[v, -v / 0.8] for v in (-40, 15, 45)], snr=400)
    assert "unclear_third" in classify(target, published).flags


def test_a_companion_that_shows_in_one_stretch_has_few_pixels(published):
    pair = simulate(published, [*SUN, 0.9, 3], [[0, 45]], 400, FLAWLESS)
    assert "few_pixels" not in classify(pair, published).flags
    # Only one stretch with strong lines is seen well.
    (visit,), error = pair.visits, 60 * pair.visits[0].error
    error[4330:4430] /= 60
    result = classify(replace(pair, visits=(replace(visit, error=error),)), published)
    assert (result.star_class, "few_pixels" in result.flags) == ("sb2", True)


@pytest.mark.parametrize(("velocities", "flagged"), [([0, 0, 0, 2], True), ([0, 2, 0, 2], False)])
def test_slight_motion_at_one_visit_is_flagged(published, velocities, flagged):
    result = classify(simulate(published, SUN, np.array(velocities)[:, None]), published)
    assert (result.star_class, "one_visit" in result.flags) == ("sb1", flagged)


@pytest.mark.parametrize(("vscatter", "flagged"), [(5.0, True), (0.2, False)])
def test_a_coadd_of_visits_that_move_has_unresolved_motion(toy, vscatter, flagged):
    result = classify(replace(simulate(toy, SUN, [[0]] * 3), visits=(), vscatter=vscatter), toy)
    assert ("unresolved_motion" in result.flags, result.secure) == (flagged, not flagged)


def test_only_a_result_of_an_early_version_has_a_faint_third(toy):
    record = classify(simulate(toy, SUN, [[0]]), toy).to_dict() | {"flags": ["faint_third"]}
    assert "faint_third: A third star was traced" in result_text(record)


def series(epochs, errors=True):
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(57000, 57100, epochs))
    columns = {"bmjd": time, "rv1": 30 * np.sin(2 * np.pi * time / 7.3) + rng.normal(0, 0.2, epochs)}
    return Table(columns | ({"rv1_err": np.full(epochs, 0.2)} if errors else {}))


def test_an_orbits_flags_tell_of_its_errors_its_epochs_and_its_sampler(monkeypatch):
    assert fit_orbit(series(20)).flags == ()
    assert fit_orbit(series(20, errors=False)).flags == ("errors_assumed",)
    assert "few_epochs" in fit_orbit(series(6), period=7.3, circular=True).flags
    monkeypatch.setattr(sampling, "AUTOCORRELATIONS", 10_000)
    assert fit_orbit(series(20)).flags == ("not_converged",)


@pytest.mark.parametrize(("steady", "flagged"), [(25.0, True), (2.0, False)])
def test_a_steady_star_far_from_the_orbits_centre_is_an_offset_third(toy, steady, flagged):
    times = np.sort(np.random.default_rng(1).uniform(57000, 57060, 12))
    velocities = np.column_stack([50 * np.sin(times / 1.1), np.full(12, steady)])
    orbit = fit(simulate(toy, [*SUN, 0.8, 4], velocities, 300, times=times), toy).orbit
    assert (orbit.status, "offset_third" in orbit.flags) == ("solved", flagged)


def test_a_telluric_standard_is_flagged_and_stays_secure(toy):
    result = classify(replace(simulate(toy, SUN, [[0]]), telluric=True), toy)
    assert "telluric" in result.flags and result.secure
