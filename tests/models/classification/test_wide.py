"""The wide model on real stars, and on stars that it did not make."""

import csv
from dataclasses import replace

import invented
import numpy as np
import pytest

from apobin import fit, make_target
from apobin.models.base.errors import UsageError
from apobin.models.base.grid import GRID_PIXELS, LIGHT_SPEED, grid_wavelength
from apobin.models.fitting.engine import Engine
from apobin.models.fitting.observations import normalise, on_grid
from apobin.models.layout.stars import Companion, Labels, Parameters, Star
from apobin.models.measurement.analysis import analyse
from apobin.models.records.target import Spectrum, Target
from apobin.models.spectra import sources
from apobin.survey.spectra.files import group_by_star
from apobin.survey.spectra.reading import read_target
from apobin.survey.tables.star_facts import read_parallaxes
from apobin.workflows.setup.wide_model import build

GIANT, SUBGIANT = Star(4300, 1.7, -0.1, 0.05, 3), Star(5050, 3.6, 0.0, 0.03, 4)


def fitted(engine, *folders, facts=None):
    targets = (read_target(*star).knowing((facts or {}).get(star[0], {})) for star in group_by_star(folders).items())
    return {target.apogee_id[:10]: analyse(target, engine, False).result for target in targets}


def simulate(engine, labels, velocities, snr=250, times=None):
    times = 57000 + 31.0 * np.arange(len(velocities)) if times is None else times
    return invented.simulate(engine, labels, velocities, snr, times=times)


@pytest.fixture(scope="module")
def real(shared, wide):
    return fitted(wide, shared / "spectra", shared / "cool-model")


def test_a_real_giant_is_single(real):
    giant = real["2M00004994"]
    assert (giant.star_class, giant.star_type, giant.paper_class) == ("single", "giant", None)
    assert giant.logg < 3 and giant.reduced_chi2 < 1.5 and giant.p_multiple < 0.1


@pytest.mark.parametrize(("name", "aspcap"), [("2M08501918", 3171), ("2M03290406", 3277)])
def test_real_m_dwarfs_are_single_and_have_no_measured_abundances(real, name, aspcap):
    dwarf = real[name]
    assert (dwarf.star_class, dwarf.star_type, dwarf.teff) == ("single", "cool_dwarf", pytest.approx(aspcap, abs=250))
    assert (dwarf.feh, dwarf.feh_err, dwarf.mgfe, dwarf.paper_class) == (None,) * 4


def test_stars_beyond_every_network_are_unclassified(real):
    for name in ("2M17335483", *(source.name[10:20] for source in sources.M_DWARFS)):
        assert (real[name].star_class, real[name].star_type, real[name].paper_class) == ("unclassified", None, None)


def test_no_visit_of_a_real_giant_or_m_dwarf_alone_is_multiple(shared, wide):
    classes = []
    for star in group_by_star(
        [shared / "spectra/out-of-range", shared / "spectra/cool", shared / "cool-model"]
    ).items():
        target = read_target(*star)
        alone = (replace(target, combined=None, visits=(visit,), vscatter=0.0) for visit in target.visits)
        classes += [analyse(each, wide, False).result.star_class for each in alone]
    assert len(classes) > 25 and set(classes) == {"single", "unclassified"}


def test_the_real_dwarfs_keep_their_classes_and_the_papers(shared, real, published):
    before = fitted(published, shared / "spectra/dwarfs", shared / "spectra/hard")
    assert len(before) == 10
    for name, old in before.items():
        new = real[name]
        assert (new.star_class, new.paper_class) == (old.star_class, old.paper_class), name
        assert (new.delta_chi2, new.f_imp) == (old.delta_chi2, old.f_imp)
        assert new.star_type == ("subgiant" if name in ("2M19245882", "2M19353513") else "dwarf"), name
        assert "logg" not in old.labels_at_bound or new.star_type == "subgiant"
        if "q_upper_limit" not in old.flags and new.star_type == "dwarf":
            assert (new.q_spec or new.q2) == pytest.approx(old.q_spec or old.q2, abs=0.02), name
    limited, measured = before["2M13012770"], real["2M13012770"]
    assert "q_upper_limit" not in measured.flags and limited.q_spec - 0.1 < measured.q_spec < limited.q_spec
    assert measured.q_spec_err < 0.06


@pytest.mark.parametrize("kind", ["subgiant", "subgiant-pair", "cool-companion", "cool-companion-steady"])
def test_stars_near_the_published_models_edge_get_their_true_class(shared, wide, kind):
    cases = shared / "cases/impostors"
    results = fitted(wide, cases / kind, facts=read_parallaxes(cases / "parallaxes.csv").by_name())
    with (cases / "expected.csv").open() as file:
        truths = [row for row in csv.DictReader(file) if row["folder"] == kind]
    assert len(truths) == 2
    for truth in truths:
        result = results[truth["apogee_id"][:10]]
        assert result.star_class == truth["true_class"]
        assert result.star_type == ("subgiant" if "subgiant" in kind else "dwarf")
        assert abs(result.teff - float(truth["teff"])) < 3 * result.teff_err
        if truth["q"]:
            assert abs(result.q_spec - float(truth["q"])) < 2 * result.q_spec_err
            assert result.q_dyn is None or result.q_dyn == pytest.approx(float(truth["q"]), abs=0.06)
        else:
            assert result.p_multiple < 0.2


def test_a_real_m_dwarf_that_the_pattern_has_not_seen_is_found_as_a_companion(wide_sources, second):
    left_out = list(sources.M_DWARFS)[2]
    engine = Engine(build({source: path for source, path in wide_sources.items() if source != left_out}))
    spectrum, pixels = read_target("M", [wide_sources[left_out]]).combined, engine.continuum.grid_index
    lines, error = on_grid(normalise(spectrum, engine.continuum, spectrum.frame), engine.continuum, spectrum.frame - 30)
    primary, q = Star(5300, 4.55, 0.0, 0.0, 3), 0.38
    light = engine.light_ratio(engine.to_parameters(Labels.of(primary, Companion(q, 3))))
    assert 0.025 < light < 0.09
    flux = np.ones(GRID_PIXELS)
    flux[pixels] = second.emulator(Labels.of(primary), [0.0]).numpy()
    flux = (flux + light * np.where(np.isfinite(error), lines, 1)) / (1 + light)
    noisy = flux + np.random.default_rng(0).normal(0, 1 / 150, GRID_PIXELS)
    target = Target("pair", Spectrum(noisy, np.full(GRID_PIXELS, 1 / 150), snr=150.0))
    result, without = (
        analyse(target, each, False).result for each in (engine, engine.matching(engine.bundle.main_only.checksum))
    )
    assert (result.star_class, result.paper_class, without.star_class) == ("sb2", "single", "single")
    assert (result.q_spec, result.v2 - result.v1) == (pytest.approx(q, abs=0.08), pytest.approx(30, abs=2))


def test_a_companion_in_the_interpolated_range_is_flagged(wide):
    star = Star(5200, 4.57, 0.0, 0.0, 3)
    for q, flagged in ((0.5, True), (0.8, False)):
        result = analyse(simulate(wide, Labels.of(star, Companion(q, 3)), [[0, 40]]), wide, False).result
        assert (3300 < result.teff2 < 4000, "interpolated" in result.flags) == (flagged, flagged)
        assert result.q_spec == pytest.approx(q, abs=0.04)


def test_a_giants_own_jitter_is_no_companion_though_a_dwarfs_threshold_would_say_so(wide):
    result = analyse(simulate(wide, Labels.of(GIANT), [[0.35], [-0.4], [0.05]], snr=500), wide, False).result
    chi2 = {score.model: score.chi2 for score in result.models if score.fitted_to == "visits"}
    assert (chi2["single"] - chi2["sb1"]) / result.reduced_chi2 > 3 * wide.settings.visit_threshold
    assert result.star_class == "single"


def test_a_giant_in_an_orbit_is_an_sb1_with_a_least_companion(wide):
    times = np.sort(np.random.default_rng(1).uniform(57000, 58400, 14))
    velocities = 9 * np.sin(2 * np.pi * times / 420)[:, None]
    result = analyse(simulate(wide, Labels.of(GIANT), velocities, 400, times), wide).result
    assert (result.star_class, result.star_type, result.q_max) == ("sb1", "giant", None)
    assert (result.orbit.period, result.orbit.k1) == (pytest.approx(420, rel=0.02), pytest.approx(9, abs=0.3))
    # The mass function is 0.032, which gives 0.35 beside 0.8 solar masses and 0.47 beside 1.3.
    assert 0.33 < result.orbit.m2_min < 0.48 and "massive_companion" not in result.flags


def test_no_orbit_is_drawn_inside_a_giant(wide):
    result = analyse(simulate(wide, Labels.of(GIANT), [[-4], [1], [5]]), wide).result
    # At log g = 1.7, an orbit at the surface takes two weeks.
    assert result.orbit.draws[:, 0].min() > 10


def test_a_bright_companion_of_a_giant_is_flagged_and_not_measured(wide):
    pair = Labels.of(Star(4750, 2.7, 0, 0, 3), Companion(0.9, 5, light=2.0))
    result = analyse(simulate(wide, pair, [[-20, 22], [15, -17], [30, -33]]), wide, False).result
    assert (result.star_class, "second_lines" in result.flags, result.q_spec) == ("sb1", True, None)


def test_a_subgiant_that_has_given_its_mass_away_is_a_pair(wide):
    pair = Labels.of(SUBGIANT, Companion(1.0, 8, light=0.3))
    result = analyse(simulate(wide, pair, [[v, -v / 3] for v in (-90, 30, 100, -45)]), wide, False).result
    assert (result.star_class, result.q_dyn, "q_mismatch" in result.flags) == ("sb2", pytest.approx(3, 0.05), True)


@pytest.mark.parametrize(("teff", "logg"), [(4850, 3.85), (5050, 3.85), (5100, 3.93), (5350, 3.9), (5650, 3.92)])
def test_a_subgiant_just_below_the_seam_is_neither_a_dwarf_nor_a_pair(wide, teff, logg):
    result = analyse(simulate(wide, Labels.of(Star(teff, logg, -0.2, 0.05, 3)), [[0]] * 2), wide, False).result
    assert (result.star_class, result.star_type, result.teff) == ("single", "subgiant", pytest.approx(teff, abs=50))


def test_a_hot_dwarf_is_on_the_evolved_network(wide):
    result = analyse(simulate(wide, Labels.of(Star(7500, 4.2, 0, 0, 12)), [[5]]), wide, False).result
    assert (result.star_class, result.star_type, result.paper_class) == ("single", "dwarf", None)
    assert result.teff == pytest.approx(7500, abs=150)


def test_the_second_models_dwarfs_are_not_fitted_with_it(wide, second, published):
    target = simulate(second, Labels.of(Star(5900, 4.15, 0, 0, 4)), [[0]] * 2)
    ours, theirs = (analyse(target, engine, False).result for engine in (wide, published))
    assert (ours.teff, ours.logg, ours.paper_class) == (theirs.teff, theirs.logg, "single")


def test_a_real_m_dwarf_is_found_with_no_pipeline_velocity(shared, wide):
    spectrum = read_target("M", list((shared / "spectra/cool").glob("aspcap*"))).combined
    wavelength = grid_wavelength() * (1 - 190 / LIGHT_SPEED)
    result = fit(make_target(wavelength, [spectrum.flux] * 2, [spectrum.error] * 2, bmjd=[57000, 57030]), wide)
    assert (result.star_class, result.star_type, result.v1) == ("single", "cool_dwarf", pytest.approx(-191, abs=2))


def test_limits_on_labels_choose_the_network(wide):
    target = simulate(wide, Labels.of(SUBGIANT), [[0]])
    assert fit(target, wide, fix={"logg": 3.5}).star_type == "subgiant"
    assert fit(target, wide, fix={"logg": 3.5}, force="sb2").star_class == "sb2"
    with pytest.raises(UsageError, match="No network reaches these labels"):
        fit(target, wide, fix={"teff": 9000})


def test_an_evolved_stars_mass_is_that_of_the_isochrone(wide):
    # MIST at 5 Gyr and solar [Fe/H]; and the same for a cool dwarf, whatever its fitted log g.
    cool, evolved = wide.rivals
    assert evolved.mass(Star(4950, 3.5, 0.04, 0, 3)) == pytest.approx(1.27, rel=0.25)
    assert cool.mass(Star(3140, 4.2, -0.6, 0, 3)) == pytest.approx(0.156, rel=0.15)
    assert cool.describe(Parameters.of(Star(3500, 4.2, -0.6, 0, 3), Companion(0, 3)))[1].teff == pytest.approx(3000)
