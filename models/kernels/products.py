"""Least squares against a few long rows. BLAS is slow at matrices so thin.

`start` and `stop` are columns, and whole numbers of vectors.
"""

from ..base.arrays import FloatArray
from .compiling import compiled
from .lanes import WIDTH, filled, load, store, total


@compiled
def fill_products(rows: FloatArray, start: int, stop: int, out: FloatArray) -> None:
    """`out` becomes each row's product with each other, in 3 x 3 tiles that load six vectors for nine products."""
    count, width = rows.shape
    last = count - 3
    for row in range(0, count, 3):
        for column in range(0, row + 1, 3):
            a, b = row if row < last else last, column if column < last else last
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = filled(0.0)
            for i in range(start, stop, WIDTH):
                p, q = a * width + i, b * width + i
                p0, p1, p2 = load(rows, p), load(rows, p + width), load(rows, p + 2 * width)
                q0, q1, q2 = load(rows, q), load(rows, q + width), load(rows, q + 2 * width)
                s00, s01, s02 = s00 + p0 * q0, s01 + p0 * q1, s02 + p0 * q2
                s10, s11, s12 = s10 + p1 * q0, s11 + p1 * q1, s12 + p1 * q2
                s20, s21, s22 = s20 + p2 * q0, s21 + p2 * q1, s22 + p2 * q2
            products = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
            for j in range(9):
                out[a + j // 3, b + j % 3] = out[b + j % 3, a + j // 3] = total(products[j])


@compiled
def fill_remainders(rows: FloatArray, start: int, stop: int, shares: FloatArray, out: FloatArray) -> None:
    """`out` becomes the last two rows, less their `shares` (rows, 2) of each row before them."""
    (_, width), count = rows.shape, len(shares)
    for i in range(start, stop, WIDTH):
        first, second = load(rows, count * width + i), load(rows, (count + 1) * width + i)
        for row in range(count):
            values = load(rows, row * width + i)
            first, second = first - shares[row, 0] * values, second - shares[row, 1] * values
        store(out, i, first)
        store(out, width + i, second)
