"""The networks of El-Badry et al. 2018, as published in kareemelbadry/binspec (MIT licence)."""

from pathlib import Path

from ..errors import ModelError
from .bundle import MANIFEST, Bundle, load_bundle, read_arrays

SOURCE = "https://raw.githubusercontent.com/kareemelbadry/binspec/537b62c2c933e59c05c9388e00b6e3259cf34a72/"
NETWORKS = {
    "normalized": "neural_nets/NN_normalized_spectra.npz",
    "surface": "neural_nets/NN_unnormalized_spectra.npz",
    "radius": "neural_nets/NN_radius.npz",
    "secondary": "neural_nets/NN_Teff2_logg2.npz",
}
CONTINUUM = "other_data/cannon_cont_pixels_apogee.npz"
SHA256 = {
    NETWORKS["normalized"]: "8055b0bff0b96b83449efe568191020c9339421d6ccce9e44f6b63cfeef75e39",
    NETWORKS["surface"]: "606aeb4a94b55a88c568ddea05a57eae2699f352048302a60b891243086d5990",
    NETWORKS["radius"]: "6ddb4b8d49889c4952cc3e6ef89a23d8af21f88e6bfde1737d487395af5491e8",
    NETWORKS["secondary"]: "e1f6b948d49ce1292c4566921828632504dceaa46976bdae57c3788a5901433b",
    CONTINUUM: "9fafeaffe388ec9bae06a537ac1cd05b555bd18e7beeb69520b5fe19b901f1aa",
}


def read_model_folder(folder: Path) -> Bundle:
    """Our bundle, or binspec's files, flat or as a checkout."""
    if not folder.is_dir():
        raise ModelError(f"{folder}: no such model folder.")
    if (folder / MANIFEST).exists():
        return load_bundle(folder)
    arrays = {
        f"{network}.{key.replace('_array_', '')}": array
        for network, name in NETWORKS.items()
        for key, array in read_arrays(_locate(folder, name)).items()
    }
    continuum = read_arrays(_locate(folder, CONTINUUM))
    if "pixels_cannon" in continuum:
        arrays["continuum_pixels"] = continuum["pixels_cannon"]
    return Bundle("binspec", arrays, provenance={"source": "binspec's files (El-Badry et al. 2018)"})


def _locate(folder: Path, name: str) -> Path:
    for path in (folder / name, folder / Path(name).name):
        if path.is_file():
            return path
    raise ModelError(f"{folder}: not a model; it holds neither {MANIFEST} nor {Path(name).name}.")


def fetch_published(folder: Path, offline: bool, source: str = SOURCE) -> Path:
    """Make sure that `folder` holds the published files, each with its known SHA-256."""
    import pooch

    way_out = "Pass --model FOLDER (or set APOBIN_MODEL) with a checkout of kareemelbadry/binspec."
    for name, digest in SHA256.items():
        path = folder / name
        if path.is_file() and pooch.file_hash(str(path)) == digest:
            continue
        if offline:
            raise ModelError(f"The published model is not in {folder}, and downloads are off. {way_out}")
        try:
            pooch.retrieve(source + name, f"sha256:{digest}", path.name, path.parent)
        except (OSError, ValueError) as error:
            reason = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
            raise ModelError(f"Could not download {source}{name} ({reason}). {way_out}") from error
    return folder
