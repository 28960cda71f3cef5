"""Printing results on stdout. Text from files is never markup."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

from ..workflows.messages import printable


def say(text: str) -> None:
    print(printable(text), flush=True)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Decimal | float):
        return float(value) if math.isfinite(value) else None
    return value


def json_line(record: dict[str, Any]) -> str:
    return json.dumps(_plain(record), default=str)


def print_json(record: dict[str, Any]) -> None:
    print(json_line(record), flush=True)


def cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(cell, value))
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e4 else f"{value:.10g}"
    return "" if value is None else printable(str(value)).replace("\n", " ")


def rounded(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Aligned columns that are never cut short, however narrow the terminal."""
    lines = [[cell(value) for value in row] for row in rows]
    print_cells(headings, lambda: lines)


def print_cells(headings: Sequence[str], lines: Callable[[], Iterable[Sequence[str]]]) -> None:
    """The same for rows that are already text. They are asked for twice."""
    heading = [cell(name) for name in headings]
    widths = list(map(len, heading))
    for line in lines():
        widths = list(map(max, widths, map(len, line)))
    for line in chain([heading, ["-" * width for width in widths]], lines()):
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())
    sys.stdout.flush()
