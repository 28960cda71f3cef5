"""Catalogs, star lists and velocities."""
