"""Small functions of vectors that several kernels use."""

import numpy as np

from .compiling import inlined
from .lanes import WIDTH, Lanes, at_least, at_most, load

Polynomial = tuple[float, float, float, float, float]
_STEP = np.repeat(np.array([0, 1], np.float32), WIDTH)


@inlined
def tanh(x: Lanes) -> Lanes:
    """A minimax ratio of polynomials, good to 4e-7. The sigmoid of z is (1 + tanh(z / 2)) / 2."""
    x = at_most(at_least(x, -8.0), 8.0)
    s = x * x
    above = 0.999999362 + s * (0.129136312 + s * (2.93881709e-3 + s * 1.13101118e-5))
    return x * above / (1.0 + s * (0.462467299 + s * (2.37637832e-2 + s * (2.37026987e-4 + s * 2.423806e-7))))


@inlined
def polynomial(c: Polynomial, x: Lanes) -> Lanes:
    c0, c1, c2, c3, c4 = c
    return c0 + x * (c1 + x * (c2 + x * (c3 + x * c4)))


@inlined
def all_but(first: int) -> Lanes:
    """Zero in the `first` lanes and one in the rest: a last vector overlaps the one before it."""
    return load(_STEP, WIDTH - first)
