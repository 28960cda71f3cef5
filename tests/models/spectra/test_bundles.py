import json
from dataclasses import replace

import numpy as np

from apobin.models.spectra.bundle import load_bundle, save_bundle


def test_a_model_is_written_in_the_oldest_format_that_holds_it(toy, tmp_path):
    for version, threshold in ((1, 60.0), (2, 85.0)):
        bundle = replace(toy.bundle, settings=replace(toy.settings, evidence_threshold=threshold))
        save_bundle(bundle, tmp_path)
        assert json.loads((tmp_path / "model.json").read_text())["format_version"] == version
        assert load_bundle(tmp_path).settings == bundle.settings
        assert (load_bundle(tmp_path).checksum == toy.bundle.checksum) == (version == 1)


def test_a_folder_of_networks_is_bounded_by_its_own_files(shared, second):
    own = np.load(shared / "second-model/NN_normalized_spectra.npz")
    assert (np.array(second.settings.lower) >= own["x_min"] - 1e-6).all()
    assert (np.array(second.settings.upper) <= own["x_max"] + 1e-6).all()
    assert second.settings.upper[4] == own["x_max"][4]
