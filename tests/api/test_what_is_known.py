"""Priors, masks, skipped visits and what a light curve gives, on a pair whose truth is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from invented import SUN, simulate

import apobin as package
from apobin import ApobinError, disentangle, explore, fit
from apobin.models.base.grid import grid_wavelength
from apobin.models.layout.stars import Labels
from apobin.models.records.target import Facts
from apobin.survey.spectra.apstar_writer import write_apstar

PAIR = Labels([*SUN, 0.8, 4])
MOTION = np.outer([30, -20, 5, -35], [0.8, -1])


@pytest.fixture(scope="module")
def pair(published):
    return simulate(published, PAIR, MOTION)


@pytest.fixture(scope="module")
def free(pair, published):
    return fit(pair, published)


def test_a_prior_is_weighed_against_the_whole_error(pair, published, free):
    result = fit(pair, published, priors={"teff": (free.teff + free.teff_err, free.teff_err) * units.K})
    assert (result.teff, result.teff_err) == pytest.approx((free.teff + free.teff_err / 2, free.teff_err / 2**0.5))
    assert "constrained" in result.flags
    assert "against_priors" not in result.flags and result.feh_err <= free.feh_err
    assert "against_priors" in fit(pair, published, force="sb2", priors={"q": (0.65, 0.01)}).flags


def test_teff2_and_the_light_ratio_can_be_fixed(pair, published, free):
    for fix in ({"teff2": free.teff2 + 100}, {"light_ratio": 0.5}, {"teff2": free.teff2 - 50, "light_ratio": 0.5}):
        result = fit(pair, published, force="sb2", fix=fix)
        found = {"teff2": result.teff2, "light_ratio": result.flux2 / (1 - result.flux2)}
        assert {name: found[name] for name in fix} == pytest.approx(fix, rel=1e-4)
    result = fit(pair, published, force="sb2", fix={"teff2": free.teff2, "flux2": free.flux2})
    assert (result.teff, result.q_spec) == pytest.approx((free.teff, free.q_spec), rel=0.01)


def test_masked_pixels_and_skipped_visits_play_no_part(pair, published):
    def spoilt(visit):
        return replace(visit, flux=np.where(abs(grid_wavelength() - 16000) < 30, 0.7 * visit.flux, visit.flux))

    visits = (*map(spoilt, pair.visits[:3]), replace(pair.visits[3], flux=pair.visits[3].flux[::-1]))
    options = {"mask": [(1.595, 1.605) * units.um], "skip_visits": [4]}
    star, clean = explore(replace(pair, visits=visits), published, **options), fit(pair, published, **options)
    assert (star.result.teff, star.result.q_spec) == pytest.approx((clean.teff, clean.q_spec), rel=1e-4)
    assert len(clean.visits) == 3 and len(clean.left_out_visits) == 1 and "constrained" in clean.flags
    assert np.isnan((table := star.spectra())["flux"][abs(table["wavelength"].value - 16000) < 45]).all()


def test_the_command_takes_the_same(pair, published, shared, apobin, tmp_path):
    write_apstar(pair, tmp_path)
    options = ("--prior", "teff=5900,30", "--mask", "15950:16050", "--skip-visits", "1,4")
    done = apobin("fit", tmp_path, "--json", "--model", shared / "published-model", *options)
    same = fit(
        package.read_target(tmp_path), published, priors={"teff": (5900, 30)}, mask=(15950, 16050), skip_visits=[1, 4]
    )
    assert json.loads(done.out)["teff"] == pytest.approx(same.teff) and len(same.visits) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"priors": {"teff": 5800}}, r"expected \(mean, width\)"),
        ({"priors": {"teff": (5800, 0)}}, "width above zero"),
        ({"priors": {"teff": (5800, 50)}, "fix": {"teff": 5800}}, "twice"),
        ({"fix": {"teff2": 5000}}, "forced model"),
        ({"force": "sb2", "fix": {"teff2": 5000, "q": 0.8}}, "either it or those"),
        ({"force": "sb2", "fix": {"teff2": 3000}}, "reaches teff2 only"),
        ({"mask": [(1.6, 1.61)]}, "covers no pixel"),
        ({"skip_visits": [0]}, "counted from 1"),
        ({"skip_visits": [5]}, "no visit 5"),
        ({"skip_visits": [1, 2, 3, 4]}, "every visit"),
    ],
)
def test_what_cannot_be_done_is_refused(pair, published, arguments, words):
    with pytest.raises(ApobinError, match=words):
        fit(pair, published, **arguments)


def test_samples_have_the_stated_errors_and_the_correlations_of_repeated_fits(published, free):
    samples, names = free.samples(4000), ("teff", "logg", "feh", "q_spec")
    assert [np.std(samples[name]) for name in names] == pytest.approx(
        [getattr(free, f"{n}_err") for n in names], rel=0.05
    )
    repeats = [fit(simulate(published, PAIR, MOTION[:2], seed=seed), published) for seed in range(25)]
    scatter = np.corrcoef([[getattr(each, name) for each in repeats] for name in names])
    assert np.corrcoef([samples[name] for name in names]) == pytest.approx(scatter, abs=0.45)
    assert abs(scatter[np.triu_indices(4, 1)]).max() > 0.5


def test_disentangled_spectra_record_the_light_ratio_and_the_version(pair, published, free):
    meta = disentangle(pair, published).meta
    assert (meta["LRATIO2"], meta["VERSION"]) == (
        pytest.approx(free.flux2 / (1 - free.flux2), 0.05),
        package.__version__,
    )


@pytest.mark.parametrize("label", ["teff", "logg", "feh"])
def test_a_known_label_can_go_with_a_parallax(pair, published, free, label):
    near, value = replace(pair, facts=Facts(parallax=5.0, parallax_err=0.05, h_mag=9.4)), getattr(free, label)
    expected = fit(near, published)
    for known in ({"fix": {label: value}}, {"priors": {label: (value, getattr(free, f"{label}_err"))}}):
        result = fit(near, published, **known)
        assert result.delta_mag == pytest.approx(expected.delta_mag, abs=0.01)
        assert result.delta_mag_err == pytest.approx(expected.delta_mag_err, rel=0.1)
