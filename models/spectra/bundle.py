"""A spectral model as plain arrays and settings, and its form on disk."""

import hashlib
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import ModelError
from ..base.grid import DR12_CHIPS, GRID_PIXELS

# Format 2 adds the setting `evidence_threshold`. A model that keeps its default is written in format 1.
FORMAT_VERSION = 2
MANIFEST = "model.json"
WEIGHTS = "weights.npz"
LABELS = ("teff", "logg", "feh", "mgfe", "vmacro")
# Above this mass ratio the secondary's network is eased towards the identity that it should reach at 1.
TWIN_RATIO = 0.9
# Flux is in units of f_nu / (wavelength / this)^2, to stay near 1 in float32.
REFERENCE_WAVELENGTH = 16000.0
# The linear coefficient of a Sun-like star in the H band.
LIMB_DARKENING = 0.3

# Table B1 of the paper: (least delta chi2, least f_imp).
TABLE_B1 = (
    (3000.0, 0.0),
    (2500.0, 0.05),
    (2000.0, 0.075),
    (1500.0, 0.1),
    (1000.0, 0.125),
    (750.0, 0.15),
    (600.0, 0.175),
    (450.0, 0.2),
    (300.0, 0.225),
)


@dataclass(frozen=True)
class ModelSettings:
    """Where a model is valid and how its fits are judged. The defaults are the paper's, but for the last."""

    chips: tuple[tuple[int, int], ...] = DR12_CHIPS
    lower: tuple[float, ...] = (4200.0, 4.0, -1.0, -0.3, 0.0)
    upper: tuple[float, ...] = (7000.0, 5.0, 0.5, 0.5, 45.0)
    coolest_companion: float = 4150.0
    binary_thresholds: tuple[tuple[float, float], ...] = TABLE_B1
    visit_threshold: float = 300.0
    synthetic: bool = False
    evidence_threshold: float = 60.0

    def stated(self) -> dict[str, Any]:
        """Without the later settings that have their defaults, so that older models keep their checksums."""
        values = asdict(self)
        if self.evidence_threshold == ModelSettings.evidence_threshold:
            del values["evidence_threshold"]
        return values


@dataclass(frozen=True, eq=False)
class Bundle:
    """Four networks and the continuum pixels.

    `arrays` holds `continuum_pixels` and, for each of `normalized`, `surface`, `radius` and
    `secondary`, the keys `<network>.x_min`, `.x_max`, `.w0`, `.b0`, `.w1` and so on.
    """

    name: str
    arrays: dict[str, np.ndarray[Any, Any]]
    settings: ModelSettings = ModelSettings()
    provenance: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_shapes(self)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of all that decides a fit; the name and provenance are left out."""
        digest = hashlib.sha256(json.dumps(self.settings.stated(), sort_keys=True).encode())
        for key, array in sorted(self.arrays.items()):
            digest.update(f"{key}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
        return digest.hexdigest()


def _check_shapes(bundle: Bundle) -> None:
    arrays, chips = bundle.arrays, bundle.settings.chips
    edges = [edge for chip in chips for edge in chip]
    if edges != sorted(set(edges)) or not edges or edges[0] < 0 or edges[-1] > GRID_PIXELS:
        raise ModelError(f"{bundle.name}: the chips {chips} are not rising ranges on the APOGEE grid.")
    pixels = sum(stop - start for start, stop in chips)

    def width(key: str) -> int:
        return arrays[key].shape[-1] if key in arrays and arrays[key].ndim else 0

    expected: dict[str, tuple[int, ...]] = {"continuum_pixels": (pixels,)}
    for network, inputs in (("normalized", 5), ("surface", 4)):
        hidden = width(f"{network}.b0")
        expected |= {f"{network}.w0": (pixels, hidden, inputs), f"{network}.b0": (pixels, hidden)}
        expected |= {f"{network}.w1": (pixels, hidden), f"{network}.b1": (pixels,)}
    for network, sizes in (
        ("radius", (3, width("radius.b0"), width("radius.b1"), 1)),
        ("secondary", (4, width("secondary.b0"), 2)),
    ):
        for i in range(len(sizes) - 1):
            expected |= {f"{network}.w{i}": (sizes[i + 1], sizes[i]), f"{network}.b{i}": (sizes[i + 1],)}
    for network, inputs in (("normalized", 5), ("surface", 4), ("radius", 3), ("secondary", 4)):
        expected |= {f"{network}.x_min": (inputs,), f"{network}.x_max": (inputs,)}
    for key, shape in expected.items():
        if key not in arrays:
            raise ModelError(f"{bundle.name}: the array {key} is missing.")
        if arrays[key].shape != shape:
            raise ModelError(f"{bundle.name}: {key} has shape {arrays[key].shape}; expected {shape}.")
        if arrays[key].dtype.kind not in "fb" or not np.isfinite(arrays[key]).all():
            raise ModelError(f"{bundle.name}: {key} holds values that are not finite numbers.")


def read_arrays(path: Path) -> dict[str, np.ndarray[Any, Any]]:
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            return {key: np.asarray(archive[key]) for key in archive.files}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ModelError(f"{path}: cannot be read ({error}); fetch or copy the model again.") from error


def save_bundle(bundle: Bundle, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    np.savez(folder / WEIGHTS, allow_pickle=False, **bundle.arrays)
    manifest = {
        "format_version": FORMAT_VERSION if "evidence_threshold" in bundle.settings.stated() else 1,
        "name": bundle.name,
        "checksum": bundle.checksum,
        "settings": bundle.settings.stated(),
        "provenance": bundle.provenance,
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def _as_tuples(value: Any) -> Any:
    return tuple(_as_tuples(item) for item in value) if isinstance(value, list) else value


def load_bundle(folder: Path) -> Bundle:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        if manifest["format_version"] > FORMAT_VERSION:
            raise ModelError(f"{path}: format {manifest['format_version']} needs a newer apobin.")
        settings = ModelSettings(**{key: _as_tuples(value) for key, value in manifest["settings"].items()})
        bundle = Bundle(manifest["name"], read_arrays(folder / WEIGHTS), settings, manifest["provenance"])
        stated = manifest["checksum"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ModelError(f"{path}: not a valid model manifest ({error!r}).") from error
    if bundle.checksum != stated:
        raise ModelError(f"{folder}: the model does not match its checksum; copy it again.")
    return bundle
