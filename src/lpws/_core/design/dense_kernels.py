"""Passes over a dense matrix of any real type, accumulated in float64.

``A`` is X with its contiguous axis last: X itself for the ``row_major`` kernels, and Xᵀ for the
``column_major`` ones. ``columns`` lists the columns of X to read, in increasing order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpws._core.arrays import Floats, Indices
from lpws._core.compiled import vector_kernel


@vector_kernel
def row_major_sums(
    A: NDArray[Any], columns: Indices, shift: Floats, a: Floats, b: Floats
) -> tuple[Floats, Floats]:
    n, k = A.shape[0], len(columns)
    first, second = np.zeros(k), np.zeros(k)
    # Four rows at a time, so that the loop waits for X and not for the two accumulators.
    unrolled = n - n % 4 if k == A.shape[1] else 0
    for i in range(0, unrolled, 4):
        x0, x1, x2, x3 = A[i], A[i + 1], A[i + 2], A[i + 3]
        a0, a1, a2, a3 = a[i], a[i + 1], a[i + 2], a[i + 3]
        b0, b1, b2, b3 = b[i], b[i + 1], b[i + 2], b[i + 3]
        for j in range(k):
            z0, z1, z2, z3 = x0[j] - shift[j], x1[j] - shift[j], x2[j] - shift[j], x3[j] - shift[j]
            first[j] += a0 * z0 + a1 * z1 + a2 * z2 + a3 * z3
            second[j] += b0 * z0 * z0 + b1 * z1 * z1 + b2 * z2 * z2 + b3 * z3 * z3
    for i in range(unrolled, n):
        for j in range(k):
            z = A[i, np.uintp(columns[j])] - shift[j]
            first[j] += a[i] * z
            second[j] += b[i] * z * z
    return first, second


@vector_kernel
def column_major_sums(
    A: NDArray[Any], columns: Indices, shift: Floats, a: Floats, b: Floats
) -> tuple[Floats, Floats]:
    first, second = np.zeros(len(columns)), np.zeros(len(columns))
    for j in range(len(columns)):
        x, centre = A[columns[j]], shift[j]
        linear = square = 0.0
        for i in range(len(x)):
            z = x[i] - centre
            linear += a[i] * z
            square += b[i] * z * z
        first[j], second[j] = linear, square
    return first, second


@vector_kernel
def row_major_dot(A: NDArray[Any], columns: Indices, shift: Floats, coef: Floats) -> Floats:
    out = np.zeros(A.shape[0])
    for i in range(len(out)):
        total = 0.0
        for j in range(len(columns)):
            total += (A[i, np.uintp(columns[j])] - shift[j]) * coef[j]
        out[i] = total
    return out


@vector_kernel
def column_major_dot(A: NDArray[Any], columns: Indices, shift: Floats, coef: Floats) -> Floats:
    out = np.zeros(A.shape[1])
    for j in range(len(columns)):
        x, centre, factor = A[columns[j]], shift[j], coef[j]
        for i in range(len(out)):
            out[i] += (x[i] - centre) * factor
    return out


@vector_kernel
def row_major_gather(
    A: NDArray[Any],
    columns: Indices,
    shift: Floats,
    scale: Floats,
    start: int,
    row_factor: Floats,
    out: Floats,
) -> None:
    """Fill out[j, i] with Z[start + i, j] · row_factor[i]."""
    # Eight rows at a time fill whole cache lines of the output.
    for low in range(0, len(row_factor), 8):
        high = min(low + 8, len(row_factor))
        for j in range(len(columns)):
            column, centre, factor = columns[j], shift[j], 1.0 / scale[j]
            for i in range(low, high):
                out[j, i] = (A[start + i, column] - centre) * factor * row_factor[i]


@vector_kernel
def column_major_gather(
    A: NDArray[Any],
    columns: Indices,
    shift: Floats,
    scale: Floats,
    start: int,
    row_factor: Floats,
    out: Floats,
) -> None:
    """Fill out[j, i] with Z[start + i, j] · row_factor[i]."""
    for j in range(len(columns)):
        x, target, centre, factor = A[columns[j]][start:], out[j], shift[j], 1.0 / scale[j]
        for i in range(len(row_factor)):
            target[i] = (x[i] - centre) * factor * row_factor[i]
