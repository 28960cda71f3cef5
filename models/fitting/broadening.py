"""Each star has one parameter of broadening: its vmacro, or SPIN plus its v sin i.

The two widen lines so alike that they cannot be fitted together, so a rotating star's vmacro is held.
"""

import numpy as np

from ..base.arrays import BoolArray, FloatArray

SPIN = 1000.0
# In km/s: the limits of v sin i, and the vmacro of a star that rotates.
VSINI_BOUNDS = (1.0, 300.0)
HELD_VMACRO = 5.0


def rotating(parameters: FloatArray) -> BoolArray:
    return parameters[4::2] > SPIN


def vsini_of(parameters: FloatArray) -> FloatArray:
    """Zero for a star that does not rotate."""
    return np.asarray(np.maximum(parameters[4::2] - SPIN, 0.0))


def widths_of(parameters: FloatArray) -> FloatArray:
    """Each star's vmacro or v sin i."""
    return np.asarray(parameters[4::2] - SPIN * rotating(parameters))
