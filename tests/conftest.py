from apobin.cli.main import main, use_one_thread

use_one_thread()

import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from mock_sdss import sdss  # noqa: F401
from real_models import find_model, find_wide_sources, shared_folder
from servers import SPAWNING, Postgres, Redis, fresh_database, rows, unavailable
from skips import pytest_unconfigure  # noqa: F401

from apobin.db.connection import connect
from apobin.db.schema import migrate
from apobin.models.fitting.engine import Engine
from apobin.models.simulation.observing import observe
from apobin.models.simulation.systems import demo_systems
from apobin.models.spectra.bundle import save_bundle
from apobin.models.spectra.published import read_model_folder
from apobin.models.spectra.synthetic import synthetic_bundle
from apobin.survey.spectra.apstar_writer import write_apstar
from apobin.workflows.setup.wide_model import build

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith("APOBIN_") and "_TEST_" not in name]:
    del os.environ[name]


@pytest.fixture(autouse=True)
def private_home(tmp_path, monkeypatch):
    monkeypatch.setenv("APOBIN_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("APOBIN_OFFLINE", "1")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))


@pytest.fixture
def spawning(monkeypatch):
    """Workers spawn their processes, as on macOS."""
    monkeypatch.setenv("PYTHONPATH", str(SPAWNING), prepend=os.pathsep)


@pytest.fixture(scope="session")
def shared():
    if (folder := shared_folder()) is None:
        unavailable("the folder of real files is not beside the checkout")
    return folder


def model_folder(name):
    if (folder := find_model(name)) is None:
        unavailable("the spectral models have not been downloaded")
    return folder


@pytest.fixture(scope="session")
def published():
    return Engine(read_model_folder(model_folder("published-model")))


@pytest.fixture(scope="session")
def second():
    """An independent network, to make stars that the published one fits imperfectly."""
    return Engine(read_model_folder(model_folder("second-model"), model_folder("published-model")))


@pytest.fixture(scope="session")
def wide_sources():
    if not (found := find_wide_sources()):
        unavailable("the spectral models have not been downloaded")
    return found


@pytest.fixture(scope="session")
def wide_folder(wide_sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    save_bundle(build(wide_sources), folder)
    return folder


@pytest.fixture(scope="session")
def wide(wide_folder):
    return Engine(read_model_folder(wide_folder))


@pytest.fixture(scope="session")
def toy():
    return Engine(synthetic_bundle())


@pytest.fixture(scope="session")
def toy_folder(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    save_bundle(toy.bundle, folder)
    return folder


@pytest.fixture(scope="session")
def survey(toy, tmp_path_factory):
    """A folder of simulated apStar files of every class, and each star's class and truth."""
    folder, rng = tmp_path_factory.mktemp("survey"), np.random.default_rng(5)
    stars = {f"2M000000{n:02}+0000000": system for n, system in enumerate(demo_systems(toy, rng))}
    files = {name: write_apstar(observe(name, toy.emulator, truth, rng), folder) for name, (_, truth) in stars.items()}
    return SimpleNamespace(folder=folder, stars=stars, files=files)


@pytest.fixture
def apobin(monkeypatch, capsys):
    """Runs a command in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["apobin", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def own_postgres(tmp_path_factory):
    with Postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server


@pytest.fixture
def own_redis(tmp_path):
    with Redis(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def migrated(own_postgres):
    """The name of a database to copy, which is much quicker than migrating each."""
    with fresh_database(own_postgres.url) as url:
        migrate(engine := connect(url, pooled=False))
        yield engine.url.database


@pytest.fixture
def database(own_postgres, migrated, toy_folder, monkeypatch):
    """A migrated database of the test's own, which the commands use too."""
    with fresh_database(own_postgres.url, migrated) as url:
        monkeypatch.setenv("APOBIN_DATABASE_URL", url)
        monkeypatch.setenv("APOBIN_MODEL", str(toy_folder))
        engine = connect(url, pooled=False)
        rows(engine, "UPDATE installation SET catalog_id = gen_random_uuid()")
        yield engine


@pytest.fixture(params=["own servers", "the machine's servers"])
def any_servers(request, toy_folder, monkeypatch):
    """An empty database and a broker."""
    if request.param == "own servers":
        admin, broker = (request.getfixturevalue(name).url for name in ("own_postgres", "own_redis"))
    elif "APOBIN_TEST_DATABASE_URL" in os.environ:
        admin, broker = os.environ["APOBIN_TEST_DATABASE_URL"], os.environ["APOBIN_TEST_BROKER_URL"]
    else:
        pytest.skip("APOBIN_TEST_DATABASE_URL and APOBIN_TEST_BROKER_URL are not set")
    with fresh_database(admin) as url:
        monkeypatch.setenv("APOBIN_DATABASE_URL", url)
        monkeypatch.setenv("APOBIN_BROKER_URL", broker)
        monkeypatch.setenv("APOBIN_MODEL", str(toy_folder))
        yield connect(url, pooled=False)
