"""What must hold for any target, on real stars and on a seeded sample of invented ones."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from apobin import fit
from apobin.models.base.seeds import seeded
from apobin.models.measurement.analysis import analyse
from apobin.models.records.constraints import Constraints
from apobin.models.simulation.observing import observe
from apobin.models.simulation.other_stars import OTHER_KINDS, draw_other_system
from apobin.models.simulation.systems import CLOSE_KINDS, SHARES, draw_cadence, draw_system
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target

# Each model of `model_fits`, and those that it contains.
CONTAINS = {
    "binary": ("single",),
    "sb1": ("single",),
    "steady_pair": ("single",),
    "sb2": ("steady_pair",),
    "sb2_hidden_third": ("sb1", "sb2"),
    "sb3": ("pair_and_steady",),
}
REASONS = {"sb1": "motion", "sb2": "second_star", "sb2_hidden_third": "momentum", "sb3": "third_star"}


def first_visits(target, count=4):
    return target if len(target.visits) <= 6 else replace(target, combined=None, visits=target.visits[:count])


def invented(wide, second, kind, number):
    rng = seeded(name := f"{kind}-{number}")
    times = draw_cadence(rng, 3)
    if kind in OTHER_KINDS:
        truth = draw_other_system(wide, rng, kind, times)
        return observe(name, wide.holding(truth.labels.primary).emulator, truth, rng)
    return observe(name, second.emulator, draw_system(second, rng, kind, times), rng)


@pytest.fixture(scope="module")
def stars(shared, wide, second):
    """Each target with its analysis."""
    folders = [shared / "spectra", shared / "cases/f-star-pair"]
    targets = [first_visits(read_target(*star)) for star in group_by_star(folders).items()]
    targets += [invented(wide, second, kind, n) for kind in (*SHARES, *CLOSE_KINDS, *OTHER_KINDS) for n in range(2)]
    return [(target, analyse(target, wide, False)) for target in targets]


def test_the_sample_has_every_class(stars):
    assert {analysis.result.star_class for _, analysis in stars} == {*REASONS, "single", "unclassified"}


def test_a_freer_model_never_fits_worse(stars):
    compared = 0
    for target, analysis in stars:
        made = analysis.classified.decision.fits.made
        for freer, stricter in permutations(made, 2):
            if freer.contains(stricter) and not freer.bright:
                assert made[freer].chi2 < made[stricter].chi2 + 1, (target.apogee_id, freer, stricter)
        chi2 = {(score.fitted_to, score.model): score.chi2 for score in analysis.result.models}
        for (spectra, name), value in chi2.items():
            for simpler in (chi2[spectra, other] for other in CONTAINS.get(name, ()) if (spectra, other) in chi2):
                compared += 1
                assert value < simpler + 1, (target.apogee_id, name)
    assert compared > 100


def test_a_moving_pair_lists_the_papers_models_for_one_steady_star_and_for_two(stars):
    pairs = [each.result for _, each in stars if (each.result.star_class, each.result.fitted_to) == ("sb2", "visits")]
    assert len(pairs) > 10
    for result in pairs:
        chi2 = {score.model: score.chi2 for score in result.models if score.fitted_to == "visits"}
        assert chi2["sb2"] < chi2["single"], result.apogee_id


@pytest.mark.slow
def test_no_bound_on_a_label_finds_a_better_fit_of_the_same_class(stars, wide):
    same_class = 0
    for target, analysis in stars:
        free, star = analysis.result, analysis.fit.system.primary
        cases = [{"teff": (star.teff + 150, 9000)}, {"teff": (2000, star.teff - 150)}, {"logg": (3, 3.95)}]
        for bounds in cases if free.star_type in ("dwarf", "subgiant") else ():
            bounded = analyse(target, wide, False, Constraints(limits=bounds))
            found = bounded.result
            # Within the main network's range another network is no rival, though a bound may leave no other.
            is_rival = bounded.fit.engine.network.name == "normalized" or found.logg < 3.94
            if (found.star_class, found.fitted_to) == (free.star_class, free.fitted_to) and is_rival:
                same_class += 1
                chosen, other = (each.classified.decision.fit for each in (analysis, bounded))
                assert other.chi2 > 0.998 * chosen.chi2, (target.apogee_id, bounds)
                # Two fits that are as good with waves may differ a little without.
                assert found.reduced_chi2 > 0.99 * free.reduced_chi2, (target.apogee_id, bounds)
    assert same_class > 40


def test_the_algol_is_a_subgiant_that_moves_much_beside_a_hotter_star(stars):
    (result,) = (analysis.result for target, analysis in stars if target.apogee_id.startswith("2M19245882"))
    travels = np.ptp([(visit.v1, visit.v2) for visit in result.visits], axis=0)
    assert (result.star_class, result.star_type, result.teff2 > result.teff) == ("sb2", "subgiant", True)
    assert travels[0] > 3 * travels[1]


def with_noise(target, rng):
    def noisy(spectrum):
        error = np.where(np.isfinite(spectrum.error), spectrum.error, 0.0)
        return replace(spectrum, flux=spectrum.flux + 0.01 * error * rng.normal(size=len(error)))

    return replace(target, combined=target.combined and noisy(target.combined), visits=tuple(map(noisy, target.visits)))


def test_a_hundredth_of_the_noise_moves_the_evidence_by_under_five_percent(stars, wide):
    for target, analysis in stars:
        before, after = analysis.result, analyse(with_noise(target, np.random.default_rng(0)), wide, False).result
        # Far below its threshold, the evidence is that of whichever companion the noise favours.
        expected = pytest.approx(before.evidence, rel=0.05, abs=0.05 * before.evidence_threshold)
        assert (after.star_class, after.evidence) == (before.star_class, expected), target.apogee_id


def test_the_order_of_the_visits_changes_nothing(stars, wide):
    for target, analysis in stars[::2]:
        if all(visit.bmjd for visit in target.visits):
            assert analyse(replace(target, visits=target.visits[::-1]), wide, False).result == analysis.result


def test_the_order_of_visits_with_no_times_changes_only_their_order(stars, wide):
    for target, _ in stars[1::4]:
        untimed = tuple(replace(visit, bmjd=None) for visit in target.visits)
        first, second = (fit(replace(target, visits=each), wide) for each in (untimed, untimed[::-1]))
        assert (second.star_class, second.flags) == (first.star_class, first.flags), target.apogee_id
        assert second.reduced_chi2 == pytest.approx(first.reduced_chi2, abs=1e-3)


def test_the_stated_reason_agrees_with_the_class(stars):
    for target, analysis in stars:
        result = analysis.result
        (reason,) = (each for each in result.comparisons if each.decisive)
        assert (result.decided_by, result.evidence, result.evidence_threshold) == (
            reason.test,
            reason.evidence,
            reason.threshold,
        )
        assert reason.passed == (result.star_class in REASONS), target.apogee_id
        assert reason.test == REASONS.get(result.star_class, reason.test)
        assert (reason.simpler == "unclassified") == (result.star_class == "unclassified")


def recomputed(fit):
    """From the residuals, with the waves' prior added to them."""
    stars = fit.engine.predict(fit.spectra, fit.system.parameters, fit.system.velocities)
    return float((fit.residuals.astype(float) * (fit.spectra.flux - stars) * fit.spectra.inverse_error).sum())


def test_every_chi2_is_that_of_the_fit_reported(stars):
    for target, analysis in stars:
        result, made = analysis.result, analysis.classified.decision.fits.made.values()
        assert result.reduced_chi2 * analysis.fit.spectra.pixels == pytest.approx(recomputed(analysis.fit), rel=1e-4)
        rows = [score for score in result.models if score.chi2 == analysis.fit.chi2]
        assert rows and result.teff in (None, rows[0].teff), target.apogee_id
        stated = {chi2 for each in result.comparisons for chi2 in (each.richer_chi2, each.simpler_chi2) if chi2}
        assert stated <= {each.chi2 for each in made}, target.apogee_id


def test_a_fixed_mass_ratio_has_its_own_chi2(stars, wide):
    (target,) = (target for target, _ in stars if target.apogee_id.startswith("2M06133561"))
    free, fixed = fit(target, wide), analyse(target, wide, False, Constraints("sb2", {"q_spec": (0.7, 0.7)}))
    assert fixed.result.q_spec == pytest.approx(0.7, abs=1e-3) and fixed.result.reduced_chi2 > 2 * free.reduced_chi2
    assert fixed.result.reduced_chi2 * fixed.fit.spectra.pixels == pytest.approx(recomputed(fixed.fit), rel=1e-4)
    assert [score.q_spec for score in fixed.result.models if score.model == "reported"] == [fixed.result.q_spec]
