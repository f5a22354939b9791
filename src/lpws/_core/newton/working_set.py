"""The outer loop: solve on a few columns, look for violators among the rest, and repeat.

Reading X is the main cost, so a pass is skipped whenever a bound shows that it would find nothing.
"""

import math

import numpy as np

from lpws._core.arrays import Floats, Indices
from lpws._core.compiled import kernel
from lpws._core.newton.descent import BlockDescent
from lpws._core.newton.rows import RESIDUAL, evaluate
from lpws._core.problem import Problem, Solution, kkt_unit, kkt_violations, slack

_MAX_ROUNDS = 200
_MIN_NEWCOMERS = 12
# While violators still wait outside the working set, it is solved only to this share of their size.
_ROUGH = 0.1
# Reading one column out of row-major X costs as much as this many columns of a whole pass.
_SCATTER_COST = 32


class WorkingSetNewton:
    """The default solver. It keeps its working set and last pass over X from fit to fit."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self._problem = problem
        n = len(problem.y)
        if start.any():
            problem.design.checked_sums(problem.weight, problem.weight)
        eta, intercept = problem.start(start)
        self._state = np.empty((4, n))
        evaluate(eta, problem.y, problem.weight, self._state)
        self._passed_residual = self._state[RESIDUAL].copy()
        self._passed_gradient, squares = problem.design.checked_sums(
            self._passed_residual, np.ones(n)
        )
        self._norms = np.sqrt(squares)
        self._working = np.flatnonzero(start)
        self._theta = np.append(start[self._working], intercept)
        self._descent: BlockDescent | None = None

    def solve(self, lam: Floats, tol: float) -> Solution:
        problem = self._problem
        n, p = problem.design.shape
        unit, n_iter = kkt_unit(lam), 0
        certified = False
        for round_ in range(_MAX_ROUNDS + 1):
            urgency, n_violators, outside = self._survey_outside(lam, tol)
            if certified and (n_violators == 0 or round_ == _MAX_ROUNDS):
                break
            waiting = 0.0
            if n_violators or self._descent is None:
                waiting = self._regroup(urgency, n_violators)
            assert self._descent is not None
            own_lam = np.append(lam[self._working], 0.0)
            allowed = slack(own_lam, np.append(self._norms[self._working], math.sqrt(n)), n, unit)
            if not problem.fit_intercept:
                own_lam[-1] = np.inf
            certified = waiting <= tol or round_ == _MAX_ROUNDS - 1
            allowed *= tol if certified else _ROUGH * min(waiting, 1.0)
            n_iter += self._descent.run(self._theta, own_lam, allowed, certify=certified)

        assert self._descent is not None
        inside = kkt_violations(self._theta, self._descent.gradient, own_lam)
        kkt = float(inside.max(initial=outside)) / unit
        coef = np.zeros(p)
        coef[self._working] = self._theta[:-1]
        return Solution(coef, float(self._theta[-1]), kkt <= tol, kkt, n_iter)

    def _survey_outside(self, lam: Floats, tol: float) -> tuple[Floats, int, float]:
        """Return ``_rank`` at the current point, reading as little of X as will settle it."""
        design, residual = self._problem.design, self._state[RESIDUAL]
        gradient = self._passed_gradient
        difference = residual - self._passed_residual
        distance = math.sqrt(difference.dot(difference))
        if distance:
            doubtful = _doubtful(gradient, self._norms, distance, lam, self._working)
            if len(doubtful) * _SCATTER_COST > len(lam) - len(self._working):
                self._passed_residual = residual.copy()
                gradient = self._passed_gradient = design.correlate(residual)
            elif len(doubtful):
                gradient = gradient.copy()
                gradient[doubtful] = design.take(doubtful).correlate(residual)
        return _rank(gradient, lam, self._working, tol)

    def _regroup(self, urgency: Floats, n_violators: int) -> float:
        """Make the working set the support and the most urgent of the other columns.

        Return the relative violation of the most urgent column that must still wait.
        """
        p = len(urgency)
        kept = self._theta[:-1] != 0
        support = self._working[kept]
        # A pass costs np and a Hessian nk², so about √p columns keep the two in balance.
        room = max(_MIN_NEWCOMERS, int(0.5 * math.sqrt(p)), len(support))
        # Columns at zero are dropped, but stay first in line unless violators need the room.
        urgency[self._working] = 1.0
        urgency[support] = np.inf
        size = len(support) + room
        if size >= p:
            working, waiting = np.arange(p), 0.0
        else:
            ranked = np.argpartition(urgency, p - size - 1)
            working, waiting = np.sort(ranked[p - size :]), float(urgency[ranked[p - size - 1]]) - 1
        theta = np.zeros(len(working) + 1)
        theta[np.searchsorted(working, support)] = self._theta[:-1][kept]
        theta[-1] = self._theta[-1]
        ill_conditioned = self._descent is not None and self._descent.ill_conditioned
        self._working, self._theta, self._descent = working, theta, None  # frees the old block
        self._descent = BlockDescent(self._problem, self._problem.design.take(working), self._state)
        self._descent.ill_conditioned = ill_conditioned
        return waiting


@kernel
def _doubtful(
    gradient: Floats, norms: Floats, distance: float, lam: Floats, working: Indices
) -> Indices:
    """List the columns outside the working set that may have become violators since the pass.

    By Cauchy–Schwarz, a gradient has moved by at most its column's norm times ``distance``.
    """
    found, count, skip = np.empty(len(lam), np.intp), 0, 0
    for j in range(len(lam)):
        if skip < len(working) and working[skip] == j:
            skip += 1
        elif abs(gradient[j]) + norms[j] * distance > lam[j]:
            found[count] = j
            count += 1
    return found[:count]


@kernel
def _rank(gradient: Floats, lam: Floats, working: Indices, tol: float) -> tuple[Floats, int, float]:
    """Return |g|/λ outside the working set, the number of violators, and the largest violation."""
    urgency, n_violators, largest, skip = np.zeros(len(lam)), 0, 0.0, 0
    for j in range(len(lam)):
        if skip < len(working) and working[skip] == j:
            skip += 1
        elif gradient[j] != 0:
            urgency[j] = min(abs(gradient[j]) / lam[j], 1e300)
            n_violators += urgency[j] > 1 + tol
            largest = max(largest, abs(gradient[j]) - lam[j])
    return urgency, n_violators, largest
