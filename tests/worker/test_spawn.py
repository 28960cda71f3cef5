"""The service where processes are spawned, as on macOS; and a worker whose tasks all fail."""

import json
import time

import psutil
from billiard.exceptions import WorkerLostError
from celery.worker import state
from servers import APOBIN, FAULTY_WORKER, Processes, eventually, rows

from apobin.worker import pool_watch
from apobin.worker.pool_watch import PoolWatch
from apobin.workflows.running import launcher

STAR = "2M19245882+4714573"


def test_a_real_star_goes_through_a_spawned_process(spawning, database, own_redis, shared, apobin, tmp_path):
    options = (shared / "spectra/dwarfs" / STAR, "--model", shared / "published-model")
    apobin("enqueue", *options)
    with Processes(tmp_path) as processes:
        processes.start(*APOBIN, "scheduler", APOBIN_BROKER_URL=own_redis.url)
        worker = processes.start(*APOBIN, "worker", "-j", 1, APOBIN_BROKER_URL=own_redis.url)
        stored = eventually(lambda: rows(database, "SELECT class, q_dyn FROM results"))
        assert any("spawn_main" in " ".join(child.cmdline()) for child in psutil.Process(worker.pid).children())
    fitted = json.loads(apobin("fit", *options, "--json").out)
    assert stored == [("sb2", fitted["q_dyn"])]


def test_a_run_whose_tasks_all_fail_stops_and_says_why(database, apobin, survey, monkeypatch):
    def start_faulty(command, *others, start=launcher.child):
        return start([*FAULTY_WORKER, *command[command.index("worker") + 1 :]], *others)

    monkeypatch.setattr(launcher, "child", start_faulty)
    monkeypatch.setenv("BROKEN", "1")
    done = apobin("run", survey.folder, "-j", 1)
    assert done.code == 1 and "tasks all failed (ImportError: no module named fitting)" in done.err
    assert rows(database, "SELECT DISTINCT state, attempts FROM jobs") == [("waiting", 0)]


def test_such_a_worker_leaves_the_queue_to_others_and_status_names_it(database, own_redis, apobin, survey, tmp_path):
    apobin("enqueue", survey.folder)
    with Processes(tmp_path) as processes:
        processes.start(*APOBIN, "scheduler", APOBIN_BROKER_URL=own_redis.url)
        processes.start(*FAULTY_WORKER, "-j", 1, APOBIN_BROKER_URL=own_redis.url, BROKEN="1")
        eventually(lambda: "tasks all failed" in apobin("status").out, pause=0.5)
        (queue,) = rows(database, "SELECT DISTINCT queue FROM jobs WHERE queue IS NOT NULL")[0]
        assert own_redis.client.llen(queue) > 0


def test_processes_that_always_die_or_never_start_are_noticed_but_a_few_bad_targets_are_not(monkeypatch):
    watch = PoolWatch((reasons := []).append)
    for error in [None, *[WorkerLostError("signal 11")] * 50, KeyError(), KeyError(), None, KeyError()]:
        watch.ended(error)
    assert reasons == []

    watch = PoolWatch(reasons.append)
    for _ in range(50):
        watch.ended(WorkerLostError("signal 11"))
    monkeypatch.setattr(state, "reserved_requests", {"a message"})
    monkeypatch.setattr(pool_watch, "_LONGEST_WAIT", 0.01)
    watch.look()
    time.sleep(0.02)
    watch.look()
    assert ["processes died" in reasons[0], "has started" in reasons[1], len(reasons)] == [True, True, 2]
