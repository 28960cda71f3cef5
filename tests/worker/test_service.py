import json
import shutil
import signal
import subprocess
import sys

import one_job
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from servers import APOBIN, Processes, eventually, hear_ctrl_c, rows

from apobin.db import jobs
from apobin.db.tables import metadata
from apobin.migrations import HEAD
from apobin.models.records.results import ModelScore, Result
from apobin.scheduler.feeder import LEAST_BACKLOG, feed
from apobin.worker.broker import Broker


def result_for(job, star_class="sb2", teff=5000.0):
    facts = {"f_imp": 0.1, "reduced_chi2": 1.0, "fitted_to": "combined", "snr": 99.0, "vscatter": None, "n_visits": 0}
    models = (ModelScore("combined", "single", 9000.0, 7000, 4800.0, 4.5, 0.0, 0.0, 3.0),)
    return Result(
        apogee_id=job.apogee_id, star_class=star_class, paper_class="sb2", flags=(), teff=teff,
        delta_chi2=float("nan"), models=models, **facts,
    )  # fmt: skip


def claim_next(database):
    with database.begin() as connection:
        (job_id,) = one_job.mark_queued(connection, "queue", 1, None)
        return one_job.claim(connection, job_id, "worker", 60, 600)


def store(database, job, **changes):
    with database.begin() as connection:
        return one_job.store_result(connection, job, result_for(job, **changes), 0.1)


def test_scheduler_and_worker_fit_what_is_enqueued(any_servers, apobin, survey, tmp_path):
    assert "apobin migrate" in apobin("enqueue", survey.folder).err
    assert apobin("migrate").code == apobin("migrate").code == 0
    assert apobin("enqueue", survey.folder, "--run", "first").code == 0
    with Processes(tmp_path) as processes:
        started = processes.start(*APOBIN, "scheduler"), processes.start(*APOBIN, "worker", "--concurrency", 2)
        eventually(lambda: rows(any_servers, "SELECT count(*) FROM results") == [(len(survey.stars),)], 240)
        state = json.loads(apobin("status", "--json").out)
        for process in started:
            process.terminate()
        assert [process.wait(60) for process in started] == [0, 0]
    assert dict(rows(any_servers, "SELECT apogee_id, class FROM results")) == {
        name: star_class for name, (star_class, _) in survey.stars.items()
    }
    assert (state["jobs"]["done"], state["orbits"], state["workers"][0]["processes"]) == (len(survey.stars), 1, 2)
    assert rows(any_servers, "SELECT round(period::numeric, 1)::float FROM orbits") == [(23.4,)]
    assert rows(any_servers, "SELECT count(*) FROM orbit_samples") == [(500,)]
    assert rows(any_servers, "SELECT count(*) FROM workers") == [(0,)]


def test_run_goes_on_past_a_bad_file_and_doubles_nothing(any_servers, survey, tmp_path):
    good, cut = (shutil.copy(path, tmp_path) for path in list(survey.files.values())[:2])
    with open(cut, "r+b") as file:  # noqa: PTH123
        file.truncate(20_000)
    for extra in ([], ["--run", "again"]):
        done = subprocess.run([*APOBIN, "run", good, cut, *extra], capture_output=True, text=True, check=False)
        assert done.returncode == 1
        assert f"{cut}: the file ends inside HDU 1" in done.stderr
        assert "1 done, 1 failed" in done.stdout
    assert rows(any_servers, "SELECT count(*) FROM results") == [(2,)]
    assert rows(any_servers, "SELECT name FROM single_stars JOIN runs ON id = run_id") == [("again",)]


def test_run_reports_the_failures_of_other_waiting_jobs(database, apobin, survey, tmp_path):
    (tmp_path / "apStar-dr17-2M01020304+0506070.fits.gz").write_bytes(b"\x1f\x8b\x08 cut short")
    assert apobin("enqueue", tmp_path).code == 0
    done = subprocess.run(
        [*APOBIN, "run", next(iter(survey.files.values()))], capture_output=True, text=True, check=False
    )
    assert (done.returncode, "1 done, 1 failed" in done.stdout, ".gz: the gzip" in done.stderr) == (1, True, True)


def test_run_stops_at_once_when_the_databases_disk_is_full_and_fails_no_job(database, apobin, survey):
    refusal = "$$ BEGIN RAISE disk_full USING MESSAGE = 'could not extend file: No space left on device'; END $$"
    rows(database, f"CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS {refusal}")
    rows(database, "CREATE TRIGGER full_disk BEFORE INSERT ON results EXECUTE FUNCTION full_disk()")
    done = apobin("run", survey.folder, "--limit", 4, "-j", 1)
    assert done.code == 1 and "is full (could not extend file" in done.err
    assert rows(database, "SELECT DISTINCT state, attempts, claim < 2 FROM jobs") == [("waiting", 0, True)]


@pytest.mark.parametrize(("meanwhile", "told"), [(("delete", "--yes"), "was deleted"), (("cancel",), " cancelled.")])
def test_run_fails_if_its_jobs_are_taken_away(database, apobin, survey, meanwhile, told):
    command = [*APOBIN, "run", survey.folder, "--run", "mine"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        eventually(lambda: rows(database, "SELECT 1 FROM jobs WHERE state = 'queued'"), pause=0.02)
        assert apobin(*meanwhile, "--run", "mine").code == 0
        assert told in run.communicate(timeout=60)[0] and run.returncode == 1


def test_the_migrations_make_the_declared_schema_with_comments(database):
    with database.connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "apobin_version"})
        differences = [d for d in compare_metadata(context, metadata) if "comment" not in str(d[0])]
        assert (differences, context.get_current_revision()) == ([], HEAD)
    assert rows(database, "SELECT col_description('sb2'::regclass, 2)") == [
        ("Effective temperature of the primary [K]",)
    ]


def test_a_stale_worker_cannot_overwrite_a_newer_result(database, apobin, survey):
    apobin("enqueue", survey.folder, "--limit", 1)
    stale = claim_next(database)
    rows(database, "UPDATE jobs SET lease_until = now() - interval '1 s'")
    with database.begin() as connection:
        jobs.take_back_expired(connection)
    fresh = claim_next(database)
    assert not store(database, stale, teff=1.0)
    assert store(database, fresh, teff=2.0)
    assert not store(database, fresh, teff=3.0)
    assert rows(database, "SELECT teff, delta_chi2 FROM results") == [(2.0, None)]


def test_the_run_enqueued_last_holds_the_catalog_and_reviews_outlast_it(database, apobin, survey):
    name = next(iter(survey.stars))
    for run in ("old", "new", "newest"):
        apobin("enqueue", survey.files[name], "--run", run)
    old, new, newest = (claim_next(database) for _ in range(3))
    store(database, new, star_class="sb3")
    store(database, old, star_class="sb1")
    counts = "SELECT (SELECT count(*) FROM sb1), (SELECT count(*) FROM sb2), (SELECT count(*) FROM sb3)"
    assert rows(database, counts) == [(0, 0, 1)]

    note = "spots'); DROP TABLE sb2; -- 100%"
    assert apobin("review", name[2:], "--class", "single", "--note", note).code == 0
    store(database, newest)
    assert rows(database, counts) == [(0, 0, 0)]
    assert rows(database, "SELECT teff, reviewed, note FROM single_stars JOIN reviews USING (apogee_id)") == [
        (4800, True, note)
    ]
    apobin("review", name, "--withdraw")
    assert rows(database, counts) == [(0, 1, 0)]
    assert apobin("review", "nobody", "--class", "sb1").code == 2


def test_a_finished_job_runs_again_only_if_its_files_change(database, apobin, survey, tmp_path):
    path = shutil.copy(next(iter(survey.files.values())), tmp_path / 'odd "name", \\ {x}.fits')
    apobin("enqueue", path)
    job = claim_next(database)
    assert job.sources == [str(path)]
    store(database, job)
    assert "Enqueued 0" in apobin("enqueue", path).out
    path.write_bytes(path.read_bytes() + bytes(2880))
    assert "Enqueued 1" in apobin("enqueue", path).out


def test_the_queue_is_bounded_and_a_subset_overtakes(database, own_redis, apobin, survey):
    apobin("enqueue", survey.folder, "--run", "survey")
    rows(
        database,
        "INSERT INTO jobs (run_id, apogee_id, sources, fingerprint, priority) "
        "SELECT 1, n, '{}', '', -3 FROM generate_series(1, 1000) n",
    )
    broker = Broker(own_redis.url, "queue")
    assert [feed(database, broker), feed(database, broker), broker.length()] == [LEAST_BACKLOG, 0, LEAST_BACKLOG]
    apobin("enqueue", next(iter(survey.files.values())), "--run", "subset")
    assert claim_next(database).run_id == 2


def test_cancel_and_its_undoing(database, apobin, survey):
    apobin("enqueue", survey.folder, "--limit", 3)
    job = claim_next(database)
    assert apobin("cancel").code == 2
    assert "Cancelled 3 jobs" in apobin("cancel", "--all").out
    assert not store(database, job)
    assert "Enqueued 0" in apobin("enqueue", survey.folder, "--limit", 3, "--new-only").out
    assert "0 jobs will" in apobin("retry").out
    assert "3 jobs will" in apobin("retry", "--cause", "cancelled").out
    assert "no run named" in apobin("cancel", "--run", "typo").err


def test_sql_is_read_only_and_takes_the_statement_as_typed(database, apobin):
    done = apobin("sql", "SELECT '100%' AS a, ':b' AS b, 'NaN'::float8 AS c, 1.5 AS d", "--json")
    assert json.loads(done.out) == {"a": "100%", "b": ":b", "c": None, "d": 1.5}
    assert apobin("sql", "SELECT '=1+1' AS a, -2 AS b", "--csv").out == "a,b\n'=1+1,-2\n"
    assert "--write" in apobin("sql", "DROP TABLE sb2").err
    assert apobin("sql", "CREATE TABLE mine (x int)", "--write").code == apobin("sql", "TABLE mine").code == 0
    assert 'column "nope" does not exist' in apobin("sql", "SELECT nope FROM sb2").err


@pytest.mark.parametrize(
    "statement",
    [
        "BEGIN; SELECT 1; COMMIT; DELETE FROM jobs",
        "COMMIT AND NO CHAIN; DELETE FROM jobs",
        "SET TRANSACTION READ WRITE; DELETE FROM jobs",
        "SET default_transaction_read_only = off; END; DELETE FROM jobs",
        "SELECT set_config('transaction_read_only', 'off', false); DELETE FROM jobs",
        "DO $$ BEGIN COMMIT; DELETE FROM jobs; END $$",
        "WITH gone AS (DELETE FROM jobs RETURNING 1) SELECT * FROM gone",
    ],
)
def test_the_database_refuses_every_way_to_write(database, apobin, survey, statement):
    apobin("enqueue", survey.folder, "--limit", 1)
    assert (apobin("sql", statement).code, rows(database, "SELECT count(*) FROM jobs")) == (2, [(1,)])


def test_ctrl_c_stops_a_query_on_the_server(database):
    running = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    process = subprocess.Popen([*APOBIN, "sql", "SELECT pg_sleep(600)"], stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c)
    eventually(lambda: rows(database, running))
    process.send_signal(signal.SIGINT)
    assert (b"Traceback" in process.communicate(timeout=60)[1], process.returncode) == (False, 130)
    assert not rows(database, running)


def test_servers_that_do_not_answer_are_named_without_their_passwords(database, apobin, survey):
    for done in (
        apobin("status", "--database-url", "postgresql://me:secret@127.0.0.1:1/x"),
        apobin("run", survey.folder, "--broker-url", "redis://:secret@127.0.0.1:1/0"),
    ):
        assert (done.code, "does not answer" in done.err, "secret" in done.err) == (1, True, False)


@pytest.mark.parametrize("arguments", [["--help"], ["status"]])
def test_quick_commands_do_not_import_torch(database, arguments):
    command = [sys.executable, "-X", "importtime", *APOBIN[1:], *arguments]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imported
    assert not any(name in imported for name in ("torch", "numba", "astropy", "celery", "alembic"))
