"""Labels' errors at unusual [Fe/H], against the truth of stars that another model made."""

from dataclasses import replace

import numpy as np
import pytest
from invented import SUN, simulate

from apobin import fit
from apobin.models.layout.stars import Labels, Star
from apobin.models.measurement import unusual_metals
from apobin.models.records.target import Facts


def test_the_errors_hold_another_models_labels(published, second):
    stars = [
        Star(*SUN).but(teff=teff, logg=4.44 - (teff - 5800) / 5000, feh=feh, mgfe=0.03 - 0.2 * feh)
        for teff in np.linspace(4700, 6300, 6)
        for feh in (-0.75, -0.6, -0.45, 0.15, 0.3)
    ]
    results = [fit(simulate(second, Labels.of(star), [[0.0]]), published, force="single") for star in stars]
    for label in ("logg", "feh"):
        held = [
            abs(getattr(result, label) - getattr(star, label)) < getattr(result, f"{label}_err")
            for result, star in zip(results, stars, strict=True)
        ]
        assert np.mean(held) == pytest.approx(0.68, abs=0.17), label


def test_the_drift_widens_the_radius_but_is_counted_once_in_the_brightness(published, monkeypatch):
    star = simulate(published, Labels.of(Star(*SUN).but(feh=-0.7)), [[0.0]])
    star = replace(star, facts=Facts(parallax=5.0, parallax_err=0.05, h_mag=10.0))
    drifting = fit(star, published)
    monkeypatch.setattr(unusual_metals, "_USUAL_FEH", (-1.0, 0.5))
    steady = fit(star, published)
    assert drifting.radius1_err > 1.5 * steady.radius1_err
    assert drifting.delta_mag_err == pytest.approx(steady.delta_mag_err)
