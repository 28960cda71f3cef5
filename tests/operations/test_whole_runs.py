"""What is learnt from a run's own single stars."""

import json

import numpy as np
import pytest
from in_process import work
from servers import rows

from apobin.models.spectra.bundle import save_bundle
from apobin.operations import adaptation, history


def test_a_zero_point_and_an_adapted_model(database, shared, published, second, apobin, tmp_path, monkeypatch):
    save_bundle(second.bundle, tmp_path / "maker")
    apobin("simulate", tmp_path / "stars", "--kind", "single", "--count", 40, "--model", tmp_path / "maker", "-j", 1)
    monkeypatch.setenv("APOBIN_MODEL", str(shared / "published-model"))
    apobin("enqueue", tmp_path / "stars", "--parallaxes", tmp_path / "stars/parallaxes.csv", "--run", "r")
    work(database, published)
    assert "it takes 200" in apobin("zeropoint").err
    assert "it takes 100" in apobin("train", "--from-run", "r", "--out", tmp_path / "adapted").err
    monkeypatch.setattr(history, "_LEAST_SINGLES", 10)
    monkeypatch.setattr(adaptation, "LEAST_STARS", 10)

    rows(database, "UPDATE results SET delta_mag = delta_mag + 0.8, flags = flags || ARRAY['overluminous']")
    assert apobin("zeropoint").code == 0
    brightness, flagged = np.transpose(
        rows(database, "SELECT delta_mag, 'overluminous' = ANY(flags) FROM single_stars")
    )
    assert (np.median(brightness), flagged.mean() < 0.1) == (pytest.approx(0, abs=0.05), True)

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
