"""The paragraph says what was done to these stars and nothing else, and each work that it cites has its BibTeX."""

import re
from dataclasses import replace

import pytest

from apobin.reports.methods import Methods, Tally

DWARF = {
    **{"apogee_id": "2M_1&", "class": "single", "flags": [], "secure": True, "star_type": "dwarf", "teff": 5800.0},
    **{"decided_by": "second_star", "evidence": 3.0, "evidence_threshold": 60.0, "visits": [{}] * 3, "release": 17},
    **{"code_version": "1.2", "known_period": None, "orbit_status": None, "period_low": None, "mass1": 1.0},
}
ALWAYS = {"Majewski2017", "DR17", "apobin", "ElBadry2018", "Ting2019", "Ness2015", "Choi2016"}


def methods(model, latex=True, **changes):
    tally = Tally.of([DWARF | changes])
    tally.star = DWARF | changes
    return Methods(tally, model, False, latex)


def cited(found):
    keys = {key for group in re.findall(r"\\cite[pt]\{(.*?)\}", found.paragraph) for key in group.split(",")}
    assert keys == set(re.findall(r"@\w+\{(\w+),", found.bibtex))
    return keys


@pytest.mark.parametrize(
    ("changes", "more", "words"),
    [
        ({}, set(), "finds no companion: the evidence for a second star is 3, against a threshold of 60"),
        ({"class": "sb2", "teff2": 3500.0}, {"Allard2012"}, "a double-lined binary"),
        ({"class": "sb1", "orbit_status": "solved", "period_low": 3.0}, {"ForemanMackey2013"}, "Keplerian orbit"),
        ({"class": "sb1", "orbit_status": "insufficient", "period_low": 3.0}, {"PriceWhelan2017"}, "orbit unsolved"),
        ({"star_type": "subgiant"}, set(), "Subgiants and giants"),
        ({"flags": ["marginal"]}, set(), "not secure, since the result is flagged marginal"),
        ({"review": "sb2"}, set(), "By inspection we instead take it to be a double-lined binary"),
        ({"delta_mag": 0.1}, set(), "against the parallax"),
        (
            {"delta_mag": -0.1, "delta_mag_err": 0.2, "delta_mag_fit": 0.0},
            set(),
            "is $-0.10$ mag, with an error of $0.20$",
        ),
        ({"class": "sb2", "q_dyn": 0.8, "mass2": 0.8}, set(), "that ratio times the primary's"),
    ],
)
def test_a_step_is_described_and_cited_only_if_it_was_taken(wide, changes, more, words):
    found = methods(wide.bundle, **changes)
    assert cited(found) == ALWAYS | more and words in found.paragraph
    assert not changes or words not in methods(wide.bundle).paragraph


def test_simulated_stars_and_other_models_are_not_passed_off(toy, published):
    invented = methods(toy.bundle, simulated=True, mass1=None)
    assert cited(invented) == {"Majewski2017", "apobin", "ElBadry2018"}
    assert "simulated" in invented.paragraph and "lines are invented" in invented.paragraph
    made = {"normalized": {}, "radius": {}, "credit": published.bundle.provenance}
    trained = methods(replace(published.bundle, provenance=made))
    assert "that we trained" in trained.paragraph and not cited(trained) & {"Ting2019", "Choi2016"}


def test_a_run_is_counted_and_a_name_stays_text(wide):
    run = Methods(
        Tally.of([DWARF, DWARF | {"class": "sb2", "secure": False, "release": 19}]), wide.bundle, False, False
    )
    assert (
        "spectra of 2 targets from APOGEE DR17 and DR19 (Majewski et al. 2017; Abdurro'uf et al. 2022)" in run.paragraph
    )
    assert "1 with no detected companion and 1 double-lined" in run.paragraph and "class for 1 target." in run.paragraph
    assert run.still_to_cite == ["SDSS DR19"] and "\\" not in run.paragraph
    assert r"2M\_1\&" in methods(wide.bundle).paragraph
