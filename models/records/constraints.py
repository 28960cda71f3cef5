"""What a user imposes on a fit: its model, limits and priors on its labels, and data to leave out."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..base.errors import UsageError
from ..base.grid import grid_wavelength
from .series import Measured

# Each class that can be forced, with the labels that it has beyond one star's.
_ONE_STAR = ("teff", "logg", "feh", "mgfe", "vmacro1", "vsini1")
_WIDTHS = ("vmacro2", "vsini2")
_PAIR = ("q_spec", *_WIDTHS, "teff2", "flux2")
_MORE = {
    "single": (),
    "sb1": (),
    "sb2": (*_PAIR, "q_dyn", "gamma"),
    "sb2_hidden_third": _PAIR,
    "sb3": ("q2", "q3", *_WIDTHS, "vmacro3", "vsini3"),
}
_OTHER_NAMES = {"vmacro": "vmacro1", "vsini": "vsini1", "q": "q_spec", "light_ratio": "flux2"}
Ends = tuple[float, float]


@dataclass(frozen=True)
class Constraints:
    """`mask` has windows of barycentric vacuum wavelength in angstroms. `skip_visits` counts the visits from 1."""

    force: str | None = None
    limits: dict[str, Ends] = field(default_factory=dict)
    priors: dict[str, Measured] = field(default_factory=dict)
    mask: tuple[Ends, ...] = ()
    skip_visits: tuple[int, ...] = ()

    @classmethod
    def checked(
        cls,
        force: str | None,
        fix: Mapping[str, float] | None,
        bounds: Mapping[str, Ends] | None,
        priors: Mapping[str, Ends] | None = None,
        mask: Sequence[Ends] = (),
        skip_visits: Sequence[int] = (),
    ) -> "Constraints":
        if force is not None and force not in _MORE:
            raise UsageError(f"There is no model {force}. The models are: {', '.join(_MORE)}.")
        limits, gaussians = dict[str, Ends](), dict[str, Measured]()
        for given, (low, high) in [*((name, (v, v)) for name, v in (fix or {}).items()), *(bounds or {}).items()]:
            name = _label(given, force, limits)
            if not low <= high or (math.isinf(low) and low == high):
                raise UsageError(f"The limits of {name} are {low} and {high}; expected numbers, the lower one first.")
            limits[name] = (_share(low), _share(high)) if given == "light_ratio" else (float(low), float(high))
        for given, (mean, width) in (priors or {}).items():
            name = _label(given, force, {*limits, *gaussians})
            if not (math.isfinite(mean) and 0 < width < math.inf):
                raise UsageError(f"The prior on {name} is {mean} and {width}; expected a mean, and a width above zero.")
            is_ratio = given == "light_ratio"
            gaussians[name] = (
                Measured(_share(mean), width * (1 - _share(mean)) ** 2) if is_ratio else Measured(mean, width)
            )
        if "q_spec" in {*limits, *gaussians} and {"teff2", "flux2"} & {*limits, *gaussians}:
            raise UsageError("q_spec follows from teff2 and the light ratio, so give either it or those.")
        if wrong := [number for number in skip_visits if number < 1]:
            raise UsageError(f"There is no visit {wrong[0]}; they are counted from 1.")
        for low, high in mask:
            if not (low < high and low < (band := grid_wavelength())[-1] and high > band[0]):
                raise UsageError(
                    f"The mask {low:g} to {high:g} covers no pixel; expected angstroms from 15100 to 17000."
                )
        return cls(force, limits, gaussians, tuple(mask), tuple(skip_visits))


def _label(given: str, force: str | None, taken: Collection[str]) -> str:
    known = (*_ONE_STAR, *_MORE[force or "single"])
    if (name := _OTHER_NAMES.get(given, given)) not in known:
        hint = "" if force else "; a companion's need a forced model"
        raise UsageError(f"There is no label {name} to limit. The labels are: {', '.join(known)}{hint}.")
    rival = name.replace("vsini", "vmacro") if "vsini" in name else name.replace("vmacro", "vsini")
    if name in taken or rival in taken:
        raise UsageError(f"{name} is limited twice, or with the same star's other broadening.")
    return name


def _share(ratio: float) -> float:
    """Of the light, for a star with this ratio to the primary's."""
    return 1 - 1 / (1 + max(ratio, 0.0))
