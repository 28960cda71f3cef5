"""The workers' signs of life, and their problems."""

from typing import Any

from sqlalchemy import Connection, text

from .jobs import WORKER_SILENCE


def announce(connection: Connection, name: str, processes: int, model_checksum: str) -> None:
    statement = """
        INSERT INTO workers (name, processes, model_checksum, seen_at)
        VALUES (:name, :processes, :model, clock_timestamp())
        ON CONFLICT (name) DO UPDATE SET seen_at = excluded.seen_at, processes = :processes, model_checksum = :model
    """
    connection.execute(text(statement), {"name": name, "processes": processes, "model": model_checksum})


def report_problem(connection: Connection, name: str, problem: str | None) -> None:
    statement = "UPDATE workers SET problem = :problem WHERE name = :name"
    connection.execute(text(statement), {"name": name, "problem": problem})


def forget(connection: Connection, name: str) -> None:
    statement = "DELETE FROM workers WHERE name = :name OR seen_at < now() - interval '1 day'"
    connection.execute(text(statement), {"name": name})


def live(connection: Connection) -> list[dict[str, Any]]:
    """Each one's name, number of processes and problem."""
    query = """
        SELECT name, processes, problem FROM workers WHERE seen_at > now() - make_interval(secs => :silence) ORDER BY 1
    """
    return [dict(row) for row in connection.execute(text(query), {"silence": WORKER_SILENCE}).mappings()]
