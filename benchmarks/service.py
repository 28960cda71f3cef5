"""The service at scale, on servers of its own.

python benchmarks/service.py queue WORK [--targets 1000000]
python benchmarks/service.py soak WORK --model DIR [--targets 5000]
python benchmarks/service.py throughput WORK --model DIR [--targets 5000] [--repeats 3]
python benchmarks/service.py downloads WORK --model DIR [--targets 2000] [--repeats 3]
python benchmarks/service.py ceiling WORK --model DIR [--targets 2000]
python benchmarks/service.py review WORK --model DIR [--targets 240000]

WORK is a scratch folder. `queue` writes a 3 GB catalog there, and the others simulated spectra.
"""

import argparse
import multiprocessing
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import cycle, pairwise
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
import numpy as np
import psutil
import redis
import requests
from astropy.io import fits
from astropy.table import Table
from sqlalchemy import text
from turns import in_turns

from apobin.db import jobs, progress, tables
from apobin.db.connection import connect
from apobin.db.results import Fitted, Outcome, store_outcomes
from apobin.embedded.broker import embedded_broker
from apobin.embedded.postgres import embedded_postgres
from apobin.embedded.processes import child
from apobin.scheduler.feeder import pack
from apobin.survey.archive.paths import apstar_path
from apobin.survey.spectra.files import group_by_star
from apobin.worker.broker import Broker
from apobin.workflows.fitting.batch import Options, fit_files

APOBIN = [sys.executable, "-P", "-m", "apobin.cli"]
ROW_BYTES = 3000
# In seconds: how long the mock archive holds each file back.
DELAY = 0.1
# In seconds: how long each of two commands that are compared runs at a time.
TURN = 5.0
DWARF = {"TEFF": 5500.0, "LOGG": 4.4, "FE_H": 0.0, "SNR": 100.0}


def timed(*arguments):
    """Wall seconds, and the peak memory in MB."""
    started = time.monotonic()
    process = subprocess.Popen([*APOBIN, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.monotonic() - started, usage.ru_maxrss / 1000


@contextmanager
def servers(work):
    with embedded_postgres(work / f"home-{time.time_ns()}") as url, embedded_broker() as broker_url:
        os.environ.update(APOBIN_DATABASE_URL=url, APOBIN_BROKER_URL=broker_url, APOBIN_HOME=str(work))
        timed("migrate")
        yield connect(url), broker_url


def write_catalog(path, count):
    """Dwarfs only, in rows as wide as the survey's."""
    formats = {"APOGEE_ID": "18A", "FILE": "64A", "TELESCOPE": "6A", "FIELD": "20A", "TEFF": "E", "LOGG": "E"}
    formats |= {"FE_H": "E", "SNR": "E", "RA": "D", "DEC": "D", "J": "E", "K": "E", "REST": f"{ROW_BYTES - 148}B"}
    table = fits.BinTableHDU.from_columns([fits.Column(*column) for column in formats.items()])
    table.header["NAXIS2"] = count
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + table.header.tostring()).encode())
        for start in range(0, count, 10_000):
            rows = np.zeros(min(10_000, count - start), table.columns.dtype.newbyteorder(">"))
            ids = [f"2M{n:08}+0000000" for n in range(start, start + len(rows))]
            rows["APOGEE_ID"], rows["FILE"] = ids, [f"apStar-dr17-{name}.fits" for name in ids]
            rows["TELESCOPE"], rows["FIELD"], rows["TEFF"], rows["LOGG"] = "apo25m", "K06", 5500, 4.4
            file.write(rows.tobytes())
        file.write(bytes(-file.tell() % 2880))


def claim_milliseconds(database):
    """The median time to queue one job and claim it."""
    times = []
    for _ in range(300):
        started = time.perf_counter()
        with database.begin() as connection:
            (message,) = jobs.queue_messages(connection, "benchmark", 1, None, partial(pack, 1, 0))
        with database.begin() as connection:
            jobs.claim_all(connection, message, "benchmark", 3600, 3600)
        times.append(time.perf_counter() - started)
    return 1000 * np.median(times)


def queue(work, count):
    catalog = work / "allStar.fits"
    write_catalog(catalog, count)
    with servers(work) as (small, _), servers(work) as (large, broker_url):
        seconds, memory = timed("enqueue", "--allstar", catalog)
        print(f"enqueue {count:,} from {catalog.stat().st_size / 1e9:.1f} GB: {seconds:.0f} s, {memory:.0f} MB")
        with child([*APOBIN, "scheduler"], work / "scheduler.log"):
            time.sleep(min(20, count / 1000))
            used = redis.Redis.from_url(broker_url.replace("redis+socket", "unix")).info("memory")["used_memory"]
            print(f"Redis: {used / 1e6:.1f} MB; status: {min(timed('status')[0] for _ in range(3)):.2f} s")
        timed("enqueue", "--allstar", catalog, "--limit", 1000, "--database-url", small.url.render_as_string())
        print(
            f"claim: {claim_milliseconds(small):.2f} ms with 1,000; {claim_milliseconds(large):.2f} ms with {count:,}"
        )
    catalog.unlink()


def simulated(work, count):
    folder = work / f"spectra-{count}"
    if not folder.exists():
        timed("simulate", folder, "--count", count, "--seed", 5)
    return folder


def soak(work, count):
    """Default settings. About every 30 s a worker's child, the worker or the scheduler gets SIGKILL."""
    folder, rng, kills, memory = simulated(work, count), random.Random(1), [], []
    commands = {"scheduler": ["scheduler"], "worker": ["worker", "--concurrency", "2"]}
    with servers(work) as (database, _), ExitStack() as stack:

        def start(name):
            return stack.enter_context(child([*APOBIN, *commands[name]], work / f"{name}.log"))

        def scalar(query):
            with database.connect() as connection:
                return connection.scalar(text(query))

        timed("enqueue", folder)
        parent = 0.0
        running, next_kill = {name: start(name) for name in commands}, time.monotonic() + 20
        while scalar("SELECT count(*) FROM jobs WHERE state NOT IN ('done', 'failed')"):
            time.sleep(1)
            children = psutil.Process(running["worker"].pid).children()
            memory += [(time.time() - c.create_time(), c.memory_info().rss / 1e6) for c in children]
            parent = max(parent, psutil.Process(running["worker"].pid).memory_info().rss / 1e6)
            # The second half is left to one child and the scheduler, so that the other child grows old.
            late = scalar("SELECT count(*) FROM results") > count / 2
            if time.monotonic() > next_kill and children:
                victims = ["worker"] * (not late) + ["child", "scheduler"]
                kills.append(victims[len(kills) % len(victims)])
                if kills[-1] == "child":
                    max(children, key=psutil.Process.create_time).kill()
                else:
                    os.killpg(running[kills[-1]].pid, signal.SIGKILL)
                    running[kills[-1]] = start(kills[-1])
                next_kill = time.monotonic() + rng.uniform(15, 45)
        print(f"kills: { {name: kills.count(name) for name in sorted(set(kills))} }")
        failed, again = (
            scalar(f"SELECT count(*) FROM jobs WHERE {test}") for test in ("state = 'failed'", "attempts > 1")
        )
        print(f"{scalar('SELECT count(*) FROM results')} results of {count}, {failed} failed, {again} ran again")
        ages, sizes = np.array(memory).T
        by_age = {
            f"{low} s": round(sizes[(ages >= low) & (ages < low + 60)].max()) for low in range(0, int(ages.max()), 60)
        }
        print(f"largest process in MB, by its age: {by_age}; their parent: {parent:.0f}")

        timed("enqueue", folder, "--limit", 40, "--run", "recovery")
        while not scalar("SELECT count(*) FROM jobs WHERE state = 'running'"):
            time.sleep(0.05)
        os.killpg(running["worker"].pid, signal.SIGKILL)
        killed = time.monotonic()
        start("worker")
        while scalar("SELECT count(*) FROM jobs WHERE state NOT IN ('done', 'failed')"):
            time.sleep(0.5)
        print(f"a dead worker's jobs were done again after {time.monotonic() - killed:.0f} s")


def rates(count, repeats, *commands):
    """For each repeat, each command's targets a second, start-up included. Each `run` has a new home."""
    found = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory(dir=os.environ["APOBIN_HOME"]) as homes:
            whole = [
                (*APOBIN, *command, "--jobs", 2, "--home", Path(homes, str(n))) for n, command in enumerate(commands)
            ]
            found.append(count / in_turns(whole, TURN)[0])
    return np.array(found)


def report_rates(found, first, second):
    (one, other), ratios = np.median(found, axis=0), found[:, 1] / found[:, 0]
    print(f"{first}: {one:.1f} a second; {second}: {other:.1f}, or {np.median(ratios):.1%} (of {ratios.round(3)})")


def throughput(work, count, repeats):
    folder = simulated(work, count)
    report_rates(rates(count, repeats, ("fit", folder, "--json"), ("run", folder)), "fit --jobs 2", "run --jobs 2")


def serve_slowly(listener, mirror):
    class Handler(SimpleHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            time.sleep(DELAY)
            super().do_GET()

        def copyfile(self, source, _):
            self.connection.sendfile(source)

        def log_message(self, *_):
            pass

    Handler.disable_nagle_algorithm, listener.RequestHandlerClass = True, partial(Handler, directory=mirror)
    listener.serve_forever()


def downloads(work, count, repeats):
    """The same catalog from a mirror on the disk, and from a server on this machine that delays each file."""
    mirror, catalog, rows = work / f"mirror-{count}", work / "simulated-allStar.fits", []
    for apogee_id, (path,) in group_by_star([simulated(work, count)]).items():
        name = f"apStar-dr17-{apogee_id}.fits"
        rows.append({"APOGEE_ID": apogee_id, "FILE": name, "TELESCOPE": "apo25m", "FIELD": "K06"} | DWARF)
        if not (link := mirror / apstar_path(name, "apo25m", "K06", 0)).exists():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(path)
    Table(rows).write(catalog, overwrite=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), None) as listener:
        (server := multiprocessing.get_context("fork").Process(target=serve_slowly, args=(listener, mirror))).start()
        try:
            run = ("run", "--allstar", catalog, "--archive-url", f"http://127.0.0.1:{listener.server_port}")
            found = rates(count, repeats, (*run, "--mirror", mirror), run)
        finally:
            server.kill()
    report_rates(found, "from the disk", "from the server")


def ceiling(work, count):
    """What a job costs the scheduler and the two servers, apart from its fit."""
    folder = simulated(work, min(count, 200))
    results = [
        fit_files(Path(os.environ["APOBIN_MODEL"]), *group, Options(), {}) for group in group_by_star([folder]).items()
    ]
    with servers(work) as (database, broker_url):
        for run in range(runs := count // len(results)):
            timed("enqueue", folder, "--run", run)
        broker, client = (
            Broker(broker_url, "benchmark"),
            redis.Redis.from_url(broker_url.replace("redis+socket", "unix")),
        )
        with database.connect() as connection:
            backend = psutil.Process(connection.scalar(text("SELECT pg_backend_pid()")))
        server, total = psutil.Process(client.info()["process_id"]), runs * len(results)
        before, started, sent = [sum(p.cpu_times()[:2]) for p in (backend, server)], time.monotonic(), []
        while sum(map(len, sent)) < total:
            with database.begin() as connection:
                messages = jobs.queue_messages(connection, "benchmark", 400, None, partial(pack, 200, 2))
            broker.send(messages)
            sent += messages
        print(f"one scheduler sends {total / (time.monotonic() - started):.0f} jobs a second")
        fitted, started = cycle(map(Fitted, results)), time.process_time()
        for message in sent:
            with database.begin() as connection:
                claims = jobs.claim_all(connection, message, "benchmark", 60, 60)
            with database.begin() as connection:
                store_outcomes(connection, [Outcome(job, next(fitted), 0.0) for job in claims])
        print(f"the worker, to claim and store: {1000 * (time.process_time() - started) / total:.2f} ms of CPU a job")
        for name, process, spent in zip(("PostgreSQL", "Redis, sending only"), (backend, server), before, strict=True):
            print(f"{name}: {1000 * (sum(process.cpu_times()[:2]) - spent) / total:.2f} ms of CPU a job")
        with database.connect() as connection:
            assert progress.count_states(connection, None)["done"] == total
            sizes = "SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND oid > 16000"
            print(f"disk: {connection.scalar(text(sizes)) / total / 1000:.1f} kB a job")


def fill_with_results(database, work, count, fitted=40):
    """All but those `fitted` are copies under other ids. Only they have orbits' samples and draws."""
    folder = simulated(work, fitted := min(fitted, count))
    timed("run", folder, "--parallaxes", folder / "parallaxes.csv", "--run", "first")
    copied = (tables.jobs, tables.targets, tables.results, tables.visits, tables.model_fits, tables.orbit_fits)
    copied += (tables.comparisons,)
    with database.begin() as connection:
        for table in (*copied, tables.brightness, *tables.CATALOGS.values()):
            names = [f'"{column.name}"' for column in table.columns if column.name not in ("id", "apogee_id")]
            connection.execute(
                text(f"""
                    INSERT INTO {table.name} (apogee_id, {", ".join(names)})
                    SELECT 'Z' || apogee_id || lpad(CAST(n AS text), 6, '0'), {", ".join(names)}
                    FROM {table.name}, generate_series(2, :copies) n
                """),
                {"copies": count // fitted},
            )
        connection.execute(text("ANALYZE"))


def review(work, count):
    """What the page asks for on each key, among `count` results."""
    with servers(work) as (database, _):
        fill_with_results(database, work, count)
        query = "SELECT apogee_id FROM results WHERE class <> 'single' AND apogee_id LIKE 'SIM%'"
        started, times = time.monotonic(), []
        with subprocess.Popen([*APOBIN, "review", "--serve", "--query", query], stdout=-1, text=True) as server:
            try:
                url = re.search(r"stars at (\S+)", server.stdout.readline())[1]
                print(f"the page is ready after {time.monotonic() - started:.1f} s")
                session = requests.Session()
                session.trust_env = False
                session.headers["X-Review-Token"] = re.search('data-token="(.*?)"', session.get(url).text)[1]
                ids = session.get(f"{url}queue").json()
                session.get(f"{url}figure", params={"id": ids[0], "name": "evidence"}).raise_for_status()
                for last, star in pairwise(ids):
                    started, verdict = time.monotonic(), {"apogee_id": last, "class": "sb2", "note": ""}
                    session.post(f"{url}reviews", json=verdict).raise_for_status()
                    session.get(f"{url}star", params={"id": star}).raise_for_status()
                    shown = time.monotonic() - started
                    session.get(f"{url}figure", params={"id": star, "name": "evidence"}).raise_for_status()
                    times.append((shown, time.monotonic() - started))
            finally:
                server.terminate()
        for what, seconds in zip(("values", "first figure, not drawn ahead"), np.transpose(times), strict=True):
            print(f"the next star's {what}: median {np.median(seconds):.2f} s, longest {seconds.max():.2f} s")


def main():
    cases = {
        "queue": (queue, 1_000_000),
        "soak": (soak, 5000),
        "throughput": (lambda *where: throughput(*where, options.repeats), 5000),
        "downloads": (lambda *where: downloads(*where, options.repeats), 2000),
        "ceiling": (ceiling, 2000),
        "review": (review, 240_000),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("work", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--targets", type=int)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    os.environ["APOBIN_HOME"] = str(options.work.absolute())
    if options.model:
        os.environ["APOBIN_MODEL"] = str(options.model.absolute())
    case, count = cases[options.case]
    case(options.work.absolute(), options.targets or count)


if __name__ == "__main__":
    main()
