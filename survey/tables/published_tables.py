"""A catalog in the layout of the paper's Tables E1 to E5."""

import re
from pathlib import Path

from ...models.errors import InputError
from .star_lists import read_star_table

CLASS_OF_TABLE = {"1": "single", "2": "sb1", "3": "sb2", "4": "sb2_hidden_third", "5": "sb3"}
COLUMNS = {name: (name.replace("_", ""),) for name in ("teff", "logg", "feh", "q_spec", "q2", "q3", "q_dyn", "gamma")}


def read_published(folder: Path) -> dict[str, tuple[str, dict[str, float]]]:
    """Each star's class and labels, from files whose names hold E1 to E5."""
    stars = {}
    for path in sorted(folder.iterdir()):
        if table := re.search(r"(?i)(?<![a-z0-9])(?:table)?e([1-5])(?![0-9])", path.name):
            for apogee_id, values in read_star_table(path, COLUMNS, ()).items():
                stars[apogee_id] = CLASS_OF_TABLE[table[1]], dict(zip(COLUMNS, values.tolist(), strict=True))
    if not stars:
        raise InputError(f"{folder}: no stars in files named like Table_E3_all_binary_star_labels.csv.")
    return stars
