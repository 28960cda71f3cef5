"""What happens to the tests without the folder of real files. Every download here is from loopback."""

import hashlib
import os
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import real_models
from real_models import MODELS, download, find_model
from servers import free_port

from apobin.models.spectra.published import read_model_folder

TESTS = Path(__file__).parent


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves made-up models in place of the real ones, to a checkout with no real files and an empty cache."""

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            server.asked.append(self.path)

    folder, models = tmp_path / "served", {}
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.asked, server.folder, server.url = [], folder, f"http://127.0.0.1:{server.server_port}"
        for name in MODELS:
            (folder / name).mkdir(parents=True)
            (folder / name / "net.npz").write_text(name)
            models[name] = {f"{server.url}/{name}/net.npz": hashlib.sha256(name.encode()).hexdigest()}
        monkeypatch.setattr(real_models, "MODELS", models)
        monkeypatch.setattr(real_models, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setenv("APOBIN_TEST_DATA", str(tmp_path / "shared"))
        monkeypatch.delenv("APOBIN_OFFLINE")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_models_are_downloaded_once_and_never_by_looking_for_them(server):
    assert (find_model("published-model"), server.asked) == (None, [])
    download()
    download()
    assert [(find_model(name) / "net.npz").read_text() for name in MODELS] == list(MODELS)
    assert len(server.asked) == len(MODELS)


def test_a_damaged_file_is_not_used_and_is_downloaded_again(server):
    download()
    (find_model("second-model") / "net.npz").write_text("cut")
    assert find_model("second-model") is None
    download()
    assert (find_model("second-model") / "net.npz").read_text() == "second-model"


def test_nothing_is_downloaded_offline(server, monkeypatch):
    monkeypatch.setenv("APOBIN_OFFLINE", "1")
    download()
    assert server.asked == []


def test_nothing_is_downloaded_beside_the_real_files(server, tmp_path):
    (tmp_path / "shared/published-model").mkdir(parents=True)
    download()
    assert (server.asked, find_model("second-model")) == ([], tmp_path / "shared/second-model")


@pytest.mark.parametrize("reason", ["a checksum is wrong", "HTTPError", "ConnectionError"])
def test_a_failed_download_is_named_and_leaves_the_other_model_usable(server, capsys, reason):
    if reason == "a checksum is wrong":
        (server.folder / "second-model/net.npz").write_text("tampered")
    elif reason == "HTTPError":
        (server.folder / "second-model/net.npz").unlink()
    else:
        real_models.MODELS["second-model"] = {f"http://127.0.0.1:{free_port()}/net.npz": "0" * 64}
    download()
    assert f"Could not download second-model ({reason})" in capsys.readouterr().out
    assert [find_model(name) is not None for name in ("published-model", "second-model")] == [True, False]


def test_the_real_models_pass_their_checksums_and_load_from_the_cache(shared, published, second, server):
    for name, files in MODELS.items():
        served = {Path(url).name: digest for url, digest in files.items()}
        real_models.MODELS[name] = {f"{server.url}/{name}/{file}": digest for file, digest in served.items()}
        for file in served:
            (server.folder / name / file).symlink_to(shared.absolute() / name / file)
    download()
    folders = find_model("second-model"), find_model("published-model")
    assert read_model_folder(folders[1]).checksum == published.bundle.checksum
    assert read_model_folder(*folders).checksum == second.bundle.checksum


SUITE = """
import pytest
from servers import unavailable

def test_that_runs():
    assert True

@pytest.mark.parametrize("n", [1, 2])
def test_of_real_files(n):
    unavailable("the files are absent")

@pytest.mark.skip(reason="it needs root")
def test_as_root():
    assert False
"""


def last_lines(folder, *options, **environment):
    (folder / "test_suite.py").write_text(SUITE)
    plain = {name: value for name, value in os.environ.items() if name != "CI" and not name.startswith("PYTEST_")}
    path = os.pathsep.join([str(TESTS), *filter(None, [os.environ.get("PYTHONPATH")])])
    command = [sys.executable, "-m", "pytest", "-p", "skips", "--color=no", *options]
    done = subprocess.run(
        command, cwd=folder, env=plain | {"PYTHONPATH": path} | environment, capture_output=True, text=True, check=False
    )
    return done.stdout.splitlines()[-2:]


@pytest.mark.parametrize("processes", ["0", "1"])
def test_the_last_line_says_what_was_skipped_and_follows_pytests_own(tmp_path, processes):
    closing, last = last_lines(tmp_path, "--numprocesses", processes)
    assert "= 1 passed, 3 skipped in " in closing
    assert last == "Not run: 2 tests because the files are absent; 1 test because it needs root. See CONTRIBUTING.md."


def test_missing_files_fail_in_the_full_check(tmp_path):
    closing = last_lines(tmp_path, "-k", "not root", CI="true", APOBIN_TEST_DATABASE_URL="set")[-1]
    assert "= 2 failed, 1 passed, 1 deselected in " in closing
