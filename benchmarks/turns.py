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
            n, started, used = left.pop(0), time.monotonic(), children_cpu()
            if n in processes:
                _signal_family(processes[n], signal.SIGCONT)
            else:
                processes[n] = psutil.Popen(list(map(str, commands[n])), stdout=subprocess.DEVNULL)
            try:
                assert processes[n].wait(turn if left else None) == 0, commands[n]
            except psutil.TimeoutExpired:
                _signal_family(processes[n], signal.SIGSTOP)
                left.append(n)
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
