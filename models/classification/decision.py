"""One step of the decision on a class."""

from typing import NamedTuple

MARGIN = 1.5


class Test(NamedTuple):
    """`name` is second_star, motion, momentum or third_star."""

    name: str
    value: float
    threshold: float

    @property
    def passed(self) -> bool:
        return self.value > self.threshold

    @property
    def marginal(self) -> bool:
        return self.threshold / MARGIN < self.value < self.threshold * MARGIN
