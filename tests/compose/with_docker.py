"""docs/survey.md, followed step by step on a real Docker engine: `make test-compose`.

Each test goes on from where the one before it stopped. The stars are simulated, so nothing is downloaded but images.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import requests
from compose.stack import USER, Stack
from other_release import write_survey
from servers import eventually, free_port, rows
from sqlalchemy.exc import ProgrammingError

import apobin
from apobin.db.connection import connect
from apobin.models.records.target import NORTH
from apobin.models.simulation.observing import observe
from apobin.models.spectra.bundle import load_bundle
from apobin.survey.spectra.apstar_writer import write_apstar

COPIES, ADAPTED = 200, 260


@pytest.fixture(scope="module")
def stack():
    # Not under pytest's own folder, which no other user may enter.
    with tempfile.TemporaryDirectory() as folder:
        stack = Stack(Path(folder))
        yield stack
        stack.remove()


@pytest.fixture(autouse=True)
def after_no_failure(request):
    if request.session.testsfailed:
        pytest.skip("an earlier step failed")


def reader(stack):
    return connect(f"postgresql://apobin_reader:reader@127.0.0.1:{stack.settings['POSTGRES_PORT']}/apobin", False)


def states(stack):
    return dict(rows(reader(stack), "SELECT state, count(*) FROM jobs GROUP BY 1"))


def logged(stack, service, text):
    return eventually(lambda: text in (logs := stack.compose("logs", service)) and logs, 600, 1)


def test_a_taken_port_is_changed_by_the_setting_that_the_manual_names(stack):
    with socket.create_server(("127.0.0.1", int(stack.settings["POSTGRES_PORT"]))):
        assert stack.settings["POSTGRES_PORT"] in stack.compose("up", "--wait", "postgres", succeeds=False)
        assert "POSTGRES_PORT" in (stack.folder / "docs/survey.md").read_text()
        stack.set(POSTGRES_PORT=str(free_port()))
        stack.compose("up", "--wait", "postgres")


def test_a_start_with_no_data_is_healthy_and_the_new_folder_is_the_users(stack):
    stack.compose("up", "-d", "--wait")
    assert (stack.folder / "data").stat().st_uid == USER
    assert "no spectra in /data" in stack.compose("logs", "intake")
    logged(stack, "scheduler", "There are no jobs yet")
    with pytest.raises(ProgrammingError, match="permission denied"):
        rows(reader(stack), "DELETE FROM results")


def test_private_data_are_fitted_past_a_closed_folder_and_the_log_tells_of_it(stack, survey, toy_folder):
    data = stack.folder / "data"
    shutil.copytree(survey.folder, data / "spectra")
    shutil.copytree(toy_folder, data / "model")
    stack.make_private(data)
    (data / "lost+found").mkdir(mode=0o700 if os.geteuid() == 0 else 0)
    stack.set(MODEL="/data/model", CONCURRENCY="1", WORKERS="2")
    stack.compose("up", "-d", "--wait")
    assert "lost+found: cannot be listed" in stack.compose("logs", "intake")
    logs = logged(stack, "scheduler", "docker compose down")
    assert "Progress: " in logs and f"Finished: {len(survey.stars)} done, 0 failed" in logs
    assert "`docker compose run --rm cli export catalogs`" in logs
    classes = dict(rows(reader(stack), "SELECT apogee_id, class FROM results"))
    assert classes == {name: star_class for name, (star_class, _) in survey.stars.items()}


def test_a_second_up_builds_nothing_and_leaves_the_services_running(stack):
    def processes():
        containers = [*stack.containers("worker"), *stack.containers("scheduler")]
        return subprocess.check_output(["docker", "inspect", "-f", "{{.Id}} {{.State.Pid}}", *containers]).splitlines()

    before = processes()
    # Any build would now give the image a new id, as one from the cache does with containerd's store.
    (stack.folder / "py.typed").write_text("\n")
    stack.compose("up", "-d", "--wait")
    assert processes() == before and len(before) == 3


def test_commands_write_the_users_own_files_and_compile_nothing(stack, survey):
    stack.cli("export", "catalogs")
    stack.cli("plot", next(iter(survey.stars)), "--out", "plots")
    written = [*(stack.folder / "out").glob("catalogs/*.csv"), *(stack.folder / "out").glob("plots/*.png")]
    assert len(written) > 6 and {path.stat().st_uid for path in written} == {USER}
    chatter = stack.compose("run", "--rm", "-e", "NUMBA_DEBUG_CACHE=1", "cli", "compile")
    assert "data loaded" in chatter and "data saved" not in chatter
    for container in stack.containers("worker"):
        processes = subprocess.check_output(["docker", "top", container, "-o", "pid,uid,args"], text=True)
        assert set(re.findall(r"(?m)^\d+ +(\d+) +\S*python.* worker", processes)) == {str(USER)}


def test_two_workers_share_a_run_and_one_is_killed_in_it(stack, survey, toy):
    rng, (_, truth) = np.random.default_rng(0), max(survey.stars.values(), key=lambda star: len(star[1].times))
    for n in range(COPIES):
        write_apstar(observe(f"2M1{n:07}+0000000", toy.emulator, truth, rng), stack.folder / "data/more")
    stack.make_private(stack.folder / "data/more")
    stack.cli("enqueue", "/data/more")
    running = "SELECT worker FROM jobs WHERE state = 'running'"
    eventually(lambda: len(set(rows(reader(stack), running))) == 2)
    victim = stack.containers("worker")[0]
    subprocess.run(["docker", "kill", victim], check=True)
    assert states(stack).keys() > {"done"}
    eventually(lambda: states(stack) == {"done": len(survey.stars) + COPIES}, 600, 1)
    assert rows(reader(stack), "SELECT count(*), count(DISTINCT worker) FROM jobs JOIN results USING (apogee_id)") == [
        (len(survey.stars) + COPIES, 2)
    ]
    logged(stack, "scheduler", f"Finished: {len(survey.stars) + COPIES} done")


def test_a_run_adapts_its_model_though_its_workers_are_killed_as_they_train(stack, toy):
    write_survey(toy, stack.folder / "data/release", {NORTH: ADAPTED})
    stack.make_private(stack.folder / "data/release")
    stack.set(ADAPT="1")
    stack.compose("up", "-d", "--wait")
    training = "SELECT FROM jobs JOIN runs ON runs.id = run_id WHERE task = 'training' AND state = 'running'"
    eventually(lambda: rows(reader(stack), training), 600)
    subprocess.run(["docker", "kill", *stack.containers("worker")], check=True)
    assert "Stage 2 of 4: training" in stack.cli("status")
    stack.compose("up", "-d", "--wait")
    logs = logged(stack, "scheduler", "saves that model for others")
    assert "Stage 3 of 4" in logs and "The main network was adapted to" in logs
    ((name, results),) = rows(
        reader(stack),
        "SELECT name, count(*) FROM runs JOIN results ON id = run_id WHERE adapted_from IS NOT NULL GROUP BY 1",
    )
    assert results > ADAPTED + COPIES
    stack.cli("model", "save", "adapted", "--run", name)
    assert load_bundle(stack.folder / "out/adapted").unadapted.checksum == toy.bundle.checksum
    stack.cli("delete", "--run", name, "--yes")
    shutil.rmtree(stack.folder / "data/release")
    stack.set(ADAPT="0")


def test_the_review_page_opens_on_the_hosts_loopback_with_its_guards(stack):
    name, query = f"{stack.project}-review", "SELECT apogee_id FROM sb2"
    with stack.start(
        "run", "--rm", "--name", name, "--service-ports", "cli", "review", "--serve", "--query", query
    ) as run:
        try:
            url = re.search(r"http://\S+", run.stdout.readline())[0]
            assert url == f"http://127.0.0.1:{stack.settings['REVIEW_PORT']}/"
            assert re.findall(r"-> (\S+):", subprocess.check_output(["docker", "port", name], text=True)) == [
                "127.0.0.1"
            ]
            token = {"X-Review-Token": re.search('data-token="(.*?)"', requests.get(url).text)[1]}
            first = requests.get(f"{url}queue").json()[0]
            assert requests.get(f"{url}figure", {"id": first, "name": "evidence"}).content.startswith(b"\x89PNG")
            assert requests.get(url, headers={"Host": "elsewhere.test"}).status_code == 400
            headers = ({}, token | {"Origin": "http://elsewhere.test"}, token | {"Origin": url.rstrip("/")})
            verdict = {"apogee_id": first, "class": "sb1", "note": ""}
            assert [requests.post(f"{url}reviews", json=verdict, headers=h).status_code for h in headers] == [
                403,
                403,
                200,
            ]
        finally:
            subprocess.run(["docker", "stop", name], check=False)
    assert rows(reader(stack), "SELECT reviewer FROM reviews") == [("ada",)]


def test_a_backup_is_restored_and_its_waiting_jobs_finish_with_no_model_folder(stack, survey):
    stack.compose("stop", "worker")
    stack.cli("enqueue", "/data/spectra", "--run", "second", "--limit", 3)
    stack.cli("backup", "survey.zip")
    assert (stack.folder / "out/survey.zip").stat().st_uid == USER
    assert "docker compose down --volumes" in stack.cli("restore", "survey.zip", succeeds=False)
    stack.compose("down", "--volumes")
    assert "docker compose up --wait postgres" in stack.cli("restore", "survey.zip", succeeds=False)

    stack.compose("up", "--wait", "postgres")
    assert "The run second has 3 jobs left; `docker compose up`" in stack.cli("restore", "survey.zip")
    shutil.rmtree(stack.folder / "data/model")
    stack.set(MODEL="")
    stack.compose("up", "-d", "scheduler", "worker")
    eventually(lambda: states(stack) == {"done": len(survey.stars) + COPIES + 3}, 600, 1)
    assert rows(reader(stack), "SELECT count(*) FROM sb1 WHERE reviewed") == [(1,)]


def test_an_upgrade_reaches_every_service_and_a_mismatch_is_plain(stack):
    for folder in ("spectra", "more"):
        shutil.rmtree(stack.folder / "data" / folder)
    project, old, new = stack.folder / "pyproject.toml", apobin.__version__, f"{apobin.__version__}.post1"
    project.write_text(project.read_text().replace(f'version = "{old}"', f'version = "{new}"'))
    stack.compose("build")
    assert f"runs apobin {old}, but this is {new}" in stack.cli("status")

    project.write_text(project.read_text().replace(new, new := f"{old}.post2"))
    services = stack.folder / "docker-compose.yml"
    services.write_text(services.read_text().replace(f"-apobin:{old}", f"-apobin:{new}"))
    stack.compose("up", "-d", "--wait")
    state = json.loads(stack.cli("status", "--json"))
    assert {state["code_version"], *(worker["code_version"] for worker in state["workers"])} == {new}
    assert state["workers"] and f"with apobin {new}" in stack.compose("logs", "scheduler")
