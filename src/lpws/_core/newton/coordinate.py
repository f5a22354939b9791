"""The Newton step without the Hessian, by coordinate descent: for many columns.

The intercept is minimised out of every update, which centres the columns without filling them
in. Anderson extrapolation (Bertrand and Massias, 2021) speeds up the sweeps.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpws._core.arrays import Floats, Indices
from lpws._core.compiled import vector_kernel
from lpws._core.design.base import Columns

_EXTRAPOLATE_AFTER = 6


def coordinate_step(
    columns: Columns,
    members: Indices,
    h: Floats,
    theta: Floats,
    gradient: Floats,
    lam: Floats,
    slack: Floats,
    max_sweeps: float,
) -> tuple[Floats, bool]:
    """Approximate ``active_set_step`` to within ``slack``. Also say whether that was reached."""
    linear, square = _column_sums(*columns, members, h)
    # An infinite curvature holds the intercept still.
    total = float(h.sum()) if lam[-1] == 0 else math.inf
    diagonal = np.maximum(square - linear**2 / total, 1e-12 * square)
    slope = gradient[members] - linear * gradient[-1] / total
    start, lam, slack = theta[members], lam[members], slack[members]

    def model(step: Floats, move: Floats) -> float:
        quadratic = h @ move**2 - (linear @ step) ** 2 / total
        kept = start * (start + step) > 0
        growth = np.where(kept, np.sign(start) * step, np.abs(start + step) - np.abs(start))
        return float(slope @ step + quadratic / 2 + lam @ growth)

    step, move = np.zeros(len(members)), np.zeros(len(h))
    steps, moves = [step.copy()], []
    sweeps, solved = 0, False
    while not solved and sweeps < max_sweeps:
        solved = _sweep(
            *columns, members, h, linear, diagonal, total, slope, start, lam, slack, step, move
        )
        sweeps += 1
        steps.append(step.copy())
        moves.append(move.copy())
        if len(moves) == _EXTRAPOLATE_AFTER and not solved:
            mix = _anderson_weights(np.diff(steps, axis=0) * np.sqrt(diagonal))
            leap = step + mix @ (np.array(steps[1:]) - step), move + mix @ (np.array(moves) - move)
            if model(*leap) < model(step, move):
                step, move = leap
            steps, moves = [step.copy()], []
    full = np.zeros(len(theta))
    full[members], full[-1] = step, -(gradient[-1] + linear @ step) / total
    return full, solved


def _anderson_weights(differences: Floats) -> Floats:
    """Return the weights, of sum 1, under which the differences nearly cancel."""
    products = differences @ differences.T
    products /= np.trace(products) or 1.0
    weights = np.linalg.solve(products + 1e-12 * np.eye(len(products)), np.ones(len(products)))
    return weights / weights.sum()


@vector_kernel
def _column_sums(
    values: Floats, rows: NDArray[Any] | None, starts: Indices, members: Indices, h: Floats
) -> tuple[Floats, Floats]:
    linear, square = np.zeros(len(members)), np.zeros(len(members))
    for m in range(len(members)):
        low = starts[members[m]]
        x = values[low : starts[members[m] + 1]]
        first = second = 0.0
        for at in range(len(x)):
            weighted = h[at if rows is None else rows[low + at]] * x[at]
            first += weighted
            second += weighted * x[at]
        linear[m], square[m] = first, second
    return linear, square


@vector_kernel
def _sweep(
    values: Floats,
    rows: NDArray[Any] | None,
    starts: Indices,
    members: Indices,
    h: Floats,
    linear: Floats,
    diagonal: Floats,
    total: float,
    slope: Floats,
    start: Floats,
    lam: Floats,
    slack: Floats,
    step: Floats,
    move: Floats,
) -> bool:
    """Update each coordinate of ``step``, and ``move`` = Z·step. Say if all were within slack."""
    solved, mean = True, 0.0
    for m in range(len(members)):
        mean += linear[m] * step[m] / total
    for m in range(len(members)):
        low = starts[members[m]]
        x = values[low : starts[members[m] + 1]]
        g = 0.0
        for at in range(len(x)):
            i = np.uintp(at if rows is None else rows[np.uintp(low + at)])
            g += x[at] * h[i] * move[i]
        g += slope[m] - linear[m] * mean
        value = start[m] + step[m]
        if value == 0 and abs(g) - lam[m] <= 0.25 * slack[m]:
            continue
        pull = diagonal[m] * value - g
        if abs(pull) <= lam[m] or diagonal[m] == 0:
            change, step[m] = -value, -start[m]
        else:
            change = -(g + math.copysign(lam[m], pull)) / diagonal[m]
            step[m] += change
        solved &= abs(change) * diagonal[m] <= slack[m]
        mean += linear[m] * change / total
        for at in range(len(x)):
            move[np.uintp(at if rows is None else rows[np.uintp(low + at)])] += change * x[at]
    return solved
