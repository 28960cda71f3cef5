"""Child processes that end when we do."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# A Unix socket's whole path must fit in about 100 bytes.
_LONGEST_SOCKET_FOLDER = 50


def _signals() -> tuple[signal.Signals, ...]:
    """Only the main thread may handle them."""
    return _ENDINGS if threading.current_thread() is threading.main_thread() else ()


def exit_on_termination() -> None:
    """Make SIGTERM and SIGHUP unwind the stack as Ctrl-C does."""
    for number in _signals()[1:]:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: sys.exit(128 + received))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGHUP take effect when the block ends, so that they leave no server running."""
    received = list[int]()
    previous = [signal.signal(number, lambda which, _: received.append(which)) for number in _signals()]
    try:
        yield
    finally:
        for number, handler in zip(_signals(), previous, strict=True):
            signal.signal(number, handler)
        for which in dict.fromkeys(received):
            signal.raise_signal(which)


def private_socket_folder() -> Path:
    usual = tempfile.gettempdir()
    plain = len(usual) < _LONGEST_SOCKET_FOLDER and all(c.isalnum() or c in "/_-." for c in usual)
    reachable = os.geteuid() != 0 or open_to_all(Path(usual))
    return Path(tempfile.mkdtemp(prefix="apobin-", dir=usual if plain and reachable else "/tmp"))


def open_to_all(path: Path) -> bool:
    path = path.resolve()
    return all(part.stat().st_mode & 0o001 for part in (path, *path.parents))


@contextmanager
def child(
    command: Sequence[str | Path], log: Path, environment: Mapping[str, str] | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    """A process group of its own, killed when the block ends; on Linux also if we are killed."""
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
            preexec_fn=(lambda: libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)) if libc else None,
        )
    try:
        yield process
    finally:
        with uninterrupted():
            # macOS refuses to signal a group whose processes have all ended.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def tail(log: Path) -> str:
    return "\n".join(log.read_text(errors="replace").strip().splitlines()[-8:])
