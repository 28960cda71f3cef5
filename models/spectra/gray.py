"""Gray's profile of a rotating star."""

import math
from typing import Any

LIMB_DARKENING = 0.3


def light_across(x: Any) -> Any:
    """The light of a strip of the disc at `x`, from -1 to 1. It takes numpy's arrays and torch's tensors alike."""
    return 2 * (1 - LIMB_DARKENING) * (1 - x * x) ** 0.5 + math.pi / 2 * LIMB_DARKENING * (1 - x * x)
