"""Each command's time and peak memory on a database of a whole release, and the size of its site.

python benchmarks/large_catalog.py WORK --model DIR [--results 650000] [--only report,audit]

WORK is a scratch folder, which takes 15 GB. Its database is filled once, and kept. 1,000 simulated dwarfs are fitted,
and the other results are copies of theirs under other ids. A second run holds the same results, for `compare`.
Memory is the peak resident size of a command's largest process, without the database server.
"""

import argparse
import os
import shutil
import subprocess
import time
from pathlib import Path

import one_thread  # noqa: F401

# isort: split
from service import APOBIN, fill_with_results, timed, write_catalog
from sqlalchemy import text

from apobin.db import tables
from apobin.db.connection import connect
from apobin.embedded.postgres import embedded_postgres

FITTED = 1000
EVERYTHING = "SELECT * FROM results WHERE run_id = 1"


def commands(work, out):
    first, ids = ("--run", "first"), work / "ids.txt"
    formats = [f"--format={name}" for name in ("csv", "ecsv", "fits", "votable", "parquet", "mrt", "latex")]
    return {
        "enqueue": ("enqueue", "--allstar", work / "allStar.fits", "--home", out / "home", "--database-url", ""),
        "status": ("status",),
        "sql": ("sql", EVERYTHING),
        "sql --csv": ("sql", "--csv", EVERYTHING),
        "sql --json": ("sql", "--json", EVERYTHING),
        "export": ("export", out, *formats),
        "export --query": ("export", out, "--format=fits", "--query", EVERYTHING),
        "export published": ("export", out / "published", "--format=published"),
        "validate --published": ("validate", "--published", out / "published"),
        "compare": ("compare", "first", "second"),
        "report": ("report", out / "site", "--ids", ids),
        "review --serve": ("review", "--serve", "--query", "SELECT apogee_id FROM results"),
        "zeropoint": ("zeropoint", *first),
        "audit": ("audit", *first, "--known", ids),
        "train --from-run": ("train", "--from-run", "first", "--out", out / "model"),
        "population": ("population", *first, "--injections", 4000, "--out", out / "population"),
        "backup": ("backup", out / "backup.zip"),
        "restore": ("restore", out / "backup.zip", "--home", out / "restored", "--database-url", ""),
        "delete": ("delete", "--run", "second", "--yes", "--home", out / "restored", "--database-url", ""),
    }


def fill(database, work, count):
    fill_with_results(database, work, count, FITTED)
    with database.begin() as connection:
        own = "model_name, model_checksum, settings, code_version"
        second = connection.scalar(
            text(f"INSERT INTO runs (name, {own}) SELECT 'second', {own} FROM runs RETURNING id")
        )
        kept = ", ".join(f'"{name}"' for name in tables.results.columns.keys() if name not in ("run_id", "enqueued_at"))  # noqa: SIM118
        earlier = f"{second}, enqueued_at - interval '1 day'"
        connection.execute(
            text(f"INSERT INTO results (run_id, enqueued_at, {kept}) SELECT {earlier}, {kept} FROM results")
        )
        connection.execute(text("ANALYZE"))
        pairs = connection.scalars(text("SELECT apogee_id FROM sb2 ORDER BY 1 LIMIT 12"))
        (work / "ids.txt").write_text("\n".join(pairs))
    write_catalog(work / "allStar.fits", count)


def measured(arguments):
    """Seconds, megabytes and the exit status. A server is stopped once it has given its address."""
    started, serves = time.monotonic(), "--serve" in arguments
    output = subprocess.PIPE if serves else subprocess.DEVNULL
    process = subprocess.Popen([*APOBIN, *map(str, arguments)], stdout=output)
    if serves:
        process.stdout.readline()
        process.terminate()
    _, status, usage = os.wait4(process.pid, 0)
    return time.monotonic() - started, usage.ru_maxrss / 1000, 0 if serves else status


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--model", type=Path, required=True)
    parser.add_argument("--results", type=int, default=650_000)
    parser.add_argument("--only", help="names of commands, separated by commas")
    options = parser.parse_args()
    work, out = options.work.absolute(), options.work.absolute() / "out"
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    with embedded_postgres(work / "home") as url:
        os.environ.update(APOBIN_DATABASE_URL=url, APOBIN_HOME=str(work), APOBIN_MODEL=str(options.model.absolute()))
        timed("migrate")
        if not (work / "allStar.fits").exists():
            fill(connect(url), work, options.results)
        for name, arguments in commands(work, out).items():
            if not options.only or name in options.only.split(","):
                seconds, memory, status = measured(arguments)
                print(f"| `{name}` | {seconds:.0f} s | {memory:.0f} MB |", "FAILED" * bool(status), flush=True)
    if (site := out / "site").exists():
        first_page = sum(path.stat().st_size for path in (site / "index.html", *site.glob("*.png")))
        table = sum(path.stat().st_size for path in site.glob("table/*"))
        print(f"The site's first page with its figures: {first_page / 1e6:.2f} MB. Its table: {table / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
