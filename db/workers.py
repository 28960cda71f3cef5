"""The workers' signs of life, and their problems."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, text

from .jobs import WORKER_SILENCE
from .runs import code_version


def announce(connection: Connection, name: str, processes: int, checked: Sequence[str] = ()) -> None:
    """The worker may fit only with the `checked` models. `model_checksum` shows the latest of them."""
    statement = """
        INSERT INTO workers (name, processes, model_checksum, checked_models, code_version, seen_at)
        VALUES (:name, :processes, :latest, :checked, :version, clock_timestamp())
        ON CONFLICT (name) DO UPDATE SET seen_at = excluded.seen_at, processes = :processes, model_checksum = :latest,
            checked_models = :checked, code_version = :version
    """
    models = {"checked": list(checked), "latest": checked[-1] if checked else ""}
    connection.execute(text(statement), {"name": name, "processes": processes, "version": code_version()} | models)


def report_problem(connection: Connection, name: str, problem: str | None) -> None:
    statement = "UPDATE workers SET problem = :problem WHERE name = :name"
    connection.execute(text(statement), {"name": name, "problem": problem})


def problem_of(connection: Connection, name: str) -> str | None:
    problem: str | None = connection.scalar(text("SELECT problem FROM workers WHERE name = :name"), {"name": name})
    return problem


def forget(connection: Connection, name: str) -> None:
    statement = "DELETE FROM workers WHERE name = :name OR seen_at < now() - interval '1 day'"
    connection.execute(text(statement), {"name": name})


def live(connection: Connection) -> list[dict[str, Any]]:
    """Each one's name, number of processes, problem and version of apobin, which is null before 0.4."""
    query = """
        SELECT name, processes, problem, code_version FROM workers
        WHERE seen_at > now() - make_interval(secs => :silence) ORDER BY 1
    """
    return [dict(row) for row in connection.execute(text(query), {"silence": WORKER_SILENCE}).mappings()]
