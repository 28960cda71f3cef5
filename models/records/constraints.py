"""What a user imposes on a fit: its model, and limits on its labels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..base.errors import UsageError

# Each class that can be forced, with the labels that it has beyond one star's.
_ONE_STAR = ("teff", "logg", "feh", "mgfe", "vmacro1", "vsini1")
_PAIR = ("q_spec", "vmacro2", "vsini2")
_MORE = {
    "single": (),
    "sb1": (),
    "sb2": (*_PAIR, "q_dyn", "gamma"),
    "sb2_hidden_third": _PAIR,
    "sb3": ("q2", "q3", *_PAIR[1:], "vmacro3", "vsini3"),
}
_OTHER_NAMES = {"vmacro": "vmacro1", "vsini": "vsini1", "q": "q_spec"}


@dataclass(frozen=True)
class Constraints:
    force: str | None = None
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def checked(
        cls, force: str | None, fix: Mapping[str, float] | None, bounds: Mapping[str, tuple[float, float]] | None
    ) -> "Constraints | None":
        if force is not None and force not in _MORE:
            raise UsageError(f"There is no model {force}. The models are: {', '.join(_MORE)}.")
        stated = [*((name, (value, value)) for name, value in (fix or {}).items()), *(bounds or {}).items()]
        limits, known = {}, (*_ONE_STAR, *_MORE[force or "single"])
        for name, (low, high) in stated:
            if (name := _OTHER_NAMES.get(name, name)) not in known:
                hint = "" if force else "; a companion's need a forced model"
                raise UsageError(f"There is no label {name} to limit. The labels are: {', '.join(known)}{hint}.")
            rival = name.replace("vsini", "vmacro") if "vsini" in name else name.replace("vmacro", "vsini")
            if name in limits or rival in limits:
                raise UsageError(f"{name} is limited twice, or with the same star's other broadening.")
            if not low <= high or (math.isinf(low) and low == high):
                raise UsageError(f"The limits of {name} are {low} and {high}; expected numbers, the lower one first.")
            limits[name] = float(low), float(high)
        return cls(force, limits) if force or limits else None
