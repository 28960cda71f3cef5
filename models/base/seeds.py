"""Randomness that repeats."""

import hashlib

import numpy as np


def seeded(name: str) -> np.random.Generator:
    """The same numbers for the same name, in every process."""
    return np.random.default_rng(list(hashlib.sha256(name.encode(errors="replace")).digest()))
