"""Arguments as a notebook gives them. Numbers are plain, or have astropy's units."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ..models.base.errors import UsageError
from ..models.records.constraints import Constraints
from ..models.records.target import Target
from ..workflows.checked_calls import PATH, Kind, instance_of, wrong_type

_OTHER_UNITS = {"mass": "solMass", "window": "Angstrom", "period_err": "d", "t0_err": "d"}
TARGET = instance_of("what read_target or make_target gives", Target)
TABLE = Kind("a path, or an astropy table", lambda value: PATH.holds(value) or hasattr(value, "colnames"))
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


def ends(name: str, value: Any, kind: str = "limits", expected: str = "(low, high)") -> tuple[float, float]:
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) != 1 or len(value) != 2:
        raise UsageError(f"The {kind} of {name} {'are' if kind == 'limits' else 'is'} {value!r}; expected {expected}.")
    return number(name, value[0]), number(name, value[1])


def items_of(name: str, value: Any, classes: tuple[type, ...], expected: str) -> list[Any]:
    """Of several, or of one that stands alone."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, classes) else [value]
    for item in items:
        if not isinstance(item, classes):
            raise wrong_type(name if item is value else f"An item of {name}", item, expected)
    return items


def gaia_inputs(astrometry: Any) -> list[Any]:
    """Paths or astropy tables, of several or of one that stands alone."""
    items = list(astrometry) if isinstance(astrometry, list | tuple) else [] if astrometry is None else [astrometry]
    for item in items:
        if not TABLE.holds(item):
            raise wrong_type("astrometry", item, TABLE.words)
    return items


def constraints_of(
    force: str | None,
    fix: Mapping[str, Any] | None,
    bounds: Mapping[str, Any] | None,
    priors: Mapping[str, Any] | None,
    mask: Any,
    skip_visits: Any,
) -> Constraints:
    fixed = {name: number(name, value) for name, value in (fix or {}).items()}
    limits = {name: ends(name, value) for name, value in (bounds or {}).items()}
    gaussians = {name: ends(name, value, "prior", "(mean, width)") for name, value in (priors or {}).items()}
    try:
        windows = [] if mask is None else [mask] if len(mask) and not np.ndim(mask[0]) else list(mask)
    except (TypeError, KeyError):
        raise wrong_type("mask", mask, "a list of (low, high)") from None
    skipped = [] if skip_visits is None else items_of("skip_visits", skip_visits, (Integral,), "whole numbers")
    return Constraints.checked(force, fixed, limits, gaussians, [ends("window", w) for w in windows], skipped)
