"""A measured value as people read it: its words, its unit, and its digits."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .flags import Record

# Errors that differ by less than this factor are printed as one, the larger.
ALIKE_ERRORS = 1.25
SPEED, SOLAR_MASS, SOLAR_RADIUS = "km/s", "M\u2609", "R\u2609"
_ANGLES = ("omega", "inclination", "node")


class Wording(NamedTuple):
    """`decimals` serve a value that has no error."""

    words: str
    unit: str = ""
    decimals: int = 2


class Quantity(NamedTuple):
    """`name` is its column's. `plus` is empty if `minus` stands for both errors, and both are if it has none."""

    name: str
    words: str
    digits: str
    minus: str
    plus: str
    unit: str
    is_limit: bool

    def __str__(self) -> str:
        error = f" -{self.minus} +{self.plus}" if self.plus else f" \u00b1 {self.minus}" * bool(self.minus)
        return f"{'< ' * self.is_limit}{self.digits}{error} {self.unit}".rstrip()


def decimals_for(error: float) -> int:
    """Enough for two digits of the error."""
    return max(1 - math.floor(math.log10(error)), 0)


def quantities(record: Record, wordings: Mapping[str, Wording], without: Iterable[str] = ()) -> list[Quantity]:
    """Those that the record has a value for. Angles are in degrees."""
    left_out = set(without)
    return [
        _quantity(record, name, wording)
        for name, wording in wordings.items()
        if record.get(name) is not None and name not in left_out
    ]


def _quantity(record: Record, name: str, wording: Wording) -> Quantity:
    scale = math.degrees(1) if name in _ANGLES else 1
    minus, plus = (scale * (record.get(f"{name}_err") or record.get(name + end) or 0) for end in ("_minus", "_plus"))
    # A value that was held has errors only by rounding.
    least, most = sorted(error if error > 1e-12 else 0.0 for error in (minus, plus))
    decimals = decimals_for(least or most) if most else wording.decimals
    errors = [] if not most else [most] if most <= ALIKE_ERRORS * least else [minus, plus]
    digits, below, above = (*(f"{each:.{decimals}f}" for each in (scale * record[name], *errors)), "", "")[:3]
    return Quantity(name, wording.words, digits, below, above, wording.unit, bool(record.get(f"{name}_limit")))
