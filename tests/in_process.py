"""A worker's real job runner, with no broker between it and the database."""

import os
from pathlib import Path

from apobin.db import jobs
from apobin.survey.archive.downloads import Cache
from apobin.worker.task import JobRunner


def work(database, engine):
    url, cache = database.url.render_as_string(hide_password=False), Cache(Path(os.environ["APOBIN_HOME"]), 0, True)
    runner = JobRunner("test", url, engine.bundle, cache, 600, 600, private=True)
    with database.begin() as connection:
        ids = jobs.mark_queued(connection, "test", 10_000, None)
    for job_id in ids:
        runner(job_id)
    runner.database.dispose()
