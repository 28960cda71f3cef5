"""An orbit's posterior as a CSV file."""

import csv
from pathlib import Path

from ..models.layout.orbits import ELEMENTS
from ..models.records.orbit import Orbit


def write_samples(found: Orbit, path: Path) -> None:
    """A solved orbit's samples, or else its draws."""
    if (rows := found.draws if found.samples is None else found.samples) is not None:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([ELEMENTS[: rows.shape[1]], *rows.tolist()])
