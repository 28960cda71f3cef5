"""A velocity series, as the orbit fit takes it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray

# The -2 ln(prior) of two stars having traded places at an epoch, when nothing more is known: about 5%.
SWAP_COST = 6.0


@dataclass(frozen=True, eq=False)
class Series:
    """BMJD (epochs,), and velocities with their errors (epochs, 2) in km/s; NaN where a star has none.

    An error of zero is unknown, and left to the jitter.
    """

    time: FloatArray
    velocity: FloatArray
    error: FloatArray
    swap_cost: FloatArray | float = SWAP_COST

    @property
    def double_lined(self) -> bool:
        return bool(np.isfinite(self.velocity[:, 1]).any())

    @property
    def span(self) -> float:
        return float(np.ptp(self.time))

    @property
    def origin(self) -> float:
        """The time to which phases refer; in the middle, so that they are uncorrelated with the period."""
        return float(np.mean(self.time))
