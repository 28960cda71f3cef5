"""Rows kept in a temporary file, for work that goes over more of them than memory holds, and more than once."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any

# In bytes: a smaller spool never reaches the disk.
_IN_MEMORY = 20_000_000


class Spool:
    """Batches of values that JSON can hold. It can be gone over by one reader at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def __iter__(self) -> Iterator[list[Any]]:
        self._file.seek(0)
        return map(json.loads, self._file)


@contextmanager
def spooled(batches: Iterable[Sequence[Any]]) -> Iterator[Spool]:
    with SpooledTemporaryFile(_IN_MEMORY) as file:
        for batch in batches:
            file.write(json.dumps(batch).encode() + b"\n")
        yield Spool(file)
