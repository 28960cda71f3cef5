"""Spectrum files: one module a format, and grouping into targets."""
