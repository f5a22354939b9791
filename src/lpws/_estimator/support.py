"""What an unpenalised fit on the current support says about the next round's penalties."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lpws._core.arrays import Floats, Indices
from lpws._core.design import Design
from lpws._core.loss import curvature
from lpws._core.problem import Problem
from lpws._estimator.dispersion import pearson_shares
from lpws._estimator.likelihood import MAX_GRAM_COST, fit_poisson


class SupportFit:
    """The Poisson fit on some columns, and the loadings and standard errors that follow from it.

    A column's loading ψ is the spread of its score over that spread for Poisson counts (Belloni,
    Chen, Chernozhukov and Hansen, 2012). ``loadings`` holds the floor until ``learn_loadings``
    is asked: a column that stays out at the floor stays out at its own, which spares a pass.
    """

    def __init__(
        self, problem: Problem, column_means: Floats, support: Indices, start: Floats
    ) -> None:
        self._problem, self._column_means, self.support = problem, column_means, support
        block = replace(problem, design=problem.design.take(support))
        self.mean = fit_poisson(block, start, rough=True).mean
        n_parameters = len(support) + problem.fit_intercept
        self._shares = pearson_shares(problem.y, self.mean, problem.weight, n_parameters)
        # A loading from the few rows of a sparse column can be far too small, so none is below
        # the pooled one. Nor is it below Poisson's, or a model could grow until it fitted exactly.
        self.least_loading = max(float(self._shares.sum()), 1.0) ** 0.5
        self.loadings = np.full(len(column_means), self.least_loading)
        self.known = np.zeros(len(column_means), dtype=np.bool_)

    def learn_loadings(self, columns: Indices) -> None:
        """Compute these columns' own loadings."""
        columns = columns[~self.known[columns]]
        block = self._problem.design.take(columns)
        variance = _squares_about(block, self._shares, self._column_means[columns])
        self.loadings[columns] = np.maximum(np.sqrt(variance), self.least_loading)
        self.known[columns] = True

    @cached_property
    def stiffness(self) -> Floats:
        """Each score's standard error over its coefficient's, for the columns of the support.

        With Hessian H and Gram matrix G that is 1/√diag(H⁻¹GH⁻¹). For uncorrelated columns and
        even rates it is H's diagonal, which stands in where the support is very large.
        """
        problem, k = self._problem, len(self.support)
        block, weight = problem.design.take(self.support), problem.weight / problem.weight.sum()
        h = weight * curvature(problem.y, np.log(self.mean))
        if block.gram_cost(k) > MAX_GRAM_COST:
            return _squares_about(block, h, problem.fit_intercept * block.correlate(h) / h.sum())
        size = k + problem.fit_intercept
        hessian, gram = (block.gram(w, np.arange(k))[:size, :size] for w in (h, weight))
        inverse = np.linalg.inv(hessian + 1e-13 * np.diag(hessian.diagonal()))
        variance = np.sum(inverse @ gram * inverse.T, axis=1)[:k]
        # Rounding leaves dependent columns any variance at all. Theirs is infinite.
        return 1 / np.sqrt(np.where(variance > 0, variance, np.inf))


def _squares_about(block: Design, weight: Floats, centre: Floats) -> Floats:
    """Return Σ weight·(z − centre)² for each column."""
    first, second = block.sums(weight, weight)
    return np.maximum(second - centre * (2 * first - centre * weight.sum()), 0.0)
