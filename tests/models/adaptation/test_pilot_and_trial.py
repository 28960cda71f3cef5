"""Choosing the pilot, telling single stars by their brightness, and judging a new network."""

from dataclasses import replace

import numpy as np
import pytest

from apobin.models.adaptation import pilot
from apobin.models.adaptation.assembly import assembled
from apobin.models.adaptation.singles import first_singles, light_of
from apobin.models.adaptation.trial import judged
from apobin.models.records.target import NORTH, SOUTH
from apobin.models.simulation.observing import observe
from apobin.models.simulation.other_stars import draw_other_system
from apobin.models.spectra.bundle import pack_bundle, unpack_bundle
from apobin.models.spectra.settings import MAIN, ModelSettings
from apobin.models.training.wide_model import COOL, EVOLVED

WIDE = ModelSettings(networks=(COOL, EVOLVED))


def test_the_pilot_has_each_network_and_telescope_and_more_than_its_share_of_the_metal_poor():
    rng, count = np.random.default_rng(0), 200_000
    kind = rng.choice(4, count, p=[0.33, 0.02, 0.6, 0.05])
    stars = {
        "teff": np.array([5500, 3600, 4600, np.nan])[kind] + rng.uniform(-400, 400, count),
        "logg": np.array([4.5, 4.8, 2.4, np.nan])[kind],
        "feh": rng.normal(-0.05, 0.2, count),
        "south": 1.0 * (rng.random(count) < 0.25),
    }
    chosen = pilot.choose_pilot(stars, WIDE)
    assert len(set(chosen)) == len(chosen)
    for south in (0, 1):
        counts = np.bincount(kind[chosen][stars["south"][chosen] == south], minlength=4)
        assert counts.tolist() == [pilot.MAIN_STARS, pilot.OTHER_STARS, pilot.OTHER_STARS, 0]
    assert np.mean(stars["feh"][chosen] < -0.43) > 2 * np.mean(stars["feh"] < -0.43)
    unlabelled = stars | {"teff": np.full(count, np.nan), "south": np.zeros(count)}
    assert pilot.choose_pilot(unlabelled, WIDE).tolist() == list(range(pilot.MAIN_STARS + 2 * pilot.OTHER_STARS))


def star(n, star_class="single", delta_mag=0.0, **more):
    """A record whose brightness is 0.3 mag off, as that of every star here."""
    values = {
        "apogee_id": str(n),
        "class": star_class,
        "network": MAIN,
        "flags": [],
        "snr": 150.0,
    }
    values |= {"delta_mag": delta_mag + 0.3, "delta_mag_err": 0.1, "brightness": None}
    values |= {"delta_mag_fit": 0.45 if star_class == "sb2" else None, "lone_labels": [], "lone_chi2": 1.3}
    return values | {"injection_found": True} | more


def test_brightness_overrules_the_first_model_both_ways():
    odd = [star(0, "sb2"), star(1, "sb2", 0.45), star(2, "single", 0.7), star(3, flags=["emission"]), star(4, snr=40.0)]
    stars = [*odd, *(star(n) for n in range(5, 50))]
    assert first_singles(stars, light_of(stars))[:6].tolist() == [True, False, False, False, False, True]
    unknown = [each | {"delta_mag": None} for each in stars]
    assert first_singles(unknown, light_of(unknown))[:6].tolist() == [False, False, True, False, False, True]


@pytest.mark.parametrize(
    ("change", "changed", "failure"),
    [
        ({}, 0, None),
        ({"injection_found": False}, 2, None),
        ({"injection_found": False}, 12, "injections"),
        ({"class": "sb2", "delta_mag_fit": 0.45}, 12, "false_pairs"),
        ({"lone_chi2": 1.295}, 100, "fit"),
        ({"lone_chi2": None}, 90, "too_few"),
    ],
)
def test_a_new_network_must_pass_every_test(change, changed, failure):
    new = [star(n, lone_chi2=1.1) | (change if n < changed else {}) for n in range(100)]
    assert judged([star(n) for n in range(150)], new)["failure"] == failure


@pytest.mark.parametrize(("count", "would_be_pairs", "lifted"), [(300, 2, True), (300, 5, False), (150, 0, False)])
def test_the_discount_on_near_twins_goes_only_if_brightness_shows_that_to_be_safe(count, would_be_pairs, lifted):
    old = [star(n, "single" if n % 2 else "sb2") for n in range(count)]
    new = [star(n, lone_chi2=1.1, is_pair_undiscounted=n < would_be_pairs) | {"delta_mag": None} for n in range(count)]
    assert judged(old, new)["calibration"] == ({"alike_discount": 1.0} if lifted else {})


@pytest.mark.parametrize(("south", "fits_with"), [(None, 2), ("fit", 0), ("too_few", 1)])
def test_southern_stars_get_their_own_model_the_old_one_or_the_norths(toy, south, fits_with):
    bias = toy.bundle.arrays[key := f"{MAIN}.b1"]
    verdicts = (
        {"telescope": telescope, "network": MAIN, "release": 17, "failure": failure, "calibration": {"missed": 0.3}}
        for telescope, failure in ((NORTH, None), (SOUTH, south))
    )
    made = assembled(toy.bundle, [(each, {key: bias + n / 100}) for n, each in enumerate(verdicts, 1)], {})
    manifest, weights = pack_bundle(made)
    model = unpack_bundle("it", manifest, weights)
    assert (
        model.checksum == made.checksum != replace(made, unadapted=None).checksum and '"format_version": 4' in manifest
    )
    engine = type(toy)(model)
    served = engine.serving(frozenset({SOUTH}))
    assert served.bundle.arrays[key] == pytest.approx(bias + fits_with / 100)
    assert served.calibration.missed == (0.3 if fits_with else 0.2)
    assert (
        engine.serving(frozenset({NORTH, SOUTH})) is engine and engine.unadapted.bundle.checksum == toy.bundle.checksum
    )


def test_a_southern_network_with_too_few_stars_is_the_norths_and_the_labels_keep_their_scale(wide):
    made = [
        (
            {"telescope": telescope, "network": name, "release": 19},
            {f"{name}.b1": wide.bundle.arrays[f"{name}.b1"] + 0.01},
        )
        for telescope, name in ((NORTH, MAIN), (SOUTH, "evolved"))
    ]
    north = assembled(wide.bundle, made, {"labels": "own"})
    assert np.array_equal(north.south.arrays[f"{MAIN}.b1"], north.arrays[f"{MAIN}.b1"])
    assert [north.south.telescope_of(name) for name in (MAIN, "evolved", "cool")] == [NORTH, SOUTH, ""]
    assert (north.provenance["release"], north.release_of_labels) == (19, 13)


@pytest.mark.parametrize("kind", ["giant", "subgiant", "cool_dwarf"])
def test_the_injections_of_the_other_networks_can_be_found(wide, kind, monkeypatch):
    """A test that no model passes could not fail a bad one."""
    monkeypatch.setattr(pilot, "ON_TRIAL", 1.0)
    rng, found = np.random.default_rng(0), []
    for n in range(8):
        truth = draw_other_system(wide, rng, kind, np.array([57000.0]), 150.0)
        target = observe(str(n), wide.holding(truth.labels.primary).emulator, truth, rng)
        found.append(pilot.measure_star(wide, target, False)[0].get("injection_found"))
    assert found.count(True) >= 4
