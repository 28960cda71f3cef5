"""A worker's real job runner, with no broker between it and the database."""

import os
from pathlib import Path

import one_job
from sqlalchemy import select

from apobin.db import workers
from apobin.db.tables import runs
from apobin.survey.archive.downloads import Cache
from apobin.worker.task import JobRunner


def work(database):
    url, cache = database.url.render_as_string(hide_password=False), Cache(Path(os.environ["APOBIN_HOME"]), 0, True)
    runner = JobRunner("test", url, cache, 600, 600, own_run=1)
    with database.begin() as connection:
        workers.announce(connection, "test", 1, list(connection.scalars(select(runs.c.model_checksum))))
        ids = one_job.mark_queued(connection, "test", 10_000, None)
    for job_id in ids:
        runner(job_id)
    with database.begin() as connection:
        workers.forget(connection, "test")
    runner.database.dispose()
