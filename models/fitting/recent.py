"""The spectra of the last few systems. Evidence and measurements come back to fits that have just ended."""

from collections.abc import Hashable

from ..base.arrays import FloatArray, aligned_zeros
from ..kernels.rows import spline_values
from ..kernels.scan import line_templates
from .isochrone import MAX_STARS

_KEPT = 10


class Loaded:
    """Room for one system: `stars` has the B-spline coefficients of each star's flux and its six derivatives."""

    def __init__(self, width: int) -> None:
        # A vector of a chip's continuum pixels may reach into another chip's, and so past the last row.
        self.stars = aligned_zeros(MAX_STARS + 1, 7, width)[:MAX_STARS]
        self._templates: dict[int, FloatArray] = {}

    def templates(self, count: int, smoothing: int) -> FloatArray:
        """The `line_templates` of the system, which has `count` stars. They are shared, and so read-only."""
        if smoothing not in self._templates:
            self._templates[smoothing] = spline_values(line_templates(self.stars, count, smoothing))
            self._templates[smoothing].flags.writeable = False
        return self._templates[smoothing]

    def emptied(self) -> "Loaded":
        self._templates.clear()
        return self


class RecentSystems:
    """All the engines of one model share this, so that it takes under 10 MB."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._kept: dict[Hashable, Loaded] = {}
        self._spare: list[Loaded] = []

    def take(self, key: Hashable) -> Loaded | None:
        """It is the caller's until it is kept again, or given up."""
        return self._kept.pop(key, None)

    def room(self) -> Loaded:
        """The room that was given up last, which the processor's cache still holds; or else the longest unused."""
        if self._spare:
            return self._spare.pop().emptied()
        if len(self._kept) < _KEPT:
            return Loaded(self.width)
        return self._kept.pop(next(iter(self._kept))).emptied()

    def keep(self, key: Hashable, loaded: Loaded) -> None:
        if twin := self.take(key):
            self.give_up(twin)
        self._kept[key] = loaded

    def give_up(self, loaded: Loaded) -> None:
        self._spare.append(loaded)
