"""The zero point, the purity and the tests of the errors, on numbers drawn from a known truth."""

import numpy as np
import pytest

from apobin.models.audit.errors import agreement, velocity_floor
from apobin.models.audit.purity import Pairs, measured_purity
from apobin.models.audit.zero_point import ZeroPoint, label_error_ratio
from apobin.models.measurement.photometry import extinction
from apobin.models.records.target import Facts
from apobin.models.spectra.calibration import Calibration
from apobin.survey.dust import targeting_extinction


def singles(rng, count=800):
    """A tenth are twins, a tenth hide a lighter companion, and a few have a wrong parallax."""
    teff, feh = rng.uniform(4400, 6700, count), rng.normal(-0.1, 0.25, count)
    scatter = np.interp(teff, (5000, 6500), (0.06, 0.16))
    light = rng.choice(3, count, p=[0.8, 0.1, 0.1]).choose([0.0, 0.75, rng.uniform(0.15, 0.7, count)])
    trend = 0.29 + np.interp(teff, (4600, 6400), (-0.2, 0.18)) - 0.59 * feh
    raw = trend + light + rng.normal(0, np.hypot(scatter, 0.05)) + (rng.random(count) < 0.01) * rng.normal(0, 2, count)
    stars = {"teff": teff, "feh": feh, "logg": rng.normal(4.45, 0.1, count), "mgfe": rng.normal(0.05, 0.05, count)}
    errors = {"photometric_err": np.full(count, 0.05), "label_err": scatter / Calibration.brightness_scatter}
    return stars | errors | {"raw": raw, "snr": np.full(count, 150.0)}, trend, light


def test_trends_are_removed_and_twins_still_stand_out():
    stars, trend, light = singles(np.random.default_rng(0))
    zero_point = ZeroPoint.fitted(stars)
    assert np.std(zero_point.at(stars) - trend) < 0.025 > abs(np.mean(zero_point.at(stars) - trend))
    flagged = stars["raw"] - zero_point.at(stars) > 2.3 * zero_point.error(stars)
    assert flagged[light == 0].mean() < 0.03 and flagged[light == 0.75].mean() > 0.9


@pytest.mark.parametrize("scale", [1.0, 0.5])
def test_brightness_shows_label_errors_that_are_too_small(scale):
    stars, trend, _ = singles(np.random.default_rng(1), 2000)
    stars["raw"] -= trend - 0.2
    ratio, _ = label_error_ratio(stars | {"label_err": scale * stars["label_err"]}, Calibration())
    assert ratio == pytest.approx(1 / scale, rel=0.12)


@pytest.mark.parametrize("purity", [0.5, 0.8, 1.0])
def test_purity_is_the_share_that_is_as_bright_as_its_fit(purity):
    rng, real = np.random.default_rng(2), np.arange(300) < 300 * purity
    expected = rng.uniform(0.25, 0.7, 300)
    found = measured_purity(Pairs(rng.normal(real * expected, 0.11), np.full(300, 0.11), expected, np.zeros(300, bool)))
    assert abs(found["purity"] - purity) < 2 * found["purity_err"] < 0.08


def test_the_ratio_of_errors_and_the_floor_of_velocities():
    rng = np.random.default_rng(3)
    errors = rng.uniform(0.02, 0.06, 2000)
    fair, small = (agreement(rng.normal(0, np.hypot(k * errors, 0.02)), errors, 0.02) for k in (1, 2))
    assert (fair["ratio"], fair["within"], fair["too_small"]) == (
        pytest.approx(1, 0.07),
        pytest.approx(0.68, 0.05),
        False,
    )
    assert (small["ratio"], small["too_small"]) == (pytest.approx(2, 0.07), True)
    assert agreement(errors[:5], errors[:5])["ratio"] is None
    assert velocity_floor(rng.normal(0, np.hypot(errors, 0.2 * 2**0.5)), errors) == pytest.approx(0.2, 0.08)


def test_the_surveys_extinction_counts_little_nearby_unless_it_is_a_clouds():
    assert targeting_extinction(0.0) == {"a_k": None}
    assert extinction(Facts(**targeting_extinction(0.1)), 10.0)[0] < 0.01
    assert extinction(Facts(**targeting_extinction(0.5)), 7.0)[0] == 0.5
    assert extinction(Facts(a_k=0.1), 10.0)[0] == 0.1
    assert extinction(Facts(), 2.0)[1] > extinction(Facts(a_k=0.0), 2.0)[1]
