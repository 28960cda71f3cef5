"""Simulated stars and the synthetic model."""
