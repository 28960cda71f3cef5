"""The fits' numba code."""
