"""Notes and progress, on stderr. Text from files is never markup."""

import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")


def printable(text: str) -> str:
    """Without the control characters by which a file could drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def complain(text: str) -> None:
    note(f"error: {text}")


def under_compose() -> bool:
    return bool(os.environ.get("APOBIN_COMPOSE"))


def command(*arguments: str) -> str:
    """An apobin command as this user would type it, in backticks."""
    return f"`{'docker compose run --rm cli' if under_compose() else 'apobin'} {shlex.join(arguments)}`"


def size_in_words(size: float) -> str:
    """Of so many bytes, to two digits."""
    unit, scale = ("TB", 1e12) if size >= 1e12 else ("GB", 1e9) if size >= 1e9 else ("MB", 1e6)
    return f"{float(f'{size / scale:.2g}'):g} {unit}"


@contextmanager
def transfer_bar() -> Iterator[Callable[[int, int | None], None]]:
    """Gives a function that takes the bytes so far, and in all."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("")
        yield lambda done, total: bar.update(task, completed=done, total=total)


def tracked(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    with progress_bar() as bar:
        yield from bar.track(items, total, description=description)


def progress_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        redirect_stdout=sys.stdout.isatty(),
    )
