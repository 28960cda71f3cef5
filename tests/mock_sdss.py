"""The SDSS archive, SkyServer and SIMBAD's name service, on loopback."""

import base64
import csv
import io
import re
import threading
import zlib
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from astropy.coordinates.name_resolve import sesame_url
from astropy.table import Table

CATALOG = "/dr17/apogee/spectro/aspcap/dr17/synspec_rev1/allStar-dr17-synspec_rev1.fits"
STARS = "/dr17/apogee/spectro/redux/dr17/stars/apo25m"
PAIR, SINGLE, GAIA = "2M00000010+0000000", "2M00000001+0000000", 2101910837301234567
PLACES = {PAIR: (292.1023, -0.2522), SINGLE: (10.0, 20.0)}


def row_of(name, **changes):
    ra, dec = PLACES.get(name, (100.0, 50.0))
    return {
        "APOGEE_ID": name, "FILE": f"apStar-dr17-{name}.fits", "TELESCOPE": "apo25m", "FIELD": "K06", "NVISITS": 4,
        "RA": ra, "DEC": dec, "TEFF": 5800.0, "LOGG": 4.4, "FE_H": 0.0, "SNR": 150.0, "H": 10.0,
        "GAIAEDR3_SOURCE_ID": GAIA + (name != PAIR), "GAIAEDR3_PARALLAX": 4.0, "GAIAEDR3_PARALLAX_ERROR": 0.02,
        "GAIAEDR3_PMRA": 0.0, "GAIAEDR3_PMDEC": 0.0,
    } | changes  # fmt: skip


def catalog_of(rows):
    Table(rows).write(file := io.BytesIO(), format="fits")
    return file.getvalue()


def _skyserver_answer(query, rows):
    """As in DR17, the two tables' target_id do not match, and apogeeObject may have a star twice."""
    names = [column.strip()[2:].strip("[]") for column in query[6 : query.index(" FROM")].split(",")]
    box = {axis: ends for axis, *ends in re.findall(r"s\.(ra|dec) BETWEEN (\S+) AND (\S+)", query)}
    writer = csv.DictWriter(answer := io.StringIO(), names, "null", "ignore")
    writer.writeheader()
    for row in ({key.lower(): value for key, value in each.items()} for each in rows):
        if row["apogee_id"] in query or (box and all(float(a) < row[axis] < float(b) for axis, (a, b) in box.items())):
            writer.writerows([row | {"h": "null"}, *[row] * ("target_id" not in query)])
    return f"#Table1\n{answer.getvalue()}".encode()


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self._answer(unquote(self.path), 0)

    def do_GET(self):
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.asked.append((path := unquote(self.path), start))
        with suppress(ConnectionError):
            self.wfile.write(self._answer(path, start)[: self.server.cut])
        self.server.down |= self.server.cut is not None

    def _answer(self, path, start):
        server, login = self.server, base64.b64decode(self.headers.get("Authorization", "Basic ")[6:]).decode()
        server.logins.append(login)
        body = server.files.get(path, b"#! Nothing found" if path.startswith("/sesame") else None)
        if path.startswith("/sql?"):
            if server.drops:
                server.drops -= 1
                return b""
            body = _skyserver_answer(parse_qs(urlsplit(self.path).query)["cmd"][0], server.rows)
        if body is None or server.down or server.login not in (None, login) or start >= len(body):
            self.send_error(503 if server.down else 404 if body is None else 416 if start else 401)
            return b""
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body) - start))
        if server.etags:
            self.send_header("ETag", f'"{zlib.crc32(body)}"')
        self.end_headers()
        return body[start:]

    def log_message(self, *_):
        pass


@pytest.fixture
def sdss(survey, toy_folder, monkeypatch):
    """With `cut`, an answer breaks off after so many bytes, and the server is then `down`.

    SkyServer `drops` so many connections. With a `login`, as user:password, the archive wants it.
    """
    rows = [row_of(name) for name in PLACES]
    files = {f"{STARS}/K06/apStar-dr17-{name}.fits": survey.files[name].read_bytes() for name in PLACES}
    files[CATALOG] = catalog_of([row | {"UNUSED": [0.0] * 20_000} for row in rows])
    files["/sesame/SNV?KIC 6778289"] = b"%J 292.10250 -0.25200 = 19:28:24.6\n"
    monkeypatch.delenv("APOBIN_OFFLINE")
    monkeypatch.setenv("APOBIN_MODEL", str(toy_folder))
    monkeypatch.setattr("apobin.survey.archive.retrying._BACKOFF", 0.0)
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        vars(server).update(files=files, rows=rows, asked=[], logins=[], url=f"http://127.0.0.1:{server.server_port}")
        vars(server).update(cut=None, down=False, drops=0, login=None, etags=True)
        monkeypatch.setenv("APOBIN_ARCHIVE_URL", server.url)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with sesame_url.set([f"{server.url}/sesame/"]):
            yield server
        server.shutdown()
