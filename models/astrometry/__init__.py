"""Gaia's astrometry: the search for a wobble, and the orbit that it shares with the velocities."""
