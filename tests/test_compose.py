"""The compose file's commands and environments, run as local processes against real servers."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from servers import Processes, Redis, eventually, fresh_database, rows
from sqlalchemy import make_url
from sqlalchemy.exc import ProgrammingError

from apobin import __version__
from apobin.db.connection import connect

ROOT = Path(__file__).parents[1]
OPEN = {"POSTGRES_PASSWORD": "x", "REDIS_PASSWORD": "x", "READER_PASSWORD": "x", "LISTEN_ADDRESS": "192.0.2.1"}


class Loader(yaml.SafeLoader):
    pass


Loader.add_constructor("!override", Loader.construct_sequence)


def load(name, **variables):
    def substitute(match):
        if match[0] == "$$":
            return "$"
        if match[2] == "?" and not variables.get(match[1]):
            raise KeyError(match[1])
        return variables.get(match[1]) or match[3]

    def walk(node):
        if isinstance(node, dict):
            return {key: walk(value) for key, value in node.items()}
        if isinstance(node, list):
            return [walk(value) for value in node]
        return re.sub(r"\$\$|\$\{(\w+):([-?])([^}]*)\}", substitute, node) if isinstance(node, str) else node

    return walk(yaml.load((ROOT / name).read_text(), Loader))


def test_ports_stay_on_loopback_unless_passwords_are_set():
    compose = load("docker-compose.yml")
    ports = [port for service in compose["services"].values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:5432:5432", "127.0.0.1:6379:6379", "127.0.0.1:8642:8642"]
    load("docker-compose.open.yml", **OPEN)
    for name in OPEN:
        with pytest.raises(KeyError, match=name):
            load("docker-compose.open.yml", **OPEN | {name: ""})


def test_every_reference_exists():
    compose = load("docker-compose.yml")
    for service in compose["services"].values():
        assert set(service.get("depends_on", ())) <= compose["services"].keys()
        assert {volume.split(":")[0] for volume in service.get("volumes", ())} <= {
            "./data",
            "./out",
            "./docker-compose.yml",
            *compose["volumes"],
        }
    assert all((ROOT / name).exists() for name in re.findall(r"(?m)^COPY (\S+)", (ROOT / "Dockerfile").read_text()))


def test_compose_itself_merges_the_files_into_one_port_each():
    if not (binary := shutil.which("docker-compose")):
        pytest.skip("docker-compose is not installed")
    files = ["-f", "docker-compose.yml", "-f", "docker-compose.open.yml", "--profile", "cli"]
    printed = subprocess.check_output([binary, *files, "config", "--format", "json"], cwd=ROOT, env=os.environ | OPEN)
    services = json.loads(printed)["services"]
    for name in ("postgres", "redis"):
        assert [port["host_ip"] for port in services[name]["ports"]] == [OPEN["LISTEN_ADDRESS"]]
    assert "depends_on" not in services["cli"]
    writable = {volume["target"] for volume in services["cli"]["volumes"] if not volume.get("read_only")}
    assert writable == {"/out", "/var/lib/apobin", "/root/data"}
    ours = {
        (service["image"], service["pull_policy"])
        for service in services.values()
        if "APOBIN_COMPOSE" in service["environment"]
    }
    assert ours == {(services["cli"]["image"], "never")}
    assert services["intake"]["restart"].startswith("on-failure")


def test_the_manual_runs_commands_only_in_the_service_that_depends_on_nothing():
    pages = "".join(path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    assert set(re.findall(r"docker compose run (?:--\S+ )*(\w+)", pages)) == {"cli"}


def test_up_builds_only_for_a_new_version_and_keeps_the_number_of_workers():
    services = load("docker-compose.yml", WORKERS="3")["services"]
    assert "build" not in {service.get("pull_policy") for service in services.values()}
    assert services["migrate"]["image"].endswith(f":{__version__}") and "build" in services["migrate"]
    assert services["worker"]["deploy"]["replicas"] == "3"


def test_the_time_limit_is_a_setting():
    worker = load("docker-compose.yml", TIME_LIMIT="77")["services"]["worker"]
    assert worker["environment"]["APOBIN_TIME_LIMIT"] == "77"


def test_only_the_package_enters_the_build():
    first, *rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line[:1] not in "#"]
    allowed = {rule[1:].rstrip("/") for rule in rules if rule.startswith("!")}
    assert first == "*"
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {
        name for name in allowed if (ROOT / name).is_dir() and name != "docker"
    }


def test_health_checks_fail_with_a_wrong_redis_password(database, apobin, tmp_path):
    with Redis(tmp_path, ["--requirepass", "right"], "right") as redis:
        assert apobin("health", "--broker-url", redis.url).code == 0
        assert apobin("health", "--broker-url", redis.url.replace("right", "wrong")).code == 1
        assert "No worker" in apobin("health", "--worker", "--broker-url", redis.url).err
    # redis-cli exits with 0 when it is refused.
    (tmp_path / "redis-cli").write_text("#!/bin/sh\necho NOAUTH Authentication required.\n")
    (tmp_path / "redis-cli").chmod(0o755)
    check = load("docker-compose.yml")["services"]["redis"]["healthcheck"]["test"][1]
    assert subprocess.run(["sh", "-c", check], env={"PATH": f"{tmp_path}:{os.defpath}"}, check=False).returncode == 1


def test_up_takes_in_the_data_folder_and_resumes(own_postgres, survey, toy_folder, tmp_path):
    services = load("docker-compose.yml", MODEL="/data/model", CONCURRENCY="2")["services"]
    data = tmp_path / "data"
    shutil.copytree(toy_folder, data / "model")
    files = list(survey.files.values())
    for path in files[:2]:
        shutil.copy(path, data)
    password = services["redis"]["environment"]["REDISCLI_AUTH"]
    with fresh_database(own_postgres.url) as url, Redis(tmp_path, services["redis"]["command"][1:], password) as redis:
        database = connect(url, pooled=False)

        def local(text):
            text = text.replace("postgresql://apobin@postgres:5432/apobin", url)
            return text.replace("redis:6379", f"127.0.0.1:{redis.port}").replace("/data", str(data))

        def environment(name):
            path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
            return {key: local(value) for key, value in services[name]["environment"].items()} | path

        def finish(name, command):
            subprocess.run(map(local, command), env=os.environ | environment(name), check=True)

        for expected in (2, 3):
            with Processes(tmp_path) as processes:
                for name in ("migrate", "intake"):
                    finish(name, services[name]["command"])
                for name in ("scheduler", "worker"):
                    processes.start(*services[name]["command"], **environment(name))
                eventually(lambda n=expected: rows(database, "SELECT count(*) FROM single_stars") == [(n,)])
                for name in ("scheduler", "worker"):
                    finish(name, services[name]["healthcheck"]["test"][1:])
            shutil.copy(files[2], data)
        assert rows(database, "SELECT DISTINCT state, claim FROM jobs") == [("done", 1)]

        reader = connect(make_url(url).set(username="apobin_reader").render_as_string(), pooled=False)
        assert rows(reader, "SELECT count(*) FROM results") == [(3,)]
        with pytest.raises(ProgrammingError, match="permission denied"):
            rows(reader, "DELETE FROM results")
