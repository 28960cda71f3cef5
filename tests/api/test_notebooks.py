import pytest
from astropy import units

import apobin


def test_the_python_interface_gives_tables_with_units(survey, toy_folder):
    name = next(name for name, (_, truth) in survey.stars.items() if len(truth.times) == 16)
    result = apobin.fit(apobin.read_target(survey.files[name]), apobin.load_model(toy_folder))
    row = apobin.results_table([result])
    assert (row["class"][0], row["teff"].unit, row["q3"].mask[0]) == ("sb2", units.K, True)
    orbit = apobin.fit_orbit(apobin.visits_table(result))
    assert apobin.orbits_table([orbit])["period"].quantity[0].to_value("d") == pytest.approx(23.4, abs=0.01)
    assert apobin.samples_table(orbit)["k1"].unit == units.km / units.s
    with pytest.raises(apobin.ApobinError, match="one star, but found 16"):
        apobin.read_target(survey.folder)
