"""File names from users' text."""

import hashlib
import re
from collections.abc import Sequence


def file_name(text: str) -> str:
    """Safe in any folder and URL. Text that had to be changed gets a digest, so that names stay distinct."""
    safe = re.sub(r"[^A-Za-z0-9+_-]", "_", text)[:80].lstrip("-")
    return safe if safe and safe == text else f"{safe}_{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def file_names(texts: Sequence[str]) -> list[str]:
    """As `file_name`, with repeats numbered."""
    return [file_name(text) + (f".{n + 1}" if (n := texts[:i].count(text)) else "") for i, text in enumerate(texts)]
