"""Checking a run against its own stars."""
