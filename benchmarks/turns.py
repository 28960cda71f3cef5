"""Timing whole commands. A shared machine's speed wanders, so one runs for a turn while the others are paused."""

import resource
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil


def children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def in_turns(commands, turn):
    """Each command's wall seconds and each one's CPU seconds, from turns of so many seconds.

    The CPU seconds leave out any process that its parent did not wait for, such as those of a Celery worker.
    """
    (wall, cpu), processes, left = np.zeros((2, len(commands))), {}, list(range(len(commands)))
    try:
        while left:
            n, started, used = left[0], time.monotonic(), children_cpu()
            if n in processes:
                _signal_family(processes[n], signal.SIGCONT)
            else:
                processes[n] = psutil.Popen(list(map(str, commands[n])), stdout=subprocess.DEVNULL)
            try:
                status = processes[n].wait(turn if len(left) > 1 else None)
            except psutil.TimeoutExpired:
                _signal_family(processes[n], signal.SIGSTOP)
                left.append(left.pop(0))
            else:
                left.pop(0)
                assert status == 0, commands[n]
            wall[n] += time.monotonic() - started
            cpu[n] += children_cpu() - used
    finally:
        for n in processes.keys() & left:
            _signal_family(processes[n], signal.SIGCONT)
            processes[n].terminate()
    return wall, cpu


def _signal_family(process, number):
    process.send_signal(number)
    for member in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            member.send_signal(number)
