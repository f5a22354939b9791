"""From the selected columns to the coefficients that are reported."""

from dataclasses import dataclass, replace

import numpy as np

from lpws._core.arrays import Floats, Indices
from lpws._core.problem import Problem
from lpws._core.separation import Separation, find_separation
from lpws._core.solve import make_solver
from lpws._estimator.likelihood import fit_poisson, independent_columns, total_matching_shift
from lpws._estimator.selection import TOL, Selection, mean_problem


@dataclass(frozen=True)
class Coefficients:
    """The model on the standardised columns."""

    coef: Floats
    intercept: float
    eta: Floats
    separated: Indices
    converged: bool


def finish(
    problem: Problem, selection: Selection, support: Indices, *, refit: bool
) -> Coefficients:
    """Refit the likelihood on the support if asked to, and keep every coefficient finite."""
    solution = selection.solution
    block = replace(problem, design=problem.design.take(support))
    start, intercept, converged = solution.coef[support], solution.intercept, True
    if refit and len(independent := independent_columns(block)) < len(support):
        support, start = support[independent], np.zeros(len(independent))
        block = replace(problem, design=problem.design.take(support))

    separation = find_separation(block.design, block.y, block.weight, block.fit_intercept)
    separated = support[:0] if separation is None else support[separation.columns]
    if separation is not None and (refit or not selection.lam[separated].all()):
        block, start = replace(block, y=_with_half_counts(block, separation)), 0 * start
        if not refit:
            solver = make_solver("newton", mean_problem(block), start)
            bounded = solver.solve(selection.lam[support], TOL)
            start, intercept, converged = bounded.coef, bounded.intercept, bounded.converged
    if refit:
        fit = fit_poisson(block, start)
        start, intercept, converged = fit.theta[:-1], 0.0, fit.converged

    eta = block.design.dot(start) + problem.offset
    if refit and problem.fit_intercept:
        intercept = total_matching_shift(eta, problem.y, problem.weight)
    coef = np.zeros(len(solution.coef))
    coef[support] = start
    return Coefficients(coef, intercept, eta + intercept, separated, converged)


def _with_half_counts(problem: Problem, separation: Separation) -> Floats:
    """Return y with half a count spread over each group of separated rows.

    For a category with no counts this is the estimate under Jeffreys' prior (Firth, 1993). There
    are never more halves than separating columns.
    """
    rows = separation.rows
    _, groups = np.unique(separation.groups, return_inverse=True)
    exposure = np.exp(problem.offset[rows] - problem.offset[rows].max())
    totals = np.bincount(groups, problem.weight[rows] * exposure)
    half = 0.5 * min(1.0, len(separation.columns) / len(totals))
    y = problem.y.copy()
    y[rows] = half * exposure / totals[groups]
    return y
