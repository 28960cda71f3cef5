"""Fitting stars and orbits on this machine, with no queue."""
