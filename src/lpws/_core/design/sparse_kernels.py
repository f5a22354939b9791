"""Passes over a compressed sparse matrix, accumulated in float64.

Indices are cast to unsigned, which spares each access numba's test for a negative index.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpws._core.arrays import Floats, Indices
from lpws._core.compiled import vector_kernel


@vector_kernel
def csc_sums(
    values: NDArray[Any],
    rows: NDArray[Any],
    starts: NDArray[Any],
    shift: Floats,
    a: Floats,
    b: Floats,
) -> tuple[Floats, Floats]:
    first, second = np.zeros(len(shift)), np.zeros(len(shift))
    for j in range(len(shift)):
        linear = square = 0.0
        for at in range(np.uintp(starts[j]), np.uintp(starts[j + 1])):
            i, z = np.uintp(rows[at]), values[at] - shift[j]
            linear += a[i] * z
            square += b[i] * z * z
        first[j], second[j] = linear, square
    return first, second


@vector_kernel
def csr_sums(
    values: NDArray[Any],
    columns: NDArray[Any],
    starts: NDArray[Any],
    shift: Floats,
    a: Floats,
    b: Floats,
) -> tuple[Floats, Floats]:
    first, second = np.zeros(len(shift)), np.zeros(len(shift))
    for i in range(len(a)):
        for at in range(np.uintp(starts[i]), np.uintp(starts[i + 1])):
            j = np.uintp(columns[at])
            z = values[at] - shift[j]
            first[j] += a[i] * z
            second[j] += b[i] * z * z
    return first, second


@vector_kernel
def csc_gram(
    values: Floats, rows: NDArray[Any], starts: Indices, columns: Indices, order: Indices, h: Floats
) -> Floats:
    """Return ``Design.gram``. ``order`` ranks the columns from the sparsest to the fullest.

    Each column is spread into a dense vector, and meets only the columns sparser than itself.
    """
    k = len(columns)
    gram, spread = np.zeros((k + 1, k + 1)), np.zeros(len(h))
    for rank in range(k):
        j = order[rank]
        low, high = np.uintp(starts[columns[j]]), np.uintp(starts[columns[j] + 1])
        total = 0.0
        for at in range(low, high):
            i = np.uintp(rows[at])
            spread[i] = h[i] * values[at]
            total += spread[i]
        gram[j, k] = gram[k, j] = total
        for m in order[: rank + 1]:
            total = 0.0
            for at in range(np.uintp(starts[columns[m]]), np.uintp(starts[columns[m] + 1])):
                total += spread[np.uintp(rows[at])] * values[at]
            gram[j, m] = gram[m, j] = total
        for at in range(low, high):
            spread[np.uintp(rows[at])] = 0.0
    for value in h:
        gram[k, k] += value
    return gram
