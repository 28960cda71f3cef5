"""Masses and radii against an isochrone, and against a real eclipsing pair."""

import numpy as np
import pytest
from astropy.table import Table

import apobin as api
from apobin.models.layout.stars import Companion, Labels, Parameters, Star
from apobin.models.measurement.mass_ratios import masses_of
from apobin.models.measurement.sizes import sizes_of

LABEL_ERRORS = {"teff": 80.0, "logg": 0.06, "feh": 0.03}


@pytest.mark.parametrize(("mass", "q"), [(1.1, 0.8), (1.0, 0.5), (0.8, 0.9), (0.5, 0.7)])
def test_sizes_match_mists(wide, shared, mass, q):
    stars = Table.read(next(shared.glob("isochrones/MIST*")), format="ascii.basic")
    stars = stars[stars["phase"] == 0]
    teff, logg, light = (
        np.interp([mass, q * mass], stars["star_mass"], stars[k]) for k in ("log_Teff", "log_g", "log_L")
    )
    radii, primary = 10 ** (light / 2) * (5772 / 10**teff) ** 2, Star(10 ** teff[0], logg[0], 0.0, 0.0, 3.0)
    engine = wide.holding(primary)
    found = sizes_of(engine, engine.to_parameters(Labels.of(primary, Companion(q, 3.0))), LABEL_ERRORS, {1: 0.03})
    for name, value in {"mass1": mass, "mass2": q * mass, "radius1": radii[0], "radius2": radii[1]}.items():
        assert abs(found[name] - value) < found[f"{name}_err"] < (0.3 if mass < 0.6 else 0.15) * value, name


def test_the_real_eclipsing_pair_is_as_heavy_as_its_orbit_and_seen_edge_on(wide, shared):
    result = api.fit(api.read_target(shared / "spectra/dwarfs/2M19282456+4215080"), wide)
    orbit = result.orbit
    assert abs(result.mass1 - orbit.m1_sin3i) < 3 * result.mass1_err < 0.3 * result.mass1
    assert abs(result.mass2 - orbit.m2_sin3i) < 3 * result.mass2_err < 0.3 * result.mass2
    grazing = np.arccos((result.radius1 + result.radius2) / orbit.a_sini)
    assert orbit.inclination + orbit.inclination_plus > grazing and orbit.p_eclipse > 0.1


def test_a_giant_has_no_mass_and_a_rotating_star_no_vmacro(wide, shared):
    giant = api.fit(api.read_target(shared / "spectra/out-of-range/apStar-r5-2M00004994+1621552.fits"), wide)
    assert (giant.star_type, giant.mass1, giant.radius1) == ("giant", None, None)
    spun = api.fit(api.read_target(shared / "spectra/dwarfs/2M19245882+4714573"), wide, fix={"vsini1": 20})
    assert (spun.vsini1, spun.vmacro1) == (pytest.approx(20), None)


@pytest.mark.parametrize(("mass", "light"), [(-0.9, -1.0), (-0.6, 0.5), (-0.1, 0.6), (0.3, -1.2), (0.8, 2.0)])
def test_a_companion_with_its_own_light_gets_the_mass_of_a_dwarf_as_bright(wide, mass, light):
    primary, masses = Star(5600, 4.45, 0.0, 0.0, 5.0), np.linspace(-1, 1, 201)
    ratios = [wide.light_ratio(Parameters.of(primary, Companion(each, 5.0))) for each in masses]
    pair = Parameters.of(primary, Companion(mass, 5.0, light))
    assert masses_of(wide, pair) == pytest.approx([np.interp(wide.light_ratio(pair), ratios, masses)], abs=3e-3)
