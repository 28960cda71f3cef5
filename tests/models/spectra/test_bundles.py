import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from in_process import work
from real_models import find_model
from servers import rows

from apobin.models.base.errors import ModelError
from apobin.models.spectra.bundle import load_bundle, save_bundle
from apobin.models.spectra.calibration import Calibration
from apobin.models.spectra.settings import Network


def test_a_model_is_written_in_the_oldest_format_that_holds_it(toy, tmp_path):
    for version, threshold in ((1, 60.0), (2, 85.0)):
        bundle = replace(toy.bundle, settings=replace(toy.settings, evidence_threshold=threshold))
        save_bundle(bundle, tmp_path)
        assert json.loads((tmp_path / "model.json").read_text())["format_version"] == version
        assert load_bundle(tmp_path).settings == bundle.settings
        assert (load_bundle(tmp_path).checksum == toy.bundle.checksum) == (version == 1)


def test_a_model_that_numpy_2_0_wrote_with_its_stray_array_opens_and_none_is_written_now(toy, tmp_path, monkeypatch):
    def savez_of_2_0(file, **arrays):
        with zipfile.ZipFile(file, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array)

    monkeypatch.setattr(np, "savez", savez_of_2_0)
    save_bundle(toy.bundle, tmp_path)
    assert set(np.load(tmp_path / "weights.npz")) == set(toy.bundle.arrays)
    np.savez(tmp_path / "weights.npz", allow_pickle=False, **toy.bundle.arrays)
    assert load_bundle(tmp_path).checksum == toy.bundle.checksum


def test_a_folder_of_networks_is_bounded_by_its_own_files(second):
    own = np.load(find_model("second-model") / "NN_normalized_spectra.npz")
    assert (np.array(second.settings.lower) >= own["x_min"] - 1e-6).all()
    assert (np.array(second.settings.upper) <= own["x_max"] + 1e-6).all()
    assert second.settings.upper.broadening == own["x_max"][4]


def test_a_calibration_of_its_own_is_stored_and_changes_the_checksum(toy, tmp_path):
    calibration = Calibration(teff_errors=(400, 400, 400, 400), uncertain_feh=-0.4)
    save_bundle(replace(toy.bundle, settings=replace(toy.settings, calibration=calibration)), tmp_path)
    manifest, loaded = json.loads((tmp_path / "model.json").read_text()), load_bundle(tmp_path)
    assert (manifest["format_version"], manifest["calibration"]["depth_error"]) == (3, 0.2)
    assert loaded.settings.calibration == calibration and loaded.checksum != toy.bundle.checksum


def test_a_further_network_is_stored_and_must_have_its_arrays(toy, tmp_path):
    cool = Network("cool", toy.lower.but(teff=3000), toy.upper.but(teff=4200), Calibration(model_snr=20))
    settings = replace(toy.settings, networks=(cool,))
    with pytest.raises(ModelError, match=r"cool\.w0 is missing"):
        replace(toy.bundle, settings=settings)
    copied = {key.replace("normalized", "cool"): array for key, array in toy.bundle.arrays.items()}
    save_bundle(replace(toy.bundle, arrays=toy.bundle.arrays | copied, settings=settings), tmp_path)
    assert load_bundle(tmp_path).settings == settings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"depth_error": 0.1}, "does not match its checksum"),
        ({"depth_error": "small"}, "depth_error is 'small'"),
        ({"teff_errors": [1, 2]}, "at each of error_teffs"),
        ({"depth_eror": 0.1}, "depth_eror"),
    ],
)
def test_an_edited_calibration_is_refused(toy, tmp_path, change, message):
    save_bundle(toy.bundle, tmp_path)
    manifest = json.loads((tmp_path / "model.json").read_text())
    manifest["calibration"] |= change
    (tmp_path / "model.json").write_text(json.dumps(manifest))
    with pytest.raises(ModelError, match=message):
        load_bundle(tmp_path)


def test_a_run_records_its_calibration_and_its_errors_follow_it(toy, survey, database, apobin, tmp_path):
    calibration = Calibration(teff_errors=(400, 400, 400, 400))
    bundle = replace(toy.bundle, settings=replace(toy.settings, calibration=calibration))
    save_bundle(bundle, tmp_path / "model")
    apobin("enqueue", survey.folder, "--limit", 1, "--model", tmp_path / "model")
    work(database)
    ((recorded, error),) = rows(database, "SELECT settings -> 'calibration', teff_err FROM runs, results")
    assert (recorded["teff_errors"], recorded["evidence_power"]) == ([400] * 4, 2.3)
    assert error == pytest.approx(400, rel=0.01)
