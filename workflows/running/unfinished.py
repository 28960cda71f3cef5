"""Saying which jobs are left, and what finishes them."""

from collections.abc import Iterator, Sequence
from typing import Any

from ...models.base.words import plural
from ..messages import command, under_compose


def what_is_left(runs: Sequence[dict[str, Any]]) -> Iterator[str]:
    """A sentence for each kind of job in each of `db.runs.unfinished_runs`."""
    for run in runs:
        name = run["name"]
        if run["jobs"]:
            way = "`docker compose up`" if under_compose() else f"{command('run', '--run', name)}, or a worker,"
            yield f"The run {name} has {plural(run['jobs'], 'job')} left; {way} finishes it."
        for kind, resuming in (("injection", "population"), ("audit", "audit")):
            if count := run[f"{kind}_jobs"]:
                left = plural(count, f"{kind} job")
                yield f"The run {name} has {left} left; {command(resuming, '--run', name)} resumes there."
