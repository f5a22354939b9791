"""Choose the columns: repeated weighted ℓ1 fits, with the weights learnt from the fit before.

docs/estimator.md gives the method and the reasons for it.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from lpws._core.arrays import Floats, Indices
from lpws._core.loss import curvature, gradient
from lpws._core.problem import Problem, Solution, Solver
from lpws._core.solve import make_solver
from lpws._estimator.columns import Standardised
from lpws._estimator.dispersion import Residuals, centred_squares, overdispersed_likelihood
from lpws._estimator.likelihood import PoissonFit, fit_poisson

TOL = 1e-6
MAX_ROUNDS = 100
_MAX_VISITS = 5
_SETTLED = 0.01
# Fits on the way only point to the next one.
_ROUND_TOL = 1e-3
_DESCENT = 0.7


@dataclass(frozen=True)
class Options:
    """What the estimator's parameters ask of the selection."""

    robust: bool
    concave: bool
    solver: str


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


def select(problem: Problem, columns: Standardised, lam: Floats, options: Options) -> Selection:
    """Select among the columns, whose penalties for Poisson counts and plain ℓ1 are ``lam``."""
    return _Selector(problem, columns, lam, options).run()


class _Selector:
    def __init__(
        self, problem: Problem, columns: Standardised, lam: Floats, options: Options
    ) -> None:
        self._problem, self._means, self._lam, self._options = problem, columns.mean, lam, options
        self._kept = np.flatnonzero(columns.usable & (lam == 0))
        self._n_candidates = int(np.count_nonzero(columns.usable)) - len(self._kept)
        self._solver: Solver = make_solver(
            options.solver, mean_problem(problem), np.zeros(len(lam))
        )
        self._refits: dict[bytes, PoissonFit] = {}

    def run(self) -> Selection:
        robust, lam = self._options.robust, self._lam
        if not self._n_candidates or not (robust or self._options.concave):
            return Selection(self._solver.solve(lam, TOL), lam, 1, True)
        base = self._refit(self._kept) if robust else None
        if base is None:
            solution = self._solver.solve(lam, _ROUND_TOL)
        else:
            solution = self._generous_start(self._residuals(base).least_loading)

        visits: Counter[bytes] = Counter()
        previous, settled, n_rounds = np.zeros(len(lam)), False, 0
        while not settled and n_rounds < MAX_ROUNDS:
            support = self._support(solution)
            solution, lam, full = self._round(solution, support)
            n_rounds += 1
            visits[support.tobytes()] += 1
            same = np.array_equal(support, self._support(solution))
            still = np.all((np.abs(lam - previous) <= _SETTLED * full)[support])
            settled = bool(same and still) or visits[support.tobytes()] == _MAX_VISITS
            previous = lam

        if base is not None and not self._beats(base, self._support(solution)):
            # Start again from no columns, under the loadings of no columns.
            lam = self._lam * self._residuals(base).loadings(self._problem.design, self._means)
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
        relief = np.zeros(len(self._lam))
        if self._options.concave:
            relief[support] = self._relief(solution, support)
        if not self._options.robust:
            lam = np.maximum(self._lam - relief, 0.0)
            return self._solver.solve(lam, _ROUND_TOL), lam, self._lam

        # A column that stays out at the least loading stays out at its own, so its own is
        # computed only once it has come in. That spares a pass over X.
        residuals = self._residuals(self._refit(support, solution.coef))
        full = self._lam * residuals.least_loading
        known, new = np.zeros(len(full), dtype=np.bool_), support
        while True:
            block = self._problem.design.take(new)
            full[new], known[new] = (
                self._lam[new] * residuals.loadings(block, self._means[new]),
                True,
            )
            lam = np.maximum(full - relief, 0.0)
            solution = self._solver.solve(lam, _ROUND_TOL)
            new = np.flatnonzero((solution.coef != 0) & ~known)
            if not len(new):
                return solution, lam, full

    def _relief(self, solution: Solution, support: Indices) -> Floats:
        """Return |β|·h, which the minimax concave penalty (Zhang, 2010) takes off each λ."""
        problem, coef = self._problem, solution.coef[support]
        block = problem.design.take(support)
        eta = block.dot(coef) + solution.intercept + problem.offset
        h = curvature(problem.y, eta) * problem.weight / problem.weight.sum()
        centre = None if problem.fit_intercept else np.zeros(len(support))
        return np.abs(coef) * centred_squares(block, h, centre)

    def _beats(self, base: PoissonFit, support: Indices) -> bool:
        """Say whether the selected columns are better than none.

        Either one of them stands out against the residuals of no selection, or together they
        raise a likelihood that allows for overdispersion by more than chance would.
        """
        problem, chosen = self._problem, support[self._lam[support] > 0]
        if not len(chosen):
            return True
        block, n = problem.design.take(chosen), problem.weight.sum()
        rows = problem.weight / n * gradient(problem.y, np.log(base.mean))
        score = block.correlate(rows) - self._means[chosen] * rows.sum()
        loadings = self._residuals(base).loadings(block, self._means[chosen])
        if np.any(np.abs(score) > self._lam[chosen] * loadings):
            return True
        before, after = (
            overdispersed_likelihood(problem.y, fit.mean, problem.weight)
            for fit in (base, self._refit(support))
        )
        # A score of λ is 2√n·λ standard errors, and a likelihood ratio statistic is their square.
        return bool(2 * (after - before) > 4 * n * np.sum(self._lam[chosen] ** 2))

    def _support(self, solution: Solution) -> Indices:
        return np.union1d(self._kept, np.flatnonzero(solution.coef))

    def _refit(self, support: Indices, start: Floats | None = None) -> PoissonFit:
        key = support.tobytes()
        if key not in self._refits:
            block = replace(self._problem, design=self._problem.design.take(support))
            coef = np.zeros(len(support)) if start is None else start[support]
            self._refits = {key: fit_poisson(block, coef, rough=True)}
        return self._refits[key]

    def _residuals(self, fit: PoissonFit) -> Residuals:
        problem = self._problem
        n_parameters = len(fit.theta) - 1 + problem.fit_intercept
        return Residuals.of(problem.y, fit.mean, problem.weight, n_parameters)
