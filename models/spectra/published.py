"""The networks of El-Badry et al. 2018, as published in kareemelbadry/binspec (MIT licence)."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base.errors import ModelError
from ..layout.stars import LABELS, Star
from .bundle import MANIFEST, Arrays, Bundle, load_bundle, read_arrays
from .settings import COMPANION_REACH, ModelSettings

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


def read_model_folder(folder: Path, published: Path | None = None) -> Bundle:
    """Our bundle, or binspec's files, flat or as a checkout. Those that are absent come from `published`."""
    if not folder.is_dir():
        raise ModelError(f"{folder}: no such model folder.")
    if (folder / MANIFEST).exists():
        return load_bundle(folder)
    paths = {name: path for name in SHA256 if (path := _locate(folder, name))}
    if not paths:
        raise ModelError(f"{folder}: not a model; it holds neither {MANIFEST} nor {Path(NETWORKS['normalized']).name}.")
    borrowed = [name for name in SHA256 if name not in paths]
    source = published or folder
    for name in borrowed:
        if not (path := _locate(source, name)):
            raise ModelError(f"{source}: the model lacks {Path(name).name}.")
        paths[name] = path
    if is_published(paths[NETWORKS["normalized"]].parent, [NETWORKS["normalized"]]):
        bundle = published_bundle(paths)
    else:
        own = Bundle(folder.absolute().name, _arrays_of(paths), provenance={"source": "npz networks"})
        bundle = _within_its_networks(own)
    if borrowed:
        bundle.provenance["from_published"] = [Path(name).name for name in borrowed]
    return bundle


def network_arrays(name: str, path: Path) -> Arrays:
    """A file in binspec's form, as the arrays of a bundle's network."""
    return {f"{name}.{key.replace('_array_', '')}": array for key, array in read_arrays(path).items()}


def _arrays_of(paths: Mapping[str, Path]) -> Arrays:
    arrays: Arrays = {}
    for network, name in NETWORKS.items():
        arrays |= network_arrays(network, paths[name])
    continuum = read_arrays(paths[CONTINUUM])
    return arrays | ({"continuum_pixels": continuum["pixels_cannon"]} if "pixels_cannon" in continuum else {})


def published_bundle(paths: Mapping[str, Path]) -> Bundle:
    """From where each of the files in SHA256 lies."""
    provenance = {"source": "binspec's files (El-Badry et al. 2018)", "release": 13, "telescope": "apo25m"}
    return Bundle("binspec", _arrays_of(paths), provenance=provenance)


def _within_its_networks(bundle: Bundle) -> Bundle:
    """Bounded to the labels on which all its networks were trained."""
    lower, upper = (bundle.arrays[f"normalized.{end}"].astype(float) for end in ("x_min", "x_max"))
    for network in ("surface", "radius"):
        # Each takes the first few of the labels.
        x_min, x_max = (bundle.arrays[f"{network}.{end}"] for end in ("x_min", "x_max"))
        taken = slice(len(x_min))
        lower[taken], upper[taken] = np.maximum(lower[taken], x_min), np.minimum(upper[taken], x_max)
    least, most = Star(*lower.tolist()), Star(*upper.tolist())
    least = least.but(broadening=max(least.broadening, 0.0))
    for label, low, high in zip(LABELS, least, most, strict=True):
        if low >= high:
            raise ModelError(f"{bundle.name}: its networks share no range of {label}.")
    settings = ModelSettings(lower=least, upper=most, coolest_companion=least.teff - COMPANION_REACH)
    return replace(bundle, settings=settings)


def lacking(folder: Path) -> list[str]:
    """The files that are absent from a folder which holds some of binspec's."""
    absent = [name for name in SHA256 if not _locate(folder, name)]
    return [] if len(absent) == len(SHA256) or (folder / MANIFEST).exists() else absent


def is_published(folder: Path, names: Iterable[str] = SHA256) -> bool:
    try:
        paths = {name: _locate(folder, name) for name in names}
        return all(
            path and hashlib.sha256(path.read_bytes()).hexdigest() == SHA256[name] for name, path in paths.items()
        )
    except OSError:
        return False


def _locate(folder: Path, name: str) -> Path | None:
    return next((path for path in (folder / name, folder / Path(name).name) if path.is_file()), None)
