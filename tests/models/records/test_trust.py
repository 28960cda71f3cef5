import pytest

from apobin.models.measurement.photometry import with_photometry
from apobin.models.records.results import Result
from apobin.models.records.summary import verdict_sentence

FIT = {"delta_chi2": 0.0, "f_imp": 0.0, "reduced_chi2": 1.0, "fitted_to": "visits", "snr": 100.0, "n_visits": 3}
STAR = {"teff": 5800.0, "logg": 4.4, "feh": 0.0, "mgfe": 0.0, "vscatter": None, "paper_class": None}


def result(star_class, *flags, **values):
    return Result(apogee_id="star", star_class=star_class, flags=flags, **FIT, **STAR, **values)


@pytest.mark.parametrize(
    ("star", "secure"),
    [
        (result("sb2", "overluminous", "fast_rotator", "wrong_star"), True),
        (result("sb2", "underluminous"), False),
        (result("unclassified", "out_of_range"), False),
        (result("single", "low_snr"), False),
        (result("sb2", "low_snr"), True),
        (result("sb2", "model_uncertain", p_multiple=0.9), False),
        (result("sb2", "model_uncertain", p_multiple=0.99), True),
        (result("sb2", "could_be_spots"), True),
        (result("sb2", "could_be_spots", vsini1=25.0), False),
        (result("sb2", "could_be_spots", vsini1=25.0, delta_mag=0.4, delta_mag_fit=0.45), True),
        (result("sb2", "could_be_spots", delta_mag=0.0, delta_mag_fit=0.45), False),
        (result("sb1", "bright_neighbour", dv_max=1.5), False),
        (result("sb1", "bright_neighbour", dv_max=30.0), True),
    ],
)
def test_secure(star, secure):
    assert (star.secure, star.to_dict()["secure"]) == (secure, secure)


def test_a_verdict_leads_with_its_trust_unless_it_is_older():
    record = result("sb2", "fast_rotator", "marginal").to_dict()
    assert verdict_sentence(record).startswith("Not secure (marginal). Two stars")
    assert verdict_sentence(result("sb2").to_dict()).startswith("Secure. Two stars")
    assert verdict_sentence(record | {"secure": None}).startswith("Two stars")


def test_light_is_unexplained_only_beyond_what_the_fit_gives(toy):
    pair = result("sb2", p_spectrum=0.99, delta_mag_err=0.1, delta_mag_fit=0.6)
    explained, beyond = (with_photometry(toy, pair, delta_mag, True) for delta_mag in (0.65, 1.1))
    assert (explained.flags, explained.secure) == (("overluminous",), True)
    assert (beyond.flags, beyond.secure) == (("overluminous", "unexplained_light"), False)


def test_brightness_changes_only_the_lights_part_of_p_companion(toy):
    half_moving = result("single", p_spectrum=0.2, p_multiple=0.2, p_companion=0.6, delta_mag_err=0.1)
    dim = with_photometry(toy, half_moving, 0.0, False)
    assert dim.p_multiple < 0.02
    assert dim.p_companion == pytest.approx(0.5 + 0.5 * dim.p_multiple)
