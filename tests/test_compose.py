"""The compose file's commands and environments, run as local processes against real servers."""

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

from apobin.db.connection import connect

ROOT = Path(__file__).parents[1]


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

    return walk(yaml.safe_load((ROOT / name).read_text()))


def test_ports_stay_on_loopback_unless_passwords_are_set():
    compose = load("docker-compose.yml")
    ports = [port for service in compose["services"].values() for port in service.get("ports", [])]
    assert ports == ["127.0.0.1:5432:5432", "127.0.0.1:6379:6379"]
    needed = dict.fromkeys(("POSTGRES_PASSWORD", "REDIS_PASSWORD", "READER_PASSWORD", "LISTEN_ADDRESS"), "x")
    load("docker-compose.open.yml", **needed)
    for name in needed:
        with pytest.raises(KeyError, match=name):
            load("docker-compose.open.yml", **needed | {name: ""})


def test_every_reference_exists():
    compose = load("docker-compose.yml")
    for service in compose["services"].values():
        assert set(service.get("depends_on", ())) <= compose["services"].keys()
        assert {volume.split(":")[0] for volume in service.get("volumes", ())} <= {"./data", *compose["volumes"]}
    assert all((ROOT / name).exists() for name in re.findall(r"(?m)^COPY (\S+)", (ROOT / "Dockerfile").read_text()))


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
                finish("scheduler", services["scheduler"]["healthcheck"]["test"][1:])
                finish("worker", ["sh", "-c", services["worker"]["healthcheck"]["test"][1]])
            shutil.copy(files[2], data)
        assert rows(database, "SELECT DISTINCT state, claim FROM jobs") == [("done", 1)]

        reader = connect(make_url(url).set(username="apobin_reader").render_as_string(), pooled=False)
        assert rows(reader, "SELECT count(*) FROM results") == [(3,)]
        with pytest.raises(ProgrammingError, match="permission denied"):
            rows(reader, "DELETE FROM results")
