from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units
from astropy.nddata import InverseVariance

import apobin
from apobin.models.base.grid import LIGHT_SPEED, grid_wavelength


def test_the_python_interface_gives_tables_with_units(survey, toy_folder):
    name = next(name for name, (_, truth) in survey.stars.items() if len(truth.times) == 16)
    result = apobin.fit(apobin.read_target(survey.files[name]), apobin.load_model(toy_folder))
    row = apobin.results_table([result])
    assert (row["class"][0], row["teff"].unit, row["q3"].mask[0]) == ("sb2", units.K, True)
    orbit = apobin.fit_orbit(apobin.visits_table(result))
    assert apobin.orbits_table([orbit])["period"].quantity[0].to_value("d") == pytest.approx(23.4, abs=0.01)
    assert apobin.samples_table(orbit)["k1"].unit == units.km / units.s
    with pytest.raises(apobin.ApobinError, match=r"one star in .*, but found 16"):
        apobin.read_target(survey.folder)


@pytest.fixture(scope="module")
def pair(survey):
    name = next(name for name, (_, truth) in survey.stars.items() if truth.q == 0.97)
    return apobin.read_target(survey.files[name])


def arrays_of(target):
    wavelength = [grid_wavelength() * (1 + visit.frame / LIGHT_SPEED) for visit in target.visits]
    return wavelength, *(np.array([getattr(v, name) for v in target.visits]) for name in ("flux", "error", "bmjd"))


def test_arrays_in_any_unit_give_the_files_answer(pair, toy):
    wavelength, flux, error, times = arrays_of(pair)
    known = {"bmjd": times, "simulated": True}
    spectra = [
        SimpleNamespace(
            spectral_axis=w * units.AA, flux=f * units.Jy, uncertainty=InverseVariance(e**-2.0, unit="Jy-2"), mask=None
        )
        for w, f, e in zip(wavelength, flux, error, strict=True)
    ]
    targets = [
        apobin.make_target(wavelength, flux, error, **known),
        apobin.make_target(np.divide(wavelength, 10) * units.nm, flux, ivar=error**-2.0, **known),
        apobin.make_target(spectra, **known),
    ]
    expected, *found = apobin.fit_many([pair, *targets], toy)
    assert len(found) == 3
    for result in found:
        assert (result.star_class, result.q_dyn) == ("sb2", pytest.approx(expected.q_dyn, abs=0.005))
    with pytest.raises(apobin.ApobinError, match="differ in shape"):
        apobin.make_target(wavelength, flux[:, :-1], error)


def test_the_stars_own_spectra_add_up_to_the_model(pair, toy):
    star = apobin.explore(replace(pair, apogee_id="<b>x"), toy)
    table = star.spectra(visit=2)
    assert np.array(table["star1"] + table["star2"]) == pytest.approx(np.array(table["model"]), abs=1e-5)
    misses = {name: np.nanmean(((table["flux"] - table[name]) / table["error"]) ** 2) for name in ("model", "single")}
    assert misses["model"] < 1.3 < misses["single"]
    assert "Two stars are seen" in star._repr_html_()
    assert "<b>x" not in star._repr_html_()


def test_a_model_is_forced_and_labels_are_fixed_or_bounded(pair, toy):
    one = apobin.fit(pair, toy, force="sb1")
    assert (one.star_class, one.q_spec, "forced" in one.flags) == ("sb1", None, True)
    held = apobin.fit(pair, toy, force="sb2", fix={"feh": -0.4, "q_dyn": 0.9}, bounds={"q": (0.7, 0.85)})
    assert (held.feh, held.q_dyn, held.q_spec) == pytest.approx((-0.4, 0.9, 0.85), abs=2e-3)
    assert (held.feh_err, "constrained" in held.flags) == (None, True)
    with pytest.raises(apobin.ApobinError, match="no label colour"):
        apobin.fit(pair, toy, fix={"colour": 1})


def test_orbits_table_names_its_stars_and_can_keep_those_with_none(pair, survey, toy):
    results = apobin.fit_many([pair, next(iter(survey.files.values()))], toy)
    assert list(apobin.orbits_table(results)["apogee_id"]) == [pair.apogee_id]
    assert list(apobin.orbits_table(results, keep_missing=True)["status"].mask) == [False, True]
    assert len(apobin.samples_table(results[0].orbit, draws=True)) == 256


def test_numbers_may_have_units_and_wrong_ones_are_named(pair, toy):
    target = apobin.make_target(*arrays_of(pair)[:3], parallax=0.002 * units.arcsec, known_period=36 * units.h)
    assert (target.facts.parallax, target.facts.known_period) == pytest.approx((2, 1.5))
    assert apobin.fit(pair, toy, fix={"teff": 5.6 * units.kK}).teff == pytest.approx(5600)
    for wrong in ({"fix": {"teff": 3 * units.m}}, {"bounds": {"teff": 5000}}, {"fix": {"teff": "hot"}}):
        with pytest.raises(apobin.ApobinError, match="teff"):
            apobin.fit(pair, toy, **wrong)
