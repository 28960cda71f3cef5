"""Where the tests find real files and models. Run as a script, it downloads the models that are not at hand.

Tests may reach only loopback, so `make test` runs this before them.
"""

import os
from pathlib import Path

import platformdirs
import pooch

from apobin.models.spectra import sources
from apobin.workflows.setup.settings import Settings
from apobin.workflows.setup.wide_model import find_sources

_NETWORKS = {"published-model": list(sources.PUBLISHED.values()), "second-model": [sources.EVOLVED_LINES]}
_OTHERS = [source for source in sources.ALL if not any(source in own for own in _NETWORKS.values())]
# Each folder's files, as the SHA-256 of each address.
MODELS = {
    name: {source.url: source.sha256 for source in own} for name, own in (_NETWORKS | {"wide-sources": _OTHERS}).items()
}


def shared_folder():
    folder = Path(os.environ.get("APOBIN_TEST_DATA", Path(__file__).absolute().parents[2] / "shared"))
    return folder if (folder / "published-model").is_dir() else None


def cache_folder():
    return platformdirs.user_cache_path("apobin") / "test-models"


def find_model(name):
    """The model's folder among the real files, or else in the cache if it is whole there. Nothing is downloaded."""
    if shared := shared_folder():
        return shared / name
    return None if _lacking(name) else cache_folder() / name


def find_wide_sources():
    """Where each source of the wide model lies, or None if any is absent."""
    found = find_sources([shared_folder() or cache_folder()])
    return found if len(found) == len(sources.ALL) else None


def _lacking(name):
    """The address, digest and place in the cache of each file that is absent or damaged."""
    files = [(url, digest, cache_folder() / name / url.rpartition("/")[2]) for url, digest in MODELS[name].items()]
    return [(url, digest, path) for url, digest, path in files if not path.is_file() or pooch.file_hash(path) != digest]


def download():
    """A failure is only reported, since the tests that need no model can still run."""
    if shared_folder() or Settings.from_environment().offline:
        return
    for name in MODELS:
        try:
            for url, digest, path in _lacking(name):
                pooch.retrieve(url, f"sha256:{digest}", path.name, path.parent)
        except (OSError, ValueError) as error:
            reason = "a checksum is wrong" if "SHA256" in str(error) else type(error).__name__
            print(f"Could not download {name} ({reason}), so the tests that need it will be skipped.")
            return


if __name__ == "__main__":
    download()
