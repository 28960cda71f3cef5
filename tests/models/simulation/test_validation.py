import csv
import json

import numpy as np
import pytest

from apobin.models.classification.paper import passes_table_b1
from apobin.models.layout.stars import Labels
from apobin.models.simulation.observing import observe
from apobin.models.simulation.systems import Truth
from apobin.models.spectra.published import read_model_folder
from apobin.survey.spectra.apstar_writer import write_apstar


@pytest.fixture
def command(apobin, toy_folder):
    return lambda *arguments: apobin(*arguments, "--model", toy_folder, "--jobs", 1)


def test_validate_counts_what_simulate_made(command, tmp_path):
    assert command("simulate", tmp_path / "set", "--count", 30, "--seed", 3).code == 0
    assert "not empty" in command("simulate", tmp_path / "set").err
    report = json.loads(command("validate", tmp_path / "set", "--out", tmp_path / "out", "--json").out)
    with (tmp_path / "set/truth.csv").open() as file:
        singles = sum(row["bodies"] == "1" and row["vsini"] == "0" for row in csv.DictReader(file))
    assert report["class"]["shares"]["single stars called multiple"] == [0, singles]
    assert sum(sum(row.values()) for row in report["paper_class"]["confusion"].values()) == 30
    assert report["median_error"]["q"] < 0.05
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {"completeness", "confusion", "labels"}


def test_calibration_lets_the_chosen_share_of_controls_pass(command, tmp_path):
    command("simulate", tmp_path / "set", "--count", 20, "--kind", "single")
    assert "it takes 100" in command("validate", tmp_path / "set", "--calibrate", 0.01, "--out", tmp_path / "new").err
    assert command("validate", tmp_path / "set", "--calibrate", 0.1, "--out", tmp_path / "new").code == 0
    settings = read_model_folder(tmp_path / "new").settings
    results = map(json.loads, command("fit", tmp_path / "set", "--json").out.splitlines())
    assert 0 < sum(passes_table_b1(settings, r["delta_chi2"], r["f_imp"]) for r in results) <= 2


def test_semi_empirical_binaries_have_the_mass_ratio_of_their_two_stars(command, toy, tmp_path):
    rng, primary = np.random.default_rng(0), np.array([6000, 4.35, 0, 0, 4.0])
    secondary = toy.describe(toy.to_parameters(Labels([*primary, 0.7, 4])))[1]
    for name, labels in {"A": primary, "B": secondary, "unrelated": secondary.but(feh=secondary.feh - 0.5)}.items():
        truth = Truth("single", Labels(labels), np.array([57000.0]), np.array([[rng.normal(0, 30)]]), 250.0)
        write_apstar(observe(name, toy.emulator, truth, rng), tmp_path / "singles")
    assert command("simulate", tmp_path / "set", "--count", 6, "--singles", tmp_path / "singles").code == 0
    with (tmp_path / "set/truth.csv").open() as file:
        assert [float(row["q"]) for row in csv.DictReader(file)] == pytest.approx([0.7] * 6, abs=0.01)
    for result in map(json.loads, command("fit", tmp_path / "set", "--json").out.splitlines()):
        (binary,) = (model for model in result["models"] if model["model"] == "binary")
        assert (binary["q_spec"], binary["teff"]) == (pytest.approx(0.7, abs=0.08), pytest.approx(6000, abs=120))
