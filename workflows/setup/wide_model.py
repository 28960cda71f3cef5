"""Finding or downloading the wide model's sources, and building it on this machine."""

import fcntl
import functools
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...models.base.errors import ModelError, NoSuchFileError, UsageError
from ...models.base.words import listed, plural
from ...models.spectra import published, sources
from ...models.spectra.bundle import MANIFEST, Bundle, load_bundle, save_bundle
from ...models.spectra.sources import Source
from ..folders import output_folder
from ..messages import note, progress_bar, tracked

# In bytes: no source is larger. And the most files that are looked at in a folder of sources.
_LARGEST, _MOST_FILES = 5_000_000, 20_000
_SUFFIXES = {Path(source.name).suffix for source in sources.ALL}
# In seconds: how long a download may stay silent.
_TIMEOUT = 20


def find_sources(folders: Iterable[Path]) -> dict[Source, Path]:
    """The source files that lie anywhere in these folders, whatever their names."""
    wanted, found = {source.sha256: source for source in sources.ALL}, dict[Source, Path]()
    for path in (path for folder in folders for path in islice(_files_in(folder), _MOST_FILES)):
        with suppress(OSError):
            if path.is_file() and path.stat().st_size <= _LARGEST:
                digest = hashlib.sha256(path.read_bytes()).hexdigest()
                found |= {wanted[digest]: path} if digest in wanted else {}
        if len(found) == len(wanted):
            break
    return found


def _files_in(folder: Path) -> Iterator[Path]:
    if folder.is_file():
        yield folder
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(parent, name) for name in sorted(names) if Path(name).suffix in _SUFFIXES)


def _retrieve(source: Source, path: Path) -> Path:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
    try:
        pooch.retrieve(source.url, f"sha256:{source.sha256}", path.name, path.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if "SHA256" in str(error) else type(error).__name__
        raise ModelError(f"could not download {source.url} ({reason})") from error
    return path


def _download(absent: list[Source], models: Path) -> dict[Source, Path]:
    """The published files go where `fetch_published` keeps them."""
    return {
        source: _retrieve(
            source, models / ("binspec" if source in sources.PUBLISHED.values() else "sources") / source.name
        )
        for source in tracked(absent, len(absent), "Downloading the model's sources")
    }


def fetch_published(folder: Path, offline: bool, address: str = published.SOURCE) -> Path:
    """Make sure that `folder` holds the published files, each with its known SHA-256."""
    way_out = "Pass --model FOLDER (or set APOBIN_MODEL) with a checkout of kareemelbadry/binspec."
    for name, source in sources.PUBLISHED.items():
        if published.is_published(folder, [name]):
            continue
        if offline:
            raise ModelError(f"The published model is not in {folder}, and downloads are off. {way_out}")
        try:
            _retrieve(source._replace(folder=address), folder / name)
        except ModelError as error:
            raise ModelError(f"The published model is not whole: {error}. {way_out}") from error
    return folder


def gather_sources(folders: Iterable[Path], models: Path, offline: bool) -> dict[Source, Path]:
    """Every source, from these folders or from the home's folder of `models`, into which the rest are downloaded."""
    found = find_sources([*folders, models])
    absent = [source for source in sources.ALL if source not in found]
    if absent and offline:
        names = listed([f"{Path(source.name).name} of {source.repository}" for source in absent], 3)
        raise ModelError(f"it lacks {plural(len(absent), 'file')} ({names}), and downloads are off")
    return found | (_download(absent, models) if absent else {})


def build(found: Mapping[Source, Path]) -> Bundle:
    """The wide model, from its sources. Its pattern comes from those of the M dwarfs that are among them."""
    from ...models.training.cool_pattern import Settl
    from ...models.training.wide_model import wide_model
    from ...survey.spectra.reading import read_target

    base = published.published_bundle({name: found[source] for name, source in sources.PUBLISHED.items()})
    evolved = published.network_arrays("evolved", found[sources.EVOLVED_LINES])
    evolved |= published.network_arrays("evolved_radius", found[sources.EVOLVED_RADIUS])
    settl = Settl.of(*(np.load(found[source], allow_pickle=False) for source in sources.SETTL))
    targets = {source: read_target(source.name, [found[source]]) for source in sources.M_DWARFS if source in found}
    with progress_bar() as bar:
        task = bar.add_task("Building the wide model", total=1)
        bundle = wide_model(base, evolved, settl, {source: t.combined for source, t in targets.items() if t.combined})
        bar.advance(task)
    return bundle


def damage_in(folder: Path) -> str | None:
    """Why the folder does not hold a whole model, if it does not."""
    try:
        load_bundle(folder)
    except ModelError as error:
        return str(error).partition("; ")[0].rstrip(".")
    return None


def save_once(bundle: Bundle, folder: Path) -> None:
    """For a folder of apobin's own. It appears whole or not at all, and of several processes the first wins.

    A damaged model that was there is moved aside.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder.parent, prefix=".") as staged, (folder.parent / ".lock").open("a") as lock:
        save_bundle(bundle, Path(staged) / "model")
        fcntl.flock(lock, fcntl.LOCK_EX)
        if folder.exists():
            if not damage_in(folder):
                return
            shutil.rmtree(aside := folder.with_name(f"{folder.name}.damaged"), ignore_errors=True)
            folder.rename(aside)
        (Path(staged) / "model").rename(folder)


def _home_of_wide(models: Path) -> Path:
    return models / f"wide-{sources.RECIPE}"


def build_into(folder: Path | None, source_folders: Sequence[Path], models: Path, offline: bool) -> Path:
    """Build the wide model in `folder`, or else where the default model is kept. Returns that folder."""
    folder = (folder or _home_of_wide(models)).expanduser().absolute()
    if missing := [path for path in source_folders if not path.exists()]:
        raise NoSuchFileError(f"{missing[0]}: no such folder of sources.")
    is_default, rebuilt = folder == _home_of_wide(models), (folder / MANIFEST).exists()
    if not is_default and not rebuilt and any(output_folder(folder).iterdir()):
        raise UsageError(
            f"{folder}: the folder is not empty. The model's folder comes first, and the sources after it."
        )
    try:
        bundle = build(gather_sources(source_folders, models, offline))
    except ModelError as error:
        raise ModelError(f"The wide model cannot be built: {error}. docs/model.md lists its sources.") from error
    if is_default:
        save_once(bundle, folder)
    elif not rebuilt:
        save_bundle(bundle, folder)
    if published.read_model_folder(folder).checksum != bundle.checksum:
        raise UsageError(f"{folder}: another model is there, and runs may depend on it; choose another folder.")
    return folder


@functools.cache
def default_model(models: Path, offline: bool) -> Path:
    """The wide model, built on first use or if it is damaged; or the published one, if only that is to be had."""
    folder, published_folder = _home_of_wide(models), models / "binspec"
    if folder.exists():
        if not (damage := damage_in(folder)):
            return folder
        note(f"The default model is damaged ({damage}), so it is built again.")
    try:
        found = gather_sources((), models, offline)
    except ModelError as error:
        if not published.is_published(published_folder):
            raise ModelError(
                f"There is no model in {models}: {error}. Pass --model FOLDER (or set APOBIN_MODEL) with a checkout of "
                "kareemelbadry/binspec, or with what `apobin model build` has made on another machine."
            ) from error
        note(
            f"Using the published model, for dwarfs of 4200 to 7000 K only. The wide model cannot be built: {error}. "
            "See `apobin model --help`."
        )
        return published_folder
    save_once(build(found), folder)
    return folder
