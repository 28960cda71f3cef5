"""A simulated run whose brightness has trends, from `run` through `audit` to a calibrated model."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from docstrings import described
from servers import rows

from apobin.api.auditing import AuditResult
from apobin.models.spectra.bundle import load_bundle, save_bundle


@pytest.mark.slow
def test_a_run_calibrates_its_brightness_and_its_audit_widens_small_errors(
    database, toy, apobin, tmp_path, monkeypatch
):
    for name in ("workflows.running.zero_points", "models.audit.findings", "models.audit.zero_point"):
        monkeypatch.setattr(f"apobin.{name}.LEAST_SINGLES", 50)
    monkeypatch.setattr("apobin.workflows.auditing.measuring._LEAST_HALVES", 30)
    for name in ("findings", "purity"):
        monkeypatch.setattr(f"apobin.models.audit.{name}.LEAST_PAIRS", 3)
    small = {
        f"{name}_errors": (error,) * 4 for name, error in (("teff", 1), ("logg", 1e-3), ("feh", 1e-3), ("mgfe", 1e-3))
    }
    settings = replace(toy.settings, calibration=replace(toy.calibration, **small))
    save_bundle(replace(toy.bundle, settings=settings), tmp_path / "small")
    stars = tmp_path / "stars"
    apobin("simulate", stars, "--count", 170, "--seed", 2)
    truth, table = Table.read(stars / "truth.csv"), Table.read(stars / "parallaxes.csv")
    table["h_mag"] -= 0.3 - 0.6 * truth["feh"] + np.random.default_rng(0).normal(0, 0.1, len(table))
    table.write(tmp_path / "plx.csv")
    options = ("--parallaxes", tmp_path / "plx.csv", "--model", tmp_path / "small", "--run", "r")
    assert "Calibrated delta_mag on the" in apobin("run", stars, "--limit", 160, *options).err
    singles = (
        "SELECT percentile_cont(0.3) WITHIN GROUP (ORDER BY delta_mag), regr_slope(delta_mag, feh) FROM single_stars"
    )
    ((level, slope),) = rows(database, f"{singles} WHERE delta_mag < 0.4")
    assert abs(level) < 0.1 and abs(slope) < 0.2

    # Later stars get the stored function, and a second calibration starts from the raw values.
    assert "Calibrated" not in apobin("run", stars, *options).err
    assert rows(database, "SELECT count(*) FROM brightness WHERE delta_mag_shift = 0") == [(0,)]
    everything = (
        "SELECT delta_mag, coalesce(delta_mag_fit, 0) FROM results WHERE delta_mag IS NOT NULL ORDER BY apogee_id"
    )
    before, after = (apobin("zeropoint").code or np.array(rows(database, everything)) for _ in range(2))
    assert after == pytest.approx(before, abs=0.005)

    known = [name for name, bodies in zip(truth["apogee_id"], truth["bodies"], strict=True) if bodies > 1]
    (tmp_path / "known").write_text("\n".join(known))
    outputs = ("--out", tmp_path / "page", "--calibrate", tmp_path / "better")
    found = json.loads(apobin("audit", "--json", "--known", tmp_path / "known", *outputs).out)
    query = "SELECT count(*) FROM results WHERE class NOT IN ('single', 'unclassified') AND apogee_id = ANY(:ids)"
    assert (found["known"]["stars"], [(found["known"]["found"],)]) == (len(known), rows(database, query, ids=known))
    assert set(described(AuditResult, "Attributes")) - {"values"} <= found.keys()
    # All of its few steady pairs are real.
    assert found["purity"] > 1 - 2 * found["purity_err"] > 0.5
    assert sum(each["steady_pairs"] for each in found["by_feh"]) == found["steady_pairs"]
    assert found["halves"]["stars"] == 30 and found["halves"]["same_class"] > 0.7
    assert "labels" in found["errors_too_small"] and found["velocity_floor"] < 0.12
    assert load_bundle(tmp_path / "better").settings.calibration.teff_errors[0] > 2
    page = (tmp_path / "page/index.html").read_text()
    assert re.search("<h2>Errors.*<p>Poor: Teff and log g[^<]*The errors are too small.*<p>Good: Steady", page, re.S)
    assert (tmp_path / "page/purity.png").exists() and "already there" in apobin("audit", *outputs).err
    assert json.loads(apobin("status", "--json").out)["jobs"]["done"] == 170
    assert apobin("delete", "--run", "r", "--yes").code == 0 and rows(database, "SELECT count(*) FROM runs") == [(0,)]


def test_a_small_run_is_told_what_cannot_be_measured(database, survey, apobin, tmp_path):
    apobin("run", *list(survey.files.values())[:2], "--jobs=1")
    done = apobin("audit", "--out", tmp_path)
    assert done.code == 0 and done.out.partition("Not measured\n")[2].count(" need") == 6
    assert "Purity needs 200 single dwarfs with a parallax" in done.out
