"""The task as Celery sees it. Each of a worker's processes imports this module, whether it was forked or spawned."""

from typing import Any

from celery import shared_task

# Imported now, so that no job's time is spent on it and forked processes share its pages. Nothing is computed: a
# parent that has used OpenMP has children that hang.
from ..models.measurement import analysis  # noqa: F401
from .broker import TASK
from .pool_watch import WatchedRequest


def _fit_targets(task: Any, job_ids: int | list[int]) -> None:
    """The runner is one of the app's settings, since those are all that a spawned process is given."""
    task.app.conf.apobin_runner(job_ids)


fit_targets = shared_task(name=TASK, bind=True, Request=WatchedRequest)(_fit_targets)
