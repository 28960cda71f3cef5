"""What is learnt from a run's own single stars."""

import json
from dataclasses import replace

import numpy as np
import pytest
from in_process import work
from servers import rows

from apobin.models.fitting.engine import Engine
from apobin.models.spectra.bundle import load_bundle, save_bundle
from apobin.workflows.running import zero_points
from apobin.workflows.training import adaptation


def test_a_zero_point_and_an_adapted_model(database, shared, published, second, apobin, tmp_path, monkeypatch):
    save_bundle(second.bundle, tmp_path / "maker")
    apobin("simulate", tmp_path / "stars", "--kind", "single", "--count", 40, "--model", tmp_path / "maker", "-j", 1)
    monkeypatch.setenv("APOBIN_MODEL", str(shared / "published-model"))
    apobin("enqueue", tmp_path / "stars", "--parallaxes", tmp_path / "stars/parallaxes.csv", "--run", "r")
    work(database)
    assert "and needs 200" in apobin("zeropoint").err
    assert "it takes 100" in apobin("train", "--from-run", "r", "--out", tmp_path / "adapted").err
    monkeypatch.setattr(zero_points, "LEAST_SINGLES", 10)
    monkeypatch.setattr(adaptation, "LEAST_STARS", 10)

    rows(database, "UPDATE results SET delta_mag = delta_mag + 0.8, flags = flags || ARRAY['overluminous']")
    rows(database, "UPDATE results SET flags = flags || ARRAY['unexplained_light'], secure = false")
    assert apobin("zeropoint").code == 0
    brightness, flagged = np.transpose(
        rows(database, "SELECT delta_mag, 'overluminous' = ANY(flags) FROM single_stars")
    )
    assert (np.median(brightness), flagged.mean() < 0.1) == (pytest.approx(0, abs=0.05), True)

    assert rows(
        database, "SELECT avg(secure::int) > 0.7, bool_and(p_companion >= p_multiple - 1e-9) FROM single_stars"
    ) == [(True, True)]

    assert "no survey labels" in apobin("train", "--from-run", "r", "--survey-labels", "--out", tmp_path / "a").err
    assert apobin("train", "--from-run", "r", "--out", tmp_path / "adapted").code == 0
    before, after = (
        np.median([json.loads(line)["reduced_chi2"] for line in done.out.splitlines()])
        for done in (
            apobin("fit", *sorted(tmp_path.glob("stars/*.fits"))[:8], "--json", *model)
            for model in ([], ["--model", tmp_path / "adapted"])
        )
    )
    assert after - 1 < (before - 1) / 2


def test_each_network_with_enough_stars_is_adapted(database, wide, wide_folder, apobin, tmp_path, monkeypatch):
    # The stars have lines that the model lacks.
    arrays, extra = dict(wide.bundle.arrays), 0.04 * np.maximum(np.sin(np.arange(len(wide.columns)) / 1.7), 0) ** 8
    for name in ("cool", "evolved"):
        arrays[f"{name}.b1"] = arrays[f"{name}.b1"] - extra
    save_bundle(replace(wide.bundle, arrays=arrays), tmp_path / "maker")
    for seed, (kind, count) in enumerate({"cool_dwarf": 70, "giant": 30, "single": 3}.items()):
        options = ("--kind", kind, "--count", count, "--seed", seed, "-j", 1)
        apobin("simulate", tmp_path / "stars" / kind, *options, "--model", tmp_path / "maker")
    monkeypatch.setenv("APOBIN_MODEL", str(wide_folder))
    apobin("enqueue", tmp_path / "stars", "--run", "r")
    work(database)
    monkeypatch.setattr(adaptation, "LEAST_STARS", 20)
    monkeypatch.setattr("apobin.models.training.adaptation._IN_EACH_PART", 3)
    done = apobin("train", "--from-run", "r", "--out", tmp_path / "adapted")
    assert done.code == 0 and "Left the main network as it is" in done.out

    adapted, maker = (Engine(load_bundle(tmp_path / name)) for name in ("adapted", "maker"))
    assert adapted.bundle.main_only.checksum == wide.bundle.main_only.checksum != adapted.bundle.checksum
    for place, star in enumerate(([3600, 4.88, -0.1, 0.05, 3], [4500, 2.3, -0.1, 0.05, 3])):
        before, after, true = (e.rivals[place].emulator(star, [0.0]).numpy() for e in (wide, adapted, maker))
        assert np.std(after - true) < 0.5 * np.std(before - true)
    assert adapted.rivals[0].calibration.interpolated_teffs == (0, 0) != wide.rivals[0].calibration.interpolated_teffs
