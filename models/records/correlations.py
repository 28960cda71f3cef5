"""How the errors of a result's labels go together, and draws of those labels."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base.arrays import FloatArray

if TYPE_CHECKING:
    from astropy.table import Table

_UNITS = {"teff": "K", "logg": "dex", "feh": "dex", "mgfe": "dex", "q_spec": "", "q2": "", "q3": "", "q_dyn": ""}


class Correlations(NamedTuple):
    names: tuple[str, ...] = ()
    rows: tuple[tuple[float, ...], ...] = ()

    def between(self, names: Sequence[str]) -> FloatArray:
        """A label that it does not know is independent of the others."""
        matrix, known = np.eye(len(names)), [n for n, name in enumerate(names) if name in self.names]
        places = [self.names.index(names[n]) for n in known]
        matrix[np.ix_(known, known)] = [[self.rows[i][j] for j in places] for i in places]
        return matrix

    def draws(self, record: Mapping[str, Any], count: int, rng: np.random.Generator) -> "Table":
        """See `Result.samples`."""
        from astropy.table import Table

        names = [name for name in _UNITS if record[name] is not None and not record.get(f"{name}_limit")]
        if not names:
            return Table()
        values, errors = (np.array([record[name + end] or 0.0 for name in names]) for end in ("", "_err"))
        normal = rng.multivariate_normal(np.zeros(len(names)), self.between(names), count, method="eigh")
        return Table(values + errors * normal, names=names, units=[_UNITS[name] or None for name in names])
