"""A real worker whose jobs are slow, crash, hang or lack their files, as the environment says."""

import ctypes
import os
import signal
import time
from dataclasses import replace

from apobin.cli.main import main
from apobin.worker.task import JobRunner

real_fit, real_call = JobRunner.fit, JobRunner.__call__


def faulty_fit(runner, job, engine):
    if job.apogee_id == os.environ.get("CRASH"):
        ctypes.string_at(0)
    if job.apogee_id == os.environ.get("HANG"):
        # As a kernel would: the GIL is free, and no signal handler runs.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGALRM, signal.SIGTERM})
        while True:
            ctypes.CDLL(None).sleep(1000)
    if os.environ.get("NO_MOUNT"):
        job = replace(job, sources=[f"/not-mounted{source}" for source in job.sources])
    time.sleep(float(os.environ.get("PAUSE", "0")))
    return real_fit(runner, job, engine)


def faulty_call(runner, job_ids):
    if os.environ.get("BROKEN"):
        raise ImportError("no module named fitting")
    real_call(runner, job_ids)


# A spawned process imports this file again, under another name.
JobRunner.fit, JobRunner.__call__ = faulty_fit, faulty_call
if __name__ == "__main__":
    main()
