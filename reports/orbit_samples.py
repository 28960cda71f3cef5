"""An orbit's posterior as columns, and as a CSV file."""

import csv
from pathlib import Path

import numpy as np

from ..models.base.arrays import FloatArray
from ..models.layout.orbits import Elements
from ..models.records.orbit import Orbit


def sample_columns(found: Orbit) -> dict[str, FloatArray]:
    """A solved orbit's samples, or else its draws."""
    rows = found.draws if found.samples is None else found.samples
    return {} if rows is None else Elements(rows).to_dict() | found.extra_samples


def write_samples(found: Orbit, path: Path) -> None:
    if columns := sample_columns(found):
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([list(columns), *np.column_stack(list(columns.values())).tolist()])
