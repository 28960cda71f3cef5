"""Who runs the server of a data folder. A process id says nothing on another host, or in another container.

The server holds a lock for as long as it lives. Some shared disks keep locks to each host, so the commands that use
the server also keep touching a record of its owner.
"""

import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

# In seconds: how often the record is touched, and how long after that another host's server counts as dead.
_HEARTBEAT, SILENCE = 10.0, 90.0


def _machine() -> str:
    """The same for all containers on one running kernel, whose locks they share."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()


class Ownership:
    def __init__(self, home: Path, data: Path) -> None:
        self.record, self.lock, self.data = home / "postgres.owner", home / "postgres.server.lock", data

    def _owner(self) -> dict[str, Any]:
        """Empty if there is none. A record that was copied along with the folder is the original's."""
        with suppress(OSError, ValueError, KeyError):
            owner: dict[str, Any] = json.loads(self.record.read_text())
            if owner["folder"] == self.data.stat().st_ino:
                return owner
        return {}

    def is_locked(self) -> bool:
        with self.lock.open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def is_alive_elsewhere(self) -> bool:
        owner = self._owner()
        return bool(owner) and owner["machine"] != _machine() and time.time() - self.record.stat().st_mtime < SILENCE

    def describe(self) -> str:
        owner = self._owner()
        return f"uid {owner['uid']} on {owner['host']}, since {owner['since']}" if owner else "another command"

    def take(self) -> IO[str]:
        """The lock, for the server to inherit."""
        lock = self.lock.open("a")
        fcntl.flock(lock, fcntl.LOCK_EX)
        owner = {"host": socket.gethostname(), "machine": _machine(), "uid": os.geteuid(), "since": time.ctime()}
        self.record.write_text(json.dumps(owner | {"folder": self.data.stat().st_ino}))
        return lock

    def give_up(self) -> None:
        self.record.unlink(missing_ok=True)

    @contextmanager
    def kept_fresh(self) -> Iterator[None]:
        stop = threading.Event()

        def touch() -> None:
            while not stop.wait(_HEARTBEAT):
                with suppress(OSError):
                    os.utime(self.record)

        with suppress(OSError):
            os.utime(self.record)
        threading.Thread(target=touch, daemon=True).start()
        try:
            yield
        finally:
            stop.set()
