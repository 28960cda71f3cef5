"""Choosing targets from a catalog, and fetching their files from a server on loopback."""

import errno
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from servers import APOBIN, Processes, eventually, rows

from apobin.models.base.errors import DownloadError, MissingError, ModelError
from apobin.models.spectra.published import SHA256
from apobin.survey.archive.downloads import Cache
from apobin.survey.archive.prefetch import Prefetcher
from apobin.survey.fits_file import fault_of_download
from apobin.workflows.setup.wide_model import fetch_published

STARS = "dr17/apogee/spectro/redux/dr17/stars/apo25m"


@dataclass
class Unsized:
    """An answer with no Content-Length, sent so many bytes at a time."""

    body: bytes
    piece: int = 10**9


@pytest.fixture
def archive():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            server.open += 1
            server.most_open = max(server.most_open, server.open)
            time.sleep(server.delay)
            server.open -= 1
            answers = server.files.get(self.path[1:], [404])
            answer = answers.pop(0) if len(answers) > 1 else answers[0]
            self.send_response(answer if isinstance(answer, int) else 200)
            if server.retry_after and isinstance(answer, int):
                self.send_header("Retry-After", server.retry_after)
            if isinstance(answer, Unsized):
                self.end_headers()
                with suppress(OSError):
                    for start in range(0, len(answer.body), answer.piece):
                        self.wfile.write(answer.body[start : start + answer.piece])
                        time.sleep(0.02)
                return
            body = answer if isinstance(answer, bytes) else b"x"
            self.send_header("Content-Length", str(100 if answer == "cut" else len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(
            files={},
            asked=[],
            open=0,
            most_open=0,
            delay=0,
            retry_after=None,
            url=f"http://127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr("apobin.survey.archive.retrying._BACKOFF", 0.01)
    return Cache(tmp_path / "cache", 1e6)


def star(apogee_id, teff=5000.0, logg=4.5, raw_logg=4.5, feh=0.0, field="K06", snr=100.0, target2=0):
    return {
        "APOGEE_ID": apogee_id, "FILE": f"apStar-dr17-{apogee_id}.fits", "TELESCOPE": "apo25m", "FIELD": field,
        "TEFF": teff, "LOGG": logg, "FE_H": feh, "FPARAM": [teff, raw_logg, 0, feh], "SNR": snr, "NVISITS": 3,
        "APOGEE2_TARGET2": target2, "J": 10.5, "GAIAEDR3_PARALLAX": 4.0,
    }  # fmt: skip


@pytest.fixture
def catalog(tmp_path):
    stars = [
        star("dwarf"), star("giant", logg=2.0), star("hot", teff=7500.0), star("poor", feh=-1.5),
        star("raw", logg=-9999.99, snr=40.0), star("unknown", logg=np.nan, raw_logg=np.nan),
        star("twice", logg=3.0, snr=50.0), star("twice", field="M67", target2=1 << 9), star("escape", field="../.."),
    ]  # fmt: skip
    Table(stars).write(tmp_path / "allStar.fits.gz")
    return tmp_path / "allStar.fits.gz"


def chosen(done):
    return [line.split()[0] for line in done.out.splitlines()]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], ["dwarf", "raw", "twice"]),
        (["--limit", 1], ["dwarf"]),
        (["--min-snr", 60], ["dwarf", "twice"]),
        (["--min-visits", 6], ["twice"]),
        (["--field", "m67"], ["twice"]),
        (["--logg", ":3"], ["giant"]),
        (["--teff", "7000:", "--feh", ":"], ["hot"]),
    ],
)
def test_the_papers_cuts_and_subsets(apobin, catalog, options, expected):
    assert chosen(apobin("enqueue", "--allstar", catalog, "--dry-run", *options)) == expected


def test_duplicates_merge_and_facts_are_kept(apobin, catalog, database, tmp_path):
    (tmp_path / "ids").write_text("twice\nescape\ngiant\ntypo\n")
    done = apobin("enqueue", "--allstar", catalog, "--ids", tmp_path / "ids", "--mirror", tmp_path)
    assert all(text in done.err for text in ("1 that name no file", "1 that have log g under 4", "Not found: typo"))
    files = [f"{tmp_path}/{STARS}/{field}/apStar-dr17-twice.fits" for field in ("M67", "K06")]
    assert rows(database, "SELECT sources FROM jobs") == [(files,)]
    assert rows(database, "SELECT telluric, j_mag, parallax, survey_logg FROM targets") == [(True, 10.5, 4.0, 4.5)]


def test_astras_summary_leads_to_mwm_files(apobin, tmp_path):
    columns = {"sdss_id": [54391234, 7], "sdss4_apogee_id": ["2M01020304+0506070", ""], "teff": [np.nan, 5000]}
    table = Table(columns | {"raw_teff": [5200.0, 5000], "logg": [4.4, 4.4], "m_h_atm": [0.0, 0.0]})
    fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(table[:0]), fits.table_to_hdu(table)]).writeto(
        tmp_path / "a.fits"
    )
    first, second = apobin("enqueue", "--allstar", tmp_path / "a.fits", "--dry-run").out.splitlines()
    assert first.endswith("/dr19/spectro/astra/0.6.0/spectra/visit/12/34/mwmVisit-0.6.0-54391234.fits")
    assert (first.split()[0], second.split()[0]) == ("2M01020304+0506070", "SDSS7")


def test_astras_version_gives_the_release_and_its_reddening_the_extinction(database, apobin, tmp_path):
    columns = {"sdss_id": [54391234, 7, 8], "ebv": [0.2, 0.2, np.nan], "ebv_flags": [2, 9, 0]}
    table = Table(columns | {"teff": [5000.0] * 3, "logg": [4.4] * 3, "m_h_atm": [0.0] * 3})
    primary = fits.PrimaryHDU(header=fits.Header({"V_ASTRA": "0.8.1"}))
    fits.HDUList([primary, fits.table_to_hdu(table)]).writeto(tmp_path / "a.fits.gz")
    apobin("enqueue", "--allstar", tmp_path / "a.fits.gz")
    found = rows(database, "SELECT sources[1], a_k FROM jobs JOIN targets USING (apogee_id) ORDER BY apogee_id")
    assert found[0][0].endswith("/dr20/spectro/astra/0.8.1/spectra/visit/12/34/mwmVisit-0.8.1-54391234.fits")
    assert [a_k for _, a_k in found] == [pytest.approx(0.0612), pytest.approx(0.0306), None]


@pytest.mark.parametrize("name", ["allStar-r12-excerpt.fits", "allStar-v603-hipparcos.fits.gz"])
def test_real_catalogs_against_a_plain_reading(apobin, shared, name):
    best = {}
    for row in sorted(fits.getdata(shared / "catalogs" / name, 1), key=lambda row: row["SNR"]):
        pairs = zip((row["TEFF"], row["LOGG"], row["FE_H"]), row["FPARAM"][[0, 1, 3]], strict=True)
        if min(labels := [first if first > -900 else raw for first, raw in pairs]) > -900:
            best[row["APOGEE_ID"]] = labels
    dwarfs = sorted(
        k for k, (teff, logg, feh) in best.items() if 4200 <= teff <= 7000 and logg >= 4 and -1 <= feh <= 0.5
    )
    assert dwarfs
    assert chosen(apobin("enqueue", "--allstar", shared / "catalogs" / name, "--dry-run")) == dwarfs


def test_a_catalog_that_is_cut_short(apobin, tmp_path):
    Table([star(str(n)) for n in range(200)]).write(tmp_path / "a.fits")
    os.truncate(tmp_path / "a.fits", 9000)
    assert "ends inside its table" in apobin("enqueue", "--allstar", tmp_path / "a.fits", "--dry-run").err


def test_run_downloads_what_the_mirror_lacks(archive, database, survey, tmp_path, monkeypatch):
    monkeypatch.delenv("APOBIN_OFFLINE")
    mirrored, served, absent = list(survey.files)[:3]
    Table([star(mirrored), star(served, target2=1 << 9), star(absent)]).write(tmp_path / "allStar.fits")
    (tmp_path / STARS / "K06").mkdir(parents=True)
    (tmp_path / STARS / f"K06/apStar-dr17-{mirrored}.fits").symlink_to(survey.files[mirrored])
    archive.files[f"{STARS}/K06/apStar-dr17-{served}.fits"] = [503, survey.files[served].read_bytes()]
    options = ["--allstar", tmp_path / "allStar.fits", "--mirror", tmp_path, "--archive-url", archive.url]
    assert subprocess.run([*APOBIN, "run", *options], check=False).returncode == 1
    assert rows(database, "SELECT cause FROM jobs ORDER BY apogee_id") == [(None,), (None,), ("not_found",)]
    assert rows(database, "SELECT apogee_id FROM results WHERE 'telluric' = ANY(flags)") == [(served,)]
    assert len(archive.asked) == 3


def test_passing_faults_are_retried_and_leave_no_part(archive, cache):
    archive.files |= {"good": [503, "cut", b"whole"], "bad": ["cut"]}
    assert (
        cache.local(f"{archive.url}/good").read_bytes() == cache.local(f"{archive.url}/good").read_bytes() == b"whole"
    )
    with pytest.raises(DownloadError, match="4 times over"):
        cache.local(f"{archive.url}/bad")
    with pytest.raises(MissingError, match="404"):
        cache.local(f"{archive.url}/../absent")
    assert [archive.asked.count(path) for path in ("/good", "/bad", "/absent")] == [3, 4, 1]
    assert [path.name for path in cache.folder.rglob("*") if path.is_file() and path.suffix != ".lock"] == ["good"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda whole: b"<!doctype html><h1>Down for maintenance</h1>", "sent a web page"),
        (lambda whole: Unsized(b"Back soon."), "sent something else"),
        (lambda whole: Unsized(b""), "cut short after 0 bytes"),
        (lambda whole: Unsized(whole[:50_000]), "cut short after 50,000 bytes"),
        (lambda whole: Unsized(whole[: whole.rindex(b"XTENSION")]), "cut short"),
        (lambda whole: Unsized(whole + whole[-2880:][:100]), "cut short"),
        (lambda whole: Unsized(whole, 1), "too slow"),
    ],
)
def test_a_download_that_only_looks_good_is_tried_again_and_its_cause_named(archive, cache, survey, fault, cause):
    whole, cache.timeout = next(iter(survey.files.values())).read_bytes(), 0.3
    archive.files |= {"passing.fits": [fault(whole), Unsized(whole)], "lasting.fits": [fault(whole)]}
    assert cache.local(f"{archive.url}/passing.fits").read_bytes() == whole
    with pytest.raises(DownloadError, match=f"{cause}.*4 times over"):
        cache.local(f"{archive.url}/lasting.fits")
    assert not list(cache.folder.rglob("lasting.fits"))


def test_every_real_spectrum_counts_as_a_whole_download(shared):
    paths = [*shared.glob("spectra/**/*Star*.fits*"), *shared.glob("cool-model/*.fits")]
    assert len(paths) > 10 and {fault_of_download(path) for path in paths} == {None}


def test_a_trickle_is_not_blamed_on_the_fit(archive, database, own_redis, apobin, survey, tmp_path, monkeypatch):
    monkeypatch.delenv("APOBIN_OFFLINE")
    monkeypatch.setenv("APOBIN_BROKER_URL", own_redis.url)
    name, path = next(iter(survey.files.items()))
    Table([star(name)]).write(tmp_path / "allStar.fits")
    archive.files[f"{STARS}/K06/apStar-dr17-{name}.fits"] = [Unsized(path.read_bytes(), 1), path.read_bytes()]
    apobin("enqueue", "--allstar", tmp_path / "allStar.fits", "--archive-url", archive.url)
    with Processes(tmp_path) as processes:
        processes.start(*APOBIN, "scheduler")
        processes.start(*APOBIN, "worker", "-j", 1, "--time-limit", 6)
        ((state, cause, error),) = eventually(
            lambda: rows(database, "SELECT state, cause, error FROM jobs WHERE error > ''")
        )
        assert (state, cause) == ("waiting", "download") and "the download was too slow" in error
        rows(database, "UPDATE jobs SET not_before = NULL")
        eventually(lambda: rows(database, "SELECT apogee_id FROM results") == [(name,)])


def test_a_silent_server_times_out_and_offline_asks_nothing(archive, cache):
    archive.delay, cache.timeout = 0.5, 0.05
    with pytest.raises(DownloadError, match="silent for too long"):
        cache.local(f"{archive.url}/slow")
    cache.offline = True
    with pytest.raises(MissingError, match="downloads are off"):
        cache.local(f"{archive.url}/other")
    assert set(archive.asked) == {"/slow"}


def test_parallelism_and_size_are_bounded(archive, cache):
    archive.files |= {str(n): [bytes(300_000)] for n in range(9)}
    archive.delay, cache.parallel = 0.1, 2
    with ThreadPoolExecutor(8) as pool:
        paths = list(pool.map(cache.local, [f"{archive.url}/{n}" for n in range(8)]))
    assert archive.most_open <= 2
    for age, path in enumerate(paths):
        os.utime(path, (1000 + age, 1000 + age))
    cache.local(f"{archive.url}/8")
    assert [path.exists() for path in paths] == [False] * 6 + [True] * 2


def test_the_published_model_is_checked_when_downloaded(archive, shared, tmp_path):
    archive.files |= {name: [(shared / "published-model" / name.split("/")[1]).read_bytes()] for name in SHA256}
    archive.files[next(iter(SHA256))].insert(0, b"tampered")
    with pytest.raises(ModelError, match="downloads are off"):
        fetch_published(tmp_path, True, f"{archive.url}/")
    with pytest.raises(ModelError, match="checksum is wrong"):
        fetch_published(tmp_path, False, f"{archive.url}/")
    fetch_published(tmp_path, False, f"{archive.url}/")
    assert fetch_published(tmp_path, True) == tmp_path


def test_403_is_tried_again_and_retry_after_is_obeyed(archive, cache, monkeypatch):
    slept, real = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: slept.append(seconds) if seconds > 1 else real(seconds))
    archive.files, archive.retry_after = {"a": [403, 429, b"data"], "b": [503]}, "7"
    assert cache.local(f"{archive.url}/a").read_bytes() == b"data"
    assert slept == [7, 7]
    archive.retry_after = formatdate(time.time() + 900, usegmt=True)
    with pytest.raises(DownloadError) as failure:
        cache.local(f"{archive.url}/b")
    assert (failure.value.wait, archive.asked.count("/b")) == (pytest.approx(900, abs=60), 1)


def test_allstar_lite_leads_to_the_files_of_the_full_catalog(shared, apobin, tmp_path):
    full = shared / "catalogs/allStar-r12-excerpt.fits"
    table = Table(fits.getdata(full, 1))
    table.remove_columns(["FILE", "LOCATION_ID", "APSTAR_ID", "ASPCAP_ID", "TARGET_ID", "FPARAM"])
    table.write(tmp_path / "allStarLite-r12-l33.fits")
    lite, whole = (apobin("enqueue", "--allstar", path, "--dry-run").out for path in (*tmp_path.glob("all*"), full))
    assert (lite, lite.count("apStar-r12-")) == (whole, 9)


def test_the_next_files_come_while_one_is_used_and_each_keeps_its_error(archive, cache):
    archive.files, archive.delay = {str(n): [b"%d" % n] for n in range(10) if n != 3}, 0.1
    urls, files = [f"{archive.url}/{n}" for n in range(10)], Prefetcher(cache)
    with files.fetching(urls):
        eventually(lambda: len(archive.asked) == len(urls))
        with pytest.raises(MissingError, match="/3: the archive answered 404"):
            files.local(urls.pop(3))
        assert b"".join(files.local(url).read_bytes() for url in urls) == b"012456789"
    assert len(archive.asked) == 10 and 1 < archive.most_open <= cache.parallel


def test_a_long_retry_after_holds_for_the_other_files_too(archive, cache):
    archive.files, archive.retry_after = {"a": [429], "b": [b"data"]}, "600"
    for name in "ab":
        with pytest.raises(DownloadError) as raised:
            cache.local(f"{archive.url}/{name}")
        assert raised.value.wait == pytest.approx(600, abs=20)
    assert archive.asked == ["/a"]


def test_the_cache_makes_room_on_a_disk_that_is_smaller_than_its_limit(archive, cache, monkeypatch):
    def download(url, path, real=cache._download):
        if list(cache.folder.glob("*/old")):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(url, path)

    archive.files |= {"old": [b"old"], "new": [b"new"]}
    os.utime(cache.local(f"{archive.url}/old"), (1000, 1000))
    monkeypatch.setattr(cache, "_download", download)
    assert cache.local(f"{archive.url}/new").read_bytes() == b"new"
