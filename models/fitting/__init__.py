"""Kernels, optimiser, velocity search, the five models and classification."""
