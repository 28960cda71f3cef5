"""Building the wide model, and what becomes of runs, tables and older models under it."""

import csv
import json
import os
import shutil
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from astropy.table import Table
from in_process import work
from servers import APOBIN, rows

from apobin import load_model
from apobin.models.base.errors import ModelError
from apobin.models.spectra import sources
from apobin.models.spectra.bundle import Computed, load_bundle, save_bundle
from apobin.models.training import cool_network, cool_pattern
from apobin.workflows.setup import wide_model

# The same on every machine. If a change to the model moves it, raise sources.RECIPE.
CHECKSUM = "6578fba16872dba95ff08b406bc7cf8c4efdebb651b0b79b3db990b278de73c5"


@pytest.fixture
def archive(wide_sources, monkeypatch):
    """A server on loopback in place of every source's own. Its `damaged` files come back wrong."""
    by_path, requests, damaged = {f"/{source.sha256}": path for source, path in wide_sources.items()}, [], set()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            body = b"under maintenance" if self.path[1:] in damaged else by_path[self.path].read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(
            sources.Source, "url", property(lambda s: f"http://127.0.0.1:{server.server_port}/{s.sha256}")
        )
        monkeypatch.delenv("APOBIN_OFFLINE")
        server.requests, server.damaged = requests, damaged
        yield server
        server.shutdown()


def put_published_files(wide_sources, folder):
    folder.mkdir(parents=True)
    for source in sources.PUBLISHED.values():
        shutil.copy(wide_sources[source], folder)


def test_the_addresses_are_those_of_the_pinned_commits():
    assert next(iter(sources.M_DWARFS)).url == (
        "https://raw.githubusercontent.com/jbirky/apogee_tools/96b061691f7db8522a00619aa3229448a6e473d8/"
        "libraries/apstar_data/apStar-r6-2M07140394%2B3702459.fits"
    )


def test_build_finds_its_sources_by_checksum_and_downloads_only_the_rest(wide_sources, archive, apobin, tmp_path):
    absent = {sources.EVOLVED_RADIUS, sources.SETTL[0]}
    (tmp_path / "mine/deep").mkdir(parents=True)
    for n, (source, path) in enumerate(wide_sources.items()):
        if source not in absent:
            shutil.copy(path, tmp_path / f"mine/deep/renamed-{n}{path.suffix}")
    done = apobin("model", "build", tmp_path / "out", tmp_path / "mine", "--json")
    assert (done.code, json.loads(done.out)["checksum"]) == (0, CHECKSUM)
    assert sorted(archive.requests) == sorted(f"/{source.sha256}" for source in absent)


def test_the_first_use_builds_it_and_the_second_asks_for_nothing(archive, tmp_path):
    assert load_model().bundle.checksum == CHECKSUM
    wide_model.default_model.cache_clear()
    assert load_model().bundle.checksum == CHECKSUM
    assert len(archive.requests) == len(sources.ALL)


@pytest.mark.parametrize("damage", ["cut short", "no manifest"])
def test_a_damaged_default_model_is_built_again(archive, wide, wide_folder, tmp_path, monkeypatch, capsys, damage):
    monkeypatch.setattr(wide_model, "build", lambda _: wide.bundle)
    folder = shutil.copytree(wide_folder, tmp_path / f"home/models/wide-{sources.RECIPE}")
    os.truncate(folder / "weights.npz", 100_000) if damage == "cut short" else (folder / "model.json").unlink()
    assert load_model().bundle.checksum == load_bundle(folder).checksum == CHECKSUM
    assert "The default model is damaged" in capsys.readouterr().err


def test_a_wrong_download_leaves_the_published_model_and_says_so(archive, published, capsys):
    archive.damaged.add(sources.EVOLVED_LINES.sha256)
    assert load_model().bundle.checksum == published.bundle.checksum
    assert "its checksum is wrong" in capsys.readouterr().err


def test_offline_with_only_the_published_files_it_works_as_before_and_says_so_once(wide_sources, shared, tmp_path):
    put_published_files(wide_sources, tmp_path / "home/models/binspec")
    stars = [shared / "spectra/dwarfs/2M19485057+5005279", shared / "spectra/cool"]
    done = subprocess.run([*APOBIN, "run", *stars, "-j", "1"], capture_output=True, text=True, check=True)
    assert done.stderr.count("Using the published model") == 1
    assert "binspec-" in done.stdout and "3 done" in done.stdout


def test_offline_with_nothing_the_error_gives_the_way_out(apobin, tmp_path):
    message = apobin("model", "build", tmp_path / "out").err
    assert "downloads are off" in message and "of kareemelbadry/binspec" in message
    with pytest.raises(ModelError, match=r"downloads are off\. Pass --model"):
        load_model()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["build", "full"], "the folder is not empty"),
        (["build", "out", "nowhere"], "no such folder of sources"),
        (["show", "full", "full"], "Only `model build` takes"),
    ],
)
def test_a_wrong_call_changes_nothing(apobin, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "full").mkdir()
    (tmp_path / "full/notes.txt").write_text("mine")
    done = apobin("model", *arguments)
    assert (done.code, message in done.err, len(list((tmp_path / "full").iterdir()))) == (2, True, 1)


def test_other_rounding_gives_the_same_checksum_and_the_same_spectra(wide_sources, wide, monkeypatch):
    rng, normalised = np.random.default_rng(0), cool_pattern.normalised

    def rounded_otherwise(*arguments):
        flux = normalised(*arguments)
        return flux * (1 + 1e-13 * rng.normal(size=len(flux)))

    for module in (cool_pattern, cool_network):
        monkeypatch.setattr(module, "normalised", rounded_otherwise)
    other = wide_model.build(wide_sources)
    assert not np.array_equal(other.arrays["cool.w1"], wide.bundle.arrays["cool.w1"])
    assert other.checksum == wide.bundle.checksum == CHECKSUM
    star = [3300, 4.9, 0, 0, 5]
    ours, theirs = (engine.rivals[0].emulator(star, [0.0]).numpy() for engine in (wide, type(wide)(other)))
    assert np.abs(ours - theirs).max() < 1e-5


def test_a_changed_or_damaged_cool_network_is_another_model(wide, tmp_path):
    arrays = wide.bundle.arrays | {"cool.b1": wide.bundle.arrays["cool.b1"] + 1e-9}
    assert replace(wide.bundle, arrays=arrays).checksum != CHECKSUM
    other_recipe = Computed.of(wide.bundle.arrays, "cool", "recipe 0")
    assert replace(wide.bundle, computed=other_recipe).checksum != CHECKSUM
    save_bundle(wide.bundle, tmp_path)
    np.savez(tmp_path / "weights.npz", **arrays)
    with pytest.raises(ModelError, match="does not match its checksum"):
        load_bundle(tmp_path)


def test_an_unfinished_run_of_the_published_model_finishes_under_the_wide_one(
    database, shared, wide_folder, published, apobin, tmp_path, monkeypatch
):
    stars = [shared / "spectra/dwarfs/2M13012770+5754582", shared / "spectra/cool"]
    apobin("enqueue", *stars, "--model", shared / "published-model")
    monkeypatch.setenv("APOBIN_MODEL", str(wide_folder))
    subprocess.run([*APOBIN, "run", "-j", "1"], check=True)
    assert rows(database, "SELECT model_checksum FROM runs") == [(published.bundle.checksum,)]
    classes = rows(database, "SELECT class, 'q_upper_limit' = ANY(flags) FROM results ORDER BY apogee_id")
    assert classes == [("unclassified", False), ("unclassified", False), ("sb2", True)]
    assert apobin("plot", "2M13012770+5754582", "--out", tmp_path).code == 0


def test_every_kind_of_star_reaches_the_catalogs_the_plots_and_the_site(database, wide, wide_folder, apobin, tmp_path):
    model, kinds = ("--model", wide_folder), ("single", "giant_pair", "subgiant_pair", "cool_dwarf_pair")
    for seed, kind in enumerate(kinds):
        assert apobin("simulate", tmp_path / kind, "--kind", kind, "--count", 2, "--seed", seed, *model).code == 0
    apobin("enqueue", *(tmp_path / kind for kind in kinds), *model)
    work(database)
    types = dict(rows(database, "SELECT apogee_id, star_type FROM results"))
    assert [types[f"SIM{seed}-000001"] for seed in range(4)] == ["dwarf", "giant", "subgiant", "cool_dwarf"]
    catalogs = " UNION ALL ".join(f"SELECT apogee_id, star_type FROM {t}" for t in ("single_stars", "sb1", "sb2"))
    assert sorted(rows(database, catalogs)) == rows(database, "SELECT apogee_id, star_type FROM results ORDER BY 1")

    done = apobin("export", tmp_path / "out", "--format", "published", "--format", "csv")
    assert (done.code, "outside the paper's range" in done.err) == (0, True)
    with (tmp_path / "out/flags.csv").open() as file:
        exported = {row["apogee_id"] for row in csv.DictReader(file)}
    # A subgiant with a companion may pass for a dwarf, and the paper's method then classes it.
    assert exported - {"SIM2-000001", "SIM2-000002"} == {name for name in types if types[name] == "dwarf"}
    assert "SIM3" in (tmp_path / "out/sb2.csv").read_text()
    assert apobin("plot", "SIM1-000001", "SIM2-000001", "SIM3-000001", "--out", tmp_path / "plots", *model).code == 0
    assert apobin("report", tmp_path / "site", "--pages", 0, *model).code == 0
    assert apobin("validate", *(tmp_path / kind for kind in kinds), *model).code == 0


def test_the_papers_cuts_say_what_they_leave_out_and_all_stars_takes_it(shared, wide_folder, apobin, monkeypatch):
    path = shared / "catalogs/allStar-r12-excerpt.fits"
    call = ("enqueue", "--allstar", path, "--dry-run", "--model", wide_folder)
    paper, every = apobin(*call), apobin(*call, "--all-stars")
    chosen = [{line.split()[0] for line in done.out.splitlines()} for done in (paper, every)]
    table = Table.read(path)
    giants = table[(table["LOGG"] > 1.5) & (table["LOGG"] < 3) & (table["TEFF"] > 4000) & (table["FE_H"] > -0.9)]
    giants = {name.strip() for name in giants["APOGEE_ID"].astype(str)}
    assert len(giants) > 5 and giants <= chosen[1] - chosen[0] and chosen[0] < chosen[1]
    assert {name.strip() for name in table[table["TEFF"] < 3800]["APOGEE_ID"].astype(str)} & chosen[1]
    assert "The paper's cuts left out" in paper.err and "--all-stars" in paper.err and "--all-stars" not in every.err
    monkeypatch.setenv("APOBIN_ALL_STARS", "1")
    assert apobin(*call).out == every.out
