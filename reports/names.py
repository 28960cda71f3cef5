"""File names from users' text, and what a set of stars is called."""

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


def stars_in_words(stars: int, simulated: int) -> str:
    """Such as "400 simulated stars", or "401 stars (400 of them simulated)"."""
    if 0 < simulated < stars:
        return f"{stars:,} stars ({simulated:,} of them simulated)"
    return f"{stars:,} {'simulated ' * bool(simulated)}star{'s' * (stars != 1)}"
