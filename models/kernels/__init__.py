"""All numba code: that of the spectral fits, and that of the orbits."""
