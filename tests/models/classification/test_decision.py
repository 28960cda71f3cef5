"""The table of hypotheses, the one module that fits them, and the comparisons between them."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from invented import SUN, classify, simulate

import apobin
from apobin.models.classification import hypotheses
from apobin.models.classification.hypotheses import Model
from apobin.models.fitting.motion import STEADY
from apobin.models.layout.stars import Companion, Labels, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.records.summary import reasons_text, result_text
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target

TRIPLE = [*SUN, 0.9, 4, 0.75, 4]


def test_one_module_calls_the_optimiser():
    def names_in(path):
        imports = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom))
        return {alias.name for node in imports for alias in node.names}

    models = Path(apobin.__file__).parent / "models"
    assert [path.name for path in models.rglob("*.py") if names_in(path) & {"optimise", "minima"}] == ["fits.py"]
    assert not names_in(models / "classification/decision.py") & {"refit", "fit_lone_star"}


def test_a_hypothesis_is_added_as_one_row(published, monkeypatch):
    target, rows = simulate(published, TRIPLE, [[-30, 25, -1]] * 3), list(hypotheses.MODELS)
    assert "steady_triple" not in {score.model for score in classify(target, published).models}
    rows.insert(-2, Model("steady_triple", True, 3, STEADY, "sb3"))
    monkeypatch.setattr(hypotheses, "MODELS", rows)
    analysis = analyse(target, published, False)
    assert (analysis.result.star_class, analysis.classified.decision.chosen.model.name) == ("sb3", "steady_triple")
    assert "steady_triple" in {score.model for score in analysis.result.models}
    assert "against steady triple" in " ".join(reasons_text(analysis.result.to_dict()).split())


@pytest.mark.parametrize("steady", [0, 1, 2])
def test_any_star_of_a_triple_may_be_the_steady_one(published, steady):
    (first, second), masses = (k for k in range(3) if k != steady), [1.0, 0.9, 0.75]
    velocities = np.full((4, 3), 8.0)
    velocities[:, first] = 5 + np.array([-45, 30, 55, -20])
    velocities[:, second] = 5 + (5 - velocities[:, first]) * masses[first] / masses[second]
    analysis = analyse(simulate(published, TRIPLE, velocities, snr=250), published, False)
    assert analysis.classified.decision.chosen.model.name == "pair_and_steady" and analysis.result.secure
    assert [(v.v1, v.v2, v.v3) for v in analysis.result.visits] == pytest.approx(velocities, abs=1)


def test_a_third_star_that_is_free_at_each_visit_needs_more_evidence(published):
    velocities = [[-40, 45, 110], [30, -33, -90], [55, -61, 150]]
    result = classify(simulate(published, TRIPLE, velocities), published)
    assert (result.star_class, result.evidence_threshold, result.secure) == ("sb3", 180, False)
    assert "no_steady_star" in result.flags


def test_lines_that_only_the_faintest_visits_hold_are_no_companion(wide):
    dwarf = Labels.of(Star(3500, 4.9, -0.2, 0, 5))
    good, faint = (simulate(wide, dwarf, [[10]] * 3, snr, seed=snr) for snr in (100, 10))
    ghosts = simulate(wide, dwarf, [[110]] * 3, 1000).visits
    shift = round((ghosts[0].frame - 10) / 4.142)
    haunted = [
        replace(visit, flux=visit.flux + 0.7 * (np.roll(ghost.flux, shift) - 1000) * (np.roll(ghost.flux, shift) > 0))
        for visit, ghost in zip(faint.visits[:2], ghosts, strict=False)
    ]
    haunted = [replace(visit, snr=6.0, bmjd=visit.bmjd + 100) for visit in haunted]
    result = classify(replace(good, combined=None, visits=(*good.visits, *haunted)), wide)
    chi2 = {score.model: score.chi2 for score in result.models if score.fitted_to == "visits"}
    assert result.star_class == "single" and chi2["sb1"] - chi2["sb2_hidden_third"] > 30


def test_a_giant_and_a_bright_star_in_one_visit_are_single_by_the_veto_and_not_by_its_evidence(wide):
    pair = Labels.of(Star(4750, 2.7, 0, 0, 3), Companion(0.9, 5, light=2.0))
    result = classify(simulate(wide, pair, [[-20, 22]], snr=400), wide)
    assert (result.star_class, result.decided_by, result.evidence) == ("single", "not_a_giant", pytest.approx(2.7, 0.1))
    assert result.second_star > 60 and "a giant is given no dwarf companion" in result_text(result.to_dict())


def test_the_errors_cover_both_the_hydrogen_and_the_metals_of_real_f_stars(shared, wide):
    (star,) = group_by_star([shared / "cases/f-star-pair"]).items()
    target = read_target(*star)
    whole = classify(target, wide)
    assert (whole.star_class, whole.gamma) == ("sb2", pytest.approx(-9.2, abs=0.4))
    assert abs(whole.teff - 6505) < 1.5 * whole.teff_err
    for subset in ((1, 3, 4), (0, 1, 2), (3, 5, 7), (2, 5, 8), (6, 7, 8)):
        found = classify(replace(target, visits=tuple(target.visits[n] for n in subset)), wide)
        assert (found.star_class, found.teff) == ("sb2", pytest.approx(whole.teff, abs=3 * found.teff_err)), subset


def test_the_errors_cover_a_rival_minimum_on_another_network(shared, wide):
    name = "2M19353513+4149543"
    target = read_target(name, group_by_star([shared / "spectra/hard"])[name])
    analysis = analyse(replace(target, visits=target.visits[:3]), wide, False)
    fits, free = analysis.classified.decision.fits, analysis.classified.decision.chosen.free
    loggs = [fits[free.but(network=network)].system.primary.logg for network in ("normalized", "evolved")]
    assert (
        np.ptp(loggs) > 0.2 and analysis.result.logg_err > 0.95 * np.abs(np.array(loggs) - analysis.result.logg).max()
    )
