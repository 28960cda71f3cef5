"""A spectral model as plain arrays and settings, and its form on disk."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..base.errors import ModelError, UsageError
from ..base.grid import GRID_PIXELS
from ..layout.stars import LABELS, SHARED_LABELS
from .calibration import Calibration
from .settings import MAIN, ModelSettings, Network

# Format 2 adds the setting `evidence_threshold`, format 3 a calibration of the model's own and further networks, and
# format 4 related models. A model is written in the oldest format that holds it.
FORMAT_VERSION = 4
MANIFEST = "model.json"
WEIGHTS = "weights.npz"
# Above this mass ratio the secondary's network is eased towards the identity that it should reach at 1.
TWIN_RATIO = 0.9
# The Teff and log g of the heaviest dwarf that can accompany an evolved star.
SEQUENCE_TOP = (7000.0, 4.25)
SOLAR_LOGG = 4.438
# Flux is in units of f_nu / (wavelength / this)^2, to stay near 1 in float32.
REFERENCE_WAVELENGTH = 16000.0
Arrays = dict[str, np.ndarray[Any, Any]]


@dataclass(frozen=True)
class Computed:
    """Arrays that were computed on the user's machine, whose last digits depend on that machine.

    While those whose keys start with `prefix` still have this `digest`, the checksum covers `recipe` in their place.
    """

    prefix: str
    recipe: str
    digest: str

    @classmethod
    def of(cls, arrays: Arrays, prefix: str, recipe: str) -> "Computed":
        return cls(prefix, recipe, _digest("", {key: arrays[key] for key in arrays if key.startswith(prefix)}))


def adapting_key(network: str) -> str:
    """Under which a model's provenance records how this network was adapted."""
    return "adapted" if network == MAIN else f"adapted_{network}"


def _digest(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for key, array in sorted(arrays.items()):
        digest.update(f"{key}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Bundle:
    """A model's networks and its continuum pixels.

    `arrays` holds `continuum_pixels` and, for each of `normalized`, `surface`, `radius`, `secondary` and the
    settings' further networks of lines, the keys `<network>.x_min`, `.x_max`, `.w0`, `.b0`, `.w1` and so on.

    An adapted model has related ones: `unadapted` gives `paper_class`, and `south` fits the southern telescope's stars.
    """

    name: str
    arrays: Arrays
    settings: ModelSettings = field(default_factory=ModelSettings)
    provenance: dict[str, Any] = field(default_factory=dict)
    computed: Computed | None = None
    unadapted: "Bundle | None" = None
    south: "Bundle | None" = None

    def __post_init__(self) -> None:
        _check_shapes(self)

    @property
    def related(self) -> dict[str, "Bundle"]:
        return {role: model for role, model in (("unadapted", self.unadapted), ("south", self.south)) if model}

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of all that decides a fit; the name and provenance are left out."""
        text, arrays, computed = json.dumps(self.settings.stated(), sort_keys=True), self.arrays, self.computed
        if computed and Computed.of(arrays, computed.prefix, computed.recipe) == computed:
            text += computed.recipe
            arrays = {key: array for key, array in arrays.items() if not key.startswith(computed.prefix)}
        return _digest(text + "".join(role + model.checksum for role, model in self.related.items()), arrays)

    @cached_property
    def main_only(self) -> "Bundle":
        """Without the further networks. For the wide model, that is exactly the published one."""
        if not self.settings.networks:
            return self
        prefixes = tuple(network.name + mark for network in self.settings.networks for mark in "._")
        arrays = {key: array for key, array in self.arrays.items() if not key.startswith(prefixes)}
        provenance = dict(self.provenance)
        name = provenance.pop("main", self.name)
        return Bundle(name, arrays, replace(self.settings, networks=()), provenance)

    def matching(self, checksum: str) -> "Bundle | None":
        """The model with this checksum, if this is it or holds it."""
        if self.checksum == checksum:
            return self
        return self.main_only if self.main_only.checksum == checksum else None

    def part_of(self, network: Network, part: str) -> str:
        """The name of the `radius` or `secondary` network for a primary on this network of lines."""
        own = f"{network.name}_{part}"
        return own if f"{own}.w0" in self.arrays else part

    @property
    def release_of_labels(self) -> int | None:
        """That on whose scale the main network's labels are. Adapting to the model's own labels does not change it."""
        release: int | None = self.provenance.get("release_of_labels", self.provenance.get("release"))
        return release

    def telescope_of(self, network: str) -> str:
        """On whose spectra the network was last trained, if that is known."""
        record = self.provenance.get(adapting_key(network))
        if record is None and network != MAIN:
            return ""
        return str((record or {}).get("telescope") or self.provenance.get("telescope") or "")

    def shares_neurons(self, name: str) -> bool:
        """Whether all pixels of this network of lines share one hidden layer."""
        return name != MAIN and f"{name}.w0" in self.arrays and self.arrays[f"{name}.w0"].ndim == 2


def _check_shapes(bundle: Bundle) -> None:
    arrays, chips = bundle.arrays, bundle.settings.chips
    edges = [edge for chip in chips for edge in chip]
    if edges != sorted(set(edges)) or not edges or edges[0] < 0 or edges[-1] > GRID_PIXELS:
        raise ModelError(f"{bundle.name}: the chips {chips} are not rising ranges on the APOGEE grid.")
    pixels = sum(stop - start for start, stop in chips)

    def width(key: str) -> int:
        return arrays[key].shape[-1] if key in arrays and arrays[key].ndim else 0

    expected: dict[str, tuple[int, ...]] = {"continuum_pixels": (pixels,)}
    names = [network.name for network in bundle.settings.all_networks]
    if len({*names, "surface", "radius", "secondary"}) < len(names) + 3:
        raise ModelError(f"{bundle.name}: two of its networks have one name ({', '.join(names)}).")
    by_pixel = dict.fromkeys(names, len(LABELS)) | {"surface": len(SHARED_LABELS)}
    inputs, layers = dict(by_pixel), dict[str, tuple[int, ...]]()
    for network, count in by_pixel.items():
        hidden = width(f"{network}.b0")
        if network != "surface" and bundle.shares_neurons(network):
            layers[network] = (count, hidden, pixels)
            continue
        expected |= {f"{network}.w0": (pixels, hidden, count), f"{network}.b0": (pixels, hidden)}
        expected |= {f"{network}.w1": (pixels, hidden), f"{network}.b1": (pixels,)}
    for lines in bundle.settings.all_networks:
        radius, secondary = bundle.part_of(lines, "radius"), bundle.part_of(lines, "secondary")
        layers[radius] = (3, width(f"{radius}.b0"), width(f"{radius}.b1"), 1)
        layers[secondary] = (4, width(f"{secondary}.b0"), 2)
        inputs |= {radius: 3, secondary: 4}
    for network, sizes in layers.items():
        for i, (before, after) in enumerate(pairwise(sizes)):
            expected |= {f"{network}.w{i}": (after, before), f"{network}.b{i}": (after,)}
    for network, count in inputs.items():
        expected |= {f"{network}.x_min": (count,), f"{network}.x_max": (count,)}
    for key, shape in expected.items():
        if key not in arrays:
            raise ModelError(f"{bundle.name}: the array {key} is missing.")
        if arrays[key].shape != shape:
            raise ModelError(f"{bundle.name}: {key} has shape {arrays[key].shape}; expected {shape}.")
        if arrays[key].dtype.kind not in "fb" or not np.isfinite(arrays[key]).all():
            raise ModelError(f"{bundle.name}: {key} holds values that are not finite numbers.")


def pack_arrays(arrays: Arrays) -> bytes:
    """As an npz file."""
    # Not with allow_pickle, which numpy before 2.2 takes for one more array.
    np.savez(file := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return file.getvalue()


def unpack_arrays(origin: str, packed: bytes) -> Arrays:
    return _arrays_in(origin, lambda: io.BytesIO(packed))


def read_arrays(path: Path) -> Arrays:
    return _arrays_in(path, lambda: path.open("rb"))


def _arrays_in(origin: Path | str, opened: Callable[[], BinaryIO]) -> Arrays:
    try:
        with opened() as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            # Version 0.5 and earlier stored that option as an array, under numpy 2.0 and 2.1.
            return {key: np.asarray(archive[key]) for key in archive.files if key != "allow_pickle"}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ModelError(f"{origin}: cannot be read ({error}); fetch or copy the model again.") from error


def check_new_model(out: Path) -> None:
    if (out / MANIFEST).exists():
        raise UsageError(f"{out}: a model is already there, and runs may depend on it; choose another folder.")


def save_bundle(bundle: Bundle, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    manifest, weights = pack_bundle(bundle)
    (folder / WEIGHTS).write_bytes(weights)
    (folder / MANIFEST).write_text(manifest, encoding="utf-8")


def pack_bundle(bundle: Bundle) -> tuple[str, bytes]:
    """The contents of its two files: the manifest and the weights."""
    return json.dumps(_manifest_of(bundle), indent=2) + "\n", pack_arrays(_stored_arrays(bundle, {}))


def _stored_arrays(bundle: Bundle, holders: Arrays) -> Arrays:
    """Of a related model, only those that differ from its holder's are stored, each as `role/key`."""
    own = {key: array for key, array in bundle.arrays.items() if not np.array_equal(array, holders.get(key, ()))}
    for role, model in bundle.related.items():
        own |= {f"{role}/{key}": array for key, array in _stored_arrays(model, bundle.arrays).items()}
    return own


def _manifest_of(bundle: Bundle) -> dict[str, Any]:
    stated, whole = bundle.settings.stated(), asdict(bundle.settings)
    # These stand beside the settings, in full. A reader of an older format passes over them.
    beside = {name: whole[name] for name in ("calibration", "networks")}
    needs = {4: bundle.related, 3: stated.keys() & beside.keys(), 2: "evidence_threshold" in stated, 1: True}
    manifest = {
        "format_version": max(version for version, is_needed in needs.items() if is_needed),
        "name": bundle.name,
        "checksum": bundle.checksum,
        "settings": {name: value for name, value in stated.items() if name not in beside},
        **beside,
        "provenance": bundle.provenance,
    } | ({"computed": asdict(bundle.computed)} if bundle.computed else {})
    related = {role: _manifest_of(model) | {"arrays": sorted(model.arrays)} for role, model in bundle.related.items()}
    return manifest | ({"related": related} if related else {})


def _described_by(manifest: dict[str, Any], stored: Arrays, holders: Arrays) -> Bundle:
    """The reverse of `_manifest_of` and `_stored_arrays`."""
    arrays = {key: holders[key] for key in manifest.get("arrays", ()) if key not in stored}
    arrays |= {key: array for key, array in stored.items() if "/" not in key}
    related = {
        role: _described_by(
            own, {k.partition("/")[2]: a for k, a in stored.items() if k.startswith(f"{role}/")}, arrays
        )
        for role, own in manifest.get("related", {}).items()
    }
    computed = Computed(**manifest["computed"]) if "computed" in manifest else None
    settings = _settings_of(_as_tuples(manifest))
    return Bundle(manifest["name"], arrays, settings, manifest["provenance"], computed, **related)


def _as_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_tuples(item) for key, item in value.items()}
    return tuple(_as_tuples(item) for item in value) if isinstance(value, list) else value


def _settings_of(manifest: dict[str, Any]) -> ModelSettings:
    networks = tuple(
        Network(**network | {"calibration": Calibration(**network["calibration"])})
        for network in manifest.get("networks", ())
    )
    calibration = Calibration(**manifest.get("calibration", {}))
    return ModelSettings(**manifest["settings"], calibration=calibration, networks=networks)


def load_bundle(folder: Path) -> Bundle:
    path = folder / MANIFEST
    return _bundle_of(folder, path, lambda: path.read_text(encoding="utf-8-sig"), lambda: read_arrays(folder / WEIGHTS))


def unpack_bundle(origin: str, manifest: str, weights: bytes) -> Bundle:
    """The reverse of `pack_bundle`. Errors name the `origin`."""
    return _bundle_of(origin, origin, lambda: manifest, lambda: unpack_arrays(origin, weights))


def _bundle_of(origin: Path | str, path: Path | str, text: Callable[[], str], arrays: Callable[[], Arrays]) -> Bundle:
    """`path` is the manifest's. The arrays are read only once the format is known."""
    try:
        manifest = json.loads(text())
        if manifest["format_version"] > FORMAT_VERSION:
            raise ModelError(f"{path}: format {manifest['format_version']} needs a newer apobin.")
        bundle, stated = _described_by(manifest, arrays(), {}), manifest["checksum"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ModelError(f"{path}: not a valid model manifest ({error!r}).") from error
    if bundle.checksum != stated:
        raise ModelError(f"{origin}: the model does not match its checksum; copy it again.")
    return bundle
