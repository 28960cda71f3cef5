"""Checking the kernels in a process of its own, so that torch does not stay in a worker and a crash is survived.

`python -m apobin.worker.self_check FOLDER` prints what is wrong with the kernels on that model, and exits with 1.
"""

import hashlib
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..models.kernels.compiling import cache_folder, machine_code
from ..models.spectra.bundle import Bundle, load_bundle, save_bundle

# In seconds. The check may have to compile the kernels first, on a busy host.
_PATIENCE = 900


def failure_of_kernels(bundle: Bundle) -> str | None:
    """Why this host must not fit with the model, if it must not. A pass is remembered beside the compiled kernels."""
    try:
        if not _mark_of_a_pass(bundle).exists():
            if fault := _fault_in_a_new_process(bundle):
                return f"its kernels failed their check on the model {bundle.name} ({bundle.checksum[:8]}): {fault}"
            with suppress(OSError):
                _mark_of_a_pass(bundle).touch()
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"its kernels could not be checked: {error}"
    return None


def _mark_of_a_pass(bundle: Bundle) -> Path:
    return cache_folder() / f"checked-{hashlib.sha256((machine_code() + bundle.checksum).encode()).hexdigest()[:32]}"


def _fault_in_a_new_process(bundle: Bundle) -> str | None:
    with TemporaryDirectory(prefix="apobin-") as folder:
        save_bundle(bundle, Path(folder))
        # A file and not a pipe, which a process that the worker forks meanwhile would hold open.
        with Path(folder, "log").open("w+", errors="replace") as log:
            command = [sys.executable, "-P", "-m", __name__, folder]
            status = subprocess.call(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, timeout=_PATIENCE)
            log.seek(0)
            last_line = log.read().strip().rpartition("\n")[2]
    if status < 0:
        return f"the check was ended by a signal ({signal.strsignal(-status)})"
    return (last_line or f"the check ended with status {status}") if status else None


def _check(folder: Path) -> str | None:
    from ..models.fitting.engine import Engine
    from ..models.simulation.kernel_check import kernel_fault
    from ..models.simulation.warm_up import warm_up

    bundle = load_bundle(folder)
    fault = kernel_fault(Engine(bundle)) or (kernel_fault(Engine(bundle.south)) if bundle.south else None)
    if not fault:
        # Runs the other kernels, and compiles them outside any job's time limit.
        warm_up()
    return fault


if __name__ == "__main__":
    sys.exit(_check(Path(sys.argv[1])))
