"""Arguments as a notebook gives them. Numbers are plain, or have astropy's units."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..models.base.errors import UsageError
from ..models.records.constraints import Constraints
from ..models.records.target import Target
from ..workflows.checked_calls import Kind, instance_of, wrong_type

_OTHER_UNITS = {"mass": "solMass", "window": "Angstrom"}
TARGET = instance_of("what read_target or make_target gives", Target)
# By its attribute, since importing the class loads the compiler.
MODEL = Kind("what load_model gives", lambda value: hasattr(value, "bundle") and not isinstance(value, type))


def number(name: str, value: Any) -> float:
    """In the unit of the column `name`."""
    try:
        if hasattr(value, "to_value"):
            from ..db.glossary import GLOSSARY

            value = value.to_value(GLOSSARY[name].unit if name in GLOSSARY else _OTHER_UNITS.get(name, ""))
        return float(value)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} is {value!r}; expected one number, in a unit that suits it.") from error


def ends(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) != 1 or len(value) != 2:
        raise UsageError(f"The limits of {name} are {value!r}; expected (low, high).")
    return number(name, value[0]), number(name, value[1])


def items_of(name: str, value: Any, classes: tuple[type, ...], expected: str) -> list[Any]:
    """Of several, or of one that stands alone."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, classes) else [value]
    for item in items:
        if not isinstance(item, classes):
            raise wrong_type(name if item is value else f"An item of {name}", item, expected)
    return items


def constraints_of(
    force: str | None, fix: Mapping[str, Any] | None, bounds: Mapping[str, Any] | None
) -> Constraints | None:
    fixed = {name: number(name, value) for name, value in (fix or {}).items()}
    return Constraints.checked(force, fixed, {name: ends(name, value) for name, value in (bounds or {}).items()})
