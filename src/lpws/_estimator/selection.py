"""Choose the columns: repeated weighted ℓ1 fits, with the weights learnt from the fit before.

docs/estimator.md gives the method and the reasons for it.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from lpws._core.arrays import Floats, Indices
from lpws._core.loss import gradient
from lpws._core.problem import Problem, Solution, Solver
from lpws._core.solve import make_solver
from lpws._estimator.columns import Standardised
from lpws._estimator.dispersion import overdispersed_likelihood
from lpws._estimator.settings import Settings
from lpws._estimator.support import SupportFit

TOL = 1e-6
MAX_ROUNDS = 100
# The rounds end when the support is the same and no penalty on it moves by this share. They also
# end on the _PATIENCE-th round to change less than that share of it, or to start from the same one.
_SETTLED = 0.01
_PATIENCE = 5
# Fits on the way only point to the next one.
_ROUND_TOL = 1e-3
_DESCENT = 0.7


@dataclass(frozen=True)
class Selection:
    """The last weighted ℓ1 fit, its penalties, and whether the rounds ended by their rule."""

    solution: Solution
    lam: Floats
    n_rounds: int
    settled: bool


def mean_problem(problem: Problem) -> Problem:
    """Return the problem with its frequency weights scaled to sum to 1, as the solvers need."""
    return replace(problem, weight=problem.weight / problem.weight.sum())


def select(problem: Problem, columns: Standardised, lam: Floats, settings: Settings) -> Selection:
    """Select among the columns, whose penalties for Poisson counts and plain ℓ1 are ``lam``."""
    return _Selector(problem, columns, lam, settings).run()


class _Selector:
    def __init__(
        self, problem: Problem, columns: Standardised, lam: Floats, settings: Settings
    ) -> None:
        self._problem, self._means, self._lam = problem, columns.mean, lam
        self._robust, self._concave = settings.dispersion == "robust", settings.penalty == "mcp"
        self._kept = np.flatnonzero(columns.usable & (lam == 0))
        self._n_candidates = int(np.count_nonzero(columns.usable)) - len(self._kept)
        self._solver: Solver = make_solver(
            settings.solver, mean_problem(problem), np.zeros(len(lam))
        )
        self._latest: SupportFit | None = None

    def run(self) -> Selection:
        robust, lam = self._robust, self._lam
        if not self._n_candidates or not (robust or self._concave):
            return Selection(self._solver.solve(lam, TOL), lam, 1, True)
        base = SupportFit(self._problem, self._means, self._kept, np.zeros(len(self._kept)))
        solution = self._generous_start(base.least_loading if robust else 1.0)

        visits: Counter[bytes] = Counter()
        previous, settled, n_rounds, n_calm = np.zeros(len(lam)), False, 0, 0
        while not settled and n_rounds < MAX_ROUNDS:
            support = self._support(solution)
            solution, lam, full = self._round(solution, support)
            n_rounds += 1
            visits[support.tobytes()] += 1
            n_changed = len(np.setxor1d(support, self._support(solution)))
            n_calm += n_changed <= _SETTLED * len(support)
            still = not n_changed and np.all((np.abs(lam - previous) <= _SETTLED * full)[support])
            settled = bool(still) or max(n_calm, visits[support.tobytes()]) == _PATIENCE
            previous = lam

        if robust and not self._beats(base, solution):
            base.learn_loadings(np.arange(len(lam)))
            lam = self._lam * base.loadings
        return Selection(self._solver.solve(lam, TOL), lam, n_rounds, settled)

    def _generous_start(self, loading: float) -> Solution:
        """Lower a common loading towards 1, until the fit has as many columns as n can support.

        Signal that is not yet fitted looks like dispersion, so rounds that start from no columns
        often never leave them. These start from too many.
        """
        most = self._problem.weight.sum() / math.log(self._n_candidates + 1)
        while True:
            loading = max(_DESCENT * loading, 1.0) if self._n_candidates > most else 1.0
            solution = self._solver.solve(loading * self._lam, _ROUND_TOL)
            if loading == 1 or len(self._support(solution)) - len(self._kept) >= most:
                return solution

    def _round(self, solution: Solution, support: Indices) -> tuple[Solution, Floats, Floats]:
        """Fit once more. Return the fit, its penalties, and those before the concave relief."""
        fit = self._fit_on(support, solution)
        full = self._lam
        relief = np.zeros(len(full))
        if self._concave:
            # The minimax concave penalty (Zhang, 2010). It is gone once a coefficient is as many
            # standard errors from zero as a score must be to enter.
            relief[support] = np.abs(solution.coef[support]) * fit.stiffness
        new = support
        while True:
            if self._robust:
                fit.learn_loadings(new)
                full = self._lam * fit.loadings
            lam = np.maximum(full - relief, 0.0)
            solution = self._solver.solve(lam, _ROUND_TOL)
            new = np.flatnonzero((solution.coef != 0) & ~fit.known)
            if not (self._robust and len(new)):
                return solution, lam, full

    def _beats(self, base: SupportFit, solution: Solution) -> bool:
        """Say whether the selected columns are better than none.

        Either one of them stands out against the residuals of no selection, or together they
        raise a likelihood that allows for overdispersion by more than chance would.
        """
        problem, support = self._problem, self._support(solution)
        chosen, n = support[self._lam[support] > 0], problem.weight.sum()
        if not len(chosen):
            return True
        rows = problem.weight / n * gradient(problem.y, np.log(base.mean))
        score = problem.design.take(chosen).correlate(rows) - self._means[chosen] * rows.sum()
        base.learn_loadings(chosen)
        if np.any(np.abs(score) > (self._lam * base.loadings)[chosen]):
            return True
        before, after = (
            overdispersed_likelihood(problem.y, fit.mean, problem.weight)
            for fit in (base, self._fit_on(support, solution))
        )
        # A score of λ is 2√n·λ standard errors, and a likelihood ratio statistic is their square.
        return bool(2 * (after - before) > 4 * n * np.sum(self._lam[chosen] ** 2))

    def _support(self, solution: Solution) -> Indices:
        return np.union1d(self._kept, np.flatnonzero(solution.coef))

    def _fit_on(self, support: Indices, solution: Solution) -> SupportFit:
        if self._latest is None or not np.array_equal(self._latest.support, support):
            self._latest = None  # frees its columns first
            self._latest = SupportFit(self._problem, self._means, support, solution.coef[support])
        return self._latest
